"""Kou (2002)."""

import numpy as np

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import where


class Kou(Levy[terms.Kou]):
    typical = terms.Kou(sigma=0.15, intensity=2.0, p_up=0.3, eta_up=20.0, eta_down=10.0)
    samplers = ("exact", *Levy.samplers)
    has_finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        p = self.terms
        jumps = p.p_up / (p.eta_up - s) - (1 - p.p_up) / (p.eta_down + s)
        return s * (0.5 * p.sigma**2 * s + p.intensity * jumps)

    def strip(self) -> tuple[float, float]:
        return -self.terms.eta_down, self.terms.eta_up

    def without_tangent(self) -> set[str]:
        if not self.terms.intensity:
            return {"intensity"}
        return {"p_up"} if self.terms.p_up in (0, 1) else set()

    def diffusion_variance(self) -> Number:
        return self.terms.sigma**2

    def levy_density(self, x: Array) -> Number:
        rate, share = (
            where(x > 0, self.terms.eta_up, self.terms.eta_down),
            where(x > 0, self.terms.p_up, 1 - self.terms.p_up),
        )
        return self.terms.intensity * share * rate * np.exp(-rate * np.abs(x))

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[tuple[Number, Number]]:
        p = self.terms
        return [
            (p.intensity * p.p_up, exponentials / p.eta_up),
            (p.intensity * (1 - p.p_up), -exponentials / p.eta_down),
        ]
