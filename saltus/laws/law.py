"""The law of X after one step, known through its cumulant."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saltus.models.base import TIME, Levy, Model
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of, value_of

_SIZES = np.geomspace(1e-4, 1e17, 170)
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)
DEAD = -36.0
"""A transform whose logarithm is below this adds nothing in double precision."""


@dataclass(frozen=True, eq=False)
class Law:
    model: Model[Any]
    time: float

    @cached_property
    def wrt(self) -> tuple[str, ...]:
        return (*self.model.parameters(), TIME)

    @cached_property
    def deviation(self) -> float:
        return self.model.deviation(self.time)

    def envelope(self, s: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.model.envelope(s[None] + 0j, np.array([self.time]))

    def cumulants(self, s: Array) -> Array:
        """A row for each s: the cumulant, then its slope in each of `wrt`."""
        model, steps = self.model.differentiated(np.array([self.time]), self.wrt)
        cumulant = model.cumulant(s[None] + 0j, steps)
        return np.column_stack([value_of(cumulant), slopes_of(cumulant, len(self.wrt))])

    def derivatives(self, s: Array, radius: Array, orders: int) -> Array:
        """Those in s, of orders from 0, at real s, by Cauchy's formula. The axes are order, point and column."""
        values = self.cumulants((s + _CIRCLE[:, None] * radius).ravel()).reshape(len(_CIRCLE), len(s), -1)
        scales = [math.factorial(n) / (len(_CIRCLE) * radius**n) for n in range(orders)]
        found: Array = np.fft.fft(values, axis=0)[:orders].real * np.array(scales)[:, :, None]
        return found

    @cached_property
    def mean_and_variance(self) -> Array:
        """Two rows, with the columns of `cumulants`."""
        radius = 0.3 * min(-self.strip[0], self.strip[1], 1 / self.model.deviation(max(self.time, 1.0)))
        return self.derivatives(np.zeros(1), np.array([radius]), 3)[1:, 0]

    @cached_property
    def strip(self) -> tuple[float, float]:
        """Where the cumulant is finite, or as far as it matters."""
        if isinstance(self.model, Levy):
            low, high = self.model.strip()
            return max(float(low), -1e17), min(float(high), 1e17)
        ends = []
        for side in (-1.0, 1.0):
            sizes = np.append(0.0, _SIZES)
            for _ in range(6):
                finite = self.model.has_moment(side * sizes[None], np.array([self.time]))
                last = len(sizes) - 1 if finite.all() else int(np.argmin(finite)) - 1
                sizes = np.linspace(sizes[last], sizes[min(last + 1, len(sizes) - 1)], 33)
            ends.append(side * float(sizes[0]))
        return ends[0], ends[1]

    def real_axis(self, side: float, share: float = 0.8) -> tuple[Array, Array]:
        """Points from 0 most of the way to the strip's end on this side, and the cumulant there."""
        end = share * abs(self.strip[side > 0])
        s = side * np.append(_SIZES[end > _SIZES], end)
        cumulant = self.envelope(s)[0].real
        return s[np.isfinite(cumulant)], cumulant[np.isfinite(cumulant)]

    def bound(self, side: float, log_probability: float = -27.0) -> float:
        """Chernoff's: beyond this value there is at most that probability."""
        s, cumulant = self.real_axis(side)
        return side * float(((cumulant - log_probability) / np.abs(s)).min())

    @cached_property
    def _decay(self) -> tuple[Array, Array, Array]:
        u = _SIZES[_SIZES < 1e14] / self.deviation
        return u, *self.envelope(1j * u)

    def _where_fallen_to(self, level: float) -> int:
        fallen = np.flatnonzero(~(self._decay[2] > level))
        return int(fallen[0]) if len(fallen) else len(self._decay[0]) - 1

    @property
    def width(self) -> float:
        """Of the density's finest feature. For a normal law, about its deviation."""
        return max(4 / float(self._decay[0][self._where_fallen_to(-8.0)]), 1e-9 * self.deviation)

    @property
    def centre(self) -> float:
        """Where that feature is: the transform's phase at the last frequency that matters."""
        index = self._where_fallen_to(DEAD)
        return float(self._decay[1][index].imag / self._decay[0][index])
