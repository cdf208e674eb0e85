"""Sobol points under 64 independent Owen scrambles, as a stream."""

from functools import cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.bits import bits_at
from saltus.numerics.jit import inline, kernel
from saltus.numerics.streams import Stream

SCRAMBLES = 64
"""Lane i of a block belongs to scramble i % SCRAMBLES."""

_DIMENSIONS = 1024  # later coordinates gain nothing, and are pseudo-random
word = np.uint32


@cache
def _directions() -> Array:
    """Joe and Kuo's, from SciPy, which has no public name for them."""
    from scipy.stats import qmc  # slow to import

    return np.array(qmc.Sobol(_DIMENSIONS, scramble=False, bits=32)._sv, dtype=word)


@inline
def _reversed(x: np.uint32) -> np.uint32:
    x = word((x >> word(1)) & word(0x55555555) | (x & word(0x55555555)) << word(1))
    x = word((x >> word(2)) & word(0x33333333) | (x & word(0x33333333)) << word(2))
    x = word((x >> word(4)) & word(0x0F0F0F0F) | (x & word(0x0F0F0F0F)) << word(4))
    x = word((x >> word(8)) & word(0x00FF00FF) | (x & word(0x00FF00FF)) << word(8))
    return word(x >> word(16) | x << word(16))


@kernel
def _points(key: int, directions: Array, dimensions: Array, first: int, count: int) -> Array:
    """With the bits reversed, each step of the hash lets a bit depend only on those before it (Burley 2020)."""
    out, seeds = np.empty((dimensions.size, count * SCRAMBLES)), np.empty((2, SCRAMBLES), word)
    for row in range(dimensions.size):
        for s in range(SCRAMBLES):
            bits = bits_at(key, dimensions[row] * SCRAMBLES + s)
            seeds[0, s], seeds[1, s] = word(bits), word(bits >> np.uint64(32)) | word(1)
        for point in range(count):
            plain, target = word(0), out[row, point * SCRAMBLES :]
            for bit in range(32):
                plain ^= directions[dimensions[row], bit] * word(((first + point) >> bit) & 1)
            flipped = _reversed(plain)
            for s in range(SCRAMBLES):
                x = word(word(flipped + seeds[0, s]) * seeds[1, s])
                x = word(x ^ word(x * word(0x6C50B47C)))
                x = word(x ^ word(word(x + seeds[1, s]) * word(0xB82F1E52)))
                x = word(x ^ word(x * word(0xC7AFE638)))
                target[s] = (_reversed(x) + 0.5) * 2.0**-32
    return out


class SobolStream(Stream):
    """Row r of the c-th block of uniforms or normals is coordinate r·stride + c. All other draws are pseudo-random.

    So when the rows are in a bridge's order, the first coordinates drive the coarsest moves.
    """

    def __init__(self, key: int, scramble_key: int, block: int, stride: int, taken: int = 0) -> None:
        super().__init__(key)
        self._where, self._taken = (scramble_key, block, stride), taken

    def branch(self, *name: int) -> "SobolStream":
        """The first coordinate of each row is left to this stream, for the Gaussian step."""
        return SobolStream(super().branch(*name).next_key(), *self._where, taken=min(1, self._where[2] - 1))

    def uniforms(self, *size: int) -> Array:
        (key, block, stride), (rows, lanes) = self._where, size
        dimensions, self._taken = np.arange(rows) * stride + self._taken, self._taken + 1
        assert self._taken <= stride
        dimensions, points = dimensions[dimensions < _DIMENSIONS], lanes // SCRAMBLES
        found = _points(key, _directions(), dimensions, block * points, points)
        return np.vstack([found, super().uniforms(rows - len(found), lanes)]) if len(found) < rows else found

    def normals(self, *size: int) -> Array:
        found: Array = special.ndtri(self.uniforms(*size))
        return found
