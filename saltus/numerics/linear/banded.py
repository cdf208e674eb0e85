"""The product of many rows and a matrix whose weights lie in a band of any shape."""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.compiler.packs import PACK, load, store

BLOCK = 2 * PACK
"""How many columns are multiplied at once. With four rows, their sums fill the registers."""


class Banded(NamedTuple):
    """A matrix in blocks of BLOCK columns, each of which knows the rows that its nonzero weights span."""

    weights: Array
    """The axes are the block of columns, the row, and the column in the block. Zeros pad the last block."""
    spans: Array
    """For each block, the first row with a weight, and the one after the last."""

    @classmethod
    def of(cls, matrix: Array) -> "Banded":
        rows, columns = matrix.shape
        padded = np.zeros((rows, columns + -columns % BLOCK))
        padded[:, :columns] = matrix
        weights = padded.reshape(rows, -1, BLOCK).swapaxes(0, 1).copy()
        is_used = np.asarray(weights.any(2))
        return cls(weights, np.column_stack([is_used.argmax(1), rows - is_used[:, ::-1].argmax(1)]).astype(np.uint64))

    def transposed(self) -> "Banded":
        """Returns the transpose, which has a row of zeros for each column of padding."""
        return Banded.of(self.weights.swapaxes(1, 2).reshape(-1, self.weights.shape[1]))


@kernel
def set_product(out: Array, values: Array, matrix: Banded) -> None:
    """Sets `out` to values × matrix. Each array has a multiple of four rows, and `out` is padded as the matrix is."""
    width = out.shape[1]
    for block in range(len(matrix.weights)):
        weights = matrix.weights[block]
        first, stop = matrix.spans[block]
        for row in range(0, len(values), 4):
            a, b, c, d = values[row], values[row + 1], values[row + 2], values[row + 3]
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = 0.0 * load(weights, 0)
            for inner in range(first, stop):
                left, right = load(weights, np.int64(inner) * BLOCK), load(weights, np.int64(inner) * BLOCK + PACK)
                a0, a1 = a0 + a[inner] * left, a1 + a[inner] * right
                b0, b1 = b0 + b[inner] * left, b1 + b[inner] * right
                c0, c1 = c0 + c[inner] * left, c1 + c[inner] * right
                d0, d1 = d0 + d[inner] * left, d1 + d[inner] * right
            place = row * width + block * BLOCK
            for left, right in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
                store(out, place, left)
                store(out, place + PACK, right)
                place += width
