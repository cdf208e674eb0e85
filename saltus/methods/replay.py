"""One simulation's random numbers, used again to value its trade in other states of the world."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from saltus.computation import Chunk, Computation, OneChunk, Outcome, ResultT, StateT
from saltus.contracts.results import PriceResult
from saltus.methods.method import Pricing
from saltus.methods.reporting import Effort, Figures, Report
from saltus.numerics.arrays import Array
from saltus.numerics.moments import Moments

MOST_GROWTH = 16
"""How many times its paths a run may ask for in one round, as a variance from few paths may be far off."""

_MARGIN = 1.02  # on the paths that a state needs, so that one more round is enough
_LEAST_ROOM = 0.5  # of the tolerance is left to the standard error, however large the bias


class Stratum(NamedTuple):
    """Paths whose mean, times `weight`, is a part of a simulation's estimate."""

    name: tuple[int, ...]
    paths: int
    lanes: int
    """How many paths a block has."""
    weight: float = 1.0

    def blocks(self) -> Iterator[tuple[int, int]]:
        """Yields each block's number, and how many of its paths count."""
        for first in range(0, self.paths, self.lanes):
            yield first // self.lanes, min(self.lanes, self.paths - first)


class Simulation(Computation[StateT, ResultT], ABC):
    """A computation that draws paths, and can draw another's."""

    report: Report[ResultT]

    @abstractmethod
    def figures(self) -> Figures:
        """Returns the outputs so far."""

    @abstractmethod
    def effort(self) -> Effort:
        """Returns what it has done so far."""

    def result(self) -> ResultT:
        return self.report.result(self.figures(), self.effort())

    @abstractmethod
    def strata(self) -> list[Stratum]:
        """Returns the parts of a finished run's estimate."""

    @abstractmethod
    def price_samples(self, stratum: Stratum, block: int) -> Array:
        """Returns the first output's samples on one block of any run's stratum."""

    @abstractmethod
    def extend(self, factor: float) -> None:
        """Asks a finished run for this many times its paths."""

    def expect_replay(self) -> None:
        """Tells it, before it runs, that it will be replayed, so that it may keep some of its draws."""

    def follow(self, base: "Simulation[StateT, ResultT]") -> None:
        """Lets it borrow what it has in common with a finished run of the same method."""


PriceSimulation = Simulation[StateT, PriceResult]


class _StateFigures(NamedTuple):
    """For each state, in today's money."""

    changes: Array
    """The claim's value there, less its value today."""
    std_errors: Array
    """Of its value there."""
    change_errors: Array
    """The standard error of the change."""


class _Replay:
    """Values several states on the paths of one finished run, and gives that run more paths if a state needs them."""

    def __init__(self, base: PriceSimulation[StateT], states: Sequence[PriceSimulation[StateT]]) -> None:
        self.base = base
        self._states = states
        self._sums: dict[tuple[int, ...], tuple[int, Moments]] = {}
        self._found: _StateFigures | None = None
        for state in states:
            state.follow(base)

    def figures(self) -> _StateFigures:
        while self._found is None:
            found = self._on_present_paths()
            today = self.base.result()
            tolerance = self.base.report.goal.tolerances.get("price", math.inf)
            room = max(tolerance**2 - (today.price.bias or 0.0) ** 2, (_LEAST_ROOM * tolerance) ** 2)
            shortfall = found.std_errors.max() ** 2 / room
            if shortfall > 1 and today.converged:
                self.base.extend(min(_MARGIN * shortfall, MOST_GROWTH))
                self.base.run()
            else:
                self._found = found
        return self._found

    def _on_present_paths(self) -> _StateFigures:
        means, variances = np.zeros((2, 2, len(self._states)))
        for stratum in self.base.strata():
            moments = self._moments(stratum)
            means += stratum.weight * moments.mean.reshape(2, -1)
            variances += (stratum.weight * moments.std_error.reshape(2, -1)) ** 2
        return _StateFigures(means[1], *np.sqrt(variances))

    def _moments(self, stratum: Stratum) -> Moments:
        """Returns the moments of each state's value, and then of its change. It goes on from the blocks it has seen."""
        seen, moments = self._sums.get(stratum.name, (0, Moments.empty(2 * len(self._states))))
        blocks = list(stratum.blocks())
        for block, count in blocks[seen:]:
            today, *others = [
                run.report.scale * run.price_samples(stratum, block) for run in (self.base, *self._states)
            ]
            count = min(count, *map(len, others))
            values = np.array([samples[:count] for samples in others])
            moments.add(values, count)
            moments.add(values - today[:count], count, first_row=len(values))
        self._sums[stratum.name] = len(blocks), moments
        return moments


class Replayed(OneChunk[PriceResult]):
    """The price of a trade in another state of the world, on the random numbers of its price today.

    Its bias is taken to be today's, since the two have the same levels and the same approximations.
    """

    def __init__(self, replay: _Replay, place: int, report: Report[PriceResult]) -> None:
        super().__init__()
        self._replay = replay
        self._place = place
        self._report = report

    def compute(self, chunk: Chunk) -> Outcome:
        return [float(column[self._place]) for column in self._replay.figures()]

    @property
    def change_error(self) -> float:
        """The standard error of its price less today's."""
        return float(_StateFigures(*self.state.outcome).change_errors)

    def result(self) -> PriceResult:
        base = self._replay.base
        change, std_error, _ = self.state.outcome
        value, _, bias = base.report.scale * np.array(base.figures())[:, 0]
        figures = np.array([[value + change], [std_error], [bias]]) / self._report.scale
        return self._report.result(Figures(*figures), base.effort())


def on_common_numbers(simulations: Sequence[PriceSimulation[StateT]], bases: Sequence[Pricing | None]) -> list[Pricing]:
    """Returns the simulations, with each that has a base of the same method replaced by a replay of that base.

    A replay gives the price alone, so a simulation with Greeks runs by itself.
    """
    places: dict[PriceSimulation[StateT], list[int]] = defaultdict(list)
    for place, (simulation, base) in enumerate(zip(simulations, bases, strict=True)):
        if isinstance(base, Simulation) and simulation.report.can_follow(base.report):
            places[base].append(place)
    pricings: list[Pricing] = list(simulations)
    for base, own in places.items():
        replay = _Replay(base, [simulations[place] for place in own])
        for rank, place in enumerate(own):
            pricings[place] = Replayed(replay, rank, simulations[place].report)
    return pricings
