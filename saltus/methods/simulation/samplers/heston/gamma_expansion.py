"""The integral of a square-root process, given its ends: Glasserman and Kim (2011), Choi and Kwok (2024).

Over a step t the variance is measured in units of σ²t, and its integral in units of σ²t². Then the law depends
only on the sum of the ends, on x = κt, and on a shape 2κθ/σ² + 2N, with N the Poisson count that drew the far end:

    Σₖ weightₖ·Gamma(shape + Poisson(ends·rateₖ)),   weightₖ = 1/(2π²(k² + b)),   rateₖ = 4k²/(k² + b),

where b = (x/2π)². The remainder, after the first few terms, is drawn as one inverse Gaussian of its exact mean and
variance. Below, `a_by_b` is the partial derivative of a in b.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import choose, exp, larger, polynomial
from saltus.numerics.random.bits import subkey
from saltus.numerics.random.gammas import gammas
from saltus.numerics.random.inverse_gaussians import inverse_gaussian_roots
from saltus.numerics.random.poissons import poissons
from saltus.numerics.random.shape_slopes import ShiftedGammaSlopes, inverse_gaussian_log_slopes

_SERIES_BELOW = 0.25  # for a smaller b the closed forms cancel, and power series take over
_SERIES_LENGTH = 32  # their terms fall about as fast as bⁿ


def _power_series(power: int) -> tuple[float, ...]:
    """Returns the coefficients, in rising powers of b, of the sum of (k² + b)^−power over all k ≥ 1."""
    return tuple(
        float((-1) ** n * math.comb(n + power - 1, n) * special.zeta(2 * (power + n))) for n in range(_SERIES_LENGTH)
    )


_SERIES_1, _SERIES_2, _SERIES_3, _SERIES_4 = (_power_series(power) for power in range(1, 5))


@kernel
def _tail_sums(b_by_path: Array, terms: int) -> Array:
    """Returns four rows: row j is the sum of (k² + b)^−(j+1) over k > terms.

    Each is the sum over all k ≥ 1, by its series or its closed form, less the first terms.
    """
    sums = np.empty((4, b_by_path.size))
    for i in range(b_by_path.size):
        b = b_by_path[i]
        y = math.pi * math.sqrt(b)
        decay = exp(-2 * larger(y, 1.0))  # the floor acts only where the series is chosen
        coth = y * (1 + decay) / (1 - decay)  # y·coth(y)
        csch2 = 4 * y * y * decay / (1 - decay) ** 2  # y²/sinh²(y)
        first = (coth - 1) / (2 * b)
        second = (coth + csch2 - 2) / (4 * b**2)
        third = (3 * (coth + csch2) + 2 * coth * csch2 - 8) / (16 * b**3)
        fourth = (15 * (coth + csch2) + 12 * coth * csch2 + 2 * csch2 * (csch2 + 2 * coth * coth) - 48) / (96 * b**4)
        is_small = b < _SERIES_BELOW
        sums[0, i] = choose(is_small, polynomial(b, _SERIES_1), first)
        sums[1, i] = choose(is_small, polynomial(b, _SERIES_2), second)
        sums[2, i] = choose(is_small, polynomial(b, _SERIES_3), third)
        sums[3, i] = choose(is_small, polynomial(b, _SERIES_4), fourth)
    for k in range(1, terms + 1):
        for i in range(b_by_path.size):
            term = 1 / (k * k + b_by_path[i])
            sums[0, i] -= term
            sums[1, i] -= term**2
            sums[2, i] -= term**3
            sums[3, i] -= term**4
    return sums


class Remainder(NamedTuple):
    """The mean and variance of the terms left over, for each unit of the ends and of the shape."""

    mean_by_ends: Array
    mean_by_shape: Array
    variance_by_ends: Array
    variance_by_shape: Array

    def moments(self, ends: Array, shape: Array) -> tuple[Array, Array]:
        """Returns the remainder's mean and variance."""
        mean = ends * self.mean_by_ends + shape * self.mean_by_shape
        variance = ends * self.variance_by_ends + shape * self.variance_by_shape
        return mean, variance


def _remainder(k2_over_square: Array, inverse: Array, k2_over_cube: Array, inverse_square: Array) -> Remainder:
    """Returns the remainder's coefficients, from the sums over its terms of k²/d², 1/d, k²/d³ and 1/d², d = k² + b."""
    return Remainder(
        mean_by_ends=2 / math.pi**2 * k2_over_square,
        mean_by_shape=0.5 / math.pi**2 * inverse,
        variance_by_ends=2 / math.pi**4 * k2_over_cube,
        variance_by_shape=0.25 / math.pi**4 * inverse_square,
    )


class IntegralDraw(NamedTuple):
    """The integral on each path, and what went into it. The last two have a row for each term."""

    ends: Array
    shape: Array
    integral: Array
    remainder_mean: Array
    precision: Array
    """The remainder's mean over its standard deviation."""
    root: Array
    """The square root of the remainder over its mean: of an inverse Gaussian whose shape is the precision squared."""
    gamma_shapes: Array
    gammas: Array


class IntegralPartials(NamedTuple):
    """The partial derivatives of the integral, on each path."""

    by_ends: Array
    by_log_x: Array
    by_shape: Array
    by_count: Array
    """For any smooth g, the mean of g′(integral) times this is that of the change in g from one more count N."""


class Terms(NamedTuple):
    """What an integral is drawn from. The first two have a row for each term, and all have a column for each path."""

    weights: Array
    rates: Array
    remainder: Remainder


@kernel
def draw_integral(key: int, terms: Terms, ends: Array, shape: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Draws the integral on each path, given the sum of its ends and its shape. Returns the rest of an `IntegralDraw` too."""
    (count, lanes), remainder = terms.rates.shape, terms.remainder
    means, precisions, mean_counts = np.empty(lanes), np.empty(lanes), np.empty((count, lanes))
    for i in range(lanes):
        mean = ends[i] * remainder.mean_by_ends[i] + shape[i] * remainder.mean_by_shape[i]
        variance = ends[i] * remainder.variance_by_ends[i] + shape[i] * remainder.variance_by_shape[i]
        means[i], precisions[i] = mean, mean / math.sqrt(variance)
    roots, integral = inverse_gaussian_roots(subkey(key, 0), precisions), np.empty(lanes)
    for i in range(lanes):
        integral[i] = means[i] * roots[i] * roots[i]
    if not count:
        return integral, means, precisions, roots, mean_counts, mean_counts

    for k in range(count):
        for i in range(lanes):
            mean_counts[k, i] = ends[i] * terms.rates[k, i]
    shapes = poissons(subkey(key, 1), mean_counts.reshape(-1)).reshape(count, lanes)
    for k in range(count):
        for i in range(lanes):
            shapes[k, i] += shape[i]
    drawn = gammas(subkey(key, 2), shapes.reshape(-1)).reshape(count, lanes)
    for k in range(count):
        for i in range(lanes):
            integral[i] += terms.weights[k, i] * drawn[k, i]
    return integral, means, precisions, roots, shapes, drawn


@kernel
def _remainder_partials(
    drawn: IntegralDraw, log_slopes: Array, remainder: Remainder, remainder_by_b: Remainder
) -> tuple[Array, Array, Array, Array]:
    """Returns the derivatives of the remainder's draw in the ends, b, the shape and the count.

    `log_slopes` are those of its inverse Gaussian, in that one's own shape.
    """
    lanes = log_slopes.size
    by_ends, by_b, by_shape, by_count = np.empty(lanes), np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for i in range(lanes):
        own_shape = drawn.precision[i] ** 2  # the mean squared, over the variance
        log_by_log_shape = own_shape * log_slopes[i]
        over_mean = drawn.root[i] ** 2
        by_mean = over_mean * (1 + 2 * log_by_log_shape)
        by_variance = -over_mean * log_by_log_shape * own_shape / drawn.remainder_mean[i]
        mean_by_b = drawn.ends[i] * remainder_by_b.mean_by_ends[i] + drawn.shape[i] * remainder_by_b.mean_by_shape[i]
        variance_by_b = (
            drawn.ends[i] * remainder_by_b.variance_by_ends[i] + drawn.shape[i] * remainder_by_b.variance_by_shape[i]
        )
        by_ends[i] = by_mean * remainder.mean_by_ends[i] + by_variance * remainder.variance_by_ends[i]
        by_b[i] = by_mean * mean_by_b + by_variance * variance_by_b
        by_shape[i] = by_mean * remainder.mean_by_shape[i] + by_variance * remainder.variance_by_shape[i]
        # One more N raises the shape by two. The remainder's change is taken to the second order.
        by_count[i] = 2 * by_shape[i] + 4 * by_variance * remainder.mean_by_shape[i] ** 2
    return by_ends, by_b, by_shape, by_count


@kernel
def _add_terms_partials(
    drawn: IntegralDraw, log_slopes: Array, inverses: Array, partials: tuple[Array, Array, Array, Array]
) -> None:
    """Adds the gamma terms to the remainder's `partials`. `log_slopes` are the gammas', and `inverses` are 1/(k² + b).

    For Y ~ Gamma(a), E[g(Gamma(a + 1)) − g(Y)] = E[g′(Y)·Y/a]. So a Poisson count that only raises a shape has a
    tangent, Y/a for each unit of its mean, whose variance stays small where its score's would not.

    One more N raises every gamma's shape by two. They are raised in turn, and then the remainder's. Each raise is
    weighted by the likelihood ratio of those before it, which is Y/a for one raise.
    """
    by_ends, by_b, by_shape, by_count = partials
    for k in range(len(inverses), 0, -1):
        variates, gamma_shapes, inverse = drawn.gammas[k - 1], drawn.gamma_shapes[k - 1], inverses[k - 1]
        for i in range(by_ends.size):
            weight = inverse[i] * (0.5 / math.pi**2)
            first_raise, second_raise = variates[i] / gamma_shapes[i], variates[i] / (gamma_shapes[i] + 1)
            term = weight * variates[i]
            term_by_ends = weight * first_raise * (4 * k * k * inverse[i])
            by_ends[i] += term_by_ends
            by_b[i] -= (term + drawn.ends[i] * term_by_ends) * inverse[i]  # the weight and the rate are in proportion
            by_shape[i] += term * log_slopes[k - 1, i]
            by_count[i] = first_raise * (weight * (1 + second_raise) + second_raise * by_count[i])


class Expansion:
    """The expansion's coefficients for a number of terms, with a row for each term and a column for each path."""

    def __init__(self, x: Array, terms: int) -> None:
        self._b = (x / (2 * math.pi)) ** 2
        k_squared = np.arange(1.0, terms + 1)[:, None] ** 2
        self._inverses = 1 / (k_squared + self._b)
        self._weights = self._inverses / (2 * math.pi**2)
        self._rates = 4 * k_squared * self._inverses
        self._tail_sums = _tail_sums(self._b, terms)
        first, second, third, _ = self._tail_sums
        self.remainder = _remainder(first - self._b * second, first, second - self._b * third, second)
        self.terms = Terms(self._weights, self._rates, self.remainder)

    @cached_property
    def _remainder_by_b(self) -> Remainder:
        """The derivatives of the remainder's coefficients in b."""
        _, second, third, fourth = self._tail_sums
        return _remainder(2 * (self._b * third - second), -second, 3 * (self._b * fourth - third), -2 * third)

    def log_transform(self, z: Array, ends: Array, shape: Array) -> Array:
        """Returns log E[exp(z·integral)] as it is drawn, with a row for each z and a column for each of `ends`.

        The expansion must have been made for a single x.
        """
        weighted = self._weights * z  # tiny for a small sigma_v, when the ends and the shape are huge
        terms_by_ends = (self._rates * weighted / (1 - weighted)).sum(0)
        terms_by_shape = -special.log1p(-weighted).sum(0)
        of_terms = np.outer(terms_by_ends, ends) + np.outer(terms_by_shape, shape)
        mean, variance = self.remainder.moments(ends, shape)
        of_remainder = 2 * mean * z[:, None] / (1 + np.sqrt(1 - 2 * z[:, None] * variance / mean))
        log_transform: Array = of_terms + of_remainder
        return log_transform

    def partials(self, drawn: IntegralDraw, log_gamma_by_shape: ShiftedGammaSlopes) -> IntegralPartials:
        """Differentiates a draw, with each gamma and the inverse Gaussian held at its quantile."""
        (log_slopes,) = inverse_gaussian_log_slopes(drawn.root[None], drawn.precision[None])
        partials = _remainder_partials(drawn, log_slopes, self.remainder, self._remainder_by_b)
        _add_terms_partials(drawn, log_gamma_by_shape(drawn.gammas, drawn.gamma_shapes), self._inverses, partials)
        by_ends, by_b, by_shape, by_count = partials
        by_b *= self._b  # now in the log of b, which moves twice as fast as that of x
        return IntegralPartials(by_ends, 2 * by_b, by_shape, by_count)
