"""Dupire's (1994) equation for the calls, ∂c/∂t = σ²K²/2·∂²c/∂K², solved forward in time.

Arrays have a row for each strike, and a lane for each of some local volatilities. Numerov's rule is of the fourth order
in the strike. A piece of time is one step however long it is, as its exponential is taken to be a polynomial in the
resolvent of one implicit step (Andersson 1981), which errs by under a millionth of what the step adds.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.stencils import stencils
from saltus.surfaces.quotes import Pieces

_SOLVES, _POLE = 14, 0.085  # the second is the implicit step's share of the piece
_STENCIL = 10  # a fit would follow the ripple that a shorter one leaves as the spot moves, and gamma would show it
_MOST_WIDENING = 1.5  # from one cell to the next. Beyond it Numerov's weights turn negative
_LEAST_DEPTH, _LEAST_HEIGHT, _DEVIATIONS = 10.0, 5.0, 9.0  # of the axis, in log price or in the widest deviation


def _of_resolvent(u: Array) -> Array:
    """Returns (exp z − 1)/(u − 1), where u = 1/(1 − pole·z)."""
    return np.asarray(np.expm1((1 - 1 / u) / _POLE) / (u - 1))


_POLYNOMIAL = (
    np.polynomial.Chebyshev.interpolate(_of_resolvent, _SOLVES - 1, [0, 1]).convert(kind=np.polynomial.Polynomial).coef
)


@kernel
def _diffused(
    calls: Array, variances: Array, length: float, strikes: Array, bend: Array, mass: Array, polynomial: Array
) -> Array:
    """Returns the calls so much later. `calls` has one lane for all, or one for each."""
    count, lanes = variances.shape
    weight, inverses = _POLE * length / 2, np.empty((count, lanes))
    for node in range(count):
        for lane in range(lanes):
            inverses[node, lane] = 1 / (weight * strikes[node] ** 2 * variances[node, lane])
    lowers, pivots, uppers = np.zeros((count, lanes)), np.zeros((count, lanes)), np.zeros((count, lanes))
    for node in range(1, count - 1):
        before, own, after = inverses[node - 1], inverses[node], inverses[node + 1]
        lower, pivot, upper, passed = lowers[node], pivots[node], uppers[node], uppers[node - 1]
        (m0, m1, m2), (b0, b1, b2) = mass[node], bend[node]
        for lane in range(lanes):
            lower[lane] = m0 * before[lane] - b0
            pivot[lane] = 1 / (m1 * own[lane] - b1 - lower[lane] * passed[lane])
            upper[lane] = (m2 * after[lane] - b2) * pivot[lane]

    # Horner's rule, on what one implicit step adds to the calls. A solve finds what the resolvent adds to `total`.
    total, added, first = np.empty((count, lanes)), np.zeros((count, lanes)), np.zeros((count, lanes))
    for node in range(count):
        for lane in range(lanes):
            total[node, lane] = calls[node, min(lane, calls.shape[1] - 1)]
    later = total.copy()
    for done, coefficient in enumerate(polynomial[::-1]):
        for node in range(1, count - 1):
            (b0, b1, b2), before, own, after = bend[node], total[node - 1], total[node], total[node + 1]
            target, passed, lower, pivot = added[node], added[node - 1], lowers[node], pivots[node]
            for lane in range(lanes):
                source = b0 * before[lane] + b1 * own[lane] + b2 * after[lane]
                target[lane] = (source - lower[lane] * passed[lane]) * pivot[lane]
        for node in range(count - 2, 0, -1):
            target, passed, upper = added[node], added[node + 1], uppers[node]
            for lane in range(lanes):
                target[lane] -= upper[lane] * passed[lane]
        flat, of_solve, of_first = total.reshape(-1), added.reshape(-1), first.reshape(-1)
        for place in range(0 if done else len(flat)):
            of_first[place], flat[place] = of_solve[place], -of_solve[place]
        for place in range(len(flat)):
            flat[place] += of_solve[place] + coefficient * of_first[place]
    flat, of_total = later.reshape(-1), total.reshape(-1)
    for place in range(len(flat)):
        flat[place] += of_total[place]
    return later


@kernel
def _read(calls: Array, firsts: Array, weights: Array) -> Array:
    read = np.zeros((len(firsts), calls.shape[1]))
    for point, first in enumerate(firsts):
        target = read[point]
        for place in range(_STENCIL):
            weight, own = weights[point, place], calls[first + place]
            for lane in range(len(target)):
                target[lane] += weight * own[lane]
    return read


class Reader(NamedTuple):
    """Interpolates the calls at some strikes."""

    firsts: Array
    weights: Array
    """By the order of the derivative, the strike and the node."""

    def __call__(self, calls: Array, order: int = 0) -> Array:
        read: Array = _read(calls, self.firsts, self.weights[order])
        return read


class StrikeAxis:
    """Strikes whose logs are evenly spaced within `width` of the forward's, which is a node, and geometrically beyond."""

    def __init__(self, width: float, widest_deviation: float, spacing: float) -> None:
        reach = _DEVIATIONS * widest_deviation + widest_deviation**2 / 2
        below, above = (
            math.ceil(math.asinh(max(reach, least) / width) / spacing) for least in (_LEAST_DEPTH, _LEAST_HEIGHT)
        )
        self._forward = below
        self.log_strikes: Array = width * np.sinh(spacing * np.arange(-below, above + 1))
        self.strikes: Array = np.exp(self.log_strikes)

        gaps = np.diff(self.strikes)
        back, ahead = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        before, after = 2 / (back * (back + ahead)), 2 / (ahead * (back + ahead))
        self._bend = np.column_stack([before, -before - after, after])
        is_even = ahead < _MOST_WIDENING * back
        before, after = (
            is_even * np.array([before, after]) * (back * ahead + np.outer([1, -1], back**2 - ahead**2)) / 12
        )
        self._mass = np.column_stack([before, 1 - before - after, after])

    def today(self) -> Array:
        """Returns the calls now. Sampling a kink loses a twelfth of a cell, which is put back."""
        calls: Array = np.maximum(1 - self.strikes, 0.0)
        calls[self._forward] += (self.strikes[self._forward + 1] - self.strikes[self._forward - 1]) / 24
        return calls[:, None]

    def reader(self, strikes: Array) -> Reader:
        """Strikes above the axis are read at its top, where a call is worth nothing."""
        return Reader(*stencils(self.strikes, np.minimum(strikes, self.strikes[-1]), _STENCIL))

    def means(self, calls: Array) -> Array:
        """Returns the call that is struck at 0. It exceeds the forward by what prices near 0 could not pay of the dividends."""
        means: Array = calls[0] + (calls[0] - calls[1]) * self.strikes[0] / (self.strikes[1] - self.strikes[0])
        return means

    def after(self, calls: Array, variances: Array, pieces: Pieces) -> Array:
        """Returns the calls after some pieces of time that have the same local variances, and after their dividends."""
        for length, scale, cash in zip(
            pieces.lengths.tolist(), pieces.scales.tolist(), pieces.cash.tolist(), strict=True
        ):
            calls = _diffused(
                calls, variances, max(length, TINY**0.1), self.strikes, self._bend, self._mass, _POLYNOMIAL
            )
            if cash:
                calls = scale * self.reader((self.strikes + cash) / scale)(calls)
        return calls
