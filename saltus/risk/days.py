"""Options on one price, after each day's move of a value at risk.

A move of the spot needs no new transform, where prices scale with it, as it is a move of the strike. A move of the volatility does. So
over many days a price is interpolated, on Chebyshev points in both moves or else in the volatility alone, wherever
that is measured to be accurate.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from saltus.batch.columns import Columns
from saltus.market.bump import DayMove
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.numerics.arrays import Array
from saltus.risk.states import WorldState

_GRIDS = ((17, 9), (None, 17), (None, 33))  # how many returns, or each day's own, by how many volatilities
_GRIDS_OF_SOLVES = ((17, 5), (17, 9))  # where each spot takes a solve of its own, whose errors may fill the tolerance
_OF_TOLERANCE = 0.02  # the most that every second point of a grid may miss by
_ROUGHNESS = 2  # on that miss. A shock's clock is only once differentiable, and errors of 1.3 times it were measured
_LEAST_GAIN = 10  # from every fourth point to every second. A kink gains less, and its error is hard to measure
_DAYS_A_POINT = 3  # with fewer days for each volatility of a grid, it is about as quick to value each day
_NEAR = math.log(2)  # no maturity is farther than this, in its log, from the tenors on either side
_SHORT_OF_A_CAP = 0.95
_MOST_AT_ONCE = 100_000  # prices


def prices_after(columns: Columns, today: World, days: Sequence[WorldState]) -> Solution:
    """Returns each option's price after each day's move, and its error. It is NaN where that is not accurate enough."""
    returns, volatilities = np.array([day.move for day in days]).T
    found = np.full((2, len(columns.places), len(days)), np.nan)
    scales = columns.plan.problem.scales_with_spot
    for left, smooth in _smooth_ranges(columns.options.maturities, days, volatilities):
        for shape in _GRIDS if scales else _GRIDS_OF_SOLVES:
            levels = len(np.unique(volatilities[smooth]))
            saves_work = (
                levels > _DAYS_A_POINT * shape[1]
                if scales
                else len(smooth) > (shape[0] or 0) * min(levels, shape[1]) * 1.5
            )
            if len(left) and saves_work:
                prices = np.array(
                    _interpolated(columns.only(left), today, returns[smooth], volatilities[smooth], shape)
                )
                is_accurate = prices[1].max(1) < (_OF_TOLERANCE if scales else 1.0) * columns.tolerances[left]
                found[:, left[is_accurate, None], smooth] = prices[:, is_accurate]
                left = left[~is_accurate]
    for volatility in np.unique(volatilities[np.isnan(found[0]).any(0)]).tolist():
        own = np.flatnonzero(volatilities == volatility)
        left = np.flatnonzero(np.isnan(found[0][:, own[0]]))
        world, start = (days[own[0]].world, 1 + returns[own[0]]) if volatility else (today, 1.0)
        found[:, left[:, None], own] = _at_spots(columns.only(left), world, (1 + returns[own]) / start)
    return columns.where_accurate(Solution(*found))


def _smooth_ranges(maturities: Array, days: Sequence[WorldState], volatilities: Array) -> Iterator[tuple[Array, Array]]:
    """Yields options and days, by their ranks, over which the prices have no kink.

    They have one where a volatility near their maturity stops moving as it is asked to.
    """

    def is_capped(rank: int, own: Array) -> Array:
        tenors = np.array(days[rank].world.only.capped_tenors)
        return np.asarray((np.abs(np.log(own[:, None] / tenors)) <= _NEAR).any(1))

    order = np.argsort(volatilities)
    falls, rises = order[volatilities[order] < 0][::-1], order[volatilities[order] >= 0]
    has_kink = is_capped(order[0], maturities) | is_capped(order[-1], maturities)
    yield np.flatnonzero(~has_kink), order
    if has_kink.any():
        ends = [
            bisect(side, False, key=lambda rank: bool(is_capped(rank, maturities[has_kink]).any()))
            for side in (falls, rises)
        ]
        smooth = np.concatenate([falls[: ends[0]], rises[: ends[1]]])
        # A cap is only reported once it takes a little of a move, so the kink lies just before.
        least, most = (_SHORT_OF_A_CAP * extreme(volatilities[smooth], default=0.0) for extreme in (min, max))
        yield np.flatnonzero(has_kink), smooth[(volatilities[smooth] >= least) & (volatilities[smooth] <= most)]


def _at_spots(columns: Columns, world: World, multiples: Array) -> Array:
    """Returns the prices and their errors, by option, at these multiples of the world's spot."""
    pieces = np.array_split(multiples, -(-len(multiples) * len(columns.places) // _MOST_AT_ONCE))
    return np.concatenate([np.array(columns.prices_at(world, piece)) for piece in pieces if len(piece)], axis=-1)


def _interpolated(
    columns: Columns, today: World, returns: Array, volatilities: Array, shape: tuple[int | None, int]
) -> Solution:
    """The error is the most by which every second point misses what all of them give, with that of the points' own prices."""
    of_returns, of_volatilities = _points(returns, shape[0]) if shape[0] else returns, _points(volatilities, shape[1])
    worlds = [DayMove(0.0, volatility).after(today) for volatility in of_volatilities.tolist()]
    values, errors = np.stack([_at_spots(columns, world, 1 + of_returns) for world in worlds], axis=-1)

    def from_points(prices: Array, step: int, form: Callable[[Array], Array] = np.positive) -> Array:
        """Returns each day's prices from one point in `step`, given a price by option, return and volatility."""
        prices = prices[:, :, ::step]
        if shape[0]:
            prices = np.einsum(
                "orv,dr->odv", prices[:, ::step], form(_weights(of_returns[::step], returns)), optimize=True
            )
        by_day: Array = np.einsum("odv,dv->od", prices, form(_weights(of_volatilities[::step], volatilities)))
        return by_day

    fine = from_points(values, 1)
    miss, rough_miss = (np.abs(fine - from_points(values, step)).max(1, keepdims=True) for step in (2, 4))
    of_points = from_points(errors, 1, np.abs)
    converges = miss <= np.maximum(rough_miss / _LEAST_GAIN, of_points.max(1, keepdims=True))
    # The volatility moves the drift, and so can take a day across the peak of a short law, which is a mild kink.
    across_kink = np.inf if shape[0] else _ROUGHNESS * np.maximum(miss, rough_miss)
    return Solution(fine, np.where(converges, _ROUGHNESS * miss, across_kink) + of_points)


def _points(moves: Array, count: int) -> Array:
    """Returns Chebyshev's extreme points over the range of these moves, or the one move that they all are."""
    least, most = moves.min(), moves.max()
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    points: Array = least + (most - least) * shares[: count if most > least else 1]
    return points


def _weights(points: Array, moves: Array) -> Array:
    """Returns, for each move, the weight of each point in the polynomial through them all."""
    if len(points) == 1:
        return np.ones((len(moves), 1))
    signs = (-1.0) ** np.arange(len(points))
    signs[[0, -1]] /= 2  # Berrut and Trefethen (2004), (5.4)
    weights: Array = BarycentricInterpolator(points, np.eye(len(points)), wi=signs)(moves)
    return weights
