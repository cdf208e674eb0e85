"""The Lévy model's part in a stepping grid. A call is rolled back as a put under the dual law, so that it is bounded."""

import math
from typing import Any

import numpy as np
from pydantic import JsonValue

from saltus.claims.events import Corridor
from saltus.laws.hyperexponential import as_hyperexponential
from saltus.market.escrow import PriceMap
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.small_jumps import drift_layer
from saltus.methods.grid.stepping.normal_jumps import NO_JUMPS, jump_weights, targets_among
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule, through
from saltus.methods.grid.stepping.stepper import MeshDensity, Rolled, Stepper
from saltus.methods.grid.stepping.task import Task
from saltus.methods.grid.stepping.wiener_hopf.march import HELD, ONE_BOUNDARY, TWO_BOUNDARIES, LevySteps, Process, march
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import interpolated

_FIRST_LAWS, _MORE_LAWS, _MOST_LAWS = 11, 4, 39  # on each side: on the coarsest level, more on each finer one, at most

# Between these distances from a barrier, in deviations, laws are added, up to 55 in all. By 63 the Gauss rule can fail.
_FAR, _NEAREST, _LAWS_A_DECADE = 0.3, 0.003, 8

# In deviations by the horizon. With no diffusion, the value is a fractional power of the distance to a barrier.
_NARROWEST_BARRIER, _WIDEST_BARRIER = 1e-4, 0.3
_LAYER_SHARE = 0.5  # of the distance over which the diffusion outweighs the drift, or the drift the jumps
_THINNEST_LAYER = 1e-8  # in deviations. The smallest jumps that are kept are about this size

_HALVED_LEVELS, _LATER_GROWTH = 3, 2**0.75  # of a barrier's axis: the levels that halve its cells, and then this
_FINER_TARGETS = 3  # levels. On one row, jumps cost little
_LAST_STEP = 0.3  # of an American's mean step
_GRADING = 1.5  # the power that spaces a barrier's steps under normal jumps. Any over 4/3 keeps the second order

_NANOSECONDS, _LAW_NANOSECONDS = 30, 3  # for a node in a step, and for each of its laws
_TARGET_NANOSECONDS = 15  # and for the targets of normal jumps, on the coarsest level
_NO_GAIN = 1e-14  # relative: a payoff that changes by less in a step has changed only by rounding


def _laws(problem: Problem, level: int) -> int:
    """Returns how many exponential laws to keep. Jumps as small as the spot's distance from a barrier must be right."""
    laws = min(_FIRST_LAWS + _MORE_LAWS * level, _MOST_LAWS)
    if not (corridor := problem.claim.form(Corridor)):
        return laws
    spot = problem.market.spot
    distance = min(1 - corridor.lower / spot, 1 - spot / corridor.upper) / problem.deviation
    decades = math.log10(_FAR / np.clip(distance, _NEAREST, _FAR))
    return laws + round(_LAWS_A_DECADE * decades)


def _differences(series: Array, ratios: Array) -> Array:
    """Returns each step's backward difference of second order, scaled so that the new value has a weight of 1."""
    changes = series[1:] - series[:-1]
    changes[1:] -= ratios[1:] ** 2 / (1 + 2 * ratios[1:]) * changes[:-1]
    return changes


def _kinds_of_exercise(cash: Array, units: Array) -> Array:
    """Returns what the holder of a put may do at each time after the first. It pays cash + units × a martingale."""
    cash_grows = np.diff(cash) > _NO_GAIN * np.abs(cash[1:])
    units_grow = np.diff(units) > _NO_GAIN * np.abs(units[1:])
    # If more cash is to be had later, it pays to wait at the lowest prices. Then only a negative yield can make it pay
    # to exercise, and the region has a lower end.
    waits_when_low = cash[1:] < np.maximum.accumulate(cash)[:-1] * (1 - _NO_GAIN)
    if_waiting = np.where(np.logical_or.accumulate(units_grow), TWO_BOUNDARIES, HELD)
    return np.where(cash_grows | units_grow, np.where(waits_when_low, if_waiting, ONE_BOUNDARY), HELD)


class LevyStepper(Stepper):
    def __init__(self, problem: Problem, task: Task, level: int, model: TransformModel[Any]) -> None:
        super().__init__(problem, task, level, model)
        assert isinstance(model, Levy)
        self._is_dual = task.grows and (task.corridor is None or task.corridor.upper == math.inf)
        self._jumps = as_hyperexponential(model, _laws(problem, level), self._is_dual, detail=level)
        self._deviation = min((jump.deviation for jump in problem.model.normal_jumps()), default=0.0)
        self._kept: tuple[Array, Process] | None = None
        self._exercise: Array | None = None

    @classmethod
    def density(cls, problem: Problem) -> MeshDensity:
        return MeshDensity(spacing=0.35, spot_width=0.6, level_width=0.5, strike_width=0.4, strike_weight=0.5)

    @classmethod
    def barrier_width(cls, problem: Problem) -> float:
        model, deviation = problem.model, problem.deviation
        assert isinstance(model, Levy)
        variance = float(model.diffusion_variance()) * problem.duration
        drift = abs(problem.market.accrued_carry(problem.horizon)) + abs(problem.duration * model.exponent(1.0))
        layer = _LAYER_SHARE * variance / (drift + deviation)
        if not model.has_finite_activity:  # small jumps leave fractional powers beside the diffusion
            layer *= variance / deviation**2 / 10
        width = float(np.clip(layer, _NARROWEST_BARRIER * deviation, _WIDEST_BARRIER * deviation))
        return min(width, max(_LAYER_SHARE * drift_layer(problem), layer, _THINNEST_LAYER * deviation))

    @classmethod
    def nanoseconds(cls, problem: Problem, level: int) -> float:
        assert isinstance(problem.model, Levy)
        laws = 1 if problem.model.has_finite_activity else _laws(problem, level)
        in_normal_jumps = _TARGET_NANOSECONDS * 2 ** (level / 2) if problem.model.normal_jumps() else 0.0
        return _NANOSECONDS + _LAW_NANOSECONDS * laws + in_normal_jumps

    @classmethod
    def cell_parts(cls, problem: Problem, level: int) -> int:
        """Each step's cubics err by the cell's fourth power, so all of them by cell⁴/step. That must fall fourfold a level.

        An exercise boundary needs halved cells, and so does a lookback, which reads its touches far from the spot.
        """
        if problem.claim.form(Corridor) and level > _HALVED_LEVELS:
            parts: float = 2**_HALVED_LEVELS * _LATER_GROWTH ** (level - _HALVED_LEVELS)
            return round(parts)
        return super().cell_parts(problem, level)

    @classmethod
    def step_ends(cls, problem: Problem, task: Task, count: int, starts_today: bool) -> Array:
        """Returns the shares of a stage that have been rolled back after each step. Equal steps share their factors.

        An American's are short at both ends: its boundary moves like the root of the time left, and blurs gamma as far
        as it moves in the last step. A barrier's start short under normal jumps, which are foreseen from earlier steps:
        the value beside it also changes like that root, so equal steps would leave an error of the order 1.5.
        """
        shares = super().step_ends(problem, task, count, starts_today)
        if task.american:
            shares = shares**2 * (3 - _LAST_STEP - (2 - _LAST_STEP) * shares)
        elif problem.model.normal_jumps():
            shares = shares**_GRADING
        return shares

    @classmethod
    def diagnostics(cls, problem: Problem, level: int) -> dict[str, JsonValue]:
        assert isinstance(problem.model, Levy)
        is_mixture = len(problem.model.exponential_jumps(1.0).rates) > _laws(problem, level)
        return {"exponential_laws_a_side": _laws(problem, level)} if is_mixture else {}

    def _process(self, nodes: Array, closed: tuple[bool, bool]) -> Process:
        """Returns the model on an axis, which is already reversed if the law is the dual."""
        if self._kept is None or (self._jumps.normal and not np.array_equal(self._kept[0], nodes)):
            jumps, normal = self._jumps, NO_JUMPS
            if jumps.normal:
                normal = jump_weights(
                    jumps.normal, nodes, targets_among(nodes, self._deviation, self._level + _FINER_TARGETS), closed
                )
            self._kept = nodes, Process(jumps.drift, jumps.diffusion, jumps.up, jumps.down, normal)
        return self._kept[1]

    def _payoff(self, compounding: Array, log_forwards: Array, price_map: PriceMap) -> tuple[Array, Array]:
        """Returns the put's cash, and its units of the martingale, at some times."""
        option = self._task.american
        assert option is not None
        cash = compounding * option.exercised(price_map.prices(0.0))
        units = compounding * option.units * np.exp(log_forwards)
        return (units, cash) if self._is_dual else (cash, units)

    def _exercise_in(self, stage: Stage, times: Array) -> Array:
        """A bumped world takes the kinds of step of the problem's own, or their difference would not be smooth."""
        if self._exercise is None:
            market, discounting = self._problem.market, self._problem.world.discounting
            compounding = np.exp(discounting.log_discount(times) - discounting.log_discount(self._problem.payment_time))
            self._exercise = _kinds_of_exercise(
                *self._payoff(compounding, market.log_forward(times), market.price_map(times))
            )
        return self._exercise[stage.end : stage.start]

    def _steps(self, stage: Stage, schedule: StepSchedule) -> LevySteps:
        clock = -through(stage, schedule.clock)
        centres = through(stage, schedule.centres) * (-1 if self._is_dual else 1)
        lengths = np.diff(clock)
        ratios = np.append(0.0, lengths[1:] / lengths[:-1])
        moves = -_differences(centres, ratios)
        sources = exercise = cash = units = np.zeros(stage.steps)
        if self._task.corridor:
            sources = -self._task.corridor.paid_at_hit * _differences(through(stage, schedule.compounding), ratios)
            sources = sources * np.exp(-centres[1:]) if self._is_dual else sources
        else:
            exercise = self._exercise_in(stage, schedule.times)
            ends = slice(stage.end + 1, stage.start + 1)
            cash, units = self._payoff(
                schedule.compounding[ends], schedule.log_forwards[ends], schedule.price_map[ends]
            )
            units *= np.exp(-centres[1:])
        lengths = _differences(clock, ratios)
        holding_units = units * (1 - moves + lengths * self._jumps.normal_growth)
        return LevySteps(ratios, lengths, moves, sources, exercise, cash, units, holding_units)

    def _turned(self, values: Array) -> Array:
        """Returns values in the dual law's order if that is the law, or back from it."""
        return values[..., ::-1].copy() if self._is_dual else values

    def _numeraire(self, stage: Stage, schedule: StepSchedule, place: int) -> Array | float:
        return np.exp(stage.nodes - schedule.centres[place]) if self._is_dual else 1.0

    def roll(self, values: Array, stage: Stage, schedule: StepSchedule) -> Rolled:
        steps = self._steps(stage, schedule)
        closed = stage.closed[::-1] if self._is_dual else stage.closed
        held = self._turned(values[0, 0] / self._numeraire(stage, schedule, stage.end))[None].repeat(3, axis=0)
        last_nodes = schedule.nodes_at(stage, stage.end)
        for places, own_nodes in schedule.batches(stage):
            if own_nodes is not last_nodes:
                held, last_nodes = interpolated(held, last_nodes, own_nodes), own_nodes
            nodes = -own_nodes[::-1] if self._is_dual else own_nodes
            profile = np.exp(nodes) if self._is_dual else np.ones(len(nodes))
            own_steps = LevySteps(*(column[places] for column in steps))
            lowest, highest = march(held, nodes, closed, profile, self._process(nodes, closed), own_steps)

        numeraire = self._numeraire(stage, schedule, stage.start)
        now, _, change = numeraire * self._turned(held)
        years = -_differences(through(stage, schedule.times), steps.ratios)[-1]
        drift = steps.moves[-1] / years * (-1 if self._is_dual else 1)
        ageing = change / years + (drift * now if self._is_dual else 0.0)
        region = (-highest, -lowest) if self._is_dual else (lowest, highest)
        return Rolled(now[None, None], lambda: ageing[None], drift, region)
