"""Kou (2002)."""

import numpy as np

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import where


class Kou(Levy[terms.Kou]):
    typical = terms.Kou(sigma=0.15, intensity=2.0, p_up=0.3, eta_up=20.0, eta_down=10.0)
    samplers = ("exact", *Levy.samplers)
    finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        p = self.p
        jumps = p.p_up / (p.eta_up - s) - (1 - p.p_up) / (p.eta_down + s)
        return s * (0.5 * p.sigma**2 * s + p.intensity * jumps)

    def strip(self) -> tuple[float, float]:
        return -self.p.eta_down, self.p.eta_up

    def without_tangent(self) -> set[str]:
        if not self.p.intensity:
            return {"intensity"}
        return {"p_up"} if self.p.p_up in (0, 1) else set()

    def diffusion_variance(self) -> Number:
        return self.p.sigma**2

    def levy_density(self, x: Array) -> Number:
        rate, share = where(x > 0, self.p.eta_up, self.p.eta_down), where(x > 0, self.p.p_up, 1 - self.p.p_up)
        return self.p.intensity * share * rate * np.exp(-rate * np.abs(x))

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[tuple[Number, Number]]:
        p = self.p
        return [
            (p.intensity * p.p_up, exponentials / p.eta_up),
            (p.intensity * (1 - p.p_up), -exponentials / p.eta_down),
        ]
