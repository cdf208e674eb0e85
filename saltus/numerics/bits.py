"""Random bits, as pure functions of a key.

A lane's bits depend on its place alone, so a rejected draw in one lane shifts no other lane:
that is what keeps common random numbers common.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import inline, kernel
from saltus.numerics.lanes import from_bits

_GENERATORS = 64


@inline
def bits_at(key: int, place: int) -> np.uint64:
    """One output of SplitMix64 (Steele, Lea and Flood 2014), with no need for those before it."""
    x = np.uint64(key) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def subkey(key: int, index: int) -> int:
    """A key whose bits are unrelated to those of `key` and of its other subkeys."""
    return np.int64(bits_at(np.int64(bits_at(key, -1)), index))  # type: ignore[arg-type, return-value]


@kernel
def derive_key(key: int, index: int) -> int:
    return subkey(key, index)


@inline
def unit(bits: np.uint64) -> float:
    """The top 52 bits, as the midpoint of one of 2⁵² cells of (0, 1)."""
    value: float = from_bits((bits >> np.uint64(12)) | np.uint64(0x3FF0000000000000)) - (1 - 2.0**-53)
    return value


@inline
def _rotate(x: np.uint64, by: int) -> np.uint64:
    return (x << np.uint64(by)) | (x >> np.uint64(64 - by))


@inline
def _xoshiro(a: np.uint64, b: np.uint64, c: np.uint64, d: np.uint64) -> tuple[np.uint64, ...]:
    """xoshiro256++ (Blackman and Vigna 2021): the output, then the next state."""
    c, d = c ^ a, d ^ b
    return _rotate(a + (d ^ b), 23) + a, a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45)


@kernel
def random_bits(key: int, size: int) -> Array:
    """From generators that run side by side. In bulk this is faster than `bits_at`, as it never multiplies."""
    n = _GENERATORS
    state = np.empty(4 * n, np.uint64)
    for i in range(4 * n):
        state[i] = bits_at(key, i)
    rounds = (size + 4 * n - 1) // (4 * n)
    out = np.empty(rounds * 4 * n, np.uint64)
    for r in range(rounds):
        row = out[r * 4 * n :]
        for i in range(n):
            row[i], a, b, c, d = _xoshiro(state[i], state[n + i], state[2 * n + i], state[3 * n + i])
            row[n + i], a, b, c, d = _xoshiro(a, b, c, d)
            row[2 * n + i], a, b, c, d = _xoshiro(a, b, c, d)
            row[3 * n + i], state[i], state[n + i], state[2 * n + i], state[3 * n + i] = _xoshiro(a, b, c, d)
    return out[:size]


@inline
def random_words(key: int, size: int) -> Array:
    """32 bits each."""
    return random_bits(key, (size + 1) // 2).view(np.uint32)[:size]


@inline
def coarse_unit(bits: np.uint32) -> float:
    """The midpoint of one of 2³² cells of (0, 1): enough for a choice between two values."""
    return np.int32(bits) * 2.0**-32 + (0.5 + 2.0**-33)
