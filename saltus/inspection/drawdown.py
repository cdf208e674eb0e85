"""Drawdown, its duration and ruin, by stick-breaking: González Cázares and Mijatović, §5."""

import math

import numpy as np

from saltus.contracts.drawdown import DrawdownResult, Measures
from saltus.contracts.results import Estimate
from saltus.laws.cache import TableStore
from saltus.methods.core.problem import INSIDE_TOLERANCE, Goal
from saltus.methods.core.reporting import Effort, Figures, Report
from saltus.methods.multilevel.driver import Multilevel
from saltus.methods.multilevel.extremes.levels import StickLevels
from saltus.methods.multilevel.extremes.sticks import Extremes, ExtremesSetup
from saltus.methods.multilevel.hierarchy import CoupledLevel, Hierarchy
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream
from saltus.planning.drawdown import DrawdownPlan

_ROUNDING = 1e-14  # at the extreme itself, the depth and the duration are 0 but for this
_ROW_COST = 5  # nanoseconds for one output of one path
_REACH = 4  # standard errors, over which an index's error is read


class _DrawdownHierarchy(Hierarchy):
    """The levels of a drawdown. Outputs: the depth D, the duration, D², D² if the extreme came early, and the chances."""

    def __init__(self, plan: DrawdownPlan, tables: TableStore) -> None:
        request = plan.request
        self._plan = plan
        self._levels = StickLevels(
            ExtremesSetup(plan.model, request.horizon, request.growth_rate, (), tables), plan.options
        )
        self._side = 1.0 if request.side == "drawdown" else -1.0
        self._extreme_error = 0.0

        chances = len(request.depths) + len(request.durations) + len(request.ruin_levels)
        depth = min(plan.model.deviation(max(request.horizon, 1.0)), 1.0)
        self.count = self._levels.count
        self.sizes = np.append([depth, request.horizon, depth**2, depth**2], np.ones(chances))
        self.is_rough = np.append([False, True, False, True], np.full(chances, True))
        self.decay = np.array([self._levels.decay(bool(is_rough)) for is_rough in self.is_rough])
        self.tolerances = np.full(len(self.sizes), np.inf)
        self.tolerances[0] = INSIDE_TOLERANCE * plan.tolerance

    def settled_bias(self) -> Array:
        return self.sizes * (self._extreme_error / self._plan.model.deviation(self._plan.request.horizon))

    def level(self, index: int, refinement: int) -> CoupledLevel:
        sampler = self._levels.sampler(index)
        # Ruin reads the minimum, and one sample serves one extreme.
        draws = 2 if self._side > 0 and self._plan.request.ruin_levels else 1

        def draw(stream: Stream) -> list[Array]:
            samples = sampler.draw(stream.branch(0), self._side)
            self._extreme_error = sampler.extreme_error
            minima = sampler.draw(stream.branch(0), -1.0) if draws == 2 else samples
            return list(map(self._rows, samples, minima))

        cost = sampler.nanoseconds * draws + _ROW_COST * len(self.sizes)
        return CoupledLevel(draw, sampler.lanes, cost, sampler.description)

    def _rows(self, sample: Extremes, minimum: Extremes) -> Array:
        """Returns a row for each output, and a column for each path."""
        request = self._plan.request
        depth = np.abs(np.expm1(sample.end - sample.extreme))
        duration = request.horizon - sample.time
        square = depth**2 if self._plan.has_second_moment else np.zeros_like(depth)
        early_square = np.where(sample.time < request.horizon / 2, square, 0.0)
        return np.vstack(
            [
                [depth, duration, square, early_square],
                depth > np.array(request.depths)[:, None] + _ROUNDING,
                duration > np.array(request.durations)[:, None] + _ROUNDING * request.horizon,
                minimum.extreme <= np.log(request.ruin_levels)[:, None],
            ]
        )


def _ulcer_index(square: Estimate) -> Estimate:
    """Returns 100·√square. The errors are those of the steeper side, so that they hold near 0 too."""
    root = math.sqrt(max(square.value, 0.0))

    def index_error(error: float) -> float:
        return 100 * max(math.sqrt(root**2 + error) - root, root - math.sqrt(max(root**2 - error, 0.0)))

    noise = index_error(_REACH * square.std_error)
    bias = None if square.bias is None else max(index_error(_REACH * square.std_error + square.bias) - noise, 0.0)
    return Estimate(value=100 * root, std_error=noise / _REACH, bias=bias, estimator=square.estimator)


class _DrawdownReport(Report[DrawdownResult]):
    def __init__(self, plan: DrawdownPlan, outputs: int) -> None:
        accuracy = plan.request.accuracy
        goal = Goal({}, accuracy.paths, accuracy.max_seconds, plan.request.seed)
        labels = ["plain" for _ in range(outputs)]
        super().__init__(plan.options, goal, plan.warnings, labels, pinned=[plan.options.pinned for _ in labels])
        self._plan = plan

    def result(self, figures: Figures, effort: Effort) -> DrawdownResult:
        plan, request = self._plan, self._plan.request
        depth, duration, square, early_square, *rest = self.estimates(figures)
        chances = iter(rest)
        measures = Measures(
            expected_drawdown=depth,
            expected_duration=duration,
            ulcer_index=_ulcer_index(square) if plan.has_second_moment else None,
            modified_ulcer_index=_ulcer_index(early_square) if plan.has_second_moment else None,
            depth_probabilities=[next(chances) for _ in request.depths],
            duration_probabilities=[next(chances) for _ in request.durations],
            ruin_probabilities=list(chances),
        )
        return DrawdownResult(measures=measures, **self._common_fields(depth.error <= plan.tolerance, effort))


def start_drawdown(plan: DrawdownPlan, tables: TableStore) -> Multilevel[DrawdownResult]:
    """Returns the computation of a drawdown's measures."""
    hierarchy = _DrawdownHierarchy(plan, tables)
    return Multilevel(hierarchy, _DrawdownReport(plan, len(hierarchy.sizes)), plan.options.multilevel)
