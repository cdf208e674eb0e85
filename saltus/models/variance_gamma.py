"""Madan, Carr and Chang (1998)."""

import numpy as np

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import log1p_ratio, value_of, where


class VarianceGamma(Levy[terms.VarianceGamma]):
    typical = terms.VarianceGamma(sigma=0.2, nu=0.25, theta=-0.15)
    samplers = ("exact", *Levy.samplers)
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        brownian = s * (self.terms.theta + 0.5 * self.terms.sigma**2 * s)
        return brownian * log1p_ratio(-self.terms.nu * brownian)

    def jump_scales(self) -> tuple[Number, Number]:
        """The scales ν·μ₊ and ν·μ₋ of the two gamma processes: Fu, eq. (4)."""
        p = self.terms
        sign = 1.0 if value_of(p.theta) >= 0 else -1.0
        larger = 0.5 * p.nu * (np.sqrt(p.theta**2 + 2 * p.sigma**2 / p.nu) + sign * p.theta)
        smaller = 0.5 * p.nu * p.sigma**2 / larger  # from their product, as the difference would cancel
        return (larger, smaller) if sign > 0 else (smaller, larger)

    def strip(self) -> tuple[float, float]:
        up, down = self.jump_scales()
        return -1 / down, 1 / up

    def clock_power(self, step: float) -> float:
        return step / self.terms.nu

    def levy_density(self, x: Array) -> Number:
        """Fu, eq. (1)."""
        return np.exp(-np.abs(x) / where(x > 0, *self.jump_scales())) / (self.terms.nu * np.abs(x))
