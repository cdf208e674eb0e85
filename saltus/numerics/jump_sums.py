"""Sums over compound Poisson jumps whose sizes come from a table.

A jump is named by its owner and its rank, so a change in one count leaves all other jumps as they were.
"""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.bits import bits_at
from saltus.numerics.jit import inline, kernel
from saltus.numerics.normals import exponential

_BUFFER = 2048
_NAMES = 2**32  # for each owner
_MANY = 32


@inline
def jump_place(bits: np.uint32, scale: float) -> np.float32:
    """Where in a band's table a jump falls: `scale` times the root of an exponential."""
    return np.float32(math.sqrt(exponential(bits))) * np.float32(scale)


@inline
def read(nodes: Array, place: np.float32) -> float:
    cell = np.uint32(np.int32(place))
    value: float = nodes[cell] + (place - np.float32(np.int32(place))) * (nodes[cell + np.uint32(1)] - nodes[cell])
    return value


@kernel
def _add_many(key: int, counts: Array, table: Array, scale: float, out: Array) -> None:
    """The whole multiples of _MANY in each count, with the lanes running along one owner's jumps."""
    bits, places = np.empty(_BUFFER // 2, np.uint64), np.empty(_BUFFER, np.float32)
    words = bits.view(np.uint32)
    for owner in range(counts.size):
        many = int(counts[owner]) // _MANY * _MANY
        for start in range(0, many, _BUFFER):
            size = min(many - start, _BUFFER)
            for i in range(size // 2):
                bits[i] = bits_at(key, owner * _NAMES + _MANY + start + i)
            for i in range(size):
                places[i] = jump_place(words[i], scale)
            for row in range(table.shape[0]):
                nodes, even, odd = table[row], 0.0, 0.0
                for i in range(size // 2):
                    even, odd = even + read(nodes, places[2 * i]), odd + read(nodes, places[2 * i + 1])
                out[row, owner] += even + odd


@kernel
def jump_sums(key: int, counts: Array, table: Array, scale: float) -> Array:
    """For each row of the table and each count, the sum of that many draws.

    Few jumps of many owners are queued in a buffer, so that their places too can be computed across lanes.
    """
    out = np.zeros((table.shape[0], counts.size))
    if counts.max() >= _MANY:
        _add_many(key, counts, table, scale, out)
    names, words = np.empty(_BUFFER, np.int64), np.empty(_BUFFER, np.uint32)
    places, owner = np.empty(_BUFFER, np.float32), 0
    while owner < counts.size:
        queued = 0
        while owner < counts.size and queued < _BUFFER - _MANY:
            few = int(counts[owner]) & (_MANY - 1)
            for k in range(4):  # a fixed length costs less than the branch that it saves
                names[queued + k] = owner * _NAMES + k
            for k in range(4, few):
                names[queued + k] = owner * _NAMES + k
            queued, owner = queued + few, owner + 1
        for i in range(queued):
            words[i] = bits_at(key, names[i])
        for i in range(queued):
            places[i] = jump_place(words[i], scale)
        for row in range(table.shape[0]):
            nodes, sums = table[row], out[row]
            for i in range(queued):
                sums[np.uint64(names[i]) >> np.uint64(32)] += read(nodes, places[i])
    return out
