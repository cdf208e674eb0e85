"""One expiry's log local volatility: a cubic B-spline in the log price, whose knots crowd near the forward."""

import math
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel

COEFFICIENTS = 36


class Knots(NamedTuple):
    """Coefficient k is centred where asinh(log price / width) is first + k·spacing. Beyond both ends it is flat."""

    width: float
    first: float
    spacing: float

    @classmethod
    def between(cls, low: float, high: float, width: float) -> "Knots":
        """Returns knots that have one to spare beyond each of these log prices."""
        first, last = math.asinh(low / width), math.asinh(high / width)
        spacing = (last - first) / (COEFFICIENTS - 3)
        return cls(float(width), first - spacing, spacing)

    @property
    def centres(self) -> Array:
        centres: Array = self.width * np.sinh(self.first + self.spacing * np.arange(COEFFICIENTS))
        return centres

    def bumps(self, log_prices: Array, size: float) -> Array:
        """Returns what the variances are multiplied by: in the first lane 1, and then for a bump of each coefficient."""
        return 1 + 2 * size * self.read(np.eye(COEFFICIENTS, COEFFICIENTS + 1, 1), log_prices)

    def read(self, coefficients: Array, log_prices: Array) -> Array:
        """Returns a row for each price, and a column for each column of coefficients."""
        places = (np.arcsinh(log_prices / self.width) - self.first) / self.spacing
        values: Array = _spline(np.ascontiguousarray(coefficients), places)
        return values


@kernel
def _spline(coefficients: Array, places: Array) -> Array:
    values, last = np.zeros((len(places), coefficients.shape[1])), len(coefficients) - 1
    for point, place in enumerate(places):
        cell = math.floor(place)
        t, s = place - cell, 1 - (place - cell)
        weights = s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6
        target = values[point]
        for rank, weight in enumerate(weights):
            own = coefficients[min(max(cell - 1 + rank, 0), last)]
            for lane in range(len(target)):
                target[lane] += weight * own[lane]
    return values
