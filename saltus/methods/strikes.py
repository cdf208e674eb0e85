"""Many Europeans on one model at once: each maturity's transform serves all of its strikes.

This is Lewis's (2001) integral through s = ½. Where the transform decays slowly, each strike takes one of two bends.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.numerics.contour import Contour
from saltus.numerics.dual import slopes_of, value_of

_BEND = 0.3


class Values(NamedTuple):
    """For each option, in units of its strike, and undiscounted."""

    capped: Array
    """E[min(S, strike)], from which come the call and the put."""
    above: Array
    """P(S > strike)."""
    errors: Array
    """Of those two."""
    slopes: Array
    """Of the first, with a column for each parameter."""


class Strikes:
    def __init__(self, model: Model[Any], maturities: Array, spread: float, fineness: int) -> None:
        """`spread` is about the deviation of the shortest maturity's log price. Each `fineness` doubles the nodes."""
        self._times, self._which = np.unique(maturities, return_inverse=True)
        bends = (_BEND, -_BEND) if model.peaked else (0.0,)
        reach = (1e7 if model.peaked else 60 / spread) * 8**fineness
        step = (0.1 if model.peaked else 0.05) / 2**fineness
        y = step * np.arange(2 * math.ceil(math.asinh(2 * reach) / step / 2) + 1)
        self._s, speeds = np.array([Contour(0.5, 0.5, angle).at(y) for angle in bends]).transpose(1, 0, 2)
        self._weights = speeds * np.where(y == 0, 0.5, 1.0) * step / math.pi

    def __call__(self, model: Model[Any], log_moneyness: Array, wrt: Sequence[str] = ()) -> Values:
        """`log_moneyness` is log(strike/forward)."""
        shape = len(self._times), *self._s.shape
        moving = model.differentiated(self._times, wrt)[0]
        with np.errstate(all="ignore"):
            times = np.repeat(self._times, self._s.size)[None]
            cumulant = moving.cumulant(np.broadcast_to(self._s, shape).reshape(1, -1), times)
            convexity = moving.convexity(np.diff(self._times, prepend=0.0))
            gaps = log_moneyness + value_of(convexity)[self._which]
            bend = (gaps < 0) * (len(self._s) - 1)
            s, place = self._s[bend], (self._which, bend)
            chances = (
                np.exp(value_of(cumulant).reshape(shape)[place] - s * gaps[:, None]) * (self._weights / self._s)[bend]
            )
            terms = np.array([chances / (1 - s), chances])
            capped, above = sums = terms.imag.sum(2)
            errors = (
                np.abs(sums - 2 * terms.imag[:, :, ::2].sum(2))
                + 30 * np.abs(terms[:, :, -1])
                + 1e-14 * np.abs(terms).sum(2)
            )
            slopes = np.einsum(
                "qn,qnp->qp", terms[0], slopes_of(cumulant, len(wrt)).reshape(*shape, len(wrt))[place]
            ).imag
            slopes -= (terms[0] * s).imag.sum(1)[:, None] * slopes_of(convexity, len(wrt))[self._which]
        return Values(capped, above, errors, slopes)
