"""The worlds that the recursion carries at once, as the rows of its arrays: those of some Greeks, or of some scenarios."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from saltus.claims.events import Events
from saltus.claims.forms import Running
from saltus.market.greeks import Greek, moved_by
from saltus.market.price_map import PriceMap
from saltus.market.timeline import Timeline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import AxisSpan
from saltus.methods.grid.common.differences import Difference, bumps_in, differences_of
from saltus.methods.grid.common.reach import Fall, share_taken, tails
from saltus.models.base import OF_LENGTHS, TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of

_SAME_STEP_DIGITS = 14  # steps that agree to so many decimal places share a transform
_CLEAR_OF_THE_END = 1e-3  # the most chance that a path goes from the lowest landing round the circle
_STEEP_RISE = 9.0  # the log of the largest payoff times the dates. Up to this, rounding is under a bump's own error
_LOG_CELLS = 6.0  # the log of the cells in a deviation, by which a Greek such as vanna magnifies that rounding


def levy_model(problem: Problem) -> Levy[Any]:
    assert isinstance(problem.model, Levy)
    return problem.model


class Worlds(ABC):
    """Its arrays have a row for each world, and a column for each of today's problem's dates."""

    theta: Greek | None = None
    """It changes only the step from today, so it needs no world."""

    def __init__(self, problem: Problem, timelines: Sequence[Timeline]) -> None:
        self.problem = problem
        self._timelines = timelines
        self.steps = np.array([each.steps for each in timelines])
        """The steps' lengths."""
        self.log_growth = np.array([each.log_growth for each in timelines])
        """log(forward/spot)."""
        self.cash = np.array([each.cash for each in timelines])
        self.price_maps = PriceMap.stacked([each.price_map for each in timelines]).shifted(-self.cash)
        """The price from the modelled price as it is before that date's drop."""

    def __len__(self) -> int:
        return len(self._timelines)

    @abstractmethod
    def exponents(self, s: Array, todays: Array) -> Array:
        """Returns the Lévy exponent at each s, given today's: in a row for each world, or in one that serves all."""

    def _exponents_at(self, s: complex) -> Array:
        return self.exponents(np.array([s]), levy_model(self.problem).exponent(np.array([s])))

    def compounding(self, events: Events) -> Array:
        """Returns what one unit of cash is worth at the payment time, on each date that pays it."""
        compounding: Array = np.exp([events.log_compounding(each) for each in self._timelines])
        return compounding

    @cached_property
    def drifts(self) -> Array:
        """What each step adds to the log price besides X."""
        running = self.problem.claim.form(Running)
        # A weighted sum of prices is the plain sum of prices whose forwards hold the weights.
        log_weights = 0.0 if running is None or running.weights is None else np.log(running.weights)
        drifts: Array = np.diff(self.log_growth + log_weights, prepend=0.0) - self.steps * self.convexities[:, None]
        return drifts

    def peaks(self, frequency: float) -> Array:
        """Returns where each step's density peaks, as waves of this frequency see it."""
        peaks: Array = self.drifts + self.steps * self._exponents_at(1j * frequency).imag / frequency
        return peaks

    @cached_property
    def convexities(self) -> Array:
        """log E[exp X] after a year."""
        convexities: Array = self._exponents_at(1.0).real[:, 0]
        return convexities

    @cached_property
    def by_date(self) -> Array:
        """For each date, a row of the steps' lengths and a row of the drifts."""
        return np.array([self.steps, self.drifts]).transpose(2, 0, 1).copy()

    @cached_property
    def kinds_of_step(self) -> list[int]:
        """For each date, the first whose step differs from its own only by rounding."""
        terms = self.by_date.reshape(len(self.by_date), -1).round(_SAME_STEP_DIGITS).tolist()
        firsts: dict[tuple[float, ...], int] = {}
        return [firsts.setdefault(tuple(own), date) for date, own in enumerate(terms)]


class ScenarioWorlds(Worlds):
    def __init__(self, today: Problem, problems: Sequence[Problem]) -> None:
        super().__init__(today, [each.timeline for each in problems])
        self._models = list(map(levy_model, problems))

    def exponents(self, s: Array, todays: Array) -> Array:
        own = self.problem.model
        others = {model: model.exponent(s) for model in dict.fromkeys(self._models) if model != own}
        return np.array([others.get(model, todays) for model in self._models]) if others else todays[None]


class BumpedWorlds(Worlds):
    """A problem's own world, and then each that its Greeks need. The Greeks are differences between those rows."""

    def __init__(self, problem: Problem, level: int = 0) -> None:
        self.differences = {greek: each.on_level(level) for greek, each in differences_of(problem).items()}
        self.theta = next((greek for greek in problem.greeks if greek.wrt == TIME), None)
        self._bumps = bumps_in(self.differences.values())
        self.row_of = {bump: row for row, bump in enumerate(self._bumps, start=1)}
        self._parameters = [name for name in moved_by(list(self.differences)) if name not in OF_LENGTHS]
        super().__init__(problem, [problem.timeline, *(problem.timeline.bumped(*bump) for bump in self._bumps)])

    def derivative(self, difference: Difference, rows: Array) -> Array:
        """Returns a finite difference of figures that have a row for each world."""
        terms = [weight * (rows[self.row_of[bump]] - rows[0]) for bump, weight in difference.weights.items()]
        derivative: Array = np.sum(terms, axis=0)
        return derivative

    def exponents(self, s: Array, todays: Array) -> Array:
        if not (parameters := self._parameters):
            return todays[None]
        exponent = levy_model(self.problem).differentiated(np.ones(1), parameters)[0].exponent(s)
        slopes = dict(zip(parameters, slopes_of(exponent, len(parameters)).T, strict=True))
        bumped = [todays + greek.wrt_change(size) * slopes.get(greek.wrt or "", 0.0) for greek, size in self._bumps]
        return np.array([todays, *bumped])

    def lowest_landing(self, lost_share: float) -> tuple[float, float]:
        """Returns the log of the least price over the spot at which a drop reads the values, and a bound on its chance."""
        fall = Fall.of(tails(self.problem.model, self.problem.duration)[0], share_taken(self.problem), lost_share)
        return float(self.log_growth[0].min(initial=0.0)) - fall.depth, fall.chance

    def span(self, lost_share: float, payoff_grows: bool, with_carry: bool = True) -> AxisSpan:
        """Returns the log prices outside which paths carry no more than this share of a typical payoff."""
        carry = self.log_growth[0] if with_carry else np.zeros(1)
        lower, upper = tails(self.problem.model, self.problem.duration)
        growth = 1.0 if payoff_grows else 0.0
        high = upper.reach(lost_share, growth) + carry.max(initial=0.0)
        has_cross_greek = any(greek.second and not greek.in_spot for greek in self.problem.greeks)
        rise = high + math.log(len(self.problem.claim.times)) + _LOG_CELLS * has_cross_greek
        is_steep = payoff_grows and bool(rise > _STEEP_RISE)
        # An FFT makes the axis a circle, so what falls off the bottom may meet the largest payoff, unless that is tilted.
        lost_below = lost_share * (1.0 if is_steep else math.exp(-growth * high))
        low = carry.min(initial=0.0) - lower.reach(lost_below)
        if self.cash.any():
            lowest, chance = self.lowest_landing(lost_share)
            low = min(low, lowest - lower.reach(min(lost_below / chance, _CLEAR_OF_THE_END)))
        return AxisSpan(float(low), float(high), is_steep=is_steep)
