"""The names that signatures use for arrays, and the floor that keeps their quotients finite."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

Number: TypeAlias = Any
"""A float, a real or complex array, or a Dual of either: formulas are written once for all of them."""

TINY = 1e-300
"""Stands in for 0 under a division or a logarithm. It is nearly the least double whose reciprocal is finite."""
