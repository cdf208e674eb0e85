"""From quotes to implied volatilities: which are fitted, on which forwards, and why the rest are not."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.calibration import REASONS, CalibrationRequest, Quote, Reason
from saltus.errors import refusal
from saltus.market import Market
from saltus.market.black import implied_deviation, time_value
from saltus.numerics.arrays import Array

_SHORTEST = 1e-9  # in years: it stands in for a past maturity, whose quote is then left out
_ROUNDING = 1e-12  # of a price: a smaller time value is none
_LEAST_TIME_VALUE = 1e-200  # no model's option can be fitted to a smaller one

_NEAREST_STRIKES = 5  # to the money, which give a forward. A regression on all of them would trust stale quotes
_LARGEST_YIELD = 1.9  # a little inside what a market may have
_YIELD_ROUNDS = 8  # cash dividends are discounted at the yield too, so it takes a few rounds to find


@dataclass(frozen=True, eq=False)
class QuoteColumns:
    """The quotes as arrays, with NaN for what one does not give."""

    expiries: list[float | date]
    """The distinct maturities in rising order, as they were written."""
    expiry_times: Array
    """The same in years."""
    expiry_of: Array
    strikes: Array
    sides: Array
    """+1 for a call, −1 for a put, and 0 if the quote does not say."""
    prices: Array
    """A spread's middle, where there is one."""
    bids: Array
    asks: Array
    volatilities: Array
    weights: Array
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
        faults: dict[Reason, Array] = {
            "expired": maturities <= 0,
            "maturity": _is_outside(maturities, request.maturities),
            "moneyness": _is_outside(strikes / market.spot, request.moneyness),
            "no_bid": has_spread & ~(bids > 0),
            "no_ask": has_spread & ~(asks > 0),
            "crossed": bids > asks,
        }
        prices = np.where(has_spread, (bids + asks) / 2, prices)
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


def _is_outside(values: Array, bounds: list[float] | None) -> Array:
    least, greatest = bounds or (-np.inf, np.inf)
    is_outside: Array = (values < least * (1 - _ROUNDING)) | (values > greatest * (1 + _ROUNDING))
    return is_outside


def parity_pairs(quotes: QuoteColumns) -> dict[int, Array]:
    """Returns, for each expiry that has any, rows of a call's place and a put's at the strikes nearest the money."""
    groups, is_sound = quotes.strike_groups(), quotes.has_sound_price
    places = np.full((2, groups.max() + 1), -1)
    for row, side in enumerate((1, -1)):
        own = np.flatnonzero(is_sound & (quotes.sides == side))
        own = own[np.argsort(quotes.bids[own] - quotes.asks[own], kind="stable")]  # of two, the tighter is written last
        places[row, groups[own]] = own
    pairs = places[:, (places >= 0).all(0)].T
    pairs = pairs[np.argsort(np.abs(quotes.prices[pairs[:, 0]] - quotes.prices[pairs[:, 1]]), kind="stable")]
    expiry_of = quotes.expiry_of[pairs[:, 0]]
    return {expiry: pairs[expiry_of == expiry][:_NEAREST_STRIKES] for expiry in np.unique(expiry_of).tolist()}


def with_implied_yield(
    terms: contract.Market, quotes: QuoteColumns, pairs: dict[int, Array]
) -> tuple[contract.Market, list[int]]:
    """Returns the market whose forwards are those of put–call parity, and the expiries whose own is not plausible."""
    market, forwards, implausible = Market(terms), {}, []
    for expiry, own in pairs.items():
        time, (calls, puts) = float(quotes.expiry_times[expiry]), own.T
        gaps = (quotes.prices[calls] - quotes.prices[puts]) / market.discount(time)
        forward = float(np.median(quotes.strikes[calls] + gaps))
        if forward > 0 and abs(np.log(forward) - market.until(time).log_forward(time)) < _LARGEST_YIELD * time:
            forwards[expiry] = forward
        else:
            implausible.append(expiry)
    if not forwards:
        cure = "check the spot" if pairs else "give a dividend_yield instead"
        reason = "a plausible forward" if pairs else "a call and a put with prices at one strike"
        raise refusal("imply_forwards", f"No expiry has {reason}: {cure}")

    times, yields = quotes.expiry_times[list(forwards)], np.zeros(len(forwards))
    for _ in range(_YIELD_ROUNDS if terms.dividends else 1):
        yields += (market.log_forwards_at_maturities(times) - np.log(list(forwards.values()))) / times
        curve = contract.Curve.model_construct(times=[quotes.expiries[k] for k in forwards], zero_rates=yields.tolist())
        implied = terms.model_copy(update={"dividend_yield": curve})
        market = Market(implied)
    return implied, implausible


def implied_volatilities(quotes: QuoteColumns, prices: Array, market: Market, forwards: Array) -> Array:
    """Returns the volatility at which each quote's European option has this price, or NaN where none does."""
    times, strikes = quotes.times, quotes.strikes
    undiscounted = prices / np.exp(market.log_discount(times))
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
    def of(cls, quotes: QuoteColumns, terms: contract.Market, implies_forwards: bool) -> Self:
        """Reads the prices as those of European options."""
        implausible: list[int] = []
        if implies_forwards:
            terms, implausible = with_implied_yield(terms, quotes, parity_pairs(quotes))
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

    @property
    def weights(self) -> Array:
        return np.where(self.reasons < 0, self.quotes.weights, 0.0)

    @property
    def log_moneyness(self) -> Array:
        """log(strike/forward)."""
        log_moneyness: Array = np.log(self.quotes.strikes / self.forwards)
        return log_moneyness

    def left_out(self) -> dict[Reason, int]:
        counts = np.bincount(self.reasons + 1, minlength=1 + len(REASONS))[1:].tolist()
        return {reason: count for reason, count in zip(REASONS, counts, strict=True) if count}


def _has_better_side(quotes: QuoteColumns, forwards: Array) -> Array:
    """Returns whether each quote is in the money, beside one at its strike that is out of it."""
    groups, outside = quotes.strike_groups(), np.where(quotes.strikes >= forwards, 1, -1)
    has_better: Array = (quotes.sides == -outside) & np.isin(
        groups, groups[(quotes.sides == outside) & (quotes.weights > 0)]
    )
    return has_better
