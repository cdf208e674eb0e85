"""A cash dividend on a grid: the value just before it is the value just after it, at a price that is lower by the cash."""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.stencils import stencils

_STENCIL = 6  # a cubic's error would swing from cell to cell, and a short time of pure jumps would leave that in gamma


@kernel
def _read(rows: Array, firsts: Array, weights: Array) -> Array:
    read = np.empty((len(rows), len(firsts)))
    for row in range(len(rows)):
        for point in range(len(firsts)):
            total = 0.0
            for place in range(_STENCIL):
                total += weights[point, place] * rows[row, np.uint64(firsts[point] + place)]
            read[row, point] = total
    return read


@kernel
def _spread(rows: Array, firsts: Array, weights: Array) -> Array:
    spread = np.zeros(rows.shape)
    for row in range(len(rows)):
        for point in range(len(firsts)):
            for place in range(_STENCIL):
                spread[row, np.uint64(firsts[point] + place)] += weights[point, place] * rows[row, point]
    return spread


class Landings(NamedTuple):
    """Where some prices lie on an axis of log prices, as weights on its nodes."""

    firsts: Array
    weights: Array

    @classmethod
    def of(cls, prices: Array, nodes: Array, lowest: int = 0) -> "Landings":
        """`nodes` are logs, in the units of `prices`. Under the node `lowest`, values are linear in the price down to 0."""
        least, next_up = np.exp(nodes[lowest : lowest + 2])
        firsts, weights = stencils(nodes[lowest:], np.minimum(np.log(np.maximum(prices, least)), nodes[-1]), _STENCIL)
        beyond = (np.clip(prices, 0.0, least) - least) / (next_up - least)
        weights[0, :, 0] -= beyond
        weights[0, :, 1] += beyond
        return cls(firsts + lowest, weights[0])

    def read(self, values: Array) -> Array:
        """Returns the values at the prices, from those on the nodes, which are the last axis."""
        read: Array = _read(np.ascontiguousarray(values).reshape(-1, values.shape[-1]), *self)
        return read.reshape(*values.shape[:-1], -1)

    def spread(self, masses: Array) -> Array:
        """Returns masses at the prices as masses on the nodes. It is the transpose of `read`, with a price for each node."""
        spread: Array = _spread(np.ascontiguousarray(masses).reshape(-1, masses.shape[-1]), *self)
        return spread.reshape(masses.shape)
