"""The integral of a square-root process, given its ends: Glasserman and Kim (2011), Choi and Kwok (2024).

Over a step t the variance is measured in units of σ²t, and its integral in units of σ²t². Then the law depends
only on the sum of the ends, on x = κt, and on a shape 2κθ/σ² + 2N, with N the Poisson count that drew the far end:

    Σₖ weightₖ·Gamma(shape + Poisson(ends·rateₖ)),   weightₖ = 1/(2π²(k² + b)),   rateₖ = 4k²/(k² + b),

where b = (x/2π)². The terms after the first few are drawn as one inverse Gaussian of their exact mean and variance.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from saltus.methods.simulation.samplers.base import ROUGHNESS
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import choose, exp, larger, polynomial
from saltus.numerics.shape_slopes import ShiftedGammaSlopes, inverse_gaussian_log_slopes
from saltus.numerics.streams import Stream

_Z1, _Z2, _Z3, _Z4 = (
    tuple(float((-1) ** n * math.comb(n + j - 1, n) * special.zeta(2 * (j + n))) for n in range(32))
    for j in range(1, 5)
)


@kernel
def _tails(b: Array, terms: int) -> Array:
    """Row j is the sum of (k² + b)^−(j+1) over k > terms: the whole sum, by series or closed form, less its head."""
    out = np.empty((4, b.size))
    for i in range(b.size):
        c, x = b[i], math.pi * math.sqrt(b[i])
        decay = exp(-2 * larger(x, 1.0))
        coth, csch2 = x * (1 + decay) / (1 - decay), 4 * x * x * decay / (1 - decay) ** 2
        fourth = 15 * (coth + csch2) + 12 * coth * csch2 + 2 * csch2 * (csch2 + 2 * coth * coth) - 48
        out[0, i] = choose(c < 0.25, polynomial(c, _Z1), (coth - 1) / (2 * c))
        out[1, i] = choose(c < 0.25, polynomial(c, _Z2), (coth + csch2 - 2) / (4 * c**2))
        out[2, i] = choose(c < 0.25, polynomial(c, _Z3), (3 * (coth + csch2) + 2 * coth * csch2 - 8) / (16 * c**3))
        out[3, i] = choose(c < 0.25, polynomial(c, _Z4), fourth / (96 * c**4))
    for k in range(1, terms + 1):
        for i in range(b.size):
            term = 1 / (k * k + b[i])
            out[0, i] -= term
            out[1, i] -= term**2
            out[2, i] -= term**3
            out[3, i] -= term**4
    return out


class Rest(NamedTuple):
    """The mean and variance of the terms left over, for each unit of the ends and of the shape."""

    mean_by_ends: Array
    mean_by_shape: Array
    variance_by_ends: Array
    variance_by_shape: Array

    def moments(self, ends: Array, shape: Array) -> tuple[Array, Array]:
        mean = ends * self.mean_by_ends + shape * self.mean_by_shape
        return mean, ends * self.variance_by_ends + shape * self.variance_by_shape


class Slopes(NamedTuple):
    """Of the integral, by path."""

    by_ends: Array
    by_x: Array
    by_shape: Array
    by_count: Array
    """Its product with any derivative has the mean of the change that one more count N would make."""


class Expansion:
    """The coefficients, with a column for each path."""

    def __init__(self, x: Array, terms: int) -> None:
        self.x, self.b = x, (x / (2 * math.pi)) ** 2
        self.tails = t1, t2, t3, _ = _tails(self.b, terms)
        squares = np.arange(1.0, terms + 1)[:, None] ** 2
        self.inverses = 1 / (squares + self.b)
        self.weights, self.rates = self.inverses / (2 * math.pi**2), 4 * squares * self.inverses
        self.rest = self._rest(t1 - self.b * t2, t1, t2 - self.b * t3, t2)

    @staticmethod
    def _rest(*sums: Array) -> Rest:
        factors = 2 / math.pi**2, 0.5 / math.pi**2, 2 / math.pi**4, 0.25 / math.pi**4
        return Rest(*(factor * each for factor, each in zip(factors, sums, strict=True)))

    @cached_property
    def _rest_by_b(self) -> Rest:
        _, t2, t3, t4 = self.tails
        return self._rest(2 * (self.b * t3 - t2), -t2, 3 * (self.b * t4 - t3), -2 * t3)

    def log_transform(self, z: Array, ends: Array, shape: Array) -> Array:
        """log E[exp(z·integral)] as it is drawn, with a row for each z. The coefficients must have one column."""
        w = self.weights * z  # tiny for a small sigma_v, when the ends and the shape are huge
        head = np.outer((self.rates * w / (1 - w)).sum(0), ends) - np.outer(special.log1p(-w).sum(0), shape)
        mean, variance = self.rest.moments(ends, shape)
        transform: Array = head + 2 * mean * z[:, None] / (1 + np.sqrt(1 - 2 * z[:, None] * variance / mean))
        return transform

    def draw(
        self, stream: Stream, ends: Array, shape: Array, slopes: ShiftedGammaSlopes | None
    ) -> tuple[Array, Slopes | None]:
        mean, variance = self.rest.moments(ends, shape)
        precision = mean / np.sqrt(variance)
        relative = stream.inverse_gaussian_roots(precision) ** 2
        rest = mean * relative
        shapes = stream.poissons(ends * self.rates) + shape
        gammas = stream.gammas(shapes)
        terms = self.weights * gammas
        integral = sum(terms, rest)
        if slopes is None:
            return integral, None

        stretch = precision**2 * inverse_gaussian_log_slopes(relative[None], precision[None] ** 2)[0]
        by_mean, by_variance = relative * (1 + 2 * stretch), -rest * stretch / variance
        rest_by_shape = by_mean * self.rest.mean_by_shape + by_variance * self.rest.variance_by_shape
        mean_by_b, variance_by_b = self._rest_by_b.moments(ends, shape)
        # E[g(Gamma(a + 1)) − g(Gamma(a))] = E[g′(Y)·Y/a] for Y ~ Gamma(a). So a Poisson count that only raises a
        # shape has a tangent, whose variance stays small where its score's would not.
        raised = terms / shapes
        by_ends = raised * self.rates
        by_b = by_mean * mean_by_b + by_variance * variance_by_b - ((terms + ends * by_ends) * self.inverses).sum(0)
        # One more N raises every shape by two. They are raised in turn, each weighted by the ones before.
        by_count, weight = np.zeros_like(rest), np.ones_like(rest)
        for k in range(len(terms)):
            second = gammas[k] / (shapes[k] + 1)
            by_count += weight * raised[k] * (1 + second)
            weight *= gammas[k] / shapes[k] * second
        by_count += weight * (2 * rest_by_shape + 4 * by_variance * self.rest.mean_by_shape**2)
        return integral, Slopes(
            by_mean * self.rest.mean_by_ends + by_variance * self.rest.variance_by_ends + by_ends.sum(0),
            by_b * self.x / (2 * math.pi**2),
            rest_by_shape + (terms * slopes(gammas, shapes)).sum(0),
            by_count,
        )


def truncation_errors(p: Mapping[str, float], steps: Array) -> Callable[[int], Array]:
    """For a number of terms, bounds on the errors in the law of the log price's longest step, by `ROUGHNESS`.

    Each is an integral of the error in the transform. That is averaged over a fixed sample of the variance's ends,
    because it comes mostly from the paths on which the variance is stuck near 0.
    """
    kappa, sigma, rho, longest = p["kappa"], p["sigma_v"], p["rho"], int(np.argmax(steps[::-1]))
    step, before = steps.max(), steps[: len(steps) - 1 - longest].sum()
    stream, base, variances = Stream(0), 2 * kappa * p["theta"] / sigma**2, [np.full(96, p["v0"])]
    for time in (max(before, 1e-6 * step), step):
        scale = sigma**2 * -math.expm1(-kappa * time) / (2 * kappa)
        counts = stream.poissons(variances[-1] * math.exp(-kappa * time) / scale)
        variances.append(scale * stream.gammas(base + counts))
    ends, shape, x = (variances[1] + variances[2]) / (sigma**2 * step), base + 2 * counts, np.array([kappa * step])
    deviation = math.sqrt(p["theta"] * step + (p["v0"] - p["theta"]) * -math.expm1(-kappa * step) / kappa)
    waves = np.geomspace(0.25, 256, 21)  # in units of 1/deviation
    u = waves / deviation
    z = (sigma * step) ** 2 * (1j * u * (rho * kappa / sigma - 0.5) - 0.5 * u * u * (1 - rho**2))
    exact = Expansion(x, 256).log_transform(z, ends, shape)
    weights = waves ** np.array(ROUGHNESS)[:, None] * math.log(waves[1] / waves[0]) / math.pi

    def errors(terms: int) -> Array:
        missed = np.abs(np.exp(Expansion(x, terms).log_transform(z, ends, shape)) - np.exp(exact)).mean(1)
        bounds: Array = (weights * missed).sum(1)
        return bounds

    return errors
