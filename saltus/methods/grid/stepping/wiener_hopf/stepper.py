"""The Lévy model's part in a stepping grid. A call is rolled back as a put under the dual law, so that it is bounded."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from saltus.laws.hyperexponential import as_hyperexponential
from saltus.market.price_map import PriceMap
from saltus.market.surface_model import SurfaceModel
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.normal_jumps import NO_JUMPS, jump_weights, targets_among
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule, through
from saltus.methods.grid.stepping.stepper import Rolled, Stepper
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask
from saltus.methods.grid.stepping.wiener_hopf.march import HELD, ONE_BOUNDARY, TWO_BOUNDARIES, LevySteps, Process, march
from saltus.methods.grid.stepping.wiener_hopf.mesh_policy import LevyMeshPolicy, laws_a_side
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import interpolated

_FINER_TARGETS = 3  # levels. On one row, jumps cost little
_NO_GAIN = 1e-14  # relative: a payoff that changes by less in a step has changed only by rounding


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
    mesh_policy = LevyMeshPolicy

    def __init__(
        self, policy: MeshPolicy, level: int, model: TransformModel[Any], fits: Sequence[SurfaceModel] = ()
    ) -> None:
        super().__init__(policy, level, model)
        problem, task = self._problem, self._task
        assert isinstance(model, Levy)
        self._is_dual = task.grows and not (isinstance(task, CorridorTask) and task.corridor.upper < math.inf)
        self._jumps = as_hyperexponential(model, laws_a_side(problem, level), self._is_dual, detail=level)
        self._deviation = min((jump.deviation for jump in problem.model.normal_jumps()), default=0.0)
        self._kept: tuple[Array, Process] | None = None
        self._exercise: Array | None = None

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
        assert isinstance(self._task, AmericanTask)
        option = self._task.option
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
        lengths, ratios = clock[1:] - clock[:-1], np.zeros(stage.steps)
        ratios[1:] = lengths[1:] / lengths[:-1]
        moves = -_differences(centres, ratios)
        sources = exercise = cash = units = np.zeros(stage.steps)
        if isinstance(self._task, CorridorTask):
            sources = -self._task.paid_at_hit * _differences(through(stage, schedule.compounding), ratios)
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
