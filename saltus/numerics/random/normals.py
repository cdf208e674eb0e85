"""Normal and exponential variates from 32 random bits each.

The transforms run in single precision, at twice the width and with shorter polynomials. Their rounding moves
a variate by a part in ten million, at random, and the laws are cut off only where they have under 3e-10 left.
"""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.bitcasts import from_word, word_of
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import polynomial
from saltus.numerics.random.bits import random_words

# Numba widens to 64 bits wherever it can, so constants and integer results are cast back with these.
single = np.float32
word = np.uint32

_ATANH = tuple(map(single, (2.0, 0.66666685, 0.399887806, 0.295799494)))  # 2·atanh(s)/s, in s², for |s| ≤ 3 − 2√2
_SINE = tuple(map(single, (3.14159264, -5.16770782, 2.54976696, -0.589075099)))  # sin(πx)/x, in x², for |x| ≤ ¼
_COSINE = tuple(map(single, (1.0, -4.93480216, 4.05870726, -1.33504445, 0.231328785)))  # cos(πx), likewise

# The layout of a single-precision float.
_MANTISSA_BITS = 23
_SIGN_BIT = 0x80000000
_LOW_31_BITS = 0x7FFFFFFF
_ROOT_HALF_WORD = 0x3F3504F3

TILE = 1024
"""How many variates a kernel takes through all its passes at once, so that they stay in the first cache."""

_TILE_PAIRS = 256  # of normals. Which bits make which variate depends on it
_TILE_SIZE = 2 * _TILE_PAIRS


@inline
def _cell_midpoint(bits: np.uint32) -> np.float32:
    """Returns the low 31 bits as a number, plus a half."""
    return single(np.int32(bits & word(_LOW_31_BITS))) + single(0.5)


@inline
def single_uniform(bits: np.uint32) -> np.float32:
    """Returns a uniform variate in (0, 1], from the low 31 bits."""
    return _cell_midpoint(bits) * single(2.0**-31)


@inline
def minus_log(value: np.float32) -> np.float32:
    """Returns −log(value) in single precision, by the same reduction as `lanes.log`."""
    bits = word_of(value)
    exponent = np.int32(np.int32(bits - word(_ROOT_HALF_WORD)) >> np.int32(_MANTISSA_BITS))
    mantissa = from_word(word(bits - word(exponent << np.int32(_MANTISSA_BITS))))
    s = (single(1) - mantissa) / (single(1) + mantissa)
    result: np.float32 = s * polynomial(s * s, _ATANH) - single(exponent) * single(math.log(2))
    return result


@inline
def exponential(bits: np.uint32) -> np.float32:
    """Returns an exponential variate of mean 1, from the low 31 bits."""
    return abs(minus_log(single_uniform(bits)))


@inline
def _with_random_sign(size: np.float32, bits: np.uint32) -> np.float32:
    """Returns `size`, negated if the top bit is set."""
    signed: np.float32 = from_word(word(word_of(size) ^ (bits & word(_SIGN_BIT))))
    return signed


@inline
def normal_pair(half_square: np.float32, first: np.uint32, second: np.uint32) -> tuple[np.float32, np.float32]:
    """Returns two independent standard normal variates, by Box and Muller's (1958) transform.

    `half_square` must be exponential(first). The low bits of `second` give an angle in the first quadrant, and the
    top bit of each word gives a sign.
    """
    # The angle is π/4 + πx. Its cosine and sine are (cos πx ∓ sin πx)/√2, and the √2 cancels that of the radius.
    radius = single(math.sqrt(half_square))
    x = _cell_midpoint(second) * single(2.0**-32) - single(0.25)
    sine = x * polynomial(x * x, _SINE)
    cosine = polynomial(x * x, _COSINE)
    return _with_random_sign(radius * (cosine - sine), first), _with_random_sign(radius * (cosine + sine), second)


@kernel
def normals(key: int, size: int) -> Array:
    """Returns `size` standard normal variates. They come in whole tiles, so a longer draw begins with a shorter one."""
    tiles = (size + _TILE_SIZE - 1) // _TILE_SIZE
    words = random_words(key, tiles * _TILE_SIZE)
    variates = np.empty(tiles * _TILE_SIZE)
    singles = np.empty(_TILE_SIZE, single)  # one double in the loop would halve its width
    for tile in range(tiles):
        source = words[tile * _TILE_SIZE :]
        target = variates[tile * _TILE_SIZE :]
        for i in range(_TILE_PAIRS):
            singles[i] = exponential(source[i])
        for i in range(_TILE_PAIRS):
            singles[i], singles[_TILE_PAIRS + i] = normal_pair(singles[i], source[i], source[_TILE_PAIRS + i])
        for i in range(_TILE_SIZE):
            target[i] = singles[i]
    return variates[:size]
