"""Kou (2002)."""

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.levy import ExponentialJumps, JumpFamily, Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import where


class Kou(Levy[contracts.Kou]):
    """A Brownian motion with jumps that are exponential on each side."""

    widening_powers = {"sigma": 1, "eta_up": -1, "eta_down": -1}
    typical = contracts.Kou(sigma=0.15, intensity=2.0, p_up=0.3, eta_up=20.0, eta_down=10.0)
    has_finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        """Returns σ²s²/2 + intensity·(E[exp(s·jump)] − 1), with a factor s taken out so that nothing cancels at 0."""
        terms = self.terms
        jumps = terms.p_up / (terms.eta_up - s) - (1 - terms.p_up) / (terms.eta_down + s)
        return s * (0.5 * self.diffusion_variance() * s + terms.intensity * jumps)

    def strip(self) -> tuple[float, float]:
        return -self.terms.eta_down, self.terms.eta_up

    def diffusion_variance(self) -> Number:
        return self.terms.sigma**2

    def levy_density(self, x: Array) -> Number:
        terms = self.terms
        decay = where(x > 0, terms.eta_up, terms.eta_down)
        probability = where(x > 0, terms.p_up, 1 - terms.p_up)
        return terms.intensity * probability * decay * np.exp(-decay * np.abs(x))

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        terms = self.terms
        probability, rate = (terms.p_up, terms.eta_up) if side > 0 else (1 - terms.p_up, terms.eta_down)
        return ExponentialJumps(np.array([rate]), np.array([2 * terms.intensity * probability / rate**2]))

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[JumpFamily]:
        terms = self.terms
        upward = JumpFamily(terms.intensity * terms.p_up, exponentials / terms.eta_up)
        downward = JumpFamily(terms.intensity * (1 - terms.p_up), -exponentials / terms.eta_down)
        return [upward, downward]
