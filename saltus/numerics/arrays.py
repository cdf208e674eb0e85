"""The names that signatures use for arrays."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

# A float, a real or complex array, or a Dual of either: formulas are written once for all of them.
Number: TypeAlias = Any
