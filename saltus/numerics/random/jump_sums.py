"""Sums over compound Poisson jumps whose sizes come from a table.

A table has a row for the jump's size, and one for each other quantity to be summed. Its columns are at tail
probabilities that fall from 1 to 2⁻³¹, with 128 equal steps to each halving. That is how single-precision floats are
spaced, so a uniform variate's own bits name its cell.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.bitcasts import word_of
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.random.bits import bits_at, random_words, subkey

_BATCH_JUMPS = 16384  # about as many are drawn at once, which bounds the memory and the running sums' rounding
_TILE_JUMPS = 1024  # their cells stay in the first cache while each row of the table reads them
_PLACES_PER_SUM = 2**32  # in the key's sequence: more than any sum has jumps
_TWO_TO_31_WORD = 0x4F000000  # the single-precision float 2³¹
_SHARE_BITS = 16  # of a float's 23 bits of mantissa. The other 7 count the 128 cells of a halving
_SHARE_MASK = 2**_SHARE_BITS - 1
_SHARE_UNIT = 2.0**-_SHARE_BITS


@inline
def jump_place(bits: np.uint32) -> tuple[np.uint32, np.float32]:
    """Returns the cell of a table in which a jump with these random bits falls, and the share of the way through it."""
    # A uniform variate times 2³¹. It is kept above 1, where the last cell ends.
    scaled_uniform = np.float32(np.int32(bits >> np.uint32(1))) + np.float32(1.5)
    floats_below_top = np.uint32(np.uint32(_TWO_TO_31_WORD) - word_of(scaled_uniform))
    cell = np.uint32(floats_below_top >> np.uint32(_SHARE_BITS))
    share = np.float32(np.int32(floats_below_top & np.uint32(_SHARE_MASK))) * np.float32(_SHARE_UNIT)
    return cell, share


@inline
def interpolate_row(nodes: Array, cell: np.uint32, share: np.float32) -> float:
    """Interpolates one row of a table linearly, at a place that `jump_place` gave."""
    value: float = nodes[cell] + share * (nodes[cell + np.uint32(1)] - nodes[cell])
    return value


@kernel
def jump_sums(key: int, counts: Array, table: Array, common: bool) -> Array:
    """Returns an array whose entry (row, k) is the sum of that row of the table over counts[k] random jumps.

    All rows see the same jumps. Those of many sums lie end to end, so the lanes run along them, and each sum is a
    difference of running totals. If `common`, a jump's bits depend only on its sum and its rank there, so that a
    change in one count leaves all the other jumps alone.
    """
    rows = table.shape[0]
    sums = np.empty((rows, counts.size))
    ends = np.empty(counts.size, np.int64)  # where each sum's jumps end, within its batch
    shares = np.empty(_TILE_JUMPS, np.float32)
    cells = np.empty(_TILE_JUMPS, np.uint32)

    first = 0
    while first < counts.size:
        # The batch holds the sums from `first` up to `stop`.
        stop = first
        jumps = 0
        while stop < counts.size and jumps < _BATCH_JUMPS:
            jumps += int(counts[stop])
            ends[stop] = jumps
            stop += 1

        words = random_words(subkey(key, first), jumps)
        if common:
            for k in range(first, stop):
                for rank in range(int(counts[k])):
                    words[ends[k] - 1 - rank] = bits_at(key, k * _PLACES_PER_SUM + rank)

        # Column n of `running` is the total over the batch's first n jumps.
        running = np.empty((rows, jumps + 1))
        running[:, 0] = 0.0
        for start in range(0, jumps, _TILE_JUMPS):
            tile = words[start : start + _TILE_JUMPS]
            for i in range(tile.size):
                cells[i], shares[i] = jump_place(tile[i])
            for row in range(rows):
                nodes = table[row]
                totals = running[row, start + 1 :]
                total = running[row, start]
                for i in range(tile.size):
                    total += interpolate_row(nodes, cells[i], shares[i])
                    totals[i] = total

        for row in range(rows):
            before = 0.0
            for k in range(first, stop):
                after = running[row, ends[k]]
                sums[row, k] = after - before
                before = after
        first = stop
    return sums
