"""Type aliases for arrays, and the constants and helpers that all numerical code shares."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

Number: TypeAlias = Any
"""A float, a real or complex array, or a Dual of either: formulas are written once for all of them."""

ZERO: int = np.int64(0)  # type: ignore[assignment]
"""The 0 that one kernel passes to another. For a literal 0, Numba would compile the callee a second time."""

TINY = 1e-300
"""Stands in for 0 under a division or a logarithm. It is nearly the least double whose reciprocal is finite."""


def with_nulls(numbers: Array) -> list[Any]:
    """Returns a list for JSON, with None for each number that is not finite."""
    cells = numbers.astype(object)
    cells[~np.isfinite(numbers)] = None
    return list(cells)


def in_parts(numbers: Array) -> Array:
    """Returns rows of complex numbers as a real row and an imaginary one each, which is how loops over them vectorise."""
    return np.ascontiguousarray(numbers[..., None].view(float).swapaxes(-1, -2))
