"""The integral of a square-root process given its ends, by inverting its conditional transform for each draw.

Broadie and Kaya (2004), step 2, in the units of `gamma_expansion`. With γ = √(x² + 2s) and
r = γ·sinh(x/2)/(x·sinh(γ/2)), the Laplace transform is

    r·exp(ends·(x·coth(x/2) − γ·coth(γ/2)))·I(r·z)/I(z),

where the Bessel function I has the order shape − 1. Its power series is summed, so no branch has to be tracked.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel

_SMALL_GAMMA = 1e-2  # below this 1 − exp(−γ) cancels, and Taylor series take over

# The terms of the Bessel series are kept for so many times √mode on each side of the largest, and a few more.
_BESSEL_DEVIATIONS = 7
_BESSEL_MARGIN_BELOW = 4
_BESSEL_MARGIN_ABOVE = 12
_LARGEST_BESSEL_MODE = 400.0  # beyond this the terms are too many to sum for every frequency
_BESSEL_ROOM = 512  # more terms than that mode keeps

# The Fourier series takes more terms the further the point is from 0, counted in the law's standard deviations.
_LEAST_FOURIER_TERMS = 18
_FOURIER_TERMS_PER_DEVIATION = 3
_MOST_DEVIATIONS = 40
_SHIFT_DEVIATIONS = 20  # a narrow law is shifted until its mean is this far from 0, where the series is short
_EULER_WEIGHTS = special.binom(12, np.arange(13)) / 2**12  # they average the last partial sums

# Newton's method runs on the logarithm of the point, which so stays positive.
_MOST_ITERATIONS = 200
_LARGEST_LOG_FALL = 3.0  # in a tail the density is tiny, and a whole step would overshoot
_LARGEST_LOG_RISE = 1.0
_STEP_TOLERANCE = 1e-5  # relative; the error left after such a step is of the order of its square
_BRACKET_TOLERANCE = 1e-9  # relative; it ends a search that noise in the CDF keeps from settling
_WIDEST_BISECTION = 4  # times the last point, as the bracket may have no upper end yet


class IntegralConditions(NamedTuple):
    """What the law of the integral depends on, on each path."""

    x: Array
    start: Array
    end: Array
    poisson_count: Array
    """The count N that drew the end."""
    mean: Array
    """The integral's mean given N. With the deviation, it only scales the search."""
    deviation: Array


class _PathLaw(NamedTuple):
    """The constants of one path's transform, for the integral less `shift`."""

    x: float
    ends: float
    log_ratio_at_x: complex
    coth_at_x: complex
    lowest_power: float
    """The power of r in the first term that is kept of the Bessel series."""
    bessel_terms: int
    shift: float
    deviation: float


@inline
def _hyperbolics(gamma: complex) -> tuple[complex, complex]:
    """Returns log(γ/(2·sinh(γ/2))) and γ·coth(γ/2)."""
    if abs(gamma) < _SMALL_GAMMA:
        square = gamma * gamma
        return square * (square / 2880 - 1 / 24), 2 + square * (1 / 6 - square / 360)
    decay = cmath.exp(-gamma)
    return cmath.log(gamma / (1 - decay)) - gamma / 2, gamma * (1 + decay) / (1 - decay)


@inline
def _fill_bessel_weights(z: float, shape: float, count: float, weights: Array) -> tuple[float, int]:
    """Fills `weights` with the terms of I(z)'s series that matter, scaled to add up to 1.

    Returns the index of the first, and their number. They are the law of the count N given the ends. Where they are
    too many, the `count` that was drawn stands for them.
    """
    mode = (math.sqrt((shape - 1) ** 2 + z * z) - (shape - 1)) / 2
    weights[0] = 1.0
    if mode > _LARGEST_BESSEL_MODE:
        return count, 1
    first = max(math.floor(mode - _BESSEL_DEVIATIONS * math.sqrt(mode) - _BESSEL_MARGIN_BELOW), 0)
    size = int(mode + _BESSEL_DEVIATIONS * math.sqrt(mode) + _BESSEL_MARGIN_ABOVE - first)
    for n in range(1, size):
        weights[n] = weights[n - 1] * z * z / (4 * (first + n) * (first + n - 1 + shape))
    total = weights[:size].sum()
    for n in range(size):  # dividing the slice would take seconds to compile
        weights[n] /= total
    return float(first), size


@inline
def _transform_factors(s: complex, law: _PathLaw) -> tuple[complex, complex]:
    """Returns r², in which the Bessel series is a polynomial, and the logarithm of the rest of the transform at s."""
    log_ratio, coth = _hyperbolics(cmath.sqrt(law.x * law.x + 2 * s))
    log_r = log_ratio - law.log_ratio_at_x
    log_factor = law.lowest_power * log_r + law.ends * (law.coth_at_x - coth) + s * law.shift
    return cmath.exp(2 * log_r), log_factor


@inline
def _cdf_and_density(point: float, law: _PathLaw, bessel_weights: Array, damping: float) -> tuple[float, float]:
    """Returns both at a point, by Abate and Whitt's (1992) Fourier series with Euler summation."""
    terms = _LEAST_FOURIER_TERMS + int(_FOURIER_TERMS_PER_DEVIATION * min(point / law.deviation, _MOST_DEVIATIONS))
    cdf = density = 0.0
    partial_cdf = partial_density = 0.0
    for k in range(terms + len(_EULER_WEIGHTS)):
        s = complex(damping / 2, math.pi * k) / point
        r_squared, log_factor = _transform_factors(s, law)
        series = 0j
        for n in range(law.bessel_terms - 1, -1, -1):
            series = series * r_squared + bessel_weights[n]
        # The factor alone could overflow where the series is tiny, so they are multiplied as logarithms.
        damped_transform = cmath.exp(log_factor + damping / 2 + cmath.log(series + 1e-300))
        coefficient = 0.5 if k == 0 else (-1.0) ** k
        term = damped_transform * (coefficient / point)
        partial_cdf += (term / s).real
        partial_density += term.real
        if k >= terms:
            cdf += _EULER_WEIGHTS[k - terms] * partial_cdf
            density += _EULER_WEIGHTS[k - terms] * partial_density
    return cdf, density


@inline
def _quantile(probability: float, point: float, law: _PathLaw, bessel_weights: Array, damping: float) -> float:
    """Solves for the quantile by Newton's method from `point`, and bisects whenever a step leaves the bracket."""
    low, high = 0.0, np.inf
    for _ in range(_MOST_ITERATIONS):
        cdf, density = _cdf_and_density(point, law, bessel_weights, damping)
        excess = cdf - probability
        if excess < 0:
            low = point
        else:
            high = point
        log_step = -excess / (max(density, 1e-300) * point)
        step = point * math.expm1(min(max(log_step, -_LARGEST_LOG_FALL), _LARGEST_LOG_RISE))
        has_converged = abs(step) < _STEP_TOLERANCE * min(point, law.deviation)
        if has_converged or low < point + step < high:
            point = point + step
        else:
            point = 0.5 * (low + min(high, _WIDEST_BISECTION * point))
        if has_converged or high - low < _BRACKET_TOLERANCE * low:
            break
    return point


@kernel
def invert_integral(uniforms: Array, given: IntegralConditions, shape: float, damping: float) -> Array:
    """Returns each path's integral, as the quantile of its law at that path's uniform.

    `shape` is 2κθ/σ², and the CDF is right to exp(−damping).
    """
    integrals = np.empty(uniforms.size)
    bessel_weights = np.empty(_BESSEL_ROOM)
    for i in range(uniforms.size):
        x = given.x[i]
        start, end = given.start[i], given.end[i]
        mean, deviation = given.mean[i], given.deviation[i]
        log_ratio, coth = _hyperbolics(complex(x))
        z = 4 * math.sqrt(start * end) * math.exp(log_ratio.real)
        first, bessel_terms = _fill_bessel_weights(z, shape, given.poisson_count[i], bessel_weights)
        shift = max(mean - _SHIFT_DEVIATIONS * deviation, 0.0)
        law = _PathLaw(x, start + end, log_ratio, coth, shape + 2 * first, bessel_terms, shift, deviation)
        integrals[i] = shift + _quantile(uniforms[i], mean - shift, law, bessel_weights, damping)
    return integrals
