"""One simulation's random numbers, used again to value its trade in other states of the world.

Each state is a whole simulation, with its own errors, bias and warnings. All go block by block together, so that they
share the paths, and so that the error of each one's change from today is measured too.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.results import PriceResult
from saltus.laws.cache import TableStore
from saltus.methods.core.method import Plan, Pricing
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.run.monte_carlo import MonteCarloRun, Tally
from saltus.methods.simulation.sampling.path_cache import PathCache
from saltus.numerics.moments import Moments

_STEPS_KEPT_FOR_BATCH = 2**22  # about what a chunk draws, so that the next product finds them


class _Replay:
    """Values several states on the paths of one finished run, and gives that run more paths if a state needs them."""

    def __init__(self, base: MonteCarloRun, followers: Sequence[MonteCarloRun]) -> None:
        """Each follower is the simulation of one state of the world."""
        self._base = base
        self._refinement = base.state.refinement
        self._changes = {follower: Moments.empty(1) for follower in followers}
        self._paths = 0
        for follower in followers:
            follower.follow(base)

    def change_error(self, follower: MonteCarloRun) -> float | None:
        """Returns the standard error of a follower's price less today's, or None if they end on different draws."""
        base = self._base
        while self._changes and self._paths < base.state.paths:
            self._catch_up()
            wanted = max((each.state.target for each in self._changes), default=0)
            if wanted > self._paths and not base.state.cut_short:
                base.state.target = wanted
                base.run()
            if base.state.refinement != self._refinement:
                self._changes.clear()
        is_paired = follower in self._changes and follower.finished
        return float(self._changes[follower].std_error[0]) if is_paired else None

    def _catch_up(self) -> None:
        """Draws the paths that today has and the followers have not. One that needs a finer sampler goes on alone."""
        base, refinement = self._base, self._refinement
        chunk = refinement, self._paths, base.state.paths
        today = Tally(base, refinement)
        tallies = {follower: Tally(follower, refinement) for follower in self._changes}
        for block, count in today.blocks(*chunk[1:]):
            todays_prices = base.report.scale * today.draw(block)[:1]
            for follower, tally in tallies.items():
                with np.errstate(all="ignore"):
                    prices = follower.report.scale * tally.add(block, count)[:1]
                    self._changes[follower].add(prices - todays_prices, count)
        self._paths = base.state.paths
        for follower, tally in tallies.items():
            follower.state.target = self._paths
            follower.absorb(chunk, tally.outcome())
            if follower.state.refinement != refinement:
                del self._changes[follower]


class Replayed(OneChunk[PriceResult]):
    """The price of a trade in another state of the world, on the random numbers of its price today."""

    def __init__(self, simulation: Pricing, measure_change: Callable[[], float | None]) -> None:
        """`measure_change` gives `change_error`, and may run the simulation to do so."""
        super().__init__()
        self.simulation = simulation
        self._measure_change = measure_change

    def compute(self, chunk: Chunk) -> Outcome:
        change_error = self._measure_change()
        self.simulation.run()
        return [change_error]

    @property
    def change_error(self) -> float | None:
        """The standard error of its price less today's, if that was measured."""
        (error,) = self.state.outcome
        return None if error is None else float(error)

    def result(self) -> PriceResult:
        return self.simulation.result()


def start_simulations(plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
    """Returns a simulation for each plan. One that can follow its base is a replay of that base."""
    cache = PathCache(_STEPS_KEPT_FOR_BATCH) if len(plans) > 1 else None
    simulations = []
    for plan, base in zip(plans, bases, strict=True):
        assert isinstance(plan, SimulationPlan)
        simulations.append(MonteCarloRun(plan, tables, None if base else cache))
    followers: dict[MonteCarloRun, dict[int, MonteCarloRun]] = defaultdict(dict)
    for place, (simulation, base) in enumerate(zip(simulations, bases, strict=True)):
        if isinstance(base, MonteCarloRun) and simulation.can_follow(base):
            followers[base][place] = simulation
    pricings: list[Pricing] = list(simulations)
    for base, own in followers.items():
        replay = _Replay(base, list(own.values()))
        for place, simulation in own.items():
            pricings[place] = Replayed(simulation, partial(replay.change_error, simulation))
    return pricings
