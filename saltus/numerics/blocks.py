"""Sums over the rows of a block. BLAS would do them too, but not with the same bits on every run."""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel


@kernel
def weighted_sum(weights: Array, block: Array) -> Array:
    """Σⱼ weights[j]·block[j]."""
    out = np.zeros(block.shape[1])
    for j in range(block.shape[0]):
        weight = weights[j]
        if weight:
            for i in range(out.size):
                out[i] += weight * block[j, i]
    return out


class Scaled(NamedTuple):
    """The block base·(constant + factor·other), for two columns. It is never written out."""

    base: Array
    other: Array
    constant: Array
    factor: Array


def add_products(first: Array, second: Array | Scaled, out: Array) -> None:
    """Adds Σⱼ first[j]·second[j] to `out`."""
    if isinstance(second, Scaled):
        _add_scaled_products(first, *second, out)
    else:
        _add_products(first, second, out)


@kernel
def _add_scaled_products(first: Array, base: Array, other: Array, constant: Array, factor: Array, out: Array) -> None:
    for j in range(first.shape[0]):
        a, b = constant[j, 0], factor[j, 0]
        if a or b:
            for i in range(out.size):
                out[i] += first[j, i] * base[j, i] * (a + b * other[j, i])


@kernel
def _add_products(first: Array, second: Array, out: Array) -> None:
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
