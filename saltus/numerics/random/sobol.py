"""Sobol points under 64 independent Owen scrambles, as a stream."""

import math
from functools import cache

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, polynomial
from saltus.numerics.random.bits import bits_at
from saltus.numerics.random.normals import minus_log, single, word
from saltus.numerics.random.streams import Stream

SCRAMBLES = 64
"""Lane i of a block belongs to scramble i % SCRAMBLES."""

_DIMENSIONS = 1024  # later coordinates gain nothing, and are pseudo-random
_BITS = 32  # of each coordinate

# fmt: off
_QUANTILE = tuple(map(single, (  # Φ⁻¹((1 + x)/2)/x, in √(2 − log(1 − x²)) − 3.14, to 5e-7. The form is Giles's (2011)
    3.72868233, 1.5790112, -0.0362932755, -0.00390382203, 0.01549287, -0.0140130319, 0.00741465367, -0.000297685981,
    -0.00284308392, 0.0012854881, 0.000406034743, -0.000311087108, -2.18293658e-05, 2.58846077e-05,
)))
# fmt: on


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


@inline
def _fill_seeds(seeds: Array, key: int, dimension: int) -> None:
    """Fills two rows with each scramble's offset and multiplier."""
    for i in range(SCRAMBLES):
        bits = bits_at(key, dimension * SCRAMBLES + i)
        seeds[0, i] = word(bits)
        seeds[1, i] = word(bits >> np.uint64(32)) | word(1)


@inline
def _reversed_coordinate(directions: Array, dimension: int, point: int) -> np.uint32:
    coordinate = word(0)
    for bit in range(_BITS):
        coordinate ^= directions[dimension, bit] * word((point >> bit) & 1)
    return _reverse_bits(coordinate)


@inline
def _normal_quantile(bits: np.uint32) -> np.float32:
    """Returns the normal quantile at the middle of one of 2³² equal cells, in single precision."""
    is_upper = np.int32(bits) < 0
    tail = (single(np.int32(bits ^ word(np.int32(bits) >> np.int32(31)))) + single(0.5)) * single(2.0**-31)
    root = single(math.sqrt(single(2) + minus_log(tail * (single(2) - tail))))
    size = (single(1) - tail) * polynomial(root - single(3.14), _QUANTILE)
    quantile: np.float32 = choose(is_upper, size, -size)
    return quantile


@kernel
def _scrambled_normals(key: int, directions: Array, dimensions: Array, first: int, count: int) -> Array:
    """Returns the normal quantiles of `_scrambled_points`."""
    lanes = count * SCRAMBLES
    normals, seeds = np.empty((dimensions.size, lanes)), np.empty((2, SCRAMBLES), word)
    words, singles = np.empty(lanes, word), np.empty(lanes, single)  # one double in a loop would halve its width
    for row in range(dimensions.size):
        _fill_seeds(seeds, key, dimensions[row])
        for point in range(count):
            coordinate, target = (
                _reversed_coordinate(directions, dimensions[row], first + point),
                words[point * SCRAMBLES :],
            )
            for i in range(SCRAMBLES):
                target[i] = _reverse_bits(_scramble(coordinate, seeds[0, i], seeds[1, i]))
        for i in range(lanes):
            singles[i] = _normal_quantile(words[i])
        for i in range(lanes):
            normals[row, i] = singles[i]
    return normals


def sobol_normals(key: int, dimensions: Array, block: int, lanes: int) -> Array:
    """Returns one block of a sequence of standard normals: a row for each dimension, and a column for each lane."""
    count = lanes // SCRAMBLES
    return _scrambled_normals(key, _direction_numbers(), dimensions, block * count, count)


@kernel
def _scrambled_points(key: int, directions: Array, dimensions: Array, first: int, count: int) -> Array:
    """Returns `count` points from number `first` on: a row for each dimension, and SCRAMBLES columns for each point."""
    points = np.empty((dimensions.size, count * SCRAMBLES))
    seeds = np.empty((2, SCRAMBLES), word)
    for row in range(dimensions.size):
        _fill_seeds(seeds, key, dimensions[row])
        for point in range(count):
            reversed_coordinate = _reversed_coordinate(directions, dimensions[row], first + point)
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
