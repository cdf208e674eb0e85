"""An option on a running sum or extreme, on a stepping grid with no axis for that quantity.

The value is in proportion to the price and the strike together (Andreasen, 1998). So the grid holds it for one strike,
and a date on which the strike would change rescales the price instead.
"""

from typing import NamedTuple

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.forms import Quantity, Running
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.escrow import PriceMap
from saltus.methods.grid.common.axis import option_on_nodes
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.linear.stencils import interpolated, interpolation_adjoint


class SimilarityReduction(NamedTuple):
    """A claim's `Running`, less its linear part, in a form that can be compared."""

    option: StrikePayoff
    """On the weighted mean of the prices, which is a put; or on their extreme."""
    weights: tuple[float, ...] | None
    """Of a mean. They add up to 1."""

    @property
    def is_extreme(self) -> bool:
        return self.weights is None

    @classmethod
    def of(cls, claim: Claim) -> "SimilarityReduction":
        running, dates = claim.form(Running), len(claim.times)
        assert running is not None
        option = running.option
        if running.quantity is not Quantity.SUM:
            return cls(option, None)
        weights = np.ones(dates) if running.weights is None else running.weights
        on_mean = option._replace(units=option.units * dates, strike=option.strike / dates)
        return cls(on_mean, tuple((weights / dates).tolist()))


class MeanDates:
    """Before a date, the grid holds the put on the fixings still to come, struck at the same mean as the whole."""

    def __init__(self, put: StrikePayoff, weights: Array, price_map: PriceMap) -> None:
        self._units = -put.units
        self._weights = weights
        self._strikes = put.strike * weights[::-1].cumsum()[::-1]
        self._strikes[0] -= weights @ price_map.prices(0.0)  # the grid follows the modelled price

    def before(self, values: Array, date: int, log_prices: Array) -> Array:
        """Returns the values just before a fixing, from those just after it."""
        if date == len(self._weights) - 1:
            strike, weight = self._strikes[date], self._weights[date]
            put = StrikePayoff(self._units * strike, -self._units * weight, strike / weight, side=-1.0)
            return np.zeros(values.shape) + option_on_nodes(put, np.exp(log_prices)[None])
        landings, factors, rest = self._rescaling(date, log_prices)
        earlier: Array = interpolated(values, log_prices, landings) * factors + rest
        return earlier

    def weights_after(self, weights: Array, date: int, log_prices: Array) -> Array:
        """Returns the weights that the values just after a fixing have in a weighted sum of those just before it."""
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


class ExtremeDates:
    """The grid holds the option for an extreme that has not yet passed the strike."""

    def __init__(self, option: StrikePayoff) -> None:
        self._option = option

    def before(self, values: Array, date: int, log_prices: Array) -> Array:
        """A price beyond the strike earns the difference, and becomes the new strike."""
        option, prices = self._option, np.exp(log_prices)
        at_strike = interpolated(values, log_prices, np.log([option.strike]))
        earned = option.exercised(prices)
        return np.where(earned > 0, earned + at_strike * prices / option.strike, values)

    def weights_after(self, weights: Array, date: int, log_prices: Array) -> Array:
        """Returns the weights that the values just after a date have in a weighted sum of those just before it."""
        option, prices = self._option, np.exp(log_prices)
        is_beyond = option.exercised(prices) > 0
        at_strike = (weights[0] * (is_beyond * prices / option.strike)).sum(1, keepdims=True)
        later: Array = weights * ~is_beyond + interpolation_adjoint(at_strike, log_prices, np.log([option.strike]))
        return later
