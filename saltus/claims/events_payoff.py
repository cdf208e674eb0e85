"""The payoff of any events on a block of paths: plainly, and with the Gaussian factor integrated out.

When the log prices are centres + loadings·Z, a level is reached on one side of one value of Z. So each payment is
made on a *band* of Z, and its mean is a difference of normal distribution functions.

A band's edge holds, in its last few bits, the date whose level made it. So the date goes wherever the edge does.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout
from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import TINY, ZERO, Array
from saltus.numerics.compiler.bitcasts import bits_of, from_bits
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import FAR, choose, clamp, exp, larger, mills_ratio, normal_density, normal_mass, smaller

_DOUBT = 7.5  # standard deviations: a level further away than this is reached with a chance below 1e-13

# The columns of the table of checks, which has a row for each trigger on each of its dates, in the order of trying.
_DATE, _LOG_LEVEL, _SIDE, _STATE, _NEXT_STATE, _PAYS = range(6)

_CASH, _UNITS = 0, 2  # two columns of a table of amounts
_LOW, _HIGH = range(2)  # the rows of a band, which are its edges in Z

_NO_OPTION = (0.0, 0.0, 1.0, 1.0)


@kernel
def _value(log_prices: Array, checks: Array, payouts: Array) -> Array:
    """Returns what each path is paid. A row of `payouts` is a state's cash, and then its option as a `StrikePayoff`."""
    lanes = log_prices.shape[1]
    paid = np.zeros(lanes)
    states = np.full(lanes, float(START))
    for k in range(len(checks)):
        date, log_level, side, state, next_state, pays = checks[k]
        row = log_prices[int(date)]
        for i in range(lanes):
            set_off = (states[i] == state) & (side * (row[i] - log_level) >= 0)
            paid[i] += choose(set_off, pays, 0.0)
            states[i] = choose(set_off, next_state, states[i])
    last = log_prices[-1]
    for final_state in range(len(payouts)):
        cash, option_cash, units, strike, side = payouts[final_state]
        if cash:
            for i in range(lanes):
                paid[i] += choose(states[i] == final_state, cash, 0.0)
        if units:
            for i in range(lanes):
                price = exp(last[i])
                exercised = (states[i] == final_state) & (side * (price - strike) > 0)
                paid[i] += choose(exercised, option_cash + units * price, 0.0)
    return paid


@inline
def _with_date(z: float, date: int, date_bits: int) -> float:
    """Returns z with the date in place of the bits that are set in `date_bits`."""
    edge: float = from_bits((bits_of(z) & ~np.uint64(date_bits)) | np.uint64(date))
    return edge


@inline
def _repeats_level(checks: Array, k: int) -> bool:
    """Returns whether a check has the date and the level of the one before, as it does for another state."""
    return bool(
        k > 0 and checks[k, _DATE] == checks[k - 1, _DATE] and checks[k, _LOG_LEVEL] == checks[k - 1, _LOG_LEVEL]
    )


@inline
def _inside_out_if_empty(low: float, high: float) -> tuple[float, float]:
    """Returns a band's edges, or for an empty one the infinities that any other band's edges will replace."""
    return choose(high <= low, np.inf, low), choose(high <= low, -np.inf, high)


@kernel
def _bands(centres: Array, loadings: Array, checks: Array, state_count: int, band_count: int, date_bits: int) -> Array:
    """Returns the band of each state at the end, and then that of each check that pays. Axes: band, edge, path."""
    lanes = centres.shape[1]
    bands = np.empty((band_count, 2, lanes))
    bands[:state_count] = 0.0
    far, cuts, unpaid = np.empty(lanes), np.empty(lanes), np.empty((2, lanes))
    for i in range(lanes):
        far[i] = _with_date(FAR + loadings[-1, i], ZERO, date_bits)  # no density is there, so any date will do
        bands[START, _LOW, i], bands[START, _HIGH, i] = -far[i], far[i]
    payment = state_count
    for k in range(len(checks)):
        date, log_level, side, state, next_state, pays = checks[k]
        if not _repeats_level(checks, k):
            centre, loading = centres[int(date)], loadings[int(date)]
            for i in range(lanes):
                cuts[i] = _with_date(clamp((log_level - centre[i]) / loading[i], far[i]), int(date), date_bits)

        band, set_off = bands[int(state)], bands[payment] if pays else unpaid
        payment += pays != 0
        inner, outer = (_LOW, _HIGH) if side > 0 else (_HIGH, _LOW)
        for i in range(lanes):
            set_off[inner, i] = smaller(larger(cuts[i], band[_LOW, i]), band[_HIGH, i])
            set_off[outer, i] = band[outer, i]
        if next_state == state:
            continue
        for i in range(lanes):
            band[outer, i] = set_off[inner, i]
        if next_state != ENDED:  # what is set off joins the band beside it
            joined = bands[int(next_state)]
            for i in range(lanes):
                low, high = _inside_out_if_empty(set_off[_LOW, i], set_off[_HIGH, i])
                own_low, own_high = _inside_out_if_empty(joined[_LOW, i], joined[_HIGH, i])
                joined[_LOW, i], joined[_HIGH, i] = smaller(low, own_low), larger(high, own_high)
    return bands


class _Payments(NamedTuple):
    """The bands that pay and are not empty, one after another. On any one path, most bands are empty."""

    starts: Array
    """Where each band's entries start in the other arrays, and where the last one's end."""
    paths: Array
    edges: Array
    """Two rows, as in a band."""
    densities: Array
    """The standard normal density at each edge."""


@kernel
def _payments(bands: Array, amounts: Array) -> tuple[Array, Array, Array, Array]:
    """Returns the fields of `_Payments`. `amounts` has a row for each band, as `payouts` has in `_value`."""
    count, _, lanes = bands.shape
    starts = np.zeros(count + 1, np.int64)
    for k in range(count):
        found = 0
        if amounts[k, _CASH] or amounts[k, _UNITS]:
            for i in range(lanes):
                found += not bands[k, _HIGH, i] <= bands[k, _LOW, i]  # a NaN must reach the value
        starts[k + 1] = starts[k] + found
    paths, edges = np.empty(starts[count] + 1, np.uint32), np.empty((2, starts[count] + 1))
    for k in range(count):
        place = np.uint64(starts[k])
        for i in range(lanes if starts[k + 1] > starts[k] else 0):
            low, high = bands[k, _LOW, i], bands[k, _HIGH, i]
            paths[place], edges[_LOW, place], edges[_HIGH, place] = i, low, high  # the next overwrites an empty one
            place += np.uint64(not high <= low)
    densities = np.empty(edges.shape)
    for row in range(2):
        for i in range(starts[count]):
            densities[row, i] = normal_density(edges[row, i])
    return starts, paths, edges, densities


@inline
def _exercised_part(low: float, high: float, at_strike: float, side: float) -> tuple[float, float]:
    """Returns the edges of the part of a band on which an option is in the money."""
    cut = smaller(larger(at_strike, low), high)
    return choose(side > 0, cut, low), choose(side > 0, high, cut)


@kernel
def _integral(payments: _Payments, amounts: Array, years: Array, last_centres: Array, last_loadings: Array) -> Array:
    """Returns four rows: the mean of all that is paid; its options' slopes in the last centre and loading; its interest.

    Those slopes hold the bands still. `years` says for how long each band's cash earns interest.
    """
    lanes = last_centres.size
    out = np.zeros((4, lanes))
    values, tails, assets, by_loadings = np.empty(lanes), np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for k in range(len(amounts)):
        cash, option_cash, units, strike, side = amounts[k]
        first, end = payments.starts[k], payments.starts[k + 1]
        paths, lows, highs = payments.paths[first:end], payments.edges[_LOW, first:], payments.edges[_HIGH, first:]
        if cash:
            # This is `normal_mass`, from the densities at hand, in loops short enough to hide their waits.
            at_lows, at_highs = payments.densities[_LOW, first:], payments.densities[_HIGH, first:]
            for i in range(paths.size):
                tails[i] = math.copysign(at_lows[i] * mills_ratio(abs(lows[i])), lows[i])
            for i in range(paths.size):
                tail = math.copysign(at_highs[i] * mills_ratio(abs(highs[i])), highs[i])
                middle = 0.5 * (math.copysign(1.0, highs[i]) - math.copysign(1.0, lows[i]))
                values[i] = cash * (middle + tails[i] - tail)
            years_early = years[k]
            for i in range(paths.size):
                out[0, paths[i]] += values[i]
                out[3, paths[i]] += years_early * values[i]
        if units:
            log_strike = math.log(strike)
            for i in range(paths.size):
                assets[i], by_loadings[i] = last_centres[paths[i]], last_loadings[paths[i]]
            for i in range(paths.size):
                centre, loading = assets[i], by_loadings[i]
                low, high = _exercised_part(lows[i], highs[i], (log_strike - centre) / loading, side)
                forward = units * exp(centre + 0.5 * loading * loading)
                asset = forward * normal_mass(low - loading, high - loading)
                at_edges = forward * (normal_density(low - loading) - normal_density(high - loading))
                values[i] = asset + option_cash * normal_mass(low, high)
                assets[i], by_loadings[i] = asset, loading * asset + at_edges
            for i in range(paths.size):
                out[0, paths[i]] += values[i]
                out[1, paths[i]] += assets[i]
                out[2, paths[i]] += by_loadings[i]
    return out


@kernel
def _edge_slopes(
    payments: _Payments, amounts: Array, centres: Array, loadings: Array, date_bits: int
) -> tuple[Array, Array]:
    """Returns the slopes, in the centres and in the loadings, that come from moving the bands' edges."""
    by_centre, by_loading = np.zeros(centres.shape), np.zeros(centres.shape)
    by_edge = np.empty(centres.shape[1])
    last_centres, last_loadings = centres[-1], loadings[-1]
    for k in range(len(amounts)):
        cash, option_cash, units, strike, side = amounts[k]
        first, end = payments.starts[k], payments.starts[k + 1]
        paths = payments.paths[first:end]
        for row in range(2):
            edges, densities = payments.edges[row, first:], payments.densities[row, first:]
            outwards = 1.0 if row == _HIGH else -1.0
            for i in range(paths.size if units else 0):
                by_edge[i] = last_centres[paths[i]] + last_loadings[paths[i]] * edges[i]
            for i in range(paths.size if units else 0):
                price = exp(by_edge[i])
                by_edge[i] = choose(side * (price - strike) > 0, option_cash + units * price, 0.0)
            for i in range(paths.size):
                paid = cash + choose(units != 0, by_edge[i], 0.0)
                by_edge[i] = choose(densities[i] > 0, outwards * paid * densities[i], 0.0)
            for i in range(paths.size):
                date, path = bits_of(edges[i]) & np.uint64(date_bits), paths[i]
                by_centre[date, path] += by_edge[i]
                by_loading[date, path] += by_edge[i] * edges[i]
    for j in range(centres.shape[0]):
        for i in range(centres.shape[1]):
            edge_by_centre = -1 / larger(loadings[j, i], TINY)  # the edge is (log level − centre)/loading
            by_centre[j, i] *= edge_by_centre
            by_loading[j, i] *= edge_by_centre
    return by_centre, by_loading


@kernel
def _first_in_doubt(means: Array, variances: Array, checks: Array) -> Array:
    first = np.full(means.shape[1], means.shape[0] - 1.0)
    for k in range(len(checks)):
        if _repeats_level(checks, k):
            continue
        date, log_level = int(checks[k, _DATE]), checks[k, _LOG_LEVEL]
        for i in range(first.size):
            in_doubt = (means[date, i] - log_level) ** 2 < _DOUBT**2 * variances[date, i]
            first[i] = smaller(first[i], choose(in_doubt, checks[k, _DATE], np.inf))
    return first


def _table_of_checks(events: Events, timeline: Timeline) -> Array:
    """Returns the checks, with what each pays in money of the payment time."""
    tables = [np.empty((0, 6))]
    compounding = np.exp(events.log_compounding(timeline))
    for trigger in events.triggers:
        dates = np.array(trigger.dates, dtype=int)
        table = np.empty((len(dates), 6))
        table[:] = 0.0, 0.0, trigger.side, trigger.state, trigger.next_state, 0.0
        table[:, _DATE] = dates
        table[:, _LOG_LEVEL] = timeline.price_map[dates].log_modelled(trigger.level)
        table[:, _PAYS] = trigger.pays * compounding[dates]
        tables.append(table)
    checks = np.vstack(tables)
    return checks[np.argsort(checks[:, _DATE], kind="stable")]


def _amounts(payouts: list[Payout]) -> Array:
    return np.array([(cash, *(option or _NO_OPTION)) for cash, option in payouts], dtype=float)


class EventsPayoff(PathPayoff):
    """The payoff of events with no exercise. `integrate` is right only if every state holds a band of paths."""

    def __init__(self, events: Events, timeline: Timeline) -> None:
        self._checks = _table_of_checks(events, timeline)
        self._states = len(events.payouts)
        early_payments = [Payout(cash) for cash in self._checks[:, _PAYS] if cash]
        self._amounts = _amounts([*events.payouts, *early_payments])
        years_early = timeline.payment_time - timeline.times
        if events.defers_last_date:
            years_early[-1] = 0.0
        paying_dates = self._checks[self._checks[:, _PAYS] != 0, _DATE].astype(int)
        self._years_early = np.append(np.zeros(self._states), years_early[paying_dates])
        self._date_bits = 2 ** (len(timeline.times) - 1).bit_length() - 1

    def value(self, log_prices: Array) -> Array:
        return _value(log_prices, self._checks, self._amounts[: self._states])

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        amounts = self._amounts
        bands = _bands(centres, loadings, self._checks, self._states, len(amounts), self._date_bits)
        payments = _Payments(*_payments(bands, amounts))
        value, by_last_centre, by_last_loading, interest = _integral(
            payments, amounts, self._years_early, centres[-1], loadings[-1]
        )

        def slopes() -> IntegralSlopes:
            by_centre, by_loading = _edge_slopes(payments, amounts, centres, loadings, self._date_bits)
            by_centre[-1] += by_last_centre
            by_loading[-1] += by_last_loading
            return IntegralSlopes(by_centre, by_loading)

        # The date that makes an edge changes with the spot, which leaves kinks.
        return Integral(lambda: value, slopes, bend=None, interest=interest)

    def first_in_doubt(self, means: Array, variances: Array) -> Array:
        return _first_in_doubt(means, variances, self._checks)
