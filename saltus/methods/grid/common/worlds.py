"""A problem's world, and beside it that world bumped along each Greek in the rates or the model.

A grid carries all these worlds at once, as the rows of its arrays. Their differences from the first row are the Greeks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.events import Events
from saltus.claims.forms import Running
from saltus.market.escrow import PriceMap
from saltus.market.greeks import Greek, moved_by
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump
from saltus.methods.grid.common.axis import AxisSpan
from saltus.methods.grid.common.reach import tails
from saltus.models.base import OF_LENGTHS, TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of

BUMP = 1e-6
"""As a share of the Greek's natural move. A one-sided difference is then right to about this share of its size."""

_SAME_STEP_DIGITS = 14
_STEEP_RISE = 9.0  # the log of the largest payoff times the dates. Up to this, rounding is under a bump's own error


@dataclass(frozen=True, eq=False)
class BumpedWorlds:
    """Its arrays have a row for each world."""

    problem: Problem

    @cached_property
    def greeks(self) -> list[Greek]:
        """The Greek of each world after the first."""
        return [greek for greek in self.problem.greeks if not greek.in_spot and greek.wrt != TIME]

    @cached_property
    def theta(self) -> Greek | None:
        """It moves only the step from today, so it needs no world."""
        return next((greek for greek in self.problem.greeks if greek.wrt == TIME), None)

    @cached_property
    def bumps(self) -> Array:
        """How far each of those Greeks' variables has moved."""
        return np.array([BUMP * natural_bump(self.problem, greek) for greek in self.greeks])

    def __len__(self) -> int:
        return 1 + len(self.greeks)

    def _rows(self, value: Array, slopes: Sequence[Array]) -> Array:
        return np.array([value, *(value + bump * slope for bump, slope in zip(self.bumps, slopes, strict=True))])

    def exponent(self, s: Array) -> Array:
        """Returns the Lévy exponent, with a column for each s."""
        parameters = [name for name in moved_by(self.greeks) if name not in OF_LENGTHS]
        model = self.problem.model.differentiated(np.ones(1), parameters)[0]
        assert isinstance(model, Levy)
        exponent = model.exponent(s)
        by_parameter = dict(zip(parameters, slopes_of(exponent, len(parameters)).T, strict=True))
        slopes = [greek.wrt_slope * by_parameter.get(greek.wrt or "", 0 * s) for greek in self.greeks]
        return self._rows(value_of(exponent), slopes)

    @cached_property
    def steps(self) -> Array:
        """The steps' lengths, with a column for each date."""
        timeline = self.problem.timeline
        return self._rows(timeline.steps, [timeline.step_slopes(greek) for greek in self.greeks])

    @cached_property
    def log_growth(self) -> Array:
        """log(forward/spot), with a column for each date."""
        timeline = self.problem.timeline
        return self._rows(timeline.log_growth, [greek.log_forward_slopes(timeline.times) for greek in self.greeks])

    @cached_property
    def price_maps(self) -> PriceMap:
        """The price from the modelled price, with a column for each date."""
        timeline = self.problem.timeline
        bumped = [timeline.with_terms_bumped(*each) for each in zip(self.greeks, self.bumps, strict=True)]
        return PriceMap.stacked([each.price_map for each in (timeline, *bumped)])

    def compounding(self, events: Events) -> Array:
        """Returns what one unit of cash is worth at the payment time, with a column for each date that pays it."""
        timeline = self.problem.timeline
        bumped = [timeline.with_terms_bumped(*each) for each in zip(self.greeks, self.bumps, strict=True)]
        compounding: Array = np.exp([events.log_compounding(each) for each in (timeline, *bumped)])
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
        terms = np.round(np.vstack([self.steps, self.drifts]).T, _SAME_STEP_DIGITS).tolist()
        firsts: dict[tuple[float, ...], int] = {}
        return [firsts.setdefault(tuple(own), date) for date, own in enumerate(terms)]

    def span(self, lost_share: float, payoff_grows: bool, with_carry: bool = True) -> AxisSpan:
        """Returns the log prices outside which paths carry no more than this share of a typical payoff."""
        carry = self.log_growth[0] if with_carry else np.zeros(1)
        lower, upper = tails(self.problem.model, self.problem.duration)
        growth = 1.0 if payoff_grows else 0.0
        high = upper.reach(lost_share, growth) + carry.max(initial=0.0)
        is_steep = payoff_grows and bool(high + math.log(len(self.problem.claim.times)) > _STEEP_RISE)
        # An FFT makes the axis a circle, so what falls off the bottom may meet the largest payoff, unless that is tilted.
        low = carry.min(initial=0.0) - lower.reach(lost_share * (1.0 if is_steep else math.exp(-growth * high)))
        return AxisSpan(float(low), float(high), is_steep=is_steep)
