"""Many Europeans on one model at once: each maturity's transform serves all of its strikes.

This is Lewis's (2001) integral through s = ½. Where the transform decays slowly, each strike takes one of two bends.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.numerics.contour import Contour
from saltus.numerics.dual import slopes_of, value_of
from saltus.products.vanilla import Vanilla, step_loads

_BEND = 0.3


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


class _Nodes:
    """A row for each bend."""

    def __init__(self, model: Model[Any], spread: float, fineness: int) -> None:
        bends = (_BEND, -_BEND) if model.peaked else (0.0,)
        reach = (1e7 if model.peaked else 60 / spread) * 8**fineness
        step = (0.1 if model.peaked else 0.05) / 2**fineness
        y = step * np.arange(2 * math.ceil(math.asinh(2 * reach) / step / 2) + 1)
        self.s, speeds = np.array([Contour(0.5, 0.5, angle).at(y) for angle in bends]).transpose(1, 0, 2)
        self._weights = speeds * np.where(y == 0, 0.5, 1.0) * step / (math.pi * self.s)

    def bend(self, gaps: Array) -> Array:
        found: Array = (gaps < 0) * (len(self.s) - 1)
        return found

    def integrate(self, cumulants: Array, gaps: Array) -> tuple[Values, Array]:
        """For each option's cumulants on its bend, and its log strike less its centre. Also the first integrand."""
        s, weights = self.s[self.bend(gaps)], self._weights[self.bend(gaps)]
        chances = np.exp(cumulants - s * gaps[:, None]) * weights
        terms = np.array([chances / (1 - s), chances])
        capped, above = sums = terms.imag.sum(2)
        halving = np.abs(sums - 2 * terms.imag[:, :, ::2].sum(2))
        return Values(capped, above, halving + 30 * np.abs(terms[:, :, -1]) + 1e-14 * np.abs(terms).sum(2)), terms[0]


class Strikes:
    def __init__(self, model: Model[Any], maturities: Array, spread: float, fineness: int) -> None:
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
            gaps = log_moneyness + value_of(convexity)[self._which]
            place = self._which, self._nodes.bend(gaps)
            values, terms = self._nodes.integrate(value_of(cumulant).reshape(shape)[place], gaps)
            slopes = np.einsum("qn,qnp->qp", terms, slopes_of(cumulant, len(wrt)).reshape(*shape, len(wrt))[place]).imag
            slopes -= (terms * s[place[1]]).imag.sum(1)[:, None] * slopes_of(convexity, len(wrt))[self._which]
        return values, slopes


@lru_cache(16)
def _transform(model: Model[Any], steps: bytes, loads: bytes) -> tuple[_Nodes, Array, float]:
    """Also the cumulant at 1."""
    lengths, column = np.frombuffer(steps), np.frombuffer(loads)[:, None]
    nodes = _Nodes(model, model.spread(float((lengths * column[:, 0] ** 2).sum())), 1)
    found = model.cumulant(column * np.append(nodes.s, 1.0), lengths)
    return nodes, found[:-1].reshape(nodes.s.shape), float(found[-1].real)


def in_any_market(model: Model[Any], claim: Vanilla, log_forwards: Array) -> tuple[Array, Array]:
    """An unscaled claim's undiscounted value and its error, from a transform that is kept for other markets."""
    with np.errstate(all="ignore"):
        nodes, cumulants, at_one = _transform(model, claim.steps.tobytes(), step_loads(claim.weights).tobytes())
        centre = claim.offset + (claim.weights * (log_forwards - model.convexity(claim.steps))).sum()
        gaps = np.array([math.log(claim.leg.strike) - centre])
        return nodes.integrate(cumulants[nodes.bend(gaps)], gaps)[0].of_legs(np.array(claim.leg), np.exp(at_one - gaps))
