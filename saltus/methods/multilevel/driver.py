"""Adaptive multilevel Monte Carlo (Giles 2008). It knows its levels only through `Hierarchy`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from pydantic import JsonValue

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Computation, Outcome, R, Replayable, State, Stratum
from saltus.contracts.base import MAX_PATHS
from saltus.contracts.results import LevelReport, Progress
from saltus.methods.reporting import Figures, Report
from saltus.numerics.arrays import Array
from saltus.numerics.moments import FEW_HITS, Moments
from saltus.numerics.streams import Stream

_FIRST_LEVELS = 3
_MAX_GROWTH = 16
_MAX_REFINEMENTS = 5
_BIAS_SHARE = 0.6


@dataclass(frozen=True)
class Level:
    draw: Callable[[Stream], list[Array]]
    """The fine samples and, above level 0, the coarse ones. Rows: the outputs, then each bump's bias."""
    lanes: int
    nanoseconds: float
    description: dict[str, float | None]


class Hierarchy(ABC):
    """Arrays have an entry for each output."""

    count: int
    """The most levels there can be. A lone level has no bias."""
    tolerances: Array
    hit_sizes: Array
    """What one rare path might add."""
    rough: Array
    """Whether the output jumps, so that two levels differ rarely but by much."""
    decay: Array
    """Each level leaves at most this share of the bias."""
    extrapolates = False
    """Whether that share is the true rate, so that the levels beyond the last can be summed and added."""
    bumped: tuple[int, ...] = ()
    """The outputs that have a row for their bump's bias."""

    @abstractmethod
    def level(self, index: int, refinement: int) -> Level:
        """Each refinement halves the bumps."""

    def settled_bias(self) -> Array:
        """What no level removes. Known once a level has been drawn."""
        return 0 * self.hit_sizes


class _Sums(State):
    refinement: int = 0
    base: int = 0
    """The coarsest level that is worth its cost. Its fine samples stand for all below it."""
    paths: list[int] = []
    targets: list[int] = []
    moments: list[list[list[float]]] = []
    """For each level: those of its corrections, and then those of its fine samples."""
    settled_bias: list[float] = []


class Multilevel(Computation[_Sums, R], Replayable):
    def __init__(self, hierarchy: Hierarchy, report: Report[R], single: bool) -> None:
        """If `single`, the estimate is the finest level's alone, and the others only show its bias."""
        super().__init__(_Sums(), report.accuracy.max_seconds)
        self._hierarchy, self._report, self._single = hierarchy, report, single
        self._level, self._outputs = cache(hierarchy.level), len(hierarchy.tolerances)
        self.known_part = report.known_part
        if paths := report.accuracy.paths:
            self._divide(paths)
        else:
            self._begin(min(_FIRST_LEVELS, hierarchy.count))

    def _begin(self, levels: int) -> None:
        self.state.paths, self.state.targets, self.state.moments, self.state.base = [], [], [], 0
        for _ in range(levels):
            self._add_level()

    def _add_level(self, target: int | None = None) -> None:
        state = self.state
        level = self._level(len(state.paths), state.refinement)
        pilot = min(max(CHUNK_NANOSECONDS / level.nanoseconds, 256), 4096 if state.paths else 16384)
        state.targets.append(level.lanes * math.ceil(pilot / level.lanes) if target is None else target)
        state.paths.append(0)
        state.moments.append(Moments.empty(2 * (self._outputs + len(self._hierarchy.bumped))).table.tolist())

    def _divide(self, paths: int) -> None:
        """With no tolerance to adapt to, there are levels until the bias should be near the standard error."""
        hierarchy = self._hierarchy
        by_bias = math.log(paths) / (-3 * math.log(max(hierarchy.decay[0], 1e-9)))
        wanted = max(
            int(min(by_bias, 1 + math.log(paths / 4000, 2.5))), _FIRST_LEVELS
        )  # each needs paths enough to be seen
        levels = min(wanted, hierarchy.count, hierarchy.count if self._single else paths // 2)
        shares = [max(int(0.6 * paths * 0.4**k), 2) for k in range(1, levels)]
        targets = [0] * (levels - 1) + [paths] if self._single else [paths - sum(shares), *shares]
        for target in targets:
            self._add_level(target)

    def pending(self) -> Iterator[Chunk]:
        state = self.state
        for index, (done, target) in enumerate(zip(state.paths, state.targets, strict=True)):
            level = self._level(index, state.refinement)
            size = level.lanes * math.ceil(CHUNK_NANOSECONDS / level.nanoseconds / level.lanes)
            for start in range(done, target, size):
                yield state.refinement, index, start, min(start + size, target)

    def compute(self, chunk: Chunk) -> Outcome:
        refinement, index, start, end = chunk
        level, streams = self._level(index, refinement), Stream(self._report.seed).branch(refinement, index)
        rows = self._outputs + len(self._hierarchy.bumped)
        moments = Moments.empty(2 * rows)
        with np.errstate(all="ignore"):  # an overflow reaches the estimate, and is reported there
            for first in range(start, end, level.lanes):
                fine, *coarse = level.draw(streams.branch(first // level.lanes))
                moments.add(fine - coarse[0] if coarse else fine, min(level.lanes, end - first))
                moments.add(fine, min(level.lanes, end - first), first_row=rows)
        return moments.table.tolist(), self._hierarchy.settled_bias().tolist()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        state, index = self.state, chunk[1]
        moments = Moments(np.array(state.moments[index]))
        moments.merge(Moments(np.array(outcome[0])))
        state.paths[index], state.moments[index], state.settled_bias = chunk[3], moments.table.tolist(), outcome[1]
        self._report.headline(self._figures()[0])  # stops a run that has overflowed
        if state.paths == state.targets and not self._report.accuracy.paths:
            self._plan_round()

    def spend(self, seconds: float) -> None:
        super().spend(seconds)
        state = self.state  # the first levels must all be drawn before there is a bias to report
        state.cut_short &= all(
            done or not target for done, target in list(zip(state.paths, state.targets, strict=True))[:_FIRST_LEVELS]
        )

    def _table(self) -> tuple[Array, Array, Array]:
        """For each level, as it counts in the estimate: means, variances and paths. Then the corrections' errors."""
        hierarchy, rows = self._hierarchy, self._outputs + len(self._hierarchy.bumped)
        means, variances = np.zeros((2, len(self.state.paths), 2 * rows))
        for index, (table, paths) in enumerate(zip(self.state.moments, self.state.paths, strict=True)):
            moments, sizes = Moments(np.array(table)), np.zeros((2, rows))
            sizes[:, : self._outputs] = (
                hierarchy.hit_sizes * (2 if index == 0 else hierarchy.rough),
                2 * hierarchy.hit_sizes,
            )
            unseen = (moments.hits < FEW_HITS) * sizes.ravel() ** 2 / max(paths, 1)  # few hits prove little
            means[index], variances[index] = moments.mean, (moments.variance + unseen) * (paths > 0)
        return means.reshape(-1, 2, rows), variances.reshape(-1, 2, rows), np.maximum(self.state.paths, 1)[:, None]

    def _counted(self, base: int | None = None) -> Array:
        """Which levels' corrections, and which level's fine samples, make up the estimate."""
        base = base if base is not None else self._finest() if self._single else self.state.base
        counted = np.zeros((len(self.state.paths), 2, 1))
        counted[base, 1] = counted[base + 1 :, 0] = 1
        if self._hierarchy.extrapolates and self._finest() > max(base, 1):
            counted[self._finest(), 0] /= 1 - self._hierarchy.decay[0]
        return counted

    def _finest(self) -> int:
        return max((index for index, paths in enumerate(self.state.paths) if paths), default=0)

    def _figures(self) -> tuple[Figures, Array, Array]:
        """Also the parts of the levels' bias, and of the bumps', that their noise cannot explain."""
        hierarchy, outputs, top = self._hierarchy, self._outputs, self._finest()
        means, variances, paths = self._table()
        values = (self._counted() * means).sum((0, 1))
        errors = np.sqrt((self._counted() ** 2 * variances / paths[:, None]).sum((0, 1)))
        sizes, noise = np.abs(means[:, 0, :outputs]), np.sqrt(variances[:, 0, :outputs] / paths)
        left, certain = np.zeros((2, outputs))
        if hierarchy.extrapolates and top > 1:  # what is left is how far the last level was from its prediction
            surprise = np.abs(means[top, 0, :outputs] - hierarchy.decay * means[top - 1, 0, :outputs])
            left, certain = 0.5 * surprise, 0.5 * (surprise - 2 * noise[top])
        elif top:
            last, decay = sizes[top], hierarchy.decay
            if top > 1:  # a level's mean may be small by chance, and they may fall more slowly than they should
                slow = (sizes[top] - 2 * noise[top]) / (sizes[top - 1] + 2 * noise[top - 1] + 1e-300)
                decay = np.clip(slow, decay, np.maximum(decay, 0.8))
                last = np.maximum(last, hierarchy.decay * (sizes[top - 1] - noise[top - 1]))
            left, certain = (each * decay / (1 - decay) for each in (last, last - noise[top]))
        elif hierarchy.count > 1:
            left = hierarchy.hit_sizes  # one level says nothing of its bias
        in_bumps, certain_in_bumps = np.zeros((2, outputs))
        in_bumps[list(hierarchy.bumped)] = np.abs(values[outputs:])
        certain_in_bumps[list(hierarchy.bumped)] = np.abs(values[outputs:]) - 2 * errors[outputs:]
        biases = (left + in_bumps + np.array(self.state.settled_bias or 0.0)) * ~self._report.pinned
        return Figures(values[:outputs], errors[:outputs], biases), certain, certain_in_bumps * ~self._report.pinned

    def _plan_round(self) -> None:
        state, tolerances = self.state, self._hierarchy.tolerances
        if not self._single:
            costs = self._costs()
            state.base = min(range(max(len(costs) - 1, 1)), key=lambda base: (costs * self._allocation(base)).sum())
        (_, errors, biases), in_levels, in_bumps = self._figures()
        if (np.hypot(errors, biases) <= tolerances).all():
            return
        if (in_bumps > _BIAS_SHARE * tolerances).any() and state.refinement < _MAX_REFINEMENTS:
            state.refinement += 1
            self._begin(len(state.paths))
        elif (in_levels > 0.4 * tolerances).any() and len(state.paths) < self._hierarchy.count:
            self._add_level()
        elif not ((biases > tolerances) & (errors < 0.1 * biases)).any() and sum(state.paths) < MAX_PATHS:
            wanted = np.clip(self._allocation(), state.paths, _MAX_GROWTH * np.array(state.paths))
            if wanted.sum() < 1.02 * sum(state.paths):  # it is the noise in the bias that must fall
                wanted *= np.where(np.arange(len(wanted)) >= len(wanted) - 2, 2.0, 1.0 if self._single else 1.1)
            lanes = [self._level(index, state.refinement).lanes for index in range(len(wanted))]
            state.targets = [each * math.ceil(paths / each) for each, paths in zip(lanes, wanted, strict=True)]
        elif len(state.paths) < self._hierarchy.count and in_levels.max() > 0:
            self._add_level()

    def _costs(self) -> Array:
        return np.array(
            [self._level(index, self.state.refinement).nanoseconds for index in range(len(self.state.paths))]
        )

    def _allocation(self, base: int | None = None) -> Array:
        """Paths in proportion to √(variance/cost), for whichever output needs the most."""
        tolerances, biases = self._hierarchy.tolerances, self._figures()[0].biases
        room = tolerances * np.sqrt(1 - np.minimum(biases / tolerances, 0.7) ** 2)
        variances = (self._counted(base) ** 2 * self._table()[1]).sum(1)[:, : self._outputs]
        costs = self._costs()[:, None]
        paths: Array = 1.03 * (np.sqrt(variances / costs) * np.sqrt(variances * costs).sum(0) / room**2).max(1)
        return paths

    def _levels(self) -> list[LevelReport]:
        state, scale = self.state, self._report.scale
        levels = [self._level(index, state.refinement) for index in range(len(state.paths))]
        sums = [Moments(np.array(table)) for table in state.moments]
        return [
            LevelReport(
                **{"cutoff": None, **level.description},
                paths=paths,
                mean=scale * each.mean[0],
                variance=scale**2 * each.variance[0],
                cost=1e-9 * level.nanoseconds,
            )
            for level, paths, each in zip(levels, state.paths, sums, strict=True)
            if paths
        ]

    def progress(self) -> Progress:
        state = self.state
        if not any(state.paths):
            return Progress()
        expected = np.array(state.targets, dtype=float)
        if not self._report.accuracy.paths and not self.finished:
            expected = np.maximum(expected, self._allocation())
        costs = self._costs()
        share = float((costs * state.paths).sum() / (costs * expected).sum())
        return self._progress(share, self._paths(), self._report.headline(self._figures()[0]), self._levels())

    def _paths(self) -> int:
        return self.state.paths[self._finest()] if self._single else sum(self.state.paths)

    def result(self) -> R:
        levels: list[JsonValue] = [level.model_dump() for level in self._levels()]
        base = self._finest() if self._single else self.state.base
        return self._report.result(
            self._figures()[0], self._paths(), {"levels": levels, "base_level": base}, self.state
        )

    def strata(self) -> list[Stratum]:
        state, counted = self.state, self._counted()[:, :, 0]
        return [
            Stratum(
                (state.refinement, k, alone), state.paths[k], self._level(k, state.refinement).lanes, counted[k, alone]
            )
            for k, alone in np.argwhere(counted).tolist()
        ]

    def extend(self, factor: float) -> None:
        for stratum in self.strata():
            self.state.targets[stratum.name[1]] = stratum.lanes * math.ceil(factor * stratum.paths / stratum.lanes)

    def price_samples(self, stratum: Stratum, block: int) -> Array:
        refinement, index, alone = stratum.name
        if index >= self._hierarchy.count:
            return np.zeros(stratum.lanes)
        with np.errstate(all="ignore"):
            fine, *coarse = self._level(index, refinement).draw(
                Stream(self._report.seed).branch(refinement, index, block)
            )
        found: Array = self._report.scale * (fine[0] - coarse[0][0] if coarse and not alone else fine[0])
        return found
