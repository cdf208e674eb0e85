"""Escrowed cash dividends, as a change of variable. This is the one place that knows its formula.

Their value is set aside, in an *escrow* D(t), and the model moves only the rest: price = modelled price + D(t).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from saltus.market.dividends import TODAY, count_gone_ex
from saltus.market.greeks import Greek
from saltus.market.price_map import PriceMap
from saltus.numerics.arrays import Array, Number


@dataclass(frozen=True, eq=False)
class Escrow:
    """The cash dividends. D(t) = Σ amount/R(t, ex-date) over those after t, where R is the forward's growth."""

    times: Array
    """The ex-dates, in years from today, rising."""
    values: Array
    """Each one's part of D(0)."""
    log_growth: Callable[[Number], Number]
    """log R(0, t)."""

    def until(self, maturity: float) -> Self:
        """Returns those that go ex by the maturity."""
        count = count_gone_ex(self.times, maturity)
        return type(self)(self.times[:count], self.values[:count], self.log_growth)

    def value_until(self, maturities: Array) -> Array:
        """Returns D(0) for a trade of each maturity."""
        values: Array = np.append(0.0, self.values.cumsum())[count_gone_ex(self.times, maturities)]
        return values

    def _still_to_come(self, terms: Array, time: Number) -> Number:
        later_terms = np.append(terms[::-1].cumsum()[::-1], 0.0)[count_gone_ex(self.times, time)]
        return later_terms * np.exp(self.log_growth(time))

    def price_map(self, time: Number) -> PriceMap:
        """Returns the map at one time, or at each of an array of them."""
        return PriceMap(self._still_to_come(self.values, time) if len(self.times) else 0 * time)

    def gone_ex(self, time: Array, greek: Greek | None = None) -> Array:
        """Returns what those that have gone ex by each time have grown to by then, or the slope of that along a Greek."""
        counts, growth = count_gone_ex(self.times, time), np.exp(self.log_growth(time))
        grown: Array = growth * np.append(0.0, self.values.cumsum())[counts]
        if greek is None:
            return grown
        of_ex_dates = np.append(0.0, (self.values * greek.log_growth_slopes(self.times)).cumsum())[counts]
        slopes: Array = greek.log_growth_slopes(time) * grown - growth * of_ex_dates
        if greek.cash_ex_date is not None:
            slopes += (time + TODAY >= greek.cash_ex_date) * growth * np.exp(-self.log_growth(greek.cash_ex_date))
        return slopes

    def price_slopes(self, greek: Greek, time: Number) -> Number:
        """Returns the slope of D along a Greek, which is that of the price where the modelled price is held."""
        if not len(self.times):
            return 0 * time
        slopes = greek.log_growth_slopes(time) * self._still_to_come(self.values, time)
        slopes = slopes - self._still_to_come(self.values * greek.log_growth_slopes(self.times), time)
        if greek.cash_ex_date is None:
            return slopes
        is_to_come = time + TODAY < greek.cash_ex_date
        return slopes + is_to_come * np.exp(self.log_growth(time) - self.log_growth(greek.cash_ex_date))
