"""Sums over the rows of a block, which is an array with a column for each path.

BLAS would do them too, but not with the same bits on every run.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel

_ROUNDING = 1e-12  # of a weight: two dates' times are rounded apart, so equal steps differ by about this


def decrements(weights: Array) -> Array:
    """Returns weights[j] − weights[j + 1] for each row j, taking 0 after the last. What is only rounding becomes 0.

    It is for summation by parts: Σⱼ weights[j]·x[j] = Σⱼ decrements[j]·(x[0] + … + x[j]). On an even schedule most
    decrements are 0.
    """
    differences = -np.diff(weights, axis=0, append=0.0)
    return np.where(np.abs(differences) > _ROUNDING * np.abs(weights), differences, 0.0)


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


@kernel
def sum_of_products(first: Array, second: Array) -> Array:
    """Returns the row Σⱼ first[j]·second[j], for two blocks of one shape."""
    total = np.zeros(first.shape[1])
    for j in range(first.shape[0]):
        for i in range(total.size):
            total[i] += first[j, i] * second[j, i]
    return total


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
def cumulative_sums(block: Array) -> Array:
    """Returns the block whose row j is the sum of the rows up to and including j."""
    sums = np.empty(block.shape)
    running = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        for i in range(running.size):
            running[i] += block[j, i]
            sums[j, i] = running[i]
    return sums


@kernel
def reverse_cumulative_sums(block: Array) -> Array:
    """Returns the block whose row j is the sum of the rows from j on."""
    sums = np.empty(block.shape)
    running = np.zeros(block.shape[1])
    for j in range(block.shape[0] - 1, -1, -1):
        for i in range(running.size):
            running[i] += block[j, i]
            sums[j, i] = running[i]
    return sums
