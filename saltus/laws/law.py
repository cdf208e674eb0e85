"""The law of a model's log return X over one step, known through its cumulant K(s) = log E[exp(s·X)].

Throughout `saltus.laws`, a `side` is 1.0 for the upper tail and −1.0 for the lower, a slope is a first derivative, and
the strip is the interval of real s on which K is finite.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from saltus.models.base import TIME
from saltus.models.levy import Levy
from saltus.models.transform import Envelope, TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of

LOG_NEGLIGIBLE_TRANSFORM = -36.0
"""About the log of the rounding error: a transform that has fallen this far adds nothing in double precision."""

_LOG_NEGLIGIBLE_TAIL = -27.0  # a probability of 2e-12, which no simulation will meet
_LOG_TRANSFORM_AT_WIDTH = -8.0  # a normal law's transform has fallen this far at the frequency 4/deviation
_FREQUENCY_TIMES_WIDTH = 4  # so that such a law's width is its deviation
_LEAST_RELATIVE_WIDTH = 1e-9  # of the deviation, for a transform that hardly falls at all

# Searches along either axis try these sizes of s, about eight to a decade.
_LARGEST_S = 1e17  # a strip that is wider is as good as infinite
_S_SIZES = np.geomspace(1e-4, _LARGEST_S, 170)
_FREQUENCIES = _S_SIZES[_S_SIZES < 1e14]  # over the deviation. Further out, a phase has no digits left
_STRIP_ROUNDS = 6  # each cuts the bracket of a strip's end into 32, which leaves about eight digits
_STRIP_SHARES = np.linspace(0, 1, 33)
_STRIP_SHARE = 0.8  # a search keeps this far inside the strip, at whose end the cumulant is singular

_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)  # the nodes of Cauchy's formula
_CIRCLE_SHARE = 0.3  # of the way to a singularity. The formula's error is this to the power of the number of nodes


@dataclass(frozen=True, eq=False)
class Law:
    """The law of a model's X(time), with the time in years."""

    model: TransformModel[Any]
    time: float
    with_slopes: bool = True
    """Whether its results come with their slopes in the model's parameters and in time, which costs more."""

    @cached_property
    def wrt(self) -> tuple[str, ...]:
        """What the slopes are taken in: each of the model's parameters and then TIME, or nothing."""
        if not self.with_slopes:
            return ()
        return (*self.model.parameters(), TIME)

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of X(time)."""
        return self.model.deviation(self.time)

    @cached_property
    def natural_s(self) -> float:
        """A typical size of s: one over the standard deviation of X at a year, or at `time` if that is later."""
        return 1 / self.model.deviation(max(self.time, 1.0))

    def envelope(self, s: Array) -> Envelope:
        """Returns the cumulant at each s, with a falling bound on its real part. Either may have overflowed."""
        with np.errstate(all="ignore"):
            return self.model.envelope(s[None] + 0j, np.array([self.time]))

    def cumulants(self, s: Array) -> Array:
        """Returns a complex row for each s: the cumulant, and then its slope in each of `wrt`."""
        model, steps = self.model.differentiated(np.array([self.time]), self.wrt)
        cumulant = model.cumulant(s[None] + 0j, steps)
        return np.column_stack([value_of(cumulant), slopes_of(cumulant, len(self.wrt))])

    def derivatives(self, s: Array, radius: Array, orders: int) -> Array:
        """Returns the derivatives in s of `cumulants`, at real s. The axes are the order from 0, the s and the column.

        They come from Cauchy's formula, on a circle about each s whose radius must keep it well inside the strip.
        """
        circles = s + _CIRCLE[:, None] * radius
        values = self.cumulants(circles.ravel()).reshape(len(_CIRCLE), len(s), -1)
        coefficients = np.fft.fft(values, axis=0)[:orders].real
        scales = np.array([math.factorial(n) / (len(_CIRCLE) * radius**n) for n in range(orders)])
        derivatives: Array = coefficients * scales[:, :, None]
        return derivatives

    @cached_property
    def mean_and_variance(self) -> Array:
        """A row for the mean and one for the variance: each holds the value, and then its slope in each of `wrt`."""
        low, high = self.strip
        radius = _CIRCLE_SHARE * min(-low, high, self.natural_s)
        return self.derivatives(np.zeros(1), np.array([radius]), orders=3)[1:, 0]

    @cached_property
    def strip(self) -> tuple[float, float]:
        """The ends of the interval of real s on which the cumulant is finite. They are never infinite themselves."""
        if isinstance(self.model, Levy):
            low, high = self.model.strip()
            return max(float(low), -_LARGEST_S), min(float(high), _LARGEST_S)
        return self._searched_strip()

    def strip_end(self, side: float) -> float:
        """Returns the end of the strip on this side."""
        low, high = self.strip
        return high if side > 0 else low

    def _searched_strip(self) -> tuple[float, float]:
        """Brackets the last s on each side that has a moment, on ever finer grids, and returns the brackets' inner ends."""
        s = np.outer([-1.0, 1.0], np.append(0.0, _S_SIZES))
        for _ in range(_STRIP_ROUNDS):
            is_finite = self.model.has_moment(s.reshape(1, -1), np.array([self.time])).reshape(s.shape)
            outside = is_finite.argmin(1)  # it is 0 on a side that has every moment
            inner, outer = s[[0, 1], outside - 1], s[[0, 1], np.where(outside, outside, -1)]
            s = inner[:, None] + (outer - inner)[:, None] * _STRIP_SHARES
        return float(inner[0]), float(inner[1])

    def real_axis(self, side: float, share: float = _STRIP_SHARE) -> tuple[Array, Array]:
        """Returns real s from near 0 to this share of the strip's end on this side, and the cumulant at each.

        Any s at which the cumulant overflows is left out.
        """
        if isinstance(self.model, Levy):
            s, yearly = _yearly_real_axis(self.model, side, share)
            with np.errstate(over="ignore"):
                cumulant = self.time * yearly
        else:
            s, cumulant = self._real_axis(side, share)
        finite = np.isfinite(cumulant)
        return s[finite], cumulant[finite]

    def _real_axis(self, side: float, share: float) -> tuple[Array, Array]:
        end = share * abs(self.strip_end(side))
        s = side * np.append(_S_SIZES[end > _S_SIZES], end)
        return s, self.envelope(s).cumulant.real

    def bound(self, side: float, log_probability: float = _LOG_NEGLIGIBLE_TAIL) -> float:
        """Returns an x beyond which this side's tail has at most exp(log_probability), by Chernoff's bound."""
        s, cumulant = self.real_axis(side)
        distances = (cumulant - log_probability) / np.abs(s)
        return side * float(distances.min())

    @cached_property
    def _on_imaginary_axis(self) -> Envelope:
        return self.envelope(1j * (_FREQUENCIES / self.deviation))

    def _frequency_and_phase(self, log_size: float) -> tuple[float, float]:
        """Returns both where the transform's bound has first fallen to `log_size` or is NaN, or else at the last."""
        cumulants, bounds = self._on_imaginary_axis
        first = np.flatnonzero(~(bounds > log_size)).min(initial=len(bounds) - 1)
        return float(_FREQUENCIES[first] / self.deviation), float(cumulants[first].imag)

    @property
    def width(self) -> float:
        """The width of the density's finest feature. For a normal law it is about the deviation."""
        frequency, _ = self._frequency_and_phase(_LOG_TRANSFORM_AT_WIDTH)
        return max(_FREQUENCY_TIMES_WIDTH / frequency, _LEAST_RELATIVE_WIDTH * self.deviation)

    @property
    def centre(self) -> float:
        """The x of the density's finest feature: the transform's phase over the highest frequency that matters."""
        frequency, phase = self._frequency_and_phase(LOG_NEGLIGIBLE_TRANSFORM)
        return phase / frequency


@lru_cache(64)  # a book's trades share their models, and not their maturities
def _yearly_real_axis(model: Levy[Any], side: float, share: float) -> tuple[Array, Array]:
    return Law(model, 1.0)._real_axis(side, share)
