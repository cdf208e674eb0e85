"""Sums over compound Poisson jumps whose sizes come from a table."""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.bits import bits_at
from saltus.numerics.jit import inline, kernel
from saltus.numerics.normals import exponential

_BUFFER = 2048
_MOST_JUMPS = 2**32


@inline
def jump_place(key: int, name: int, scale: float) -> np.float32:
    """Where in a band's table the jump of this name falls: `scale` times the root of an exponential."""
    return np.float32(math.sqrt(exponential(np.uint32(bits_at(key, name))))) * np.float32(scale)


@kernel
def jump_sums(key: int, counts: Array, table: Array, scale: float) -> Array:
    """For each row of the table and each count, the sum of that many draws.

    A jump is named by its owner and its rank, so a change in one count leaves all other jumps as they were.
    They are queued in a buffer, so that their places can be computed across lanes.
    """
    out = np.zeros((table.shape[0], counts.size))
    names, places = np.empty(_BUFFER, np.int64), np.empty(_BUFFER, np.float32)
    owner, rank = 0, 0
    while owner < counts.size:
        queued = 0
        while owner < counts.size and queued < _BUFFER - 4:
            batch = min(int(counts[owner]) - rank, 4)
            for k in range(4):  # a fixed length costs less than the branch that it saves
                names[queued + k] = owner * _MOST_JUMPS + rank + k
            queued, rank = queued + batch, rank + batch
            finished = rank == int(counts[owner])
            owner, rank = owner + finished, rank * (1 - finished)
        for i in range(queued):
            places[i] = jump_place(key, names[i], scale)
        for row in range(table.shape[0]):
            nodes, sums = table[row], out[row]
            for i in range(queued):
                cell = np.uint32(np.int32(places[i]))
                value = nodes[cell] + (places[i] - np.int32(cell)) * (nodes[cell + np.uint32(1)] - nodes[cell])
                sums[np.uint64(names[i]) >> np.uint64(32)] += value
    return out
