"""Sobol points under 64 independent Owen scrambles, as a stream."""

from functools import cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.random.bits import bits_at
from saltus.numerics.random.normals import word
from saltus.numerics.random.streams import Stream

SCRAMBLES = 64
"""Lane i of a block belongs to scramble i % SCRAMBLES."""

_DIMENSIONS = 1024  # later coordinates gain nothing, and are pseudo-random
_BITS = 32  # of each coordinate


@cache
def _direction_numbers() -> Array:
    """Returns Joe and Kuo's direction numbers, a row for each dimension. SciPy has no public name for them."""
    from scipy.stats import qmc  # slow to import

    return np.array(qmc.Sobol(_DIMENSIONS, scramble=False, bits=_BITS)._sv, dtype=word)


@inline
def _reverse_bits(bits: np.uint32) -> np.uint32:
    """Swaps neighbouring bits, then pairs, nibbles, bytes and halves."""
    bits = word((bits >> word(1)) & word(0x55555555) | (bits & word(0x55555555)) << word(1))
    bits = word((bits >> word(2)) & word(0x33333333) | (bits & word(0x33333333)) << word(2))
    bits = word((bits >> word(4)) & word(0x0F0F0F0F) | (bits & word(0x0F0F0F0F)) << word(4))
    bits = word((bits >> word(8)) & word(0x00FF00FF) | (bits & word(0x00FF00FF)) << word(8))
    return word(bits >> word(16) | bits << word(16))


@inline
def _scramble(bits: np.uint32, offset: np.uint32, multiplier: np.uint32) -> np.uint32:
    """Hashes the bits so that each depends only on those below it. The multiplier must be odd.

    On a coordinate whose bits are reversed, that is an Owen scramble (Burley 2020).
    """
    bits = word(word(bits + offset) * multiplier)
    bits = word(bits ^ word(bits * word(0x6C50B47C)))
    bits = word(bits ^ word(word(bits + multiplier) * word(0xB82F1E52)))
    return word(bits ^ word(bits * word(0xC7AFE638)))


@kernel
def _scrambled_points(key: int, directions: Array, dimensions: Array, first: int, count: int) -> Array:
    """Returns `count` points from number `first` on: a row for each dimension, and SCRAMBLES columns for each point."""
    points = np.empty((dimensions.size, count * SCRAMBLES))
    seeds = np.empty((2, SCRAMBLES), word)  # each scramble's offset and multiplier
    for row in range(dimensions.size):
        for i in range(SCRAMBLES):
            bits = bits_at(key, dimensions[row] * SCRAMBLES + i)
            seeds[0, i] = word(bits)
            seeds[1, i] = word(bits >> np.uint64(32)) | word(1)
        for point in range(count):
            coordinate = word(0)
            for bit in range(_BITS):
                coordinate ^= directions[dimensions[row], bit] * word(((first + point) >> bit) & 1)
            reversed_coordinate = _reverse_bits(coordinate)
            target = points[row, point * SCRAMBLES :]
            for i in range(SCRAMBLES):
                scrambled = _reverse_bits(_scramble(reversed_coordinate, seeds[0, i], seeds[1, i]))
                target[i] = (scrambled + 0.5) * 2.0**-_BITS
    return points


class SobolStream(Stream):
    """A stream whose uniforms and normals are Sobol points. All its other draws are pseudo-random, from `key`.

    Row r of the c-th draw of uniforms or normals is coordinate r·stride + c. So when the rows are in a bridge's
    order, the first coordinates drive the coarsest splits. `stride` is the number of such draws, and `taken` the number
    already made. Streams with one `scramble_key` and successive values of `block` continue one sequence.
    """

    is_quasi_random = True

    def __init__(self, key: int, scramble_key: int, block: int, stride: int, taken: int = 0) -> None:
        super().__init__(key)
        self._scramble_key = scramble_key
        self._block = block
        self._stride = stride
        self._taken = taken

    def branch(self, *name: int) -> "SobolStream":
        """Returns a substream on the same points. If `stride` is 2 or more, it leaves the first draw to this stream."""
        key = super().branch(*name).next_key()
        return SobolStream(key, self._scramble_key, self._block, self._stride, taken=min(1, self._stride - 1))

    def uniforms(self, *size: int) -> Array:
        """Returns a block of shape (rows, lanes), where the lanes are a multiple of SCRAMBLES."""
        rows, lanes = size
        dimensions = np.arange(rows) * self._stride + self._taken
        dimensions = dimensions[dimensions < _DIMENSIONS]
        self._taken += 1
        assert self._taken <= self._stride

        count = lanes // SCRAMBLES
        points = _scrambled_points(self._scramble_key, _direction_numbers(), dimensions, self._block * count, count)
        if len(points) == rows:
            return points
        return np.vstack([points, super().uniforms(rows - len(points), lanes)])

    def normals(self, *size: int) -> Array:
        """Returns the normal quantiles of `uniforms`."""
        quantiles: Array = special.ndtri(self.uniforms(*size))
        return quantiles
