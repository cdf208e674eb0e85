"""The task of a call or a put that may be exercised at any time."""

import math
from dataclasses import dataclass

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import exercise_gains
from saltus.methods.grid.stepping.graded_axis import Focus
from saltus.methods.grid.stepping.mesher import Mesher, MeshInputs, MeshPoints, OpenMesher
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.tasks.task import Task
from saltus.numerics.arrays import Array

_NEAR_STRIKE = 5  # deviations


@dataclass(frozen=True)
class AmericanTask(Task):
    option: StrikePayoff

    def mesher(self, inputs: MeshInputs) -> Mesher:
        """Where the drift carries the price out of the money, all is decided at once, in a thin layer at the strike."""
        market, option = inputs.problem.market, self.option
        is_near_strike = abs(math.log(market.spot / option.strike)) < _NEAR_STRIKE * inputs.problem.deviation
        has_layer = is_near_strike and option.side * market.short_carry < 0
        return OpenMesher(inputs, self._mesh_points, still_until=inputs.periods[0].end if has_layer else 0.0)

    def _mesh_points(self, mesher: OpenMesher) -> MeshPoints:
        """The sooner the first dividend is, the finer is the detail that it leaves in today's values."""
        problem, foci = mesher.problem, mesher.strikes_at_maturity()
        if mesher.still_until < problem.horizon:
            foci.append(self._nearest_strike_focus(mesher))
        first_eve = next((each.end for each in mesher.periods if each.ends_on_eve), problem.horizon)
        width = mesher.spot_width(mesher.deviation_at(first_eve))
        if mesher.still_until and problem.market.short_carry:
            layer = problem.deviation**2 / abs(problem.market.short_carry * problem.horizon)
            width = min(width, mesher.density.spot_width * layer)
        return MeshPoints(
            foci, width, self._boundary_limits(problem)
        )  # a result gives the boundary, wherever the spot is

    def _boundary_limits(self, problem: Problem) -> list[float]:
        """Returns the places on today's axis from which an exercise boundary starts: the strike, and r/q times it."""
        at_strike = math.log(self.option.strike / problem.market.spot)
        rate = problem.world.discounting.short_rate
        dividend_yield = rate - problem.market.short_carry
        if rate * dividend_yield > 0 and self.option.side * (rate / dividend_yield - 1) > 0:
            return [at_strike, at_strike + math.log(rate / dividend_yield)]
        return [at_strike]

    def _nearest_strike_focus(self, mesher: OpenMesher) -> Focus:
        """With little volatility, the value also has a kink wherever the forward just reaches the strike, as on an eve."""
        market, periods = mesher.problem.market, mesher.periods
        times = np.array([0.0, *(period.end for period in periods), *(period.start for period in periods)])
        gaps = market.price_map(times).log_modelled(self.option.strike) - market.log_forward(times)
        nearest = np.abs(gaps).argmin()
        return mesher.strike_focus(float(gaps[nearest] + mesher.centres(times)[nearest]))

    def on_eve(self, values: Array, stages: list[Stage], index: int, schedule: StepSchedule) -> Array:
        stage, eves = stages[index], sum(each.ends_on_eve for each in stages)
        if schedule.cash[ex_date := stages[index - 1].start]:
            values = schedule.landings(stage, ex_date).read(values)
        exercised = schedule.compounding[stage.end] * self.option.exercised(schedule.prices_at(stage, stage.end))
        held: Array = values + exercise_gains(exercised - values[0], eves)
        return held
