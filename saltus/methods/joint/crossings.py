"""What a program's jumps add to its slopes, with no blending and so with no bias.

A condition on the level makes the payoff jump where the level is at a barrier on a date. Each path is moved there by the
shock that all the members have in common, and the program is run on both sides. The jump, times the shock's density at
that point, is the slope that a sharp sweep leaves out. It is conditional Monte Carlo, as in Fu and Hu (1997).

Of a level that is watched on many dates, a knock-in jumps only on the date on which the moved path has its extreme. So a
path is moved to that date, and to one other that is drawn to stand for all the rest, at which another program may jump.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from saltus.methods.joint.barriers import Barriers, ClaimsBarriers
from saltus.methods.joint.levels import Level
from saltus.methods.joint.motions.motion import CommonShock
from saltus.methods.joint.paths import Block
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, clamp, larger, log, normal_density, quick_exp

_BESIDE = 1e-9  # of a barrier
_NODE = 16.0  # about as far as paths are moved, so that the rounding of a sweep is not magnified
_LEVELS_AT_ONCE = 2**17
_LARGEST_MOVE = 100.0  # of a log price. A path that would need more has no weight
_IF_NO_RECORD = 0.1  # how much less often a date is drawn on which the moved path is not at its first hit


class Crossed(NamedTuple):
    """One claim of a weighted sum."""

    weight: float
    value_of: Callable[[Array], Array]
    barriers: ClaimsBarriers


class _Prices(NamedTuple):
    """A block's, with the common shock up to each date."""

    level: Level
    offsets: Array
    levels: Array
    modelled: Array
    shocks: Array
    variances: Array


class _Crossings(NamedTuple):
    """Moves of the paths to barriers. Each has a level and an anchor, and in the other fields a row of lanes."""

    levels: Array
    anchors: Array
    dates: Array
    """Where all the lanes share their anchor for a date, the row is empty."""
    factors: Array
    """By which the prices must grow on that date."""
    rates: Array
    """Their logs, over the shock's variance up to that date."""
    densities: Array
    """Of the log prices on that date, so moved."""


@kernel
def _so_far(by_step: Array, counts: Array) -> Array:
    """Returns the sums of some steps up to each date."""
    lanes = by_step.shape[1]
    sums, total, step = np.empty((len(counts), lanes)), np.zeros(lanes), 0
    for date in range(len(counts)):
        for own in by_step[step : counts[date]]:
            for i in range(lanes):
                total[i] += own[i]
        step = counts[date]
        for i in range(lanes):
            sums[date, i] = total[i]
    return sums


@inline
def _write_factors(prices: _Prices, date: int, barrier: float, factors: Array) -> None:
    """Writes the factor of all the modelled prices that takes the level to a barrier."""
    scales, side, offsets, levels = prices.level.scales, prices.level.side, prices.offsets[date], prices.levels[date]
    if side == 0 or not offsets.any():
        fixed = (scales * offsets).sum()
        for i in range(len(factors)):
            factors[i] = (barrier - fixed) / (levels[i] - fixed)
        return
    factors[:] = side * 1e300
    for member in range(len(scales)):
        wanted, modelled = barrier / scales[member] - offsets[member], prices.modelled[date, member]
        for i in range(len(factors) if scales[member] else 0):
            factors[i] = -side * larger(-side * factors[i], -side * wanted / modelled[i])


@kernel
def _to_each(prices: _Prices, barriers: Barriers) -> _Crossings:
    """Returns the moves to each of some barriers. Each date up to the anchor takes its share of the shock."""
    count, lanes = len(barriers.dates), prices.levels.shape[1]
    factors, rates, densities = np.empty((count, lanes)), np.empty((count, lanes)), np.empty((count, lanes))
    for k in range(count):
        factor, rate, density, anchor = factors[k], rates[k], densities[k], barriers.anchors[k]
        own, whole, shocks = prices.variances[barriers.dates[k]], prices.variances[anchor], prices.shocks[anchor]
        _write_factors(prices, barriers.dates[k], barriers.levels[k], factor)
        for i in range(lanes):
            factor[i] = larger(factor[i], 1e-100)
            rate[i] = log(factor[i]) / own[i]
        for i in range(lanes):
            deviation = math.sqrt(whole[i])
            density[i] = normal_density(shocks[i] / deviation + rate[i] * deviation) * deviation / own[i]
    return _Crossings(barriers.levels, barriers.anchors, np.empty((count, 0), np.int64), factors, rates, densities)


@kernel
def _two_of(each: _Crossings, dates: Array, side: float, uniforms: Array) -> _Crossings:
    """Returns the move after which a path only touches a level, and one of the rest, drawn by its density.

    `side` is 1 if the paths start above the level, and else −1.
    """
    count, lanes = each.rates.shape
    chances, extremes, totals = np.empty((count, lanes)), np.full(lanes, -np.inf), np.zeros(lanes)
    first, second = np.zeros(lanes), np.zeros(lanes)
    for k in range(count):
        rates, densities, own = each.rates[k], each.densities[k], chances[k]
        for i in range(lanes):
            is_record = side * rates[i] > extremes[i]
            own[i] = densities[i] * choose(is_record, 1.0, _IF_NO_RECORD)
            first[i], extremes[i] = choose(is_record, float(k), first[i]), larger(extremes[i], side * rates[i])
    for i in range(lanes):
        chances[int(first[i]), i] = 0.0
    for own in chances:
        for i in range(lanes):
            totals[i] += own[i]
    left = uniforms * totals
    for k in range(count):
        own = chances[k]
        for i in range(lanes):
            second[i] = choose((left[i] > 0) & (own[i] > 0), float(k), second[i])
            left[i] -= own[i]

    at, factors, rates, densities = (
        np.empty((2, lanes), np.int64),
        np.empty((2, lanes)),
        np.empty((2, lanes)),
        np.empty((2, lanes)),
    )
    for i in range(lanes):
        for row, k in enumerate((int(first[i]), int(second[i]))):
            at[row, i], factors[row, i], rates[row, i] = dates[k], each.factors[k, i], each.rates[k, i]
            densities[row, i] = each.densities[k, i]
        chance = chances[int(second[i]), i]
        densities[1, i] = densities[1, i] / chance * totals[i] if chance > 0 else 0.0
    return _Crossings(each.levels[:2], each.anchors[:2], at, factors, rates, densities)


@kernel
def _moved(prices: _Prices, crossings: _Crossings) -> Array:
    """Returns the levels of the paths that are moved to just above each barrier, and to just below."""
    (dates, count, lanes), side, has_offsets = prices.modelled.shape, prices.level.side, prices.offsets.any()
    moved, growths = np.empty((dates, len(crossings.levels), 2, lanes)), np.empty(lanes)
    for k in range(len(crossings.levels)):
        barrier, anchor, rates = crossings.levels[k], crossings.anchors[k], crossings.rates[k]
        for date in range(dates):
            above, below, so_far, own = (
                moved[date, k, 0],
                moved[date, k, 1],
                prices.variances[date],
                prices.levels[date],
            )
            for i in range(lanes if date <= anchor else 0):
                growths[i] = quick_exp(clamp(rates[i] * so_far[i], _LARGEST_MOVE))
            for i in range(lanes):
                above[i] = -side * 1e300 if has_offsets else own[i] * growths[i]
            for member in range(count if has_offsets else 0):
                scale, offset = prices.level.scales[member], prices.offsets[date, member]
                modelled = prices.modelled[date, member]
                for i in range(lanes if scale else 0):
                    part = scale * (modelled[i] * growths[i] + offset)
                    above[i] = choose(side == 0, above[i] + part, side * larger(side * above[i], side * part))
            for i in range(lanes):
                below[i] = above[i]
        if not crossings.dates.size:
            moved[anchor, k, 0], moved[anchor, k, 1] = barrier * (1 + _BESIDE), barrier * (1 - _BESIDE)
        for i, date in enumerate(crossings.dates[k]):
            moved[date, k, 0, i], moved[date, k, 1, i] = barrier * (1 + _BESIDE), barrier * (1 - _BESIDE)
    return moved.reshape(dates, -1)


@inline
def _add_on_dates(block: Array, anchor: int, dates: Array, member: int, values: Array) -> None:
    """Adds each lane's value on its own date or, if they have none, on the anchor."""
    target = block[anchor, member]
    for i in range(0 if len(dates) else len(values)):
        target[i] += values[i]
    for i in range(len(dates)):
        block[dates[i], member, i] += values[i]


@kernel
def _add_slopes(
    prices: _Prices, crossings: _Crossings, jumps: Array, by_centres: Array, by_offsets: Array, by_shock: Array
) -> None:
    """Adds each jump to the slopes of the members that make the level there."""
    (_, count, lanes), scales, is_sum = prices.modelled.shape, prices.level.scales, prices.level.side == 0
    weights, slopes, offsets, parts = np.empty(lanes), np.empty(lanes), np.empty(lanes), np.empty((count, lanes))
    for k in range(len(crossings.levels)):
        barrier, anchor, dates, jump = crossings.levels[k], crossings.anchors[k], crossings.dates[k], jumps[k]
        factors, rates, densities = crossings.factors[k], crossings.rates[k], crossings.densities[k]
        weights[:] = 1e-300
        for member in range(count):
            scale, part, on_anchor = scales[member], parts[member], prices.modelled[anchor, member]
            for i in range(lanes):
                part[i], offsets[i] = on_anchor[i], prices.offsets[anchor, member]
            for i, date in enumerate(dates):
                part[i], offsets[i] = prices.modelled[date, member, i], prices.offsets[date, member]
            for i in range(lanes):
                own = scale * part[i] * factors[i]
                part[i] = choose(is_sum | (abs(own + scale * offsets[i] - barrier) <= _BESIDE * barrier), own, 0.0)
                weights[i] += part[i]
        for i in range(lanes):
            weights[i] = choose(densities[i] > 0, densities[i] * jump[i] / weights[i], 0.0)
        for member in range(count):
            part = parts[member]
            if len(by_offsets):
                for i in range(lanes):
                    slopes[i] = choose(part[i] != 0, weights[i] * scales[member], 0.0)
                _add_on_dates(by_offsets, anchor, dates, member, slopes)
            for i in range(lanes):
                slopes[i] = choose(part[i] != 0, weights[i] * part[i], 0.0)
            _add_on_dates(by_centres, anchor, dates, member, slopes)
            for of_power in by_shock:
                for i in range(lanes):
                    slopes[i] *= rates[i]
                _add_on_dates(of_power, anchor, dates, member, slopes)


def _crossings(prices: _Prices, barriers: ClaimsBarriers, uniforms: Array) -> Iterator[_Crossings]:
    """Yields them a few at a time, so that the moved paths fit the cache."""
    at_once = max(_LEVELS_AT_ONCE // (2 * prices.levels.size), 1)
    for first in range(0, len(barriers.single.dates), at_once):
        yield _to_each(prices, Barriers(*(each[first : first + at_once] for each in barriers.single)))
    for watched in barriers.watched:
        side = 1.0 if barriers.start > watched.levels[0] else -1.0
        yield _two_of(_to_each(prices, watched), watched.dates, side, uniforms)


def add_crossings(
    claims: Sequence[Crossed],
    level: Level,
    offsets: Array,
    block: Block,
    shock: CommonShock,
    uniforms: Array,
    by_prices: tuple[Array, Array],
) -> dict[float, Array]:
    """Adds the jumps' part to the slopes in the centres and in the offsets. Each path has one of the `uniforms`.

    That part must be swept back along paths that are each moved by their own multiple of the shock's `normals`. A sweep is
    linear in that multiple, or quadratic under a stochastic variance. So this returns, for one or two multiples, the
    share of the slopes in the centres that is to be swept there, and not on the paths as they were drawn.
    """
    by_shock = np.zeros((1 if block.moves.variances is None else 2, *block.modelled.shape))
    so_far = (_so_far(np.array(each, order="C"), level.counts) for each in (shock.sizes, shock.variances))
    prices = _Prices(level, offsets, block.levels, block.modelled, *so_far)
    for weight, value_of, barriers in claims:
        for crossings in _crossings(prices, barriers, uniforms):
            above, below = value_of(_moved(prices, crossings)).reshape(-1, 2, len(uniforms)).transpose(1, 0, 2)
            _add_slopes(prices, crossings, weight * (above - below), *by_prices, by_shock)
    if len(by_shock) == 1:
        return {1.0: by_shock[0]}
    return {node: (by_shock[1] / node + by_shock[0]) / (2 * node) for node in (_NODE, -_NODE)}
