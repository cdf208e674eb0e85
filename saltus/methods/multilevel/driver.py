"""Adaptive multilevel Monte Carlo (Giles 2008). It knows its levels only through `Hierarchy`."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from pydantic import JsonValue

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Outcome, ResultT
from saltus.contracts.base import MAX_PATHS
from saltus.contracts.results import LevelReport, Progress
from saltus.methods.core.problem import PRICE
from saltus.methods.core.reporting import Effort, Figures, Report
from saltus.methods.core.simulated import (
    MOST_FOR_GREEKS,
    MOST_GROWTH,
    NANOSECONDS_FOR_FAINT_GREEKS,
    PATHS_MARGIN,
    SampleMean,
    Simulation,
    SimulationState,
)
from saltus.methods.multilevel.hierarchy import CoupledLevel, Hierarchy
from saltus.methods.multilevel.level_sums import CORRECTION, FINE, LevelSums, finest_drawn
from saltus.methods.simulation.planning.estimators import is_faint
from saltus.numerics.arrays import Array
from saltus.numerics.moments import Moments
from saltus.numerics.random.streams import Stream

_FIRST_LEVELS = 3  # two corrections show how fast the bias falls
_MOST_REFINEMENTS = 5

# A new level's first paths cost about a chunk, within these bounds.
_LEAST_PILOT = 256
_MOST_PILOT = 4096
_MOST_FIRST_PILOT = 16384

# As shares of the tolerance.
_ADD_LEVEL_ABOVE = 0.4
_MOST_BIAS_SHARE = 0.7  # the rest is left to the standard error, however large the bias

_HOPELESS = 0.1  # with a bias over the tolerance, and a standard error this share of it, more paths cannot help
_NO_GROWTH = 1.02
_GROWTH_OF_TOP = 2.0  # of the two finest levels, when it is the noise in the bias that must fall
_GROWTH_OF_REST = 1.1

# With a given number of paths, level k above the first has 0.6·0.4ᵏ of them.
_FIRST_SHARE = 0.6
_SHARE_RATIO = 0.4
_PATHS_OF_ONE_LEVEL = 4000  # so that the finest level has paths enough to be seen
_LEAST_PATHS = 2  # for a variance


class _MultilevelState(SimulationState):
    base: int = 0
    """The coarsest level that is worth its cost. Its fine samples stand for all below it."""
    paths: list[int] = []
    targets: list[int] = []
    moments: list[list[list[float]]] = []
    """For each level: those of its corrections, and then those of its fine samples."""
    settled_bias: list[float] = []
    priced_work: float = 0.0
    """The modelled nanoseconds after which the tolerances were first met."""


def _whole_blocks(paths: float, level: CoupledLevel) -> int:
    return level.lanes * math.ceil(paths / level.lanes)


class Multilevel(Simulation[_MultilevelState, ResultT]):
    """A multilevel run. A chunk is named by its refinement, its level, and the start and the end of its paths."""

    def __init__(self, hierarchy: Hierarchy, report: Report[ResultT], combines_levels: bool = True) -> None:
        """Unless it `combines_levels`, the estimate is the finest level's alone, and the others only show its bias."""
        super().__init__(_MultilevelState(), report.goal.max_seconds)
        self.report = report
        self._hierarchy = hierarchy
        self._tolerances = hierarchy.tolerances
        self._combines_levels = combines_levels
        self._level = cache(hierarchy.level)
        self._is_estimated = ~np.array(report.pinned)
        if report.goal.paths:
            for target in self._shares_of(report.goal.paths):
                self._add_level(target)
        else:
            self._begin(min(_FIRST_LEVELS, hierarchy.count))

    @property
    def _levels(self) -> list[CoupledLevel]:
        return [self._level(index, self.state.refinement) for index in range(len(self.state.paths))]

    def _begin(self, levels: int) -> None:
        state = self.state
        state.paths, state.targets, state.moments = [], [], []
        state.base = 0
        for _ in range(levels):
            self._add_level()

    def _add_level(self, target: int | None = None) -> None:
        state = self.state
        if target is None:
            level = self._level(len(state.paths), state.refinement)
            most = _MOST_PILOT if state.paths else _MOST_FIRST_PILOT
            target = _whole_blocks(min(max(CHUNK_NANOSECONDS / level.nanoseconds, _LEAST_PILOT), most), level)
        state.targets.append(target)
        state.paths.append(0)
        state.moments.append(Moments.empty(2 * self._hierarchy.rows).table.tolist())

    def _shares_of(self, paths: int) -> list[int]:
        """Returns each level's paths. With no tolerance to adapt to, the bias is taken down to about paths^(−⅓)."""
        hierarchy = self._hierarchy
        for_the_bias = math.log(paths) / (-3 * math.log(max(hierarchy.decay[0], 1e-9)))
        with_enough_paths = 1 + math.log(paths / _PATHS_OF_ONE_LEVEL, 1 / _SHARE_RATIO)
        levels = min(max(int(min(for_the_bias, with_enough_paths)), _FIRST_LEVELS), hierarchy.count)
        if not self._combines_levels:
            return [paths if index == levels - 1 else 0 for index in range(levels)]
        levels = min(levels, paths // _LEAST_PATHS)
        shares = [max(int(_FIRST_SHARE * paths * _SHARE_RATIO**index), _LEAST_PATHS) for index in range(1, levels)]
        return [paths - sum(shares), *shares]

    # The loop.

    def pending(self) -> Iterator[Chunk]:
        state = self.state
        for index, (done, target) in enumerate(zip(state.paths, state.targets, strict=True)):
            level = self._level(index, state.refinement)
            size = _whole_blocks(CHUNK_NANOSECONDS / level.nanoseconds, level)
            for start in range(done, target, size):
                yield state.refinement, index, start, min(start + size, target)

    def _draw(self, refinement: int, index: int, block: int) -> tuple[Array, Array]:
        """Returns one block of a level: its CORRECTION, and its FINE samples."""
        stream = Stream(self.report.goal.seed).branch(refinement, index, block)
        with np.errstate(all="ignore"):  # an overflow reaches the estimate, and is reported there
            fine, *coarse = self._level(index, refinement).draw(stream)
            return (fine - coarse[0] if coarse else fine), fine

    def compute(self, chunk: Chunk) -> Outcome:
        refinement, index, start, end = chunk
        lanes, rows = self._level(index, refinement).lanes, self._hierarchy.rows
        moments = Moments.empty(2 * rows)
        for first in range(start, end, lanes):
            correction, fine = self._draw(refinement, index, first // lanes)
            count = min(lanes, end - first)
            with np.errstate(all="ignore"):
                moments.add(correction, count)
                moments.add(fine, count, first_row=rows)
        return moments.table.tolist(), self._hierarchy.settled_bias().tolist()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        state = self.state
        _, index, _, end = chunk
        table, state.settled_bias = outcome
        moments = Moments(np.array(state.moments[index]))
        moments.merge(Moments(np.array(table)))
        state.moments[index] = moments.table.tolist()
        state.paths[index] = end
        self.report.estimates(self.figures())  # stops a run that has overflowed
        if state.paths == state.targets and not self.report.goal.paths:
            self._next_round()

    def spend(self, seconds: float) -> None:
        super().spend(seconds)
        state = self.state
        first_levels = zip(state.paths[:_FIRST_LEVELS], state.targets, strict=False)
        if any(target and not done for done, target in first_levels):
            state.cut_short = False  # until they are all drawn, there is no bias to report

    def _next_round(self) -> None:
        state, tolerances = self.state, self._tolerances
        if self._combines_levels:
            state.base = self._cheapest_base()
        sums = self._sums()
        _, errors, biases = self._figures(sums)
        if (np.hypot(errors, biases) <= tolerances).all():
            if self.report.goal.seeks_usable_greeks:
                self._add_paths_for_greeks(sums)
            return
        in_levels = sums.bias_of_levels.certain
        has_another_level = len(state.paths) < self._hierarchy.count
        more_paths_may_help = not ((biases > tolerances) & (errors < _HOPELESS * biases)).any()
        if self._refine_if_due(sums.bias_of_bumps.certain * self._is_estimated, _MOST_REFINEMENTS):
            self._begin(len(state.paths))
        elif has_another_level and (in_levels > _ADD_LEVEL_ABOVE * tolerances).any():
            self._add_level()
        elif more_paths_may_help and sum(state.paths) < MAX_PATHS:
            self._add_paths(sums)
        elif has_another_level and in_levels.max() > 0:
            self._add_level()

    def _add_paths(self, sums: LevelSums) -> None:
        state = self.state
        wanted = np.clip(self._paths_needed(sums), state.paths, MOST_GROWTH * np.array(state.paths))
        if wanted.sum() < _NO_GROWTH * sum(state.paths):  # it is the noise in the bias that must fall
            wanted[-2:] *= _GROWTH_OF_TOP
            if self._combines_levels:
                wanted[:-2] *= _GROWTH_OF_REST
        wanted = np.minimum(wanted, MAX_PATHS)
        state.targets = [_whole_blocks(paths, level) for paths, level in zip(wanted, self._levels, strict=True)]

    def _add_paths_for_greeks(self, sums: LevelSums) -> None:
        """Raises the levels' targets to make the Greeks usable, leaving out any that would need more work than allowed."""
        state, costs, drawn = self.state, self._costs, np.array(self.state.paths, dtype=float)
        state.priced_work = state.priced_work or float((costs * drawn).sum())
        figures, wanted = self._figures(sums), drawn
        usable = self.report.usable_errors(self.report.estimates(figures)) / self.report.scale
        for output in np.flatnonzero(np.isfinite(usable) & (figures.biases < usable)):
            std_errors = np.full(len(usable), np.inf)
            std_errors[output] = math.sqrt(usable[output] ** 2 - figures.biases[output] ** 2)
            paths = np.maximum(PATHS_MARGIN * sums.paths_for(std_errors, costs), _GROWTH_OF_REST * drawn)
            allowed = NANOSECONDS_FOR_FAINT_GREEKS * is_faint(self._hierarchy.greeks[output - 1])
            if (costs * paths).sum() <= max(allowed, MOST_FOR_GREEKS * state.priced_work):
                wanted = np.maximum(wanted, np.minimum(paths, MAX_PATHS))
        state.targets = [_whole_blocks(paths, level) for paths, level in zip(wanted, self._levels, strict=True)]

    @property
    def _costs(self) -> Array:
        return np.array([level.nanoseconds for level in self._levels])

    def _cheapest_base(self) -> int:
        sums, costs = self._sums(), self._costs
        # The finest level alone is a choice too, so levels never cost more than they save. An extrapolation needs two.
        candidates = range(max(len(costs) - self._hierarchy.extrapolates, 1))
        return min(candidates, key=lambda base: (costs * self._paths_needed(sums, base)).sum())

    def _paths_needed(self, sums: LevelSums, base: int | None = None) -> Array:
        tolerances = self._tolerances
        bias_share = np.minimum(self._figures(sums).biases / tolerances, _MOST_BIAS_SHARE)
        return PATHS_MARGIN * sums.paths_for(tolerances * np.sqrt(1 - bias_share**2), self._costs, base)

    # What it has found.

    @property
    def _base(self) -> int:
        return self.state.base if self._combines_levels else finest_drawn(self.state.paths)

    @property
    def _counted_paths(self) -> int:
        return sum(self.state.paths) if self._combines_levels else self.state.paths[self._base]

    def _moments(self) -> list[Moments]:
        return [Moments(np.array(table)) for table in self.state.moments]

    def _sums(self) -> LevelSums:
        return LevelSums(self._hierarchy, self._moments(), self.state.paths, self._base)

    def _figures(self, sums: LevelSums) -> Figures:
        biases = sums.bias_of_levels.likely + sums.bias_of_bumps.likely + np.array(self.state.settled_bias or 0.0)
        return Figures(sums.values, sums.std_errors, biases * self._is_estimated)

    def figures(self) -> Figures:
        return self._figures(self._sums())

    def sample_means(self, output: str) -> list[SampleMean]:
        sums, refinement, scale = self._sums(), self.state.refinement, self.report.scale
        row = [PRICE, *(greek.name for greek in self._hierarchy.greeks)].index(output)
        weights, variances = scale * sums.weights(), scale**2 * sums.path_variances()[:, row]

        def samples(index: int, block: int) -> Array:
            correction, fine = self._draw(refinement, index, block)
            weighted: Array = weights[index, CORRECTION] * correction[row] + weights[index, FINE] * fine[row]
            return weighted

        return [
            SampleMean(paths, variances[index], (refinement, index), level.lanes, cache(partial(samples, index)))
            for index, (level, paths) in enumerate(zip(self._levels, self.state.paths, strict=True))
        ]

    def _level_reports(self) -> list[LevelReport]:
        scale = self.report.scale
        return [
            LevelReport(
                **{"cutoff": None, **level.description},
                paths=paths,
                mean=scale * moments.mean[0],
                variance=scale**2 * moments.variance[0],
                cost=1e-9 * level.nanoseconds,
            )
            for level, paths, moments in zip(self._levels, self.state.paths, self._moments(), strict=True)
            if paths
        ]

    def effort(self) -> Effort:
        levels: list[JsonValue] = [level.model_dump() for level in self._level_reports()]
        diagnostics = {"levels": levels, "base_level": self._base, **self._hierarchy.diagnostics()}
        return Effort(self._counted_paths, diagnostics, self.state)

    def progress(self) -> Progress:
        state = self.state
        if not any(state.paths):
            return Progress()
        sums, costs = self._sums(), self._costs
        expected = np.array(state.targets, dtype=float)
        if not self.report.goal.paths and not self.finished:
            expected = np.maximum(expected, self._paths_needed(sums))
        share = float((costs * state.paths).sum() / (costs * expected).sum())
        first_output = self.report.estimates(self._figures(sums))[0]
        return self._progress(share, self._counted_paths, first_output, self._level_reports())
