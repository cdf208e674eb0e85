"""Many Europeans on one model at once: each maturity's transform serves all of its strikes.

This is Lewis's (2001) integral through s = ½. Where the transform decays slowly, each strike takes one of two bends.
"""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.numerics.contour import Contour
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.jit import kernel
from saltus.products.vanilla import Vanilla, step_loads

_BEND = 0.3
_DEAD = -40.0


class Values(NamedTuple):
    """For each option, in units of its strike, and undiscounted."""

    capped: Array
    """E[min(S, strike)], from which come the call and the put."""
    above: Array
    """P(S > strike)."""
    errors: Array
    """Of those two."""

    def of_legs(self, legs: Array, growth: Array) -> tuple[Array, Array]:
        """The legs' values and their errors. `growth` is each forward over its strike."""
        cash, units, strikes, sides = legs
        option, gaps = np.where(sides > 0, growth, 1.0) - self.capped, cash + units * strikes
        values = sides * units * strikes * option + gaps * np.where(sides > 0, self.above, 1 - self.above)
        return values, np.abs(units) * strikes * (self.errors[0] + 1e-15 * growth) + np.abs(gaps) * self.errors[1]


@kernel
def _sums(cumulants: Array, which: Array, gaps: Array, nodes: Array, weights: Array) -> Array:
    """Rows: the two values, their errors from every other node and from the last one, and the slopes."""
    out, terms = np.zeros((4 + len(cumulants), gaps.size)), np.empty(nodes.shape[1], np.complex128)
    ratios = 1 / (1 - nodes)
    for q in range(gaps.size):
        bend = (gaps[q] < 0) * (len(nodes) - 1)
        sizes = 0.0
        for n in range(terms.size):
            log = cumulants[0, which[q], bend, n] - nodes[bend, n] * gaps[q]
            chance = 0j if log.real < _DEAD else cmath.exp(log) * weights[bend, n]
            terms[n], sign = chance * ratios[bend, n], 1 - 2 * (n % 2)
            for row, term in enumerate((terms[n].imag, chance.imag)):
                out[row, q] += term
                out[2 + row, q] += sign * term
            out[-1, q] -= (terms[n] * nodes[bend, n]).imag
            sizes += abs(chance.real) + abs(chance.imag)
        out[2, q] = abs(out[2, q]) + 30 * abs(terms[-1]) + 2e-14 * sizes
        out[3, q] = abs(out[3, q]) + 30 * abs(chance) + 1e-14 * sizes
        for k in range(1, len(cumulants)):
            slopes, total = cumulants[k, which[q], bend], 0.0
            for n in range(terms.size):
                total += (terms[n] * slopes[n]).imag
            out[3 + k, q] = total
    return out


class _Nodes:
    """A row for each bend."""

    def __init__(self, model: Model[Any], spread: float, fineness: float) -> None:
        bends = (_BEND, -_BEND) if model.is_peaked else (0.0,)
        reach = (1e7 if model.is_peaked else 60 / spread) * 8 ** max(fineness, 0)
        step = (0.1 if model.is_peaked else 0.05) / 2**fineness
        y = step * np.arange(2 * math.ceil(math.asinh(2 * reach) / step / 2) + 1)
        self.s, speeds = map(np.array, zip(*(Contour(0.5, 0.5, angle).at(y) for angle in bends), strict=True))
        self._weights = speeds * np.where(y == 0, 0.5, 1.0) * step / (math.pi * self.s)

    def integrate(self, cumulants: Array, which: Array, gaps: Array) -> tuple[Values, Array]:
        """`cumulants` has the axes: value and then slopes, law, bend, node. `which` is each option's law.

        Also the slopes of `capped`: in each direction, and last in the gap, which is the log strike less the centre.
        """
        sums = _sums(np.ascontiguousarray(cumulants), which, gaps, self.s, self._weights)
        return Values(sums[0], sums[1], sums[2:4]), sums[4:]


class Strikes:
    def __init__(self, model: Model[Any], maturities: Array, spread: float, fineness: float) -> None:
        """`spread` is about the deviation of the shortest maturity's log price. Each `fineness` doubles the nodes."""
        self._times, self._which = np.unique(maturities, return_inverse=True)
        self._nodes = _Nodes(model, spread, fineness)

    def __call__(self, model: Model[Any], log_moneyness: Array, wrt: Sequence[str] = ()) -> tuple[Values, Array]:
        """`log_moneyness` is log(strike/forward). Also the slopes of `capped`, with a column for each parameter."""
        s, moving = self._nodes.s, model.differentiated(self._times, wrt)[0]
        shape = len(self._times), *s.shape
        with np.errstate(all="ignore"):
            cumulant = moving.cumulant(np.broadcast_to(s, shape).reshape(1, -1), np.repeat(self._times, s.size)[None])
            convexity = moving.convexity(np.diff(self._times, prepend=0.0))
        stacked = np.vstack([value_of(cumulant), slopes_of(cumulant, len(wrt)).T]).reshape(-1, *shape)
        values, slopes = self._nodes.integrate(stacked, self._which, log_moneyness + value_of(convexity)[self._which])
        return values, slopes[:-1].T + slopes[-1, :, None] * slopes_of(convexity, len(wrt))[self._which]


@lru_cache(16)
def _transform(model: Model[Any], steps: bytes, loads: bytes) -> tuple[_Nodes, Array, float]:
    """Also the cumulant at 1."""
    lengths, column = np.frombuffer(steps), np.frombuffer(loads)[:, None]
    nodes = _Nodes(model, model.deviation(float((lengths * column[:, 0] ** 2).sum())), 1)
    found = model.cumulant(column * np.append(nodes.s, 1.0), lengths)
    return nodes, found[:-1].reshape(nodes.s.shape), float(found[-1].real)


def in_any_market(model: Model[Any], claim: Vanilla, log_forwards: Array) -> tuple[Array, Array]:
    """An unscaled claim's undiscounted value and its error, from a transform that is kept for other markets."""
    with np.errstate(all="ignore"):
        nodes, cumulants, at_one = _transform(model, claim.steps.tobytes(), step_loads(claim.weights).tobytes())
        centre = claim.offset + (claim.weights * (log_forwards - model.convexity(claim.steps))).sum()
        gaps = np.array([math.log(claim.leg.strike) - centre])
        found = nodes.integrate(cumulants[None, None], np.zeros(1, int), gaps)[0]
        if gaps[0] < -20:  # so small a strike is its own bound on the error
            found = Values(np.ones(1), np.ones(1), np.ones((2, 1)))
        return found.of_legs(np.array(claim.leg), np.exp(at_one - gaps))
