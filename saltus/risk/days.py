"""Options on one price, after each day's move of a value at risk.

A move of the spot needs no new transform, as it is the same as a move of the strike. A move of the volatility does. So
over many days a price is interpolated, on Chebyshev points in the two moves, wherever that is measured to be accurate.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from saltus.batch.columns import Columns
from saltus.market.bump import DayMove
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.numerics.arrays import Array
from saltus.risk.states import WorldState

_GRIDS = {(17, 9): 0.01, (65, 17): 0.05, (129, 33): 0.1}
"""By how many returns and volatilities each has: the share of the tolerance that every second point of it may miss by."""
_DAYS_A_POINT = 3  # with fewer days for each volatility of a grid, it is about as quick to value each day
_MOST_AT_ONCE = 100_000  # prices


def prices_after(columns: Columns, today: World, days: Sequence[WorldState]) -> Solution:
    """Returns each option's price after each day's move, and its error. It is NaN where that is not accurate enough."""
    returns, volatilities = np.array([day.move for day in days]).T
    found = np.full((2, len(columns.places), len(days)), np.nan)
    left = np.arange(len(columns.places))
    for shape, share in _GRIDS.items():
        if len(left) and len(np.unique(volatilities)) > _DAYS_A_POINT * shape[1]:
            values, errors = _interpolated(columns.only(left), today, returns, volatilities, shape)
            is_accurate = errors.max(1) < share * columns.tolerances[left]
            found[:, left[is_accurate]] = values[is_accurate], errors[is_accurate]
            left = left[~is_accurate]
    for volatility in np.unique(volatilities).tolist() if len(left) else ():
        own = np.flatnonzero(volatilities == volatility)
        world = days[own[0]].world if volatility else today
        start = 1 + returns[own[0]] if volatility else 1.0
        found[:, left[:, None], own] = _at_spots(columns.only(left), world, (1 + returns[own]) / start)
    return columns.where_accurate(Solution(*found))


def _at_spots(columns: Columns, world: World, multiples: Array) -> Array:
    """Returns the prices and their errors, by option, at these multiples of the world's spot."""
    pieces = np.array_split(multiples, -(-len(multiples) * len(columns.places) // _MOST_AT_ONCE))
    return np.concatenate([np.array(columns.prices_at(world, piece)) for piece in pieces if len(piece)], axis=-1)


def _interpolated(
    columns: Columns, today: World, returns: Array, volatilities: Array, shape: tuple[int, int]
) -> Solution:
    """The error is the most by which half of the points miss what all of them give, with that of the points' own prices."""
    of_returns, of_volatilities = _points(returns, shape[0]), _points(volatilities, shape[1])
    worlds = [DayMove(0.0, volatility).after(today) for volatility in of_volatilities.tolist()]
    values, errors = np.stack([_at_spots(columns, world, 1 + of_returns) for world in worlds], axis=-1)

    def weights(step: int) -> Array:
        """Returns each point's weight in each day's price, when one point in `step` is used."""
        by_return, by_volatility = (
            _weights(of_returns[::step], returns),
            _weights(of_volatilities[::step], volatilities),
        )
        both: Array = np.einsum("dr,dv->rvd", by_return, by_volatility)
        return both

    fine, coarse = (np.einsum("orv,rvd->od", values[:, ::step, ::step], weights(step)) for step in (1, 2))
    of_points = errors.max((1, 2))[:, None] * np.abs(weights(1)).sum((0, 1))
    return Solution(fine, np.abs(fine - coarse).max(1, keepdims=True) + of_points)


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
