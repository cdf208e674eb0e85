"""The part of Heston, Bates and SVCJ in a stepping grid: the axis of the variance, and each stage's steps."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.market.greeks import Greek
from saltus.methods.grid.course import Course, Stage, through
from saltus.methods.grid.graded_axis import interpolated, stencils
from saltus.methods.grid.task import NO_REGION, Rolled, Stepper, Task
from saltus.methods.grid.variance.jumps import NONE, Jumps, jumps_on_grid, set_gains, targets_for
from saltus.methods.grid.variance.march import MULTIPLIERS, VALUES, Steps, march
from saltus.methods.grid.variance.operators import Generator, add_generator, differences
from saltus.methods.problem import Problem
from saltus.models.base import Model
from saltus.models.heston import Affine
from saltus.numerics.arrays import Array

_TAIL = 14.0  # the variance passes the top of its axis with a chance of about exp(−14), and even then little is lost
_HEADROOM = 1.5  # above the variance's mean, where nothing else lifts the top
_VARIANCE_SPACING = 0.4  # on the coarsest level, in asinh √(variance/its typical size)
_FEWEST_CELLS = 5
_TYPICAL_SHARE = 0.5  # of the mean variance: under this the nodes are even in the volatility
_STENCIL = 5  # rows, from which today's is interpolated

_BARRIER_WIDTH = 0.005  # deviations. Where the variance is near 0, the value falls to a barrier in a thin layer
_FEW_DATES = 30
_NANOSECONDS, _JUMP_NANOSECONDS = 8, 3  # for a node in a step. That of the jumps is on the coarsest level


def _affine(model: Model[Any]) -> Affine[Any]:
    assert isinstance(model, Affine)
    return model


@lru_cache(64)
def _variance_axis(model: Affine[Any], duration: float, level: int) -> Array:
    """Returns nodes from 0 up. They crowd there as squares do, and today's variance is one unless it is very low."""
    terms, rise = model.terms, model.variance_jump()
    memory = -math.expm1(-terms.kappa * duration) / terms.kappa
    jumps = sum(jump.intensity for jump in model.normal_jumps()) * memory
    highest_mean = max(terms.v0, terms.v0 + (terms.theta - terms.v0) * terms.kappa * memory) + jumps * rise.mean
    tail_scale = terms.sigma_v**2 * memory / 2 + (rise.mean if jumps else 0.0)
    top = (math.sqrt(_HEADROOM * highest_mean) + math.sqrt(_TAIL * tail_scale)) ** 2

    typical = _TYPICAL_SHARE * highest_mean
    length, todays = (math.asinh(math.sqrt(variance / typical)) for variance in (top, terms.v0))
    spacing = min(_VARIANCE_SPACING, length / _FEWEST_CELLS)
    if cells_below := round(todays / spacing):
        spacing = todays / cells_below
    cells = math.ceil(length / spacing)
    variances: Array = typical * np.sinh(np.linspace(0, cells * spacing, cells * 2**level + 1)) ** 2
    return variances


class _OnAxis(NamedTuple):
    nodes: Array
    growth: Array
    inside: Array
    generator: Generator
    jumps: Jumps


class VarianceStepper(Stepper):
    spacing = 0.6

    def __init__(self, problem: Problem, task: Task, level: int, model: Model[Any]) -> None:
        super().__init__(problem, task, level, model)
        self._own_model, self._model = _affine(problem.model), _affine(model)
        self._variances = _variance_axis(self._own_model, problem.duration, level)
        self.rows = len(self._variances)
        self._compensator = float(model.convexity(np.ones(1))[0])
        self._kept: _OnAxis | None = None

    @classmethod
    def shares_solve(cls, greek: Greek) -> bool:
        return greek.wrt == "v0"

    @classmethod
    def barrier_width(cls, problem: Problem) -> float:
        return _BARRIER_WIDTH * problem.deviation

    @classmethod
    def nanoseconds(cls, problem: Problem, level: int) -> float:
        rows = len(_variance_axis(_affine(problem.model), problem.duration, level))
        return rows * (_NANOSECONDS + (_JUMP_NANOSECONDS * 2 ** (level / 2) if problem.model.has_jumps else 0.0))

    @classmethod
    def fewest_steps(cls, problem: Problem, task: Task) -> int:
        """Each of a lookback's dates makes a new kink, and one long step from it is so rough that it costs two levels."""
        is_lookback = task.gathering and not task.gathering.weights
        return 2 if is_lookback and len(problem.claim.times) <= _FEW_DATES else 1

    @classmethod
    def step_growth(cls, task: Task) -> int:
        """Where a barrier or an exercise boundary meets no variance, the steps' error is of an order near 1.4."""
        return 3 if task.corridor or task.american else 2

    @classmethod
    def step_ends(cls, task: Task, count: int, starts_today: bool) -> Array:
        """Long steps leave the finest ripples as they are, and gamma and theta would show them. So the last ones shrink."""
        shares = super().step_ends(task, count, starts_today)
        return 1 - (1 - shares) ** 3 * (1 + 2 * shares) if starts_today else shares

    @classmethod
    def diagnostics(cls, problem: Problem, level: int) -> dict[str, JsonValue]:
        variances = _variance_axis(_affine(problem.model), problem.duration, level)
        return {"variance_nodes": len(variances), "highest_variance": float(variances[-1])}

    def on_todays_row(self, rows: Array, model: Model[Any]) -> Array:
        """The rows that are read are those around the problem's own variance, so that a nudge cannot change them."""
        nearest = int(np.abs(self._variances - self._own_model.terms.v0).argmin())
        first = min(max(nearest - _STENCIL // 2, 0), self.rows - _STENCIL)
        _, weights = stencils(self._variances[first : first + _STENCIL], np.array([model.terms.v0]), _STENCIL)
        todays: Array = (weights[0].T * rows[first : first + _STENCIL]).sum(0)
        return todays

    def _on_axis(self, nodes: Array, closed: tuple[bool, bool]) -> _OnAxis:
        if self._kept is None or self._kept.nodes is not nodes:
            inside = np.ones(len(nodes))
            inside[[0, -1]] -= closed
            self._kept = _OnAxis(
                nodes, np.exp(nodes), inside, self._generator(nodes, inside), self._jumps(nodes, closed)
            )
        return self._kept

    def _generator(self, nodes: Array, inside: Array) -> Generator:
        terms, variances = self._model.terms, self._variances
        in_price = differences(-np.expm1(-np.diff(nodes)), np.expm1(np.diff(nodes)))
        in_price.slope[:] *= inside
        slope, bend = differences(np.diff(variances), np.diff(variances))
        in_variance = terms.kappa * (terms.theta - variances) * slope + terms.sigma_v**2 * variances / 2 * bend
        mixed = terms.rho * terms.sigma_v * variances * slope
        mixed[:, -1] = 0.0  # with no second derivative beside it, it would be unstable
        return Generator(in_price, variances, in_variance, mixed)

    def _jumps(self, nodes: Array, closed: tuple[bool, bool]) -> Jumps:
        jumps = self._model.normal_jumps()
        if not jumps or not jumps[0].intensity:
            return NONE
        rise = self._model.variance_jump()
        targets = targets_for(self._own_model.normal_jumps()[0], rise.slant * rise.mean, nodes, self._level)
        return jumps_on_grid(jumps[0], rise, nodes, targets, self._variances, closed)

    def _steps(self, stage: Stage, course: Course) -> Steps:
        clock, centres = through(stage, course.clock), through(stage, course.centres)
        lengths = clock[:-1] - clock[1:]
        ratios = np.zeros(stage.steps)
        ratios[1:] = lengths[1:] / lengths[:-1]
        drifts = (centres[:-1] - centres[1:]) / lengths - self._compensator
        compounding = through(stage, course.compounding)
        paid_at_hit = self._task.corridor.paid_at_hit if self._task.corridor else 0.0
        cash = units = lengths[:0]
        if option := self._task.american:
            cash = (compounding * (option.cash + option.units * through(stage, course.escrows)))[1:]
            units = (compounding * option.units * np.exp(through(stage, course.log_forwards) - centres))[1:]
        return Steps(lengths, ratios, drifts, paid_at_hit * (compounding[:-1] - compounding[1:]), cash, units)

    def roll(self, values: Array, stage: Stage, course: Course) -> Rolled:
        steps = self._steps(stage, course)
        held = np.zeros((len(values), 3, *values.shape[1:]))
        held[:, VALUES] = values
        last_nodes = course.nodes_at(stage, stage.end)
        for places, nodes in course.pieces(stage):
            if nodes is not last_nodes:
                held, last_nodes = interpolated(held, last_nodes, nodes), nodes
            axis = self._on_axis(nodes, stage.closed)
            if any(stage.closed):
                held[..., axis.inside == 0] = 0.0
            march(held, axis.growth, axis.inside, axis.generator, axis.jumps, Steps(*(each[places] for each in steps)))

        years = course.times[stage.start - 1] - course.times[stage.start]
        drift = (course.centres[stage.start - 1] - course.centres[stage.start]) / years
        region = self._region(held[0], axis, steps) if self._task.american else NO_REGION
        self.has_split_exercise |= region != NO_REGION
        return Rolled(held[:, VALUES], lambda: self._last_change(held[0, VALUES], axis, steps) / years, drift, region)

    @staticmethod
    def _last_change(values: Array, axis: _OnAxis, steps: Steps) -> Array:
        """Returns what the generator, applied to these values, would add in the last step."""
        change = np.zeros(values.shape)
        if axis.jumps is not NONE:
            set_gains(change, values, axis.jumps)
        length = steps.lengths[-1]
        change *= length
        change += steps.sources[-1]
        change *= axis.inside
        add_generator(change, values, axis.generator, steps.drifts[-1], length, length, np.empty(values.shape[1]))
        return change

    def _region(self, held: Array, axis: _OnAxis, steps: Steps) -> tuple[float, float]:
        """Returns the ends of the region at today's variance, between those on the rows on either side of it."""
        payoff = steps.cash[-1] + steps.units[-1] * axis.growth
        place = float(np.interp(self._own_model.terms.v0, self._variances, np.arange(self.rows)))
        rows = {math.floor(round(place, 6)), math.ceil(round(place, 6))}
        regions = [
            _exercised(axis.nodes, held[VALUES, row] - payoff, held[MULTIPLIERS, row] * payoff) for row in sorted(rows)
        ]
        if not np.array_equal(np.isfinite(regions[0]), np.isfinite(regions[-1])):
            return regions[round(place % 1)]
        lowest, highest = (
            a if a == b else a + (b - a) * (place % 1) for a, b in zip(regions[0], regions[-1], strict=True)
        )
        return lowest, highest


def _exercised(nodes: Array, premiums: Array, losses: Array) -> tuple[float, float]:
    """Returns the ends of one row's region. Beyond each, the premium for holding on grows as the distance squared."""
    places = np.flatnonzero((losses > 0) & (premiums <= 1e-12 * np.abs(premiums).max()))
    if not len(places):
        return NO_REGION
    ends = []
    for last, way in ((places[0], -1), (places[-1], 1)):
        if not 0 <= last + 3 * way < len(nodes):
            ends.append(way * math.inf)
            continue
        near, far = last + 2 * way, last + 3 * way
        near_root, far_root = np.sqrt(premiums[[near, far]].clip(0))
        rise = far_root - near_root
        end = nodes[near] - (nodes[far] - nodes[near]) * near_root / rise if rise > 0 else nodes[last]
        limits = sorted(nodes[[last + way, min(max(last - way, 0), len(nodes) - 1)]])
        ends.append(float(np.clip(end, *limits)))
    return ends[0], ends[1]
