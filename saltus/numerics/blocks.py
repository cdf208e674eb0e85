"""Sums over the rows of a block. BLAS would do them too, but not with the same bits on every run."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel


@kernel
def weigh(weights: Array, block: Array) -> Array:
    """Σⱼ weights[j]·block[j]."""
    out = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        weight = weights[j]
        if weight:
            for i in range(out.size):
                out[i] += weight * block[j, i]
    return out


@kernel
def add_products(first: Array, second: Array, out: Array) -> None:
    """Adds Σⱼ first[j]·second[j] to `out`."""
    for j in range(first.shape[0]):
        for i in range(out.size):
            out[i] += first[j, i] * second[j, i]


@kernel
def outer_sum(column: Array, row: Array, other_column: Array, other_row: Array) -> Array:
    out = np.empty((column.size, row.size))
    for j in range(column.size):
        a, b = column[j], other_column[j]
        for i in range(row.size):
            out[j, i] = a * row[i] + b * other_row[i]
    return out


@kernel
def sums_so_far(block: Array) -> Array:
    out, running = np.empty(block.shape), np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        for i in range(running.size):
            running[i] += block[j, i]
            out[j, i] = running[i]
    return out


@kernel
def sums_to_come(block: Array) -> Array:
    """Row j is the sum of the rows from j on."""
    out, running = np.empty(block.shape), np.zeros(block.shape[1])
    for j in range(block.shape[0] - 1, -1, -1):
        for i in range(running.size):
            running[i] += block[j, i]
            out[j, i] = running[i]
    return out
