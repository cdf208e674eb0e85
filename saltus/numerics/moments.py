"""Running moments of several outputs, merged without keeping the samples."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel, summing_kernel

FEW_HITS = 10
"""With fewer `hits` than this, a sample says little of its own variance."""

_COUNT, _MEAN, _M2, _M4 = range(4)


@summing_kernel
def _summarise(samples: Array, count: int) -> Array:
    table = np.empty((samples.shape[0], 4))
    for row in range(samples.shape[0]):
        x, total, m2, m4 = samples[row], 0.0, 0.0, 0.0
        for i in range(count):
            total += x[i]
        mean = total / count
        for i in range(count):
            square = (x[i] - mean) * (x[i] - mean)
            m2 += square
            m4 += square * square
        table[row, _COUNT], table[row, _MEAN], table[row, _M2], table[row, _M4] = count, mean, m2, m4
    return table


@kernel
def _merge(table: Array, other: Array) -> None:
    """Chan, Golub and LeVeque's update. M4 only gauges sparsity, so it is left about each block's own mean."""
    for row in range(table.shape[0]):
        share = other[row, _COUNT] / max(table[row, _COUNT] + other[row, _COUNT], 1.0)
        gap = other[row, _MEAN] - table[row, _MEAN]
        table[row, _M2] += other[row, _M2] + gap * gap * share * table[row, _COUNT]
        table[row, _MEAN] += gap * share
        table[row, _COUNT] += other[row, _COUNT]
        table[row, _M4] += other[row, _M4]


@dataclass(frozen=True)
class Moments:
    table: Array
    """One row for each output: count, mean, and the sums of squared and of fourth-power deviations."""

    @classmethod
    def empty(cls, outputs: int) -> Self:
        return cls(np.zeros((outputs, 4)))

    def add(self, samples: Array, count: int, first_row: int = 0) -> None:
        """Takes in the first `count` columns of `samples`, whose rows are the outputs from `first_row` on."""
        _merge(self.table[first_row : first_row + len(samples)], _summarise(samples, count))

    def merge(self, other: "Moments") -> None:
        _merge(self.table, other.table)

    @property
    def count(self) -> Array:
        return self.table[:, _COUNT]

    @property
    def mean(self) -> Array:
        return self.table[:, _MEAN]

    @property
    def variance(self) -> Array:
        variance: Array = self.table[:, _M2] / np.maximum(self.count - 1, 1)
        return variance

    @property
    def std_error(self) -> Array:
        error: Array = np.sqrt(self.variance / np.maximum(self.count, 1))
        return error

    @property
    def hits(self) -> Array:
        """How many samples carry the variance: k for k rare hits, a third of them all for a normal law."""
        varies = self.variance > (1e-13 * self.mean) ** 2
        return np.where(varies, self.table[:, _M2] ** 2 / np.maximum(self.table[:, _M4], 1e-300), 0.0)
