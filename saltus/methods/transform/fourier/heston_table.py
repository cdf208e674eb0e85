"""Heston's (1993) cumulant and its slopes, in the form of Albrecher et al. (2007), whose logarithm keeps its branch.

With ξ = κ − ρσs, q = s² − s, d = √(ξ² − σ²q), E = exp(−dT) and A = d·(1 + E) + ξ·(1 − E), it is

    v0·B + κθ/σ²·G,   where B = q·(1 − E)/A and G = (ξ − d)·T − 2·log(A/2d).
"""

import cmath
import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel

PARAMETERS = ("v0", "kappa", "theta", "sigma_v", "rho")

LEAST_SIGMA_V = 0.05
"""Below this, dividing by σ² loses too many digits."""

_NEGLIGIBLE_LOG = -60.0  # the transform only falls from here on


@inline
def _inverse(z: complex) -> complex:
    return z.conjugate() * (1 / (z.real**2 + z.imag**2))


@kernel
def cumulants(
    s: Array, durations: Array, in_parameters: bool, v0: float, kappa: float, theta: float, sigma: float, rho: float
) -> Array:
    """Returns the cumulant, its slope in the duration, and if asked in each of PARAMETERS: each at every duration and every s.

    The values of s must rise up a vertical line, but for the last, which is 1. Everything is 0 there.
    """
    table = np.zeros((2 + in_parameters * len(PARAMETERS), len(durations), len(s)), np.complex128)
    level = kappa * theta / sigma**2
    roots = np.empty(len(s), np.complex128)
    for n in range(len(s)):
        xi = kappa - rho * sigma * s[n]
        roots[n] = cmath.sqrt(xi * xi - sigma * sigma * s[n] * (s[n] - 1))
    for law, time in enumerate(durations):
        for n in range(len(s) - 1):
            if n and table[0, law, n - 1].real < _NEGLIGIBLE_LOG:
                table[0, law, n] = table[0, law, n - 1].real
                continue
            xi, q, d = kappa - rho * sigma * s[n], s[n] * (s[n] - 1), roots[n]
            decay = cmath.exp(-d * time)
            over_a, over_d = _inverse(d * (1 + decay) + xi * (1 - decay)), _inverse(d)
            b = q * (1 - decay) * over_a
            ratio = 2 * d * over_a  # its log is taken by parts, as cmath's guards against overflow cost more than it
            g = (xi - d) * time + complex(
                math.log(ratio.real**2 + ratio.imag**2), 2 * math.atan2(ratio.imag, ratio.real)
            )
            table[0, law, n] = v0 * b + level * g
            table[1, law, n] = kappa * theta * b + v0 * (q / 2 - xi * b + sigma * sigma * b * b / 2)
            if not in_parameters:
                continue
            table[2, law, n] = b
            table[4, law, n] = kappa / sigma**2 * g

            # The slopes in κ, σ and ρ act through ξ and d.
            in_xi = (1 + 0j, -rho * s[n], -sigma * s[n])
            for k, row in enumerate((3, 5, 6)):
                d_slope = (xi * in_xi[k] - (k == 1) * sigma * q) * over_d
                decay_slope = -time * decay * d_slope
                a_slope = d_slope * (1 + decay) + in_xi[k] * (1 - decay) + (d - xi) * decay_slope
                b_slope = -(q * decay_slope + b * a_slope) * over_a
                g_slope = (in_xi[k] - d_slope) * time - 2 * (a_slope * over_a - d_slope * over_d)
                table[row, law, n] = v0 * b_slope + level * g_slope
            table[3, law, n] += level / kappa * g
            table[5, law, n] -= 2 * level / sigma * g
    return table
