"""Whether any model has a surface's prices, to within their rounding.

One does if the greatest call prices that are convex in the strike, never fall with time and stay under the quotes'
upper ends also stay above their lower ones (as in Davis and Hobson 2007).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from saltus.numerics.arrays import Array
from saltus.surfaces.quotes import Quotes

_COARSEST_DECIMALS, _FINEST_DECIMALS = 3, 8  # a volatility of 0.2 is taken to be 20.0%
_LEAST_SLACK = 2.5e-5  # of the forward: half of what a surface is repriced to
_ORIGIN = -1  # stands for the call that is struck at 0


class Arbitrage(NamedTuple):
    """A call that costs more than a mix of others which pays at least as much. Both are places among the quotes."""

    dear: int
    cheap: list[int]


def rounding_of(volatilities: Array) -> float:
    """Returns half a unit in the last place that any of them is given to."""
    decimals = range(_COARSEST_DECIMALS, _FINEST_DECIMALS)
    places = next((each for each in decimals if np.abs(volatilities.round(each) - volatilities).max() < 1e-12), 12)
    return 0.5 * 10.0**-places


def _greatest_convex(strikes: Array, calls: Array) -> Array:
    """Returns the greatest convex and falling function under some calls, at their rising strikes."""
    gaps = np.diff(strikes)
    slopes = isotonic_regression(np.diff(calls) / gaps, weights=gaps).x
    greatest: Array = calls[0] + np.append(0.0, (np.minimum(slopes, 0.0) * gaps).cumsum())
    return greatest


@lru_cache(64)
def worst_arbitrage(quotes: Quotes) -> Arbitrage | None:
    """Returns the largest in the last expiry that has any."""
    calls = quotes.values(quotes.deviations) + np.maximum(1 - quotes.strikes, 0.0)
    slack = _LEAST_SLACK + rounding_of(quotes.volatilities) * quotes.vegas
    bounds = np.empty((3, 0))  # the strike, the most that the call is worth, and the quote that says so
    for expiry, own in reversed(list(enumerate(quotes.by_expiry))):
        strikes, places = quotes.strikes[own], np.arange(own.start, own.stop)
        bounds = np.hstack([[[0.0], [1.0], [_ORIGIN]], [strikes, (calls + slack)[own], places], bounds])
        bounds = bounds[:, np.lexsort(bounds[1::-1])]
        bounds = bounds[:, np.diff(bounds[0], prepend=-1.0) > 0]
        greatest = _greatest_convex(*bounds[:2])
        excesses = (calls - slack)[own] - np.interp(strikes, bounds[0], greatest)
        bounds = bounds[:, bounds[1] < greatest + 1e-12]
        if excesses.max() > 0:
            above = int(np.searchsorted(bounds[0], strikes[excesses.argmax()]))
            cheap = [int(place) for place in bounds[2, max(above - 1, 0) : above + 1] if place != _ORIGIN]
            return Arbitrage(int(places[excesses.argmax()]), cheap)

        pieces = quotes.pieces.only(quotes.pieces.expiries == expiry)
        for scale, cash in zip(pieces.scales[::-1], pieces.cash[::-1], strict=True):
            bounds[:2] = (bounds[:2] + np.array([[cash], [0.0]])) / scale
    return None
