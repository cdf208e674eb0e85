"""Jump densities that are mixtures of exponentials: ν(x) = ∫ m(u)·exp(−u·x) du, over the rates u above a least one."""

import math
from collections.abc import Callable

import numpy as np

from saltus.models.levy import ExponentialJumps
from saltus.numerics.arrays import Array

# The rule is the trapezoidal one in t, where (u − least)/least = exp(t − exp(−t)).
_STEP = 0.25
_T = np.arange(-3.5, 32.0, _STEP)
_EXCESS = np.exp(_T - np.exp(-_T))
_WEIGHTS = _STEP * _EXCESS * (1 + np.exp(-_T))


def mixed_over_rates(least_rate: float, mixing: Callable[[Array], Array], index: float = 0.0) -> ExponentialJumps:
    """Returns a quadrature rule for the mixture. `mixing` gives m from u − least_rate, and grows like u^index."""
    excess = least_rate * _EXCESS
    rates = least_rate + excess
    variances = 2 * mixing(excess) * least_rate * _WEIGHTS / rates**3
    # The terms beyond the last fall geometrically, slowly if the index is near 2. The last takes in their variance.
    variances[-1] /= -math.expm1(-(2 - index) * _STEP)
    return ExponentialJumps(rates, variances)
