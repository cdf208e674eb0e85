"""Simulation to a tolerance or a path count, in rounds whose sizes follow from the sums alone."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from saltus.contracts.base import MAX_PATHS
from saltus.contracts.results import Progress
from saltus.estimators.differences import natural_move
from saltus.estimators.samples import Samples
from saltus.methods.computation import Chunk, Outcome, State
from saltus.methods.pricing import Figures, Pricing
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON
from saltus.numerics.moments import Moments
from saltus.numerics.streams import Stream
from saltus.planning.problem import Plan

_CHUNK_NANOSECONDS = 8e7
_FIRST_ROUND = 2**14
_MAX_GROWTH = 16
_MAX_LEVEL = 6
_FEW_HITS = 10
_ENOUGH_HITS = 50


class _Sums(State):
    level: int = 0
    """How many times the bumps have been refined. Each refinement starts afresh."""
    paths: int = 0
    target: int = 0
    """Where this round ends."""
    moments: list[list[float]] = []


class MonteCarlo(Pricing[_Sums]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, _Sums())
        self._levels: dict[int, Samples] = {}
        self.state.target = self.problem.request.accuracy.paths or self._whole_blocks(_FIRST_ROUND)

    def _samples(self, level: int = 0) -> Samples:
        if level not in self._levels:
            self._levels[level] = Samples(self.plan, level)
        return self._levels[level]

    def _whole_blocks(self, paths: float) -> int:
        lanes = self._samples().scene.order.lanes
        return lanes * math.ceil(paths / lanes)

    def pending(self) -> Iterator[Chunk]:
        size = self._whole_blocks(_CHUNK_NANOSECONDS / self._samples().nanoseconds)
        for start in range(self.state.paths, self.state.target, size):
            yield self.state.level, start, min(start + size, self.state.target)

    def compute(self, chunk: Chunk) -> Outcome:
        level, start, end = chunk
        samples, streams = self._samples(level), Stream(self.problem.request.seed).branch(level)
        lanes = samples.scene.order.lanes
        moments = Moments.empty(len(self.problem.outputs) + len(samples.differences))
        with np.errstate(all="ignore"):  # an overflow reaches the estimate, and is reported there
            for first in range(start, end, lanes):
                moments.add(samples.draw(streams.branch(first // lanes)), min(lanes, end - first))
        return moments.table.tolist()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        moments = Moments(np.array(outcome))
        if self.state.paths:
            moments.merge(self._moments)
        self.state.paths, self.state.moments = chunk[2], moments.table.tolist()
        self.estimates()  # stops a run that has overflowed
        if self.state.paths == self.state.target and self.problem.tolerances:
            self._plan_round()

    def _plan_round(self) -> None:
        state, needed = self.state, self._paths_needed()
        biases, noise = self._biases()
        out_of_time = self.max_seconds is not None and state.seconds > self.max_seconds / 2
        if (biases - 2 * noise > 0.6 * self._tolerances).any() and state.level < _MAX_LEVEL and not out_of_time:
            state.level, state.paths, state.target = state.level + 1, 0, self._whole_blocks(_FIRST_ROUND)
        elif needed > state.paths and not (biases - 2 * noise > self._tolerances).any():
            state.target = min(self._whole_blocks(min(1.03 * needed, _MAX_GROWTH * state.paths)), MAX_PATHS)

    def _paths_needed(self) -> float:
        _, std_errors, biases = self.figures()
        # An error that rests on a few hits may be far too small, so it must be well inside the tolerance.
        std_errors = std_errors * np.where(self._moments.hits[: len(biases)] < _ENOUGH_HITS, 3, 1)
        if (np.hypot(std_errors, biases) <= self._tolerances).all():
            return self.state.paths
        room = np.sqrt(1 - np.minimum(biases / self._tolerances, 0.8) ** 2)
        growth = float((std_errors / (room * self._tolerances)).max()) ** 2
        return self.state.paths * max(growth, 1.25 if biases.any() else 1.02)

    @cached_property
    def _tolerances(self) -> Array:
        """Undiscounted, and a hair inside, so that rounding cannot leave a finished run outside them."""
        asked = np.array([self.problem.tolerances.get(name, np.inf) for name in self.problem.outputs])
        asked *= 0.9999 / self.problem.discount
        return asked

    @property
    def _moments(self) -> Moments:
        return Moments(np.array(self.state.moments))

    def _biases(self) -> tuple[Array, Array]:
        """Each output's measured bias, and the standard error of that measurement."""
        outputs, moments = self.problem.outputs, self._moments
        measured = np.zeros((2, len(outputs)))
        for row, name in enumerate(self._samples().differences, start=len(outputs)):
            measured[:, outputs.index(name)] = abs(moments.mean[row]), moments.std_error[row]
        return measured[0], measured[1]

    @cached_property
    def _hit_sizes(self) -> Array:
        """What one path that pays might add to each output."""
        problem, claim = self.problem, self.problem.claim
        spread = min(problem.model.spread(max(claim.times[-1], 1.0)), 1.0)
        size = claim.cash_at_stake + claim.units_at_stake * problem.market.spot * spread
        return np.array([size, *(size / natural_move(problem, g) ** (1 + g.is_gamma) for g in problem.greeks)])

    def figures(self) -> Figures:
        count, moments = len(self.problem.outputs), self._moments
        values, std_errors, biases = moments.mean[:count], moments.std_error[:count], self._biases()[0]
        sparse = moments.hits[:count] < _FEW_HITS
        if (
            not self.problem.model.mixture
            and len(self.problem.claim.times) == 1
            and self.label("price") == "conditional"
        ):
            return Figures(values, std_errors, 1e4 * EPSILON * (self._hit_sizes + np.abs(values)))  # nothing was random
        # A Greek that is constant while the price varies is exactly that constant.
        sparse &= sparse[0] | (moments.hits[:count] > 0) | self._takes_hits
        if sparse.any():  # few hits prove little: allow for those that did not happen to come
            std_errors = np.hypot(std_errors, sparse * 2 * self._hit_sizes / self.state.paths)
        return Figures(values, std_errors, biases)

    @cached_property
    def _takes_hits(self) -> Array:
        return np.array([name in self._samples().differences for name in self.problem.outputs])

    def label(self, output: str) -> str:
        estimator = self.plan.choices[output].estimator
        wrt = next((greek.wrt for greek in self.problem.greeks if greek.name == output), None)
        scored = estimator in ("pathwise", "conditional") and wrt in self._samples().scene.sampler.scores_counts
        return f"{estimator}+score" if scored else estimator

    def paths(self) -> int:
        return self.state.paths

    def diagnostics(self) -> dict[str, JsonValue]:
        bumps: dict[str, JsonValue] = {n: d.bump for n, d in self._samples(self.state.level).differences.items()}
        return {"bumps": bumps} if bumps else {}

    def progress(self) -> Progress:
        state = self.state
        if not state.paths:
            return Progress()
        expected = max(self._paths_needed(), state.target) if self.problem.tolerances else state.target
        fraction = min(max(state.paths / min(expected, MAX_PATHS), state.seconds / (self.max_seconds or np.inf)), 1.0)
        left = state.seconds * (1 - fraction) / fraction
        return Progress(fraction=fraction, paths=state.paths, estimate=self.estimates()["price"], seconds_left=left)
