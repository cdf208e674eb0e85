"""Normal and exponential variates from 32 random bits each.

The transforms run in single precision, at twice the width and with shorter polynomials. Their rounding moves
a variate by a part in ten million, at random, and the laws are cut off only where they have under 3e-10 left.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from saltus.numerics.arrays import Array
from saltus.numerics.bits import random_words
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import bitcast, polynomial

single, word = np.float32, np.uint32

_ATANH = tuple(map(single, (2.0, 0.66666685, 0.399887806, 0.295799494)))  # 2·atanh(s)/s, in s², for |s| ≤ 3 − 2√2
_SINE = tuple(map(single, (3.14159264, -5.16770782, 2.54976696, -0.589075099)))  # sin(πx)/x, in x², for |x| ≤ ¼
_COSINE = tuple(map(single, (1.0, -4.93480216, 4.05870726, -1.33504445, 0.231328785)))
_ROOT_HALF = 0x3F3504F3
_PAIRS = 256


def _word_of(_: Any, x: Any) -> Any:
    return types.uint32(types.float32), bitcast


def _from_word(_: Any, bits: Any) -> Any:
    return types.float32(types.uint32), bitcast


word_of, from_word = intrinsic(_word_of), intrinsic(_from_word)


@inline
def _count(bits: np.uint32) -> np.float32:
    """The low 31 bits, at the middle of their cell."""
    return single(np.int32(bits & word(0x7FFFFFFF))) + single(0.5)


@inline
def single_unit(bits: np.uint32) -> np.float32:
    return _count(bits) * single(2.0**-31)


@inline
def minus_log(value: np.float32) -> np.float32:
    x = word_of(value)
    power = np.int32(np.int32(x - word(_ROOT_HALF)) >> np.int32(23))
    m = from_word(word(x - word(power << np.int32(23))))
    s = (single(1) - m) / (single(1) + m)
    found: np.float32 = s * polynomial(s * s, _ATANH) - single(power) * single(math.log(2))
    return found


@inline
def exponential(bits: np.uint32) -> np.float32:
    return abs(minus_log(single_unit(bits)))


@inline
def normal_pair(half_square: np.float32, first: np.uint32, second: np.uint32) -> tuple[np.float32, np.float32]:
    """Box and Muller's, from exponential(first): a point in the first quadrant, and the top bits for its signs."""
    radius, x = single(math.sqrt(half_square)), _count(second) * single(2.0**-32) - single(0.25)
    sine, cosine = x * polynomial(x * x, _SINE), polynomial(x * x, _COSINE)
    sign = word(0x80000000)
    return (
        from_word(word(word_of(radius * (cosine - sine)) ^ (first & sign))),
        from_word(word(word_of(radius * (cosine + sine)) ^ (second & sign))),
    )


@kernel
def normals(key: int, size: int) -> Array:
    """In tiles, so that a longer draw begins with a shorter one."""
    tiles = (size + 2 * _PAIRS - 1) // (2 * _PAIRS)
    words, out = random_words(key, 2 * tiles * _PAIRS), np.empty(2 * tiles * _PAIRS)
    pairs = np.empty(2 * _PAIRS, single)  # one double in the loop would halve its width
    for tile in range(tiles):
        source, target = words[2 * tile * _PAIRS :], out[2 * tile * _PAIRS :]
        for i in range(_PAIRS):
            pairs[i] = exponential(source[i])
        for i in range(_PAIRS):
            pairs[i], pairs[_PAIRS + i] = normal_pair(pairs[i], source[i], source[_PAIRS + i])
        for i in range(2 * _PAIRS):
            target[i] = pairs[i]
    return out[:size]
