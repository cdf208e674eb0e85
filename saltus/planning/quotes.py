"""A calibration's quotes, as arrays."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from saltus.contracts.calibration import CalibrationRequest, Quote, Reason
from saltus.market import Market
from saltus.numerics.arrays import Array

_SHORTEST = 1e-9  # in years: it stands in for a past maturity, whose quote is then left out
_ROUNDING = 1e-12  # relative: a quote on the edge of a range is inside it


@dataclass(frozen=True, eq=False)
class QuoteColumns:
    """The quotes as arrays, with NaN for what one does not give."""

    expiries: list[float | date]
    """The distinct maturities in rising order, as they were written."""
    expiry_times: Array
    """The same in years."""
    expiry_of: Array
    """Each quote's index in `expiries`."""
    strikes: Array
    sides: Array
    """+1 for a call, −1 for a put, and 0 if the quote does not say."""
    prices: Array
    """A spread's middle, where there is one."""
    bids: Array
    asks: Array
    volatilities: Array
    weights: Array
    """NaN where it is to follow from the quote's liquidity."""
    faults: dict[Reason, Array]
    """Whether each quote has each of the faults that do not depend on the forward."""

    @classmethod
    def of(cls, quotes: list[Quote], request: CalibrationRequest, market: Market) -> Self:
        years: dict[float | date, float] = {}
        for place, quote in enumerate(quotes):
            if quote.maturity not in years:
                years[quote.maturity] = market.years(quote.maturity, f"quotes.{place}.maturity")
        written = {time: maturity for maturity, time in years.items()}
        side_of = {"call": 1.0, "put": -1.0, None: 0.0}
        rows = [
            (years[q.maturity], q.strike, side_of[q.right], q.price, q.bid, q.ask, q.implied_volatility, q.weight)
            for q in quotes
        ]
        maturities, strikes, sides, prices, bids, asks, volatilities, weights = np.array(rows, dtype=float).T
        times, expiry_of = np.unique(maturities, return_inverse=True)
        has_spread = np.isnan(prices) & np.isnan(volatilities)
        is_by_liquidity = has_spread if request.weighting is None else request.weighting == "liquidity"
        weights = np.where(np.isnan(weights) & np.logical_not(is_by_liquidity), 1.0, weights)
        faults: dict[Reason, Array] = {
            "expired": maturities <= 0,
            "maturity": _is_outside(maturities, request.maturities),
            "moneyness": _is_outside(strikes / market.spot, request.moneyness),
            "no_bid": has_spread & ~(bids > 0),
            "no_ask": has_spread & ~(asks > 0),
            "crossed": bids > asks,
        }
        prices = np.where(has_spread, (bids + asks) / 2, prices)
        # One surface cannot have two prices. A date is its close, so of two options the later is kept, which is the dearer.
        is_sound = ~np.any(list(faults.values()), axis=0) & (weights != 0) & request.fits_surface
        faults["repeated"] = is_sound & _has_dearer_twin(
            [sides, strikes, expiry_of, is_sound], np.fmax(prices, volatilities)
        )
        expiries = [written[time] for time in times.tolist()]
        return cls(expiries, times, expiry_of, strikes, sides, prices, bids, asks, volatilities, weights, faults)

    @property
    def times(self) -> Array:
        """Each quote's maturity in years, kept positive."""
        times: Array = np.maximum(self.expiry_times, _SHORTEST)[self.expiry_of]
        return times

    @property
    def has_sound_price(self) -> Array:
        """Whether each quote has a price that may be read, even if its strike is not to be fitted."""
        is_faulty = np.any([has for reason, has in self.faults.items() if reason != "moneyness"], axis=0)
        is_sound: Array = np.isfinite(self.prices) & ~is_faulty
        return is_sound

    def strike_groups(self) -> Array:
        """Returns a number for each quote that is the same for those of one expiry and one strike."""
        strike_of = np.unique(self.strikes, return_inverse=True)[1]
        return np.unique(self.expiry_of * len(self.strikes) + strike_of, return_inverse=True)[1]

    def less(self, premiums: Array) -> Self:
        """Returns the quotes with these amounts taken off their prices."""
        return replace(self, prices=self.prices - premiums, bids=self.bids - premiums, asks=self.asks - premiums)


def _has_dearer_twin(keys: list[Array], prices: Array) -> Array:
    order, has_twin = np.lexsort([prices, *keys]), np.zeros(len(prices), bool)
    has_twin[order[:-1]] = ~np.diff(np.array(keys)[:, order]).any(0)
    return has_twin


def _is_outside(values: Array, bounds: list[float] | None) -> Array:
    least, greatest = bounds or (-np.inf, np.inf)
    is_outside: Array = (values < least * (1 - _ROUNDING)) | (values > greatest * (1 + _ROUNDING))
    return is_outside
