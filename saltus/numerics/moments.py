"""Running moments of several outputs, merged without keeping the samples."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import kernel, summing_kernel

FEW_HITS = 10
"""With fewer `hits` than this, a sample says little of its own variance."""

_ROUNDING_NOISE = 1e-13  # a deviation below this share of the mean is rounding, and the output is constant

# The columns of a table. The last two are sums of powers of the deviations from the mean.
_COLUMNS = 4
_COUNT, _MEAN, _SQUARES, _FOURTH_POWERS = range(_COLUMNS)


@summing_kernel
def _summarise(samples: Array, count: int) -> Array:
    """Returns the `Moments.table` of the first `count` columns of `samples`, which has a row for each output."""
    table = np.empty((samples.shape[0], _COLUMNS))
    for row in range(samples.shape[0]):
        values = samples[row]
        total = 0.0
        for i in range(count):
            total += values[i]
        mean = total / count

        squares = 0.0
        fourth_powers = 0.0
        for i in range(count):
            square = (values[i] - mean) * (values[i] - mean)
            squares += square
            fourth_powers += square * square

        table[row, _COUNT] = count
        table[row, _MEAN] = mean
        table[row, _SQUARES] = squares
        table[row, _FOURTH_POWERS] = fourth_powers
    return table


@kernel
def _merge(table: Array, other: Array) -> None:
    """Merges `other` into `table`, by Chan, Golub and LeVeque's (1979) update of a mean and a variance.

    The fourth powers serve only `Moments.hits`, a rough count, so they are left about each block's own mean.
    """
    for row in range(table.shape[0]):
        share = other[row, _COUNT] / max(table[row, _COUNT] + other[row, _COUNT], 1.0)
        gap = other[row, _MEAN] - table[row, _MEAN]
        table[row, _SQUARES] += other[row, _SQUARES] + gap * gap * share * table[row, _COUNT]
        table[row, _MEAN] += gap * share
        table[row, _COUNT] += other[row, _COUNT]
        table[row, _FOURTH_POWERS] += other[row, _FOURTH_POWERS]


@dataclass(frozen=True)
class Moments:
    """The moments of the samples so far. Each property is a flat array, with an entry for each output."""

    table: Array
    """One row for each output: count, mean, and the sums of squared and of fourth-power deviations."""

    @classmethod
    def empty(cls, outputs: int) -> Self:
        return cls(np.zeros((outputs, _COLUMNS)))

    def add(self, samples: Array, count: int, first_row: int = 0) -> None:
        """Takes in the first `count` columns of `samples`, whose rows are the outputs from `first_row` on."""
        _merge(self.table[first_row : first_row + len(samples)], _summarise(samples, count))

    def merge(self, other: "Moments") -> None:
        """Takes in all the samples that `other` has seen."""
        _merge(self.table, other.table)

    @property
    def count(self) -> Array:
        return self.table[:, _COUNT]

    @property
    def mean(self) -> Array:
        return self.table[:, _MEAN]

    @property
    def variance(self) -> Array:
        """The unbiased estimate of one sample's variance. It is 0 until there are two."""
        variance: Array = self.table[:, _SQUARES] / np.maximum(self.count - 1, 1)
        return variance

    @property
    def std_error(self) -> Array:
        """The standard error of the mean, if the samples are independent."""
        error: Array = np.sqrt(self.variance / np.maximum(self.count, 1))
        return error

    @property
    def hits(self) -> Array:
        """The effective number of samples behind the variance: their count over their kurtosis.

        It is k if only k samples differ from the rest, a third of them all for a normal law, and 0 for a constant.
        """
        varies = self.variance > (_ROUNDING_NOISE * self.mean) ** 2
        hits = self.table[:, _SQUARES] ** 2 / np.maximum(self.table[:, _FOURTH_POWERS], TINY)
        return np.where(varies, hits, 0.0)
