"""Cash dividends, as a change of variable. This is the one place that knows its formula.

Their value is set aside, in an *escrow* D(t), and the model moves only the rest: price = modelled price + D(t).
Methods follow the modelled price, and ask a `PriceMap` whenever they need the price itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from saltus.market.dividends import TODAY, count_gone_ex
from saltus.market.greeks import Greek
from saltus.numerics.arrays import Array, Number

_LEAST_MODELLED_PRICE = 1e-200  # stands for a level that is under the escrow, which no price reaches


@dataclass(frozen=True, eq=False)
class PriceMap:
    """The price as a rising, affine function of the modelled price, on each of some dates. It is indexed like an array."""

    _escrows: Number

    @classmethod
    def stacked(cls, maps: Sequence["PriceMap"]) -> Self:
        """Returns one map, with a row for each of these."""
        return cls(np.array([each._escrows for each in maps]))

    def __getitem__(self, dates: Any) -> Self:
        return type(self)(self._escrows[dates])

    @property
    def is_identity(self) -> bool:
        return not np.any(self._escrows)

    @property
    def key(self) -> bytes:
        """Is the same for equal maps."""
        return np.asarray(self._escrows).tobytes()

    def prices(self, modelled: Number) -> Number:
        return modelled + self._escrows

    def modelled(self, prices: Number) -> Number:
        return prices - self._escrows

    def log_prices(self, log_modelled: Array) -> Array:
        log_prices: Array = np.log(self.prices(np.exp(log_modelled)))
        return log_prices

    def log_modelled(self, level: float) -> Array:
        """Returns the log of the modelled price at which the price is at a level."""
        log_levels: Array = np.log(np.maximum(self.modelled(level), _LEAST_MODELLED_PRICE))
        return log_levels

    def scaled(self, factor: float) -> Self:
        """Returns the map if every cash dividend were this many times as large."""
        return type(self)(factor * self._escrows)

    def shifted(self, changes: Array) -> Self:
        """Returns the map that gives prices which are higher by so much."""
        return type(self)(self._escrows + changes)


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
