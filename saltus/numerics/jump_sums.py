"""Sums over compound Poisson jumps whose sizes come from a table."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.bits import bits_at, random_words, subkey
from saltus.numerics.jit import inline, kernel
from saltus.numerics.normals import word_of

_BATCH = 16384
_TILE = 1024
_NAMES = 2**32  # for each owner


@inline
def jump_place(bits: np.uint32) -> tuple[np.uint32, np.float32]:
    """A jump's cell in its band's table, and the way through it. They are the bits of a uniform, as a float."""
    below_one = np.uint32(np.uint32(0x4F000000) - word_of(np.float32(np.int32(bits >> np.uint32(1))) + np.float32(1.5)))
    return np.uint32(below_one >> np.uint32(16)), np.float32(np.int32(below_one & np.uint32(0xFFFF))) * np.float32(
        2**-16
    )


@inline
def read(nodes: Array, cell: np.uint32, share: np.float32) -> float:
    value: float = nodes[cell] + share * (nodes[cell + np.uint32(1)] - nodes[cell])
    return value


@kernel
def jump_sums(key: int, counts: Array, table: Array, common: bool) -> Array:
    """For each row of the table and each count, the sum of that many draws.

    The jumps of many owners lie end to end, so the lanes run along them, and each sum is a difference of running sums.
    If `common`, a jump is named by its owner and its rank, so that a change in one count leaves all the others alone.
    """
    out, ends = np.empty((table.shape[0], counts.size)), np.empty(counts.size, np.int64)
    first, shares, cells = 0, np.empty(_TILE, np.float32), np.empty(_TILE, np.uint32)
    while first < counts.size:
        last, total = first, 0
        while last < counts.size and total < _BATCH:
            total += int(counts[last])
            ends[last], last = total, last + 1
        words, running = random_words(subkey(key, first), total), np.empty((table.shape[0], total + 1))
        if common:
            for owner in range(first, last):
                for rank in range(int(counts[owner])):
                    words[ends[owner] - 1 - rank] = bits_at(key, owner * _NAMES + rank)
        running[:, 0] = 0.0
        for start in range(0, total, _TILE):
            tile = words[start : start + _TILE]
            for i in range(tile.size):
                cells[i], shares[i] = jump_place(tile[i])
            for row in range(table.shape[0]):
                nodes, sums, so_far = table[row], running[row, start + 1 :], running[row, start]
                for i in range(tile.size):
                    so_far += read(nodes, cells[i], shares[i])
                    sums[i] = so_far
        for row in range(table.shape[0]):
            before = 0.0
            for owner in range(first, last):
                out[row, owner], before = running[row, ends[owner]] - before, running[row, ends[owner]]
        first = last
    return out
