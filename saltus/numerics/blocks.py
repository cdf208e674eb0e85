"""Sums over the rows of a block, which is an array with a column for each lane.

BLAS would do them too, but not with the same bits on every run.
"""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel


class Scaled(NamedTuple):
    """Stands for the block base·(constant + factor·other), which is never written out."""

    base: Array
    """A block."""
    other: Array
    """A block of the same shape."""
    constant: Array
    """A column, with one entry for each row."""
    factor: Array
    """Another such column."""


@kernel
def weighted_sum(weights: Array, block: Array) -> Array:
    """Returns the row Σⱼ weights[j]·block[j]. A row of weight 0 is not read."""
    total = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        weight = weights[j]
        if weight:
            for i in range(total.size):
                total[i] += weight * block[j, i]
    return total


def add_products(first: Array, second: Array | Scaled, out: Array) -> None:
    """Adds Σⱼ first[j]·second[j] to the row `out`."""
    if isinstance(second, Scaled):
        _add_scaled_products(first, second.base, second.other, second.constant, second.factor, out)
    else:
        _add_products(first, second, out)


@kernel
def _add_scaled_products(first: Array, base: Array, other: Array, constants: Array, factors: Array, out: Array) -> None:
    for j in range(first.shape[0]):
        constant = constants[j, 0]
        factor = factors[j, 0]
        if constant or factor:
            for i in range(out.size):
                out[i] += first[j, i] * base[j, i] * (constant + factor * other[j, i])


@kernel
def _add_products(first: Array, second: Array, out: Array) -> None:
    for j in range(first.shape[0]):
        for i in range(out.size):
            out[i] += first[j, i] * second[j, i]


@kernel
def outer_sum(column: Array, row: Array, other_column: Array, other_row: Array) -> Array:
    """Returns the block outer(column, row) + outer(other_column, other_row). All four arguments are flat."""
    block = np.empty((column.size, row.size))
    for j in range(column.size):
        weight = column[j]
        other_weight = other_column[j]
        for i in range(row.size):
            block[j, i] = weight * row[i] + other_weight * other_row[i]
    return block


@kernel
def sums_so_far(block: Array) -> Array:
    """Returns the block whose row j is the sum of the rows up to and including j."""
    sums = np.empty(block.shape)
    running = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        for i in range(running.size):
            running[i] += block[j, i]
            sums[j, i] = running[i]
    return sums


@kernel
def sums_to_come(block: Array) -> Array:
    """Returns the block whose row j is the sum of the rows from j on."""
    sums = np.empty(block.shape)
    running = np.zeros(block.shape[1])
    for j in range(block.shape[0] - 1, -1, -1):
        for i in range(running.size):
            running[i] += block[j, i]
            sums[j, i] = running[i]
    return sums
