"""Madan, Carr and Chang (1998)."""

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.levy import ExponentialJumps, Levy
from saltus.models.mixtures import mixed_over_rates
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import log1p_ratio, value_of, where


class VarianceGamma(Levy[contracts.VarianceGamma]):
    """A Brownian motion with drift θ, run on a gamma clock. It is also the difference of two gamma processes."""

    widening_powers = {"sigma": 1, "theta": 1}
    typical = contracts.VarianceGamma(sigma=0.2, nu=0.25, theta=-0.15)
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        """Returns −log(1 − ν·(θs + σ²s²/2))/ν, in a form that holds as ν tends to 0."""
        brownian_exponent = s * (self.terms.theta + 0.5 * self.terms.sigma**2 * s)
        return brownian_exponent * log1p_ratio(-self.terms.nu * brownian_exponent)

    def jump_scales(self) -> tuple[Number, Number]:
        """Returns the scales ν·μ₊ and ν·μ₋ of the upward and the downward gamma process: Fu, eq. (4)."""
        sigma, nu, theta = self.terms.sigma, self.terms.nu, self.terms.theta
        drifts_up = value_of(theta) >= 0
        sign = 1.0 if drifts_up else -1.0
        larger = 0.5 * nu * (np.sqrt(theta**2 + 2 * sigma**2 / nu) + sign * theta)
        smaller = 0.5 * nu * sigma**2 / larger  # from their product, as the difference would cancel
        return (larger, smaller) if drifts_up else (smaller, larger)

    def strip(self) -> tuple[float, float]:
        up, down = self.jump_scales()
        return -1 / down, 1 / up

    def levy_density(self, x: Array) -> Number:
        """Returns exp(−|x|/scale)/(ν|x|), with each side's own scale: Fu, eq. (1)."""
        up, down = self.jump_scales()
        size = np.abs(x)
        return np.exp(-size / where(x > 0, up, down)) / (self.terms.nu * size)

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        """1/x is the integral of exp(−u·x) over all positive u."""
        up, down = self.jump_scales()
        return mixed_over_rates(1 / (up if side > 0 else down), lambda excess: 0 * excess + 1 / self.terms.nu)
