"""The forwards that put–call parity gives, as a curve of yields."""

import numpy as np

from saltus.contracts import market as contract
from saltus.errors import refusal
from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.planning.quotes import QuoteColumns

_NEAREST_STRIKES = 5  # to the money, which give a forward. A regression on all of them would trust stale quotes
_LARGEST_YIELD = 1.9  # a little inside what a market may have
_FAR = 0.3  # in log price, beyond any yield. A volatility index can be nearly so far from its first future
_YIELD_ROUNDS = 8  # cash dividends are discounted at the yield too, so it takes a few rounds to find

# A chain's spot and its options are not read at one instant. In Cboe's S&P 500 chain they are this far apart, which
# over the three days to the first expiry would be a yield of 14%.
_SPOT_ERROR = 0.001
_WELL_KNOWN_YIELD = 0.015  # its error, per year. A forward gives that from about 25 days on
_CLEARLY_APART = 2  # errors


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


def check_spot(market: Market, quotes: QuoteColumns, pairs: dict[int, Array]) -> None:
    """Refuses a spot that is far from the one that the first expiry's calls and puts are priced on."""
    if not pairs:
        return
    first = min(pairs, key=lambda expiry: quotes.expiry_times[expiry])
    time = float(quotes.expiry_times[first])
    forward = float(np.median(_forwards_by_strike(market, quotes, time, pairs[first])))
    if forward > 0 and abs(np.log(forward) - market.until(time).log_forward(time)) > _FAR + _LARGEST_YIELD * time:
        message = f"The first expiry's calls and puts give a forward of {forward:.6g}, which is far from it"
        raise refusal("market.spot", f"{message}: check that both are in the same units, and of the same underlying")


def _forwards_by_strike(market: Market, quotes: QuoteColumns, time: float, pairs: Array) -> Array:
    """Returns the forward that put–call parity gives at each pair's strike."""
    calls, puts = pairs.T
    forwards: Array = quotes.strikes[calls] + (quotes.prices[calls] - quotes.prices[puts]) / market.rates.discount(time)
    return forwards


def with_implied_yield(
    terms: contract.Market, quotes: QuoteColumns, pairs: dict[int, Array], keeps_every_forward: bool
) -> tuple[contract.Market, list[int]]:
    """Returns the market whose forwards are those of put–call parity, and the expiries whose own is not plausible.

    A forward that gives no good yield of its own is left to the others, unless it is clearly apart from their curve.
    A surface keeps every one, as its calls and its puts could not otherwise both be inside their spreads.
    """
    market, forwards, implausible = Market(terms), {}, []
    for expiry, own in pairs.items():
        time = float(quotes.expiry_times[expiry])
        by_strike = _forwards_by_strike(market, quotes, time, own)
        forward = float(np.median(by_strike))
        if forward > 0 and abs(np.log(forward) - market.until(time).log_forward(time)) < _LARGEST_YIELD * time:
            scatter = float(np.median(np.abs(by_strike / forward - 1)))
            forwards[expiry] = np.log(forward), _SPOT_ERROR + scatter  # the error is that of log(forward/spot)
        else:
            implausible.append(expiry)
    if not forwards:
        cure = "check the spot" if pairs else "give a dividend_yield instead"
        reason = "a plausible forward" if pairs else "a call and a put with prices at one strike"
        raise refusal("imply_forwards", f"No expiry has {reason}: {cure}")

    expiries, (logs, errors) = np.array(list(forwards)), np.transpose(list(forwards.values()))
    times = quotes.expiry_times[expiries]
    is_pillar = errors / times <= max(_WELL_KNOWN_YIELD, (errors / times).min())
    is_pillar |= keeps_every_forward
    while True:
        implied = _matching_forwards(terms, quotes, expiries[is_pillar], logs[is_pillar])
        is_apart = np.abs(Market(implied).log_forwards_at_maturities(times) - logs) > _CLEARLY_APART * errors
        if not (is_apart & ~is_pillar).any():
            return implied, implausible
        is_pillar |= is_apart


def _matching_forwards(
    terms: contract.Market, quotes: QuoteColumns, expiries: Array, log_forwards: Array
) -> contract.Market:
    """Returns the market with the curve of yields that gives these expiries these forwards."""
    times, yields, implied = quotes.expiry_times[expiries], np.zeros(len(expiries)), terms
    for _ in range(_YIELD_ROUNDS if terms.dividends else 1):
        yields += (Market(implied).log_forwards_at_maturities(times) - log_forwards) / times
        curve = contract.Curve.model_construct(times=[quotes.expiries[k] for k in expiries], zero_rates=yields.tolist())
        implied = terms.model_copy(update={"dividend_yield": curve})
    return implied
