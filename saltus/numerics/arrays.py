"""The names that signatures use for arrays, and the floor that keeps their quotients finite."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

Number: TypeAlias = Any
"""A float, a real or complex array, or a Dual of either: formulas are written once for all of them."""

ZERO: int = np.int64(0)  # type: ignore[assignment]
"""For a kernel to pass to another. Numba would compile the callee once more for a literal 0."""

TINY = 1e-300
"""Stands in for 0 under a division or a logarithm. It is nearly the least double whose reciprocal is finite."""


def with_nulls(numbers: Array) -> list[Any]:
    """Returns a list for JSON, with None for each number that is not finite."""
    cells = numbers.astype(object)
    cells[~np.isfinite(numbers)] = None
    return list(cells)
