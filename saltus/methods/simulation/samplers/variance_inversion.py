"""The integral of a square-root process given its ends, by inverting its conditional transform for each draw.

Broadie and Kaya (2004), step 2, in the units of `gamma_expansion`. With γ = √(x² + 2s) and
r = γ·sinh(x/2)/(x·sinh(γ/2)), the Laplace transform is

    r·exp(ends·(x·coth(x/2) − γ·coth(γ/2)))·I(r·z)/I(z),

where the Bessel function I has the order shape − 1. Its power series is summed, so no branch has to be tracked.
"""

import cmath
import math

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.jit import inline, kernel

_EULER = special.binom(12, np.arange(13)) / 2**12
_LONG_SERIES = 400.0


@inline
def _hyperbolics(gamma: complex) -> tuple[complex, complex]:
    """log(γ/sinh(γ/2)), less log 2, and γ·coth(γ/2)."""
    if abs(gamma) < 1e-2:
        square = gamma * gamma
        return square * (square / 2880 - 1 / 24), 2 + square * (1 / 6 - square / 360)
    decay = cmath.exp(-gamma)
    return cmath.log(gamma / (1 - decay)) - gamma / 2, gamma * (1 + decay) / (1 - decay)


@inline
def _bessel_weights(z: float, shape: float, count: float, weights: Array) -> tuple[float, int]:
    """The terms of I(z)'s series as probabilities: the first index that matters, and how many do.

    They are the law of the count N given the ends. Where they are too many, the N that was drawn stands for them.
    """
    mode = (math.sqrt((shape - 1) ** 2 + z * z) - (shape - 1)) / 2
    if mode > _LONG_SERIES:
        weights[0] = 1.0
        return count, 1
    first = max(math.floor(mode - 7 * math.sqrt(mode) - 4), 0)
    size = int(mode + 7 * math.sqrt(mode) + 12 - first)
    weights[0] = 1.0
    for n in range(1, size):
        weights[n] = weights[n - 1] * z * z / (4 * (first + n) * (first + n - 1 + shape))
    weights[:size] /= weights[:size].sum()
    return float(first), size


@kernel
def invert(uniforms: Array, path: Array, shape: float, damping: float) -> Array:
    """Newton's method on the CDF, which comes from Abate and Whitt's (1992) Fourier series with Euler summation.

    The rows of `path` are x, the two ends, the count N, and the mean and deviation of the integral given N.
    """
    out, weights = np.empty(uniforms.size), np.empty(512)
    for i in range(uniforms.size):
        x, start, end, count, mean, deviation = path[:, i]
        log_ratio, coth = _hyperbolics(complex(x))
        z = 4 * math.sqrt(start * end) * math.exp(log_ratio.real)
        first, size = _bessel_weights(z, shape, count, weights)
        floor = max(mean - 20 * deviation, 0.0)  # a narrow law is shifted towards 0, where the series is short
        low, high, guess = 0.0, np.inf, mean - floor
        for _ in range(200):
            terms = 18 + int(3 * min(guess / deviation, 40))
            cdf = density = partial_cdf = partial_density = 0.0
            for k in range(terms + len(_EULER)):
                s = complex(damping / 2, math.pi * k) / guess
                at_s = _hyperbolics(cmath.sqrt(x * x + 2 * s))
                log_r = at_s[0] - log_ratio
                square, series = cmath.exp(2 * log_r), 0j
                for n in range(size - 1, -1, -1):
                    series = series * square + weights[n]
                exponent = (shape + 2 * first) * log_r + (start + end) * (coth - at_s[1]) + s * floor + damping / 2
                term = cmath.exp(exponent + cmath.log(series + 1e-300)) * ((0.5 if k == 0 else (-1.0) ** k) / guess)
                partial_cdf, partial_density = partial_cdf + (term / s).real, partial_density + term.real
                if k >= terms:
                    cdf, density = cdf + _EULER[k - terms] * partial_cdf, density + _EULER[k - terms] * partial_density
            miss = cdf - uniforms[i]
            low, high = (guess, high) if miss < 0 else (low, guess)
            step = guess * math.expm1(min(max(-miss / (max(density, 1e-300) * guess), -3.0), 1.0))
            done = abs(step) < 1e-5 * min(guess, deviation)
            guess = guess + step if done or low < guess + step < high else 0.5 * (low + min(high, 4 * guess))
            if done or high - low < 1e-9 * low:
                break
        out[i] = floor + guess
    return out
