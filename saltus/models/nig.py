"""Barndorff-Nielsen (1998)."""

import numpy as np
from scipy import special

from saltus.contracts import models as contracts
from saltus.models.levy import ExponentialJumps, Levy
from saltus.models.mixtures import mixed_over_rates
from saltus.numerics.arrays import Array, Number


class Nig(Levy[contracts.Nig]):
    """The normal inverse Gaussian process: a Brownian motion with drift β, run on an inverse Gaussian clock."""

    widening_powers = {"alpha": -1, "beta": -1, "delta": 1}
    typical = contracts.Nig(alpha=15.0, beta=-5.0, delta=0.5)

    def gamma(self, s: Number = 0.0) -> Number:
        """Returns γ(s) = √(α² − (β + s)²). The clock's mean is δ/γ(0) a year, and δ/γ(s) under a tilt by s."""
        alpha, beta = self.terms.alpha, self.terms.beta
        return np.sqrt((alpha - beta - s) * (alpha + beta + s))

    def exponent(self, s: Number) -> Number:
        """Returns δ·(γ(0) − γ(s)), written so that it does not cancel."""
        return self.terms.delta * s * (2 * self.terms.beta + s) / (self.gamma() + self.gamma(s))

    def strip(self) -> tuple[float, float]:
        alpha, beta = self.terms.alpha, self.terms.beta
        return -alpha - beta, alpha - beta

    def levy_density(self, x: Array) -> Number:
        """Returns δα·exp(βx)·K₁(α|x|)/(π|x|). The Bessel function's decay joins the exponential, against overflow."""
        alpha, beta, delta = self.terms.alpha, self.terms.beta, self.terms.delta
        size = np.abs(x)
        return delta * alpha * special.k1e(alpha * size) * np.exp(beta * x - alpha * size) / (np.pi * size)

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        """The mixing density is the exponent's imaginary part on its cut, over π."""
        alpha, beta, delta = self.terms.alpha, self.terms.beta, self.terms.delta
        return mixed_over_rates(
            alpha - side * beta, lambda excess: delta / np.pi * np.sqrt(excess * (excess + 2 * alpha)), 1.0
        )
