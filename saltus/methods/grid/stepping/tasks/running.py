"""The task of an option on a running sum or extreme, by a similarity reduction: the grid has no axis for that quantity.

The value is in proportion to the price and the strike together (Andreasen, 1998). So the grid holds it for one strike,
and a date on which the strike would change rescales the price instead.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from saltus.claims.events import Events, Payout
from saltus.claims.forms import Quantity, Running
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.price_map import PriceMap
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import option_on_nodes
from saltus.methods.grid.common.states import States, rests_of_running
from saltus.methods.grid.stepping.dates import Dates
from saltus.methods.grid.stepping.graded_axis import Focus
from saltus.methods.grid.stepping.mesher import LEVEL_WEIGHT, Mesher, MeshInputs, MeshPoints, OpenMesher
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.tasks.task import Solve, Task
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.linear.stencils import interpolated, interpolation_adjoint

_MEAN_SHARE = 0.3  # of the last price's deviation: about half of a mean's
_EXTREME_WIDTH = 0.25  # of the focus at an extreme's strike, in deviations from one date to the next


@dataclass(frozen=True)
class RunningTask(Task):
    """A claim's `Running`, less its linear part."""

    option: StrikePayoff
    """On the weighted mean of the prices, which is a put; or on their extreme."""
    weights: tuple[float, ...] | None
    """Of a mean. They add up to 1."""

    @classmethod
    def of(cls, running: Running, dates: int) -> Self:
        option, weights = running.option, None
        if running.quantity is Quantity.SUM:
            option = option._replace(units=option.units * dates, strike=option.strike / dates)
            weights = tuple(((np.ones(dates) if running.weights is None else running.weights) / dates).tolist())
        return cls(Events((Payout(option=option),)), option, weights)

    @property
    def is_extreme(self) -> bool:
        return self.weights is None

    @property
    def unit(self) -> float:
        return self.option.strike if self.is_extreme else 1.0

    @property
    def key(self) -> Hashable:
        return self.option.side if self.is_extreme else self

    def mesher(self, inputs: MeshInputs) -> Mesher:
        return OpenMesher(inputs, self._mesh_points)

    def _mesh_points(self, mesher: OpenMesher) -> MeshPoints:
        """Each date brings the values at the strike to bear on the rest, so the axis must hold the paths from there."""
        problem, (focus,) = mesher.problem, mesher.strikes_at_maturity()
        if self.is_extreme:
            between_dates = problem.model.deviation(problem.duration / len(problem.claim.times))
            focus = Focus(focus.centre, _EXTREME_WIDTH * between_dates, LEVEL_WEIGHT)
        # Low fixings leave the whole strike to the last ones. Beyond its end the axis is right only for a diffusion.
        further_down = -math.log(self.weights[-1]) if self.weights and problem.model.has_jumps else 0.0
        return MeshPoints([focus], mesher.spot_width(_MEAN_SHARE * problem.deviation), [focus.centre], further_down)

    def known_outputs(self, problems: Sequence[Problem], solve: Solve) -> list[Solution]:
        return rests_of_running(problems)

    def dates(self, states: States, stages: list[Stage], schedule: StepSchedule) -> Dates:
        if not self.weights:
            return _ExtremeReduction(self.option, schedule)
        price_map = schedule.price_map[[*(stage.start for stage in reversed(stages) if stage.date is not None), 0]]
        return _MeanReduction(self.option, schedule, np.array(self.weights), price_map)


class SimilarityReduction(Dates):
    """Takes the price on each date into a mean or an extreme, by rescaling the price."""

    def __init__(self, option: StrikePayoff, schedule: StepSchedule) -> None:
        self._option = option
        self._schedule = schedule

    def _log_prices(self, stage: Stage, place: int) -> Array:
        return stage.nodes + float(self._schedule.log_forwards[place] - self._schedule.centres[place])


class _MeanReduction(SimilarityReduction):
    """Before a date, the grid holds the put on the fixings still to come, struck at the same mean as the whole."""

    def __init__(self, put: StrikePayoff, schedule: StepSchedule, weights: Array, price_map: PriceMap) -> None:
        super().__init__(put, schedule)
        self._units = -put.units
        self._weights = weights
        self._strikes = put.strike * weights[::-1].cumsum()[::-1]
        self._strikes[0] -= weights @ price_map.prices(0.0)  # the grid follows the modelled price

    def before(self, values: Array, date: int, stage: Stage, place: int) -> Array:
        log_prices = self._log_prices(stage, place)
        if date == len(self._weights) - 1:
            strike, weight = self._strikes[date], self._weights[date]
            put = StrikePayoff(self._units * strike, -self._units * weight, strike / weight, side=-1.0)
            return np.zeros(values.shape) + option_on_nodes(put, np.exp(log_prices)[None])
        landings, factors, rest = self._rescaling(date, log_prices)
        earlier: Array = interpolated(values, log_prices, landings) * factors + rest
        return earlier

    def weights_after(self, weights: Array, date: int, stage: Stage, place: int) -> Array:
        log_prices = self._log_prices(stage, place)
        landings, factors, _ = self._rescaling(date, log_prices)
        later: Array = interpolation_adjoint(weights[0] * factors, log_prices, landings)[None]
        return later

    def _rescaling(self, date: int, log_prices: Array) -> tuple[Array, Array, Array]:
        """Returns where each node's value is read after a fixing, what it is multiplied by, and what is added."""
        strike_left = self._strikes[date] - self._weights[date] * np.exp(log_prices)
        scales = np.maximum(strike_left / self._strikes[date + 1], 0.0)
        landings = log_prices - np.log(scales + TINY)
        # Below the axis the put is linear in the price, down to its whole strike at 0.
        factors = scales * np.exp(np.minimum(landings - log_prices[0], 0.0))
        return landings, factors, (scales - factors) * (self._units * self._strikes[date + 1])


class _ExtremeReduction(SimilarityReduction):
    """The grid holds the option for an extreme that has not yet passed the strike."""

    def before(self, values: Array, date: int, stage: Stage, place: int) -> Array:
        """A price beyond the strike earns the difference, and becomes the new strike."""
        log_prices = self._log_prices(stage, place)
        option, prices = self._option, np.exp(log_prices)
        at_strike = interpolated(values, log_prices, np.log([option.strike]))
        earned = option.exercised(prices)
        return np.where(earned > 0, earned + at_strike * prices / option.strike, values)

    def weights_after(self, weights: Array, date: int, stage: Stage, place: int) -> Array:
        log_prices = self._log_prices(stage, place)
        option, prices = self._option, np.exp(log_prices)
        is_beyond = option.exercised(prices) > 0
        at_strike = (weights[0] * (is_beyond * prices / option.strike)).sum(1, keepdims=True)
        later: Array = weights * ~is_beyond + interpolation_adjoint(at_strike, log_prices, np.log([option.strike]))
        return later
