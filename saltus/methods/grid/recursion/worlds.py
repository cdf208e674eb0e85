"""A problem's own world, and beside it each bumped world that its Greeks need.

The recursion carries them all at once, as the rows of its arrays. The Greeks are differences between those rows.
"""

import math
from functools import cached_property

import numpy as np

from saltus.claims.events import Events
from saltus.claims.forms import Running
from saltus.market.greeks import moved_by
from saltus.market.price_map import PriceMap
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import AxisSpan
from saltus.methods.grid.common.differences import Difference, bumps_in, differences_of
from saltus.methods.grid.common.reach import Fall, share_taken, tails
from saltus.models.base import OF_LENGTHS, TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of

SAME_STEP_DIGITS = 14
"""Steps that agree to so many decimal places share a transform."""

_CLEAR_OF_THE_END = 1e-3  # the most chance that a path goes from the lowest landing round the circle
_STEEP_RISE = 9.0  # the log of the largest payoff times the dates. Up to this, rounding is under a bump's own error


class BumpedWorlds:
    """Its arrays have a row for each world, with the problem's own first."""

    def __init__(self, problem: Problem, level: int = 0) -> None:
        self.problem = problem
        self.differences = {greek: each.on_level(level) for greek, each in differences_of(problem).items()}
        self.theta = next((greek for greek in problem.greeks if greek.wrt == TIME), None)
        """It changes only the step from today, so it needs no world."""
        self._bumps = bumps_in(self.differences.values())
        self.row_of = {bump: row for row, bump in enumerate(self._bumps, start=1)}
        far_bumps = bumps_in(each for each in self.differences.values() if each.order == 2)
        self.far_rows = [self.row_of[bump] for bump in far_bumps]
        """Those of second differences, whose bumps are not tiny."""
        self._timelines = [problem.timeline, *(problem.timeline.bumped(*bump) for bump in self._bumps)]
        self.steps = np.array([each.steps for each in self._timelines])
        """The steps' lengths, with a column for each date."""
        self.log_growth = np.array([each.log_growth for each in self._timelines])
        """log(forward/spot), with a column for each date."""
        self.cash = np.array([each.cash for each in self._timelines])
        self.price_maps = PriceMap.stacked([each.price_map for each in self._timelines]).shifted(-self.cash)
        """The price from the modelled price as it is before that date's drop, with a column for each date."""
        self._parameters = [name for name in moved_by(list(self.differences)) if name not in OF_LENGTHS]
        model = problem.model.differentiated(np.ones(1), self._parameters)[0]
        assert isinstance(model, Levy)
        self._model = model

    def __len__(self) -> int:
        return len(self._timelines)

    def derivative(self, difference: Difference, rows: Array) -> Array:
        """Returns a finite difference of figures that have a row for each world."""
        terms = [weight * (rows[self.row_of[bump]] - rows[0]) for bump, weight in difference.weights.items()]
        derivative: Array = np.sum(terms, axis=0)
        return derivative

    def exponent(self, s: Array) -> Array:
        """Returns the Lévy exponent, with a column for each s."""
        parameters, exponent = self._parameters, self._model.exponent(s)
        own, slopes = value_of(exponent), dict(zip(parameters, slopes_of(exponent, len(parameters)).T, strict=True))
        bumped = [own + greek.wrt_change(size) * slopes.get(greek.wrt or "", 0.0) for greek, size in self._bumps]
        return np.array([own, *bumped])

    def compounding(self, events: Events) -> Array:
        """Returns what one unit of cash is worth at the payment time, with a column for each date that pays it."""
        compounding: Array = np.exp([events.log_compounding(each) for each in self._timelines])
        return compounding

    @cached_property
    def drifts(self) -> Array:
        """What each step adds to the log price besides X, with a column for each date."""
        running = self.problem.claim.form(Running)
        # A weighted sum of prices is the plain sum of prices whose forwards hold the weights.
        log_weights = 0.0 if running is None or running.weights is None else np.log(running.weights)
        drifts: Array = np.diff(self.log_growth + log_weights, prepend=0.0) - self.steps * self.convexities[:, None]
        return drifts

    def peaks(self, frequency: float) -> Array:
        """Returns where each step's density peaks, as waves of this frequency see it, with a column for each date."""
        peaks: Array = self.drifts + self.steps * self.exponent(np.array([1j * frequency])).imag / frequency
        return peaks

    @cached_property
    def convexities(self) -> Array:
        """log E[exp X] after a year."""
        convexities: Array = self.exponent(np.ones(1)).real[:, 0]
        return convexities

    @cached_property
    def kinds_of_step(self) -> list[int]:
        """For each date, the first whose step differs from its own only by rounding."""
        terms = np.round(np.vstack([self.steps, self.drifts]).T, SAME_STEP_DIGITS).tolist()
        firsts: dict[tuple[float, ...], int] = {}
        return [firsts.setdefault(tuple(own), date) for date, own in enumerate(terms)]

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
        is_steep = payoff_grows and bool(high + math.log(len(self.problem.claim.times)) > _STEEP_RISE)
        # An FFT makes the axis a circle, so what falls off the bottom may meet the largest payoff, unless that is tilted.
        lost_below = lost_share * (1.0 if is_steep else math.exp(-growth * high))
        low = carry.min(initial=0.0) - lower.reach(lost_below)
        if self.cash.any():
            lowest, chance = self.lowest_landing(lost_share)
            low = min(low, lowest - lower.reach(min(lost_below / chance, _CLEAR_OF_THE_END)))
        return AxisSpan(float(low), float(high), is_steep=is_steep)
