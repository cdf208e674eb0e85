"""Random bits and uniform variates, as pure functions of a key.

A draw's bits depend only on the key and on its index, so a rejected draw on one path shifts no other path.
That is what lets a bumped simulation use the same random numbers.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.bitcasts import from_bits
from saltus.numerics.compiler.jit import inline, kernel

_GENERATORS = 64  # run side by side, one in each lane, so that their loop vectorises
_STATE_SIZE = 4 * _GENERATORS  # xoshiro256++ has four words of state
_ROUND_SIZE = 4 * _GENERATORS  # each generator gives four outputs for one load and store of its state
_ONE_BITS = 0x3FF0000000000000  # the double 1.0


@inline
def bits_at(key: int, place: int) -> np.uint64:
    """Returns output number `place` of SplitMix64 (Steele, Lea and Flood 2014), with no need for those before it."""
    state = np.uint64(key) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def subkey(key: int, index: int) -> int:
    """Returns a key whose bits are unrelated to those of `key` and of its other subkeys."""
    parent = np.int64(bits_at(key, -1))  # no draw uses a negative place
    return np.int64(bits_at(parent, index))  # type: ignore[arg-type, return-value]


@inline
def _rotate_left(bits: np.uint64, by: int) -> np.uint64:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@inline
def _xoshiro(s0: np.uint64, s1: np.uint64, s2: np.uint64, s3: np.uint64) -> tuple[np.uint64, ...]:
    """Takes one step of xoshiro256++ (Blackman and Vigna 2021). Returns the output, then the four words of state."""
    output = _rotate_left(s0 + s3, 23) + s0
    shifted = s1 << np.uint64(17)
    s2 ^= s0
    s3 ^= s1
    return output, s0 ^ s3, s1 ^ s2, s2 ^ shifted, _rotate_left(s3, 45)


@kernel
def random_bits(key: int, size: int) -> Array:
    """Returns `size` random 64-bit integers. In bulk this is faster than `bits_at`, as it never multiplies."""
    state = np.empty(_STATE_SIZE, np.uint64)
    for i in range(_STATE_SIZE):
        state[i] = bits_at(key, i)

    rounds = (size + _ROUND_SIZE - 1) // _ROUND_SIZE
    bits = np.empty(rounds * _ROUND_SIZE, np.uint64)
    for j in range(rounds):
        outputs = bits[j * _ROUND_SIZE :]
        for i in range(_GENERATORS):
            at0, at1, at2, at3 = i, _GENERATORS + i, 2 * _GENERATORS + i, 3 * _GENERATORS + i
            s0, s1, s2, s3 = state[at0], state[at1], state[at2], state[at3]
            outputs[at0], s0, s1, s2, s3 = _xoshiro(s0, s1, s2, s3)
            outputs[at1], s0, s1, s2, s3 = _xoshiro(s0, s1, s2, s3)
            outputs[at2], s0, s1, s2, s3 = _xoshiro(s0, s1, s2, s3)
            outputs[at3], s0, s1, s2, s3 = _xoshiro(s0, s1, s2, s3)
            state[at0], state[at1], state[at2], state[at3] = s0, s1, s2, s3
    return bits[:size]


@inline
def random_words(key: int, size: int) -> Array:
    """Returns `size` random 32-bit integers."""
    return random_bits(key, (size + 1) // 2).view(np.uint32)[:size]


@inline
def uniform(bits: np.uint64) -> float:
    """Returns a uniform variate from the top 52 bits: the midpoint of one of 2⁵² equal cells of (0, 1)."""
    from_one_to_two: float = from_bits((bits >> np.uint64(12)) | np.uint64(_ONE_BITS))
    return from_one_to_two - (1 - 2.0**-53)


@inline
def coarse_uniform(bits: np.uint32) -> float:
    """Returns a uniform variate from 32 bits, which is enough for a choice between two values."""
    return np.int32(bits) * 2.0**-32 + (0.5 + 2.0**-33)


@kernel
def uniforms(key: int, size: int) -> Array:
    """Returns `size` uniform variates, strictly between 0 and 1."""
    bits = random_bits(key, size)
    variates = np.empty(size)
    for i in range(size):
        variates[i] = uniform(bits[i])
    return variates
