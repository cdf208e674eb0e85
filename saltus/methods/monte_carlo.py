"""Simulation to a tolerance or a path count, in rounds whose sizes follow from the sums alone."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Computation, Outcome, Replayable, State, Stratum
from saltus.contracts.base import MAX_PATHS
from saltus.contracts.results import PriceResult, Progress
from saltus.estimators.differences import hit_sizes
from saltus.estimators.samples import Samples, roughness_of
from saltus.laws.cache import TableStore
from saltus.methods.controlled import ControlledSamples
from saltus.methods.pricing import PriceReport
from saltus.methods.reporting import Figures
from saltus.methods.reset_formula import ResetSamples
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON
from saltus.numerics.lanes import QUICK_EXP_ERROR
from saltus.numerics.moments import FEW_HITS, Moments
from saltus.numerics.sobol import SCRAMBLES
from saltus.planning.problem import Plan
from saltus.planning.tilts import choose_tilt

_FIRST_ROUND = 2**14
_MAX_GROWTH = 16
_MAX_LEVEL = 6
_TWIN_EVERY = 64
_ENOUGH_HITS = 50


class _Sums(State):
    level: int = 0
    """How many times the bumps and the sampler have been refined. Each refinement starts afresh."""
    paths: int = 0
    target: int = 0
    """Where this round ends."""
    moments: list[list[float]] = []
    scrambles: list[list[float]] = []
    """For Sobol points: each output's sum over each scramble."""
    settled_bias: list[float] = []
    tables_built: int = 0


class MonteCarlo(Computation[_Sums, PriceResult], Replayable):
    def __init__(self, plan: Plan, tables: TableStore) -> None:
        super().__init__(_Sums(), plan.problem.request.accuracy.max_seconds)
        self.plan, self.problem, self._tables = plan, plan.problem, tables
        self._tolerances = plan.problem.undiscounted_tolerances
        self._built: dict[tuple[int, bool], Samples] = {}
        self._report = PriceReport(plan, [self.label(name) for name in self.problem.outputs])
        self.known_part = self._report.known_part
        self.state.target = self.problem.request.accuracy.paths or self._first_round

    def _samples(self, level: int = 0, finer: bool = False) -> Samples:
        if (level, finer) not in self._built:
            by_reset = self.plan.choices["price"].estimator == "reset_formula"
            kind = ResetSamples if by_reset else ControlledSamples if self.plan.controls else Samples
            self._built[level, finer] = kind(self.plan, self._tables, level, self._samples(level) if finer else None)
        return self._built[level, finer]

    @property
    def _first_round(self) -> int:
        affordable = 4 * CHUNK_NANOSECONDS / self._samples().nanoseconds
        return self._whole_blocks(2 ** int(math.log2(min(max(affordable, _FIRST_ROUND / 8), _FIRST_ROUND))))

    def _whole_blocks(self, paths: float) -> int:
        lanes = self._samples().scene.order.lanes
        return lanes * math.ceil(paths / lanes)

    def pending(self) -> Iterator[Chunk]:
        size = self._whole_blocks(CHUNK_NANOSECONDS / self._samples(self.state.level).nanoseconds)
        for start in range(self.state.paths, self.state.target, size):
            yield self.state.level, start, min(start + size, self.state.target)

    def compute(self, chunk: Chunk) -> Outcome:
        level, start, end = chunk
        samples = self._samples(level)
        lanes = samples.scene.order.lanes
        outputs, approximate = len(self.problem.outputs), samples.scene.sampler.modelled_bias is not None
        moments = Moments.empty(outputs + len(samples.differences) + outputs * approximate)
        scrambles = np.zeros((outputs, SCRAMBLES * samples.sobol))
        with np.errstate(all="ignore"):  # an overflow reaches the estimate, and is reported there
            for first in range(start, end, lanes):
                rows, count = samples.draw(samples.stream(first // lanes)), min(lanes, end - first)
                moments.add(rows, count)
                if samples.sobol:
                    scrambles += (
                        np.where(np.arange(lanes) < count, rows[:outputs], 0).reshape(outputs, -1, SCRAMBLES).sum(1)
                    )
                if approximate and first // lanes % _TWIN_EVERY == 0:
                    twin = self._samples(level, finer=True).draw(samples.stream(first // lanes))
                    moments.add(twin[:outputs] - rows[:outputs], count, first_row=len(rows))
        built, self._tables.built = self._tables.built, 0
        return moments.table.tolist(), built, scrambles.tolist(), samples.settled_bias().tolist()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        moments = Moments(np.array(outcome[0]))
        self.state.tables_built += outcome[1]
        scrambles, self.state.settled_bias = np.array(outcome[2]), outcome[3]
        self.state.scrambles = (scrambles + self.state.scrambles if self.state.paths else scrambles).tolist()
        if self.state.paths:
            moments.merge(self._moments)
        self.state.paths, self.state.moments = chunk[2], moments.table.tolist()
        self._report.headline(self.figures())  # stops a run that has overflowed
        if self.state.paths == self.state.target and self.problem.tolerances:
            self._plan_round()

    def _plan_round(self) -> None:
        state, needed = self.state, self._paths_needed()
        certain = self._biases()[1]
        out_of_time = self.max_seconds is not None and state.seconds > self.max_seconds / 2
        if (certain > 0.6 * self._tolerances).any() and state.level < _MAX_LEVEL and not out_of_time:
            state.level, state.paths, state.target = state.level + 1, 0, self._first_round
        elif needed > state.paths and not (certain > self._tolerances).any():
            if self._samples().sobol:  # the points are balanced in powers of two, and their error falls faster
                state.target = min(state.paths * (4 if needed > 30 * state.paths else 2), MAX_PATHS)
                return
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

    @property
    def _moments(self) -> Moments:
        return Moments(np.array(self.state.moments))

    def _biases(self) -> tuple[Array, Array]:
        """Each output's bias, and the part of it that the noise of its measurement cannot explain."""
        outputs, moments, samples = self.problem.outputs, self._moments, self._samples(self.state.level)
        sizes, noise = np.abs(moments.mean), moments.std_error
        biases, certain = np.zeros((2, len(outputs)))
        for row, name in enumerate(samples.differences, start=len(outputs)):
            biases[outputs.index(name)], certain[outputs.index(name)] = sizes[row], max(sizes[row] - 2 * noise[row], 0)
        if (modelled := samples.scene.sampler.modelled_bias) is not None:
            # The twin removes at least two thirds of the sampler's bias. Within its noise, the sampler's model decides.
            sizes, noise = 1.5 * sizes[-len(outputs) :], 1.5 * noise[-len(outputs) :]
            least = np.maximum(sizes - 3 * noise, 0)
            modelled = modelled[roughness_of(self.problem)] * self._hit_sizes
            biases += np.clip(modelled, np.where(least > 0, sizes, 0), sizes + 2 * noise)
            certain += least
        return biases * ~self._report.pinned, certain * ~self._report.pinned

    @cached_property
    def _hit_sizes(self) -> Array:
        return hit_sizes(self.problem)

    def figures(self) -> Figures:
        count, moments = len(self.problem.outputs), self._moments
        values, std_errors, biases = moments.mean[:count], moments.std_error[:count], self._biases()[0]
        biases += self.state.settled_bias
        if self._samples().sobol and self.state.paths >= SCRAMBLES:
            paths = (self.state.paths + np.arange(SCRAMBLES)[::-1]) // SCRAMBLES
            std_errors = (np.array(self.state.scrambles) / paths).std(1, ddof=1) / math.sqrt(SCRAMBLES)
        sparse = moments.hits[:count] < FEW_HITS
        if (
            not self.problem.model.is_mixture
            and len(self.problem.claim.times) == 1
            and self.label("price") == "conditional"
        ):
            return Figures(values, std_errors, 1e4 * EPSILON * (self._hit_sizes + np.abs(values)))  # nothing was random
        # A Greek that is constant while the price varies is exactly that constant.
        sparse &= sparse[0] | (moments.hits[:count] > 0) | self._takes_hits
        if sparse.any():  # few hits prove little: allow for those that did not happen to come
            std_errors = np.hypot(std_errors, sparse * 2 * self._hit_sizes * self._typical_weight / self.state.paths)
        return Figures(values, std_errors, biases + self._rounding(values[0], std_errors))

    def _rounding(self, price: float, std_errors: Array) -> Array:
        """Sums of prices are taken with `quick_exp`, whose error shows only when almost no noise is left."""
        problem, sizes = self.problem, self._hit_sizes
        if not (self.plan.controls or problem.claim.arithmetic):
            return 0 * sizes
        summed = problem.market.spot * min(100 * abs(price) / sizes[0], 1.0)  # on the paths that pay
        rounding = QUICK_EXP_ERROR * max(summed * problem.claim.units_at_stake, abs(price)) * sizes / sizes[0]
        return np.where((rounding > 0.1 * std_errors) & (std_errors > 0), rounding, 0.0)

    @cached_property
    def _typical_weight(self) -> float:
        return 1.0 if self.plan.tilt is None else math.exp(choose_tilt(self.problem).log_chance)

    @cached_property
    def _takes_hits(self) -> Array:
        return np.array([name in self._samples().differences for name in self.problem.outputs])

    def label(self, output: str) -> str:
        estimator, _, label = self.plan.choices[output]
        wrt = next((greek.wrt for greek in self.problem.greeks if greek.name == output), None)
        scored = estimator in ("pathwise", "conditional") and wrt in self._samples().scene.sampler.scores_counts
        return label or (f"{estimator}+score" if scored else estimator)

    def result(self) -> PriceResult:
        return self._report.result(self.figures(), self.state.paths, self.diagnostics(), self.state)

    def diagnostics(self) -> dict[str, JsonValue]:
        bumps: dict[str, JsonValue] = {n: d.bump for n, d in self._samples(self.state.level).differences.items()}
        found = self._samples(self.state.level).scene.sampler.diagnostics | ({"bumps": bumps} if bumps else {})
        found |= self._samples().diagnostics | (
            {} if self.plan.tilt is None else {"tilt": float(max(self.plan.tilt, key=abs))}
        )
        return found | ({"tables_built": self.state.tables_built} if self.plan.method.type == "transform_table" else {})

    def progress(self) -> Progress:
        state = self.state
        if not state.paths:
            return Progress()
        expected = max(self._paths_needed(), state.target) if self.problem.tolerances else state.target
        return self._progress(
            state.paths / min(expected, MAX_PATHS), state.paths, self._report.headline(self.figures())
        )

    def strata(self) -> list[Stratum]:
        return [Stratum((self.state.level,), self.state.paths, self._samples().scene.order.lanes)]

    def price_samples(self, stratum: Stratum, block: int) -> Array:
        samples = self._samples(stratum.name[0])
        with np.errstate(all="ignore"):
            found: Array = self._report.scale * samples.draw(samples.stream(block))[0]
            return found

    def extend(self, factor: float) -> None:
        self.state.target = min(self._whole_blocks(factor * self.state.paths), MAX_PATHS)

    def remember(self) -> None:
        self._samples().remember()

    def follow(self, other: Replayable) -> None:
        if isinstance(other, MonteCarlo):
            self._samples(other.state.level).follow(other._samples(other.state.level))
