"""The payoff of any events on a block of paths: plainly, and with the Gaussian factor integrated out.

When the log prices are centres + loadings·Z, a level is reached on one side of one value of Z. So each payment is
made on a *band* of Z, and its mean is a difference of normal distribution functions.
"""

import math

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout, free_log_level
from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import FAR, choose, exp, larger, normal_density, normal_mass, smaller

_DOUBT = 7.5  # standard deviations: a level further away than this is reached with a chance below 1e-13

# The columns of the table of checks, which has a row for each trigger on each of its dates, in the order of trying.
_DATE, _LOG_LEVEL, _SIDE, _STATE, _NEXT_STATE, _PAYS = range(6)

# The rows of a band: its two edges in Z, and the date whose level made each.
_LOW, _HIGH, _LOW_DATE, _HIGH_DATE = range(4)
_NO_DATE = -1.0

_NO_OPTION = (0.0, 0.0, 1.0, 1.0)


@kernel
def _value(log_prices: Array, checks: Array, payouts: Array) -> Array:
    """Returns what each path is paid. A row of `payouts` is a state's cash, and then its option as a `Leg`."""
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
def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target[i] = source[i]


@inline
def _cut(band: Array, centres: Array, loadings: Array, log_level: float, date: float, cut: Array) -> None:
    """Writes into `cut`'s two rows the Z at which a date's price is at the level, kept inside the band, and its date."""
    for i in range(centres.size):
        z = (log_level - centres[i]) / loadings[i]
        low, high, low_date, high_date = band[_LOW, i], band[_HIGH, i], band[_LOW_DATE, i], band[_HIGH_DATE, i]
        cut[0, i] = smaller(larger(z, low), high)
        cut[1, i] = choose(z <= low, low_date, choose(z >= high, high_date, date))


@inline
def _join(band: Array, low: Array, high: Array, low_date: Array, high_date: Array) -> None:
    """Widens a band to take in another one beside it. Either may be empty."""
    for i in range(low.size):
        own_low, own_high, own_date = band[_LOW, i], band[_HIGH, i], band[_LOW_DATE, i]
        new_low, new_high, new_date = low[i], high[i], low_date[i]
        widens = (new_high > new_low) & ((own_high <= own_low) | (new_low < own_low))
        band[_LOW, i] = choose(widens, new_low, own_low)
        band[_LOW_DATE, i] = choose(widens, new_date, own_date)
        # An empty band's upper edge means nothing, so it is sent below the new one.
        band[_HIGH, i] = choose(widens & (own_high <= own_low), new_low, own_high)
    for i in range(low.size):
        own_high, own_date = band[_HIGH, i], band[_HIGH_DATE, i]
        new_low, new_high, new_date = low[i], high[i], high_date[i]
        widens = (new_high > new_low) & (new_high > own_high)
        band[_HIGH, i] = choose(widens, new_high, own_high)
        band[_HIGH_DATE, i] = choose(widens, new_date, own_date)


@kernel
def _bands(centres: Array, loadings: Array, checks: Array, state_count: int, payment_count: int) -> Array:
    """Returns the band of each state at the end, and then that of each check that pays. Axes: band, row, path."""
    lanes = centres.shape[1]
    bands = np.zeros((state_count + payment_count, 4, lanes))
    for i in range(lanes):
        far = FAR + loadings[-1, i]
        bands[START, _LOW, i], bands[START, _HIGH, i] = -far, far
        bands[START, _LOW_DATE, i], bands[START, _HIGH_DATE, i] = _NO_DATE, _NO_DATE
    cut = np.empty((2, lanes))
    payment = state_count
    for k in range(len(checks)):
        date, log_level, side, state, next_state, pays = checks[k]
        band = bands[int(state)]
        _cut(band, centres[int(date)], loadings[int(date)], log_level, date, cut)
        if side > 0:
            low, high, low_date, high_date = cut[0], band[_HIGH], cut[1], band[_HIGH_DATE]
            moved_edge, moved_date = band[_HIGH], band[_HIGH_DATE]
        else:
            low, high, low_date, high_date = band[_LOW], cut[0], band[_LOW_DATE], cut[1]
            moved_edge, moved_date = band[_LOW], band[_LOW_DATE]
        if pays:
            _copy(low, bands[payment, _LOW])
            _copy(high, bands[payment, _HIGH])
            _copy(low_date, bands[payment, _LOW_DATE])
            _copy(high_date, bands[payment, _HIGH_DATE])
            payment += 1
        if next_state != state:
            if next_state != ENDED:
                _join(bands[int(next_state)], low, high, low_date, high_date)
            _copy(cut[0], moved_edge)
            _copy(cut[1], moved_date)
    return bands


@inline
def _exercised_part(low: float, high: float, at_strike: float, side: float) -> tuple[float, float]:
    """Returns the edges of the part of a band on which an option is in the money."""
    cut = smaller(larger(at_strike, low), high)
    return choose(side > 0, cut, low), choose(side > 0, high, cut)


@kernel
def _integral(bands: Array, amounts: Array, last_centres: Array, last_loadings: Array) -> Array:
    """Returns three rows: the mean of all that is paid, and its options' slopes in the last centre and loading.

    Those slopes hold the bands still. `amounts` has a row for each band, as `payouts` has in `_value`.
    """
    lanes = last_centres.size
    out = np.zeros((3, lanes))
    for k in range(len(amounts)):
        cash, option_cash, units, strike, side = amounts[k]
        lows, highs = bands[k, _LOW], bands[k, _HIGH]
        if cash:
            for i in range(lanes):
                out[0, i] += cash * normal_mass(lows[i], highs[i])
        if units:
            log_strike = math.log(strike)
            for i in range(lanes):
                loading = last_loadings[i]
                low, high = _exercised_part(lows[i], highs[i], (log_strike - last_centres[i]) / loading, side)
                forward = units * exp(last_centres[i] + 0.5 * loading * loading)
                asset = forward * normal_mass(low - loading, high - loading)
                out[0, i] += asset + option_cash * normal_mass(low, high)
                out[1, i] += asset
                out[2, i] += loading * asset + forward * (
                    normal_density(low - loading) - normal_density(high - loading)
                )
    return out


@kernel
def _edge_slopes(bands: Array, amounts: Array, centres: Array, loadings: Array) -> tuple[Array, Array]:
    """Returns the slopes, in the centres and in the loadings, that come from moving the bands' edges."""
    lanes = centres.shape[1]
    by_centre, by_loading = np.zeros(centres.shape), np.zeros(centres.shape)
    by_edge = np.empty(lanes)
    last_centres, last_loadings = centres[-1], loadings[-1]
    for k in range(len(amounts)):
        cash, option_cash, units, strike, side = amounts[k]
        if not (cash or units):
            continue
        for edge_row, date_row, outwards in ((_LOW, _LOW_DATE, -1.0), (_HIGH, _HIGH_DATE, 1.0)):
            edges, dates = bands[k, edge_row], bands[k, date_row]
            for i in range(lanes):
                by_edge[i] = cash
            if units:
                for i in range(lanes):
                    price = exp(last_centres[i] + last_loadings[i] * edges[i])
                    by_edge[i] += choose(side * (price - strike) > 0, option_cash + units * price, 0.0)
            for i in range(lanes):
                by_edge[i] *= outwards * normal_density(edges[i])
            for i in range(lanes):
                if dates[i] != _NO_DATE and bands[k, _HIGH, i] > bands[k, _LOW, i]:
                    date = int(dates[i])
                    slope = -by_edge[i] / loadings[date, i]  # the edge is (log level − centre)/loading
                    by_centre[date, i] += slope
                    by_loading[date, i] += slope * edges[i]
    return by_centre, by_loading


@kernel
def _first_in_doubt(means: Array, variances: Array, checks: Array) -> Array:
    first = np.full(means.shape[1], means.shape[0] - 1)
    for k in range(len(checks) - 1, -1, -1):
        date, log_level = int(checks[k, _DATE]), checks[k, _LOG_LEVEL]
        for i in range(first.size):
            in_doubt = (means[date, i] - log_level) ** 2 < _DOUBT**2 * variances[date, i]
            first[i] = date if in_doubt else first[i]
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
        table[:, _LOG_LEVEL] = free_log_level(trigger.level, timeline.escrows[dates])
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

    def value(self, log_prices: Array) -> Array:
        return _value(log_prices, self._checks, self._amounts[: self._states])

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        bands = _bands(centres, loadings, self._checks, self._states, len(self._amounts) - self._states)
        value, by_last_centre, by_last_loading = _integral(bands, self._amounts, centres[-1], loadings[-1])

        def slopes() -> IntegralSlopes:
            by_centre, by_loading = _edge_slopes(bands, self._amounts, centres, loadings)
            by_centre[-1] += by_last_centre
            by_loading[-1] += by_last_loading
            return IntegralSlopes(by_centre, by_loading)

        # The date that makes an edge changes with the spot, which leaves kinks.
        return Integral(value, slopes, curvature=None)

    def first_in_doubt(self, means: Array, variances: Array) -> Array:
        return _first_in_doubt(means, variances, self._checks)
