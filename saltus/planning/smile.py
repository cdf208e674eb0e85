"""From quotes to implied volatilities: which are fitted, with what weights, and why the rest are not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.calibration import REASONS, Reason
from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation, time_value, time_value_slope
from saltus.planning.parity import parity_pairs, with_implied_yield
from saltus.planning.quotes import QuoteColumns

_ROUNDING = 1e-12  # of a price: a smaller time value is none
_LEAST_TIME_VALUE = 1e-200  # no model's option can be fitted to a smaller one

_TIGHT_SPREAD = 0.005  # in volatility: a good fit misses by about so much, so a tighter spread says no more
_LEAST_WEIGHT = 1e-30  # a quote with none would count as left out


def implied_volatilities(quotes: QuoteColumns, prices: Array, market: Market, forwards: Array) -> Array:
    """Returns the volatility at which each quote's European option has this price, or NaN where none does."""
    times, strikes = quotes.times, quotes.strikes
    undiscounted = prices / np.exp(market.rates.log_discount(times))
    time_values = undiscounted - np.maximum(quotes.sides * (forwards - strikes), 0)
    has_value = time_values > _ROUNDING * undiscounted
    volatilities = np.full(len(prices), np.nan)
    scaled = (time_values / np.sqrt(forwards * strikes))[has_value]
    volatilities[has_value] = implied_deviation(np.log(strikes / forwards)[has_value], scaled)
    volatilities /= np.sqrt(times)
    return volatilities


@dataclass(frozen=True, eq=False)
class Smile:
    """The quotes as volatilities. Its arrays have an entry for each quote."""

    quotes: QuoteColumns
    terms: contract.Market
    forwards: Array
    volatilities: Array
    """NaN where the quote has none, or is out of range."""
    reasons: Array
    """The place in REASONS of why the quote is left out, or −1."""

    @classmethod
    def of(
        cls, quotes: QuoteColumns, terms: contract.Market, implies_forwards: bool, for_surface: bool = False
    ) -> Self:
        """Returns the smile of the quotes, whose prices are taken to be those of European options."""
        implausible: list[int] = []
        if implies_forwards:
            terms, implausible = with_implied_yield(terms, quotes, parity_pairs(quotes), for_surface)
        market, times = Market(terms), quotes.times
        faults = quotes.faults | {"no_forward": np.isin(quotes.expiry_of, implausible)}
        is_read = ~np.any(list(faults.values()), axis=0)
        market.until(float(times[is_read].max(initial=0.0)))  # refuses dividends that the spot cannot pay
        forwards = np.exp(market.log_forwards_at_maturities(times))

        of_prices = implied_volatilities(quotes, np.where(is_read, quotes.prices, np.nan), market, forwards)
        volatilities = np.where(np.isnan(quotes.volatilities), of_prices, quotes.volatilities)
        with np.errstate(all="ignore"):
            values = time_value(np.log(quotes.strikes / forwards), volatilities * np.sqrt(times))
        volatilities[~(is_read & (values > _LEAST_TIME_VALUE))] = np.nan
        faults |= {"no_volatility": np.isnan(volatilities), "in_the_money": _has_better_side(quotes, forwards)}
        reasons = np.select([faults[reason] for reason in REASONS], list(range(len(REASONS))), -1)
        return cls(quotes, terms, forwards, volatilities, reasons)

    @cached_property
    def weights(self) -> Array:
        """What each squared error is multiplied by. It is 0 for a quote that is left out."""
        weights = np.where(self.reasons < 0, self.quotes.weights, 0.0)
        unweighted = np.flatnonzero(np.isnan(weights))
        weights[unweighted] = self._liquidity_weights(unweighted)
        return weights

    def _liquidity_weights(self, places: Array) -> Array:
        """Returns exp(−z²/2)/(1 + (s/s₀)²), for a strike z deviations from the forward and a spread of s in volatility."""
        quotes, root_times = self.quotes, np.sqrt(self.quotes.times[places])
        log_moneyness = self.log_moneyness[places]
        distances = log_moneyness / (self._at_the_money()[quotes.expiry_of[places]] * root_times)
        slopes = time_value_slope(log_moneyness, self.volatilities[places] * root_times)
        vegas = slopes * root_times * np.sqrt(self.forwards[places] * quotes.strikes[places])
        with np.errstate(all="ignore"):  # far out, a vega is 0
            spreads = np.nan_to_num((quotes.asks - quotes.bids)[places] / vegas)
            weights: Array = np.exp(-(distances**2) / 2) / (1 + (spreads / _TIGHT_SPREAD) ** 2)
        return weights.clip(min=_LEAST_WEIGHT)

    def _at_the_money(self) -> Array:
        """Returns, for each expiry, the volatility of the fitted quote that is nearest its forward."""
        fitted = np.flatnonzero(self.reasons < 0)
        fitted = fitted[np.argsort(np.abs(self.log_moneyness[fitted]), kind="stable")]
        expiries, nearest = np.unique(self.quotes.expiry_of[fitted], return_index=True)
        volatilities = np.full(len(self.quotes.expiries), np.nan)
        volatilities[expiries] = self.volatilities[fitted[nearest]]
        return volatilities

    @property
    def log_moneyness(self) -> Array:
        """log(strike/forward)."""
        log_moneyness: Array = np.log(self.quotes.strikes / self.forwards)
        return log_moneyness

    def left_out(self) -> dict[Reason, int]:
        """Returns how many quotes are left out for each reason."""
        counts = np.bincount(self.reasons + 1, minlength=1 + len(REASONS))[1:].tolist()
        return {reason: count for reason, count in zip(REASONS, counts, strict=True) if count}


def _has_better_side(quotes: QuoteColumns, forwards: Array) -> Array:
    """Returns whether each quote is in the money, beside one at its strike that is out of it."""
    groups, outside = quotes.strike_groups(), np.where(quotes.strikes >= forwards, 1, -1)
    has_better: Array = (quotes.sides == -outside) & np.isin(
        groups, groups[(quotes.sides == outside) & (quotes.weights != 0)]
    )
    return has_better
