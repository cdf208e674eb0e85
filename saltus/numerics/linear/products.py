"""Products of tall, thin matrices. BLAS would share them among its threads, which is slow beside other work."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel, summing_kernel


@kernel
def transposed_times(first: Array, second: Array) -> Array:
    """Returns firstᵀ·second."""
    product = np.zeros((first.shape[1], second.shape[1]))
    for row in range(len(first)):
        other = second[row]
        for column in range(first.shape[1]):
            weight, target = first[row, column], product[column]
            for place in range(len(other) if weight else 0):
                target[place] += weight * other[place]
    return product


@summing_kernel
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total
