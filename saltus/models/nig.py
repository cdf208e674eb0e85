"""Barndorff-Nielsen (1998)."""

import numpy as np
from scipy import special

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number


class Nig(Levy[terms.Nig]):
    typical = terms.Nig(alpha=15.0, beta=-5.0, delta=0.5)
    samplers = ("exact", *Levy.samplers)

    def gamma(self, s: Number = 0.0) -> Number:
        return np.sqrt((self.terms.alpha - self.terms.beta - s) * (self.terms.alpha + self.terms.beta + s))

    def exponent(self, s: Number) -> Number:
        """δ·(γ(0) − γ(s)), written so that it does not cancel."""
        return self.terms.delta * s * (2 * self.terms.beta + s) / (self.gamma() + self.gamma(s))

    def strip(self) -> tuple[float, float]:
        return -self.terms.alpha - self.terms.beta, self.terms.alpha - self.terms.beta

    def levy_density(self, x: Array) -> Number:
        p, size = self.terms, np.abs(x)
        return p.delta * p.alpha * special.k1e(p.alpha * size) * np.exp(p.beta * x - p.alpha * size) / (np.pi * size)
