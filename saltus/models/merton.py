"""Merton (1976)."""

import numpy as np
from scipy import special

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of


def log_jump_transform(jumps: terms.NormalJumps, s: Number) -> Number:
    return jumps.jump_mean * s + 0.5 * jumps.jump_std**2 * (s * s)


def revival(jumps: terms.NormalJumps, s: Array) -> Array:
    """What the jumps' exponent would gain if their phases lined up, as jumps of nearly one size make them do."""
    transform = np.exp(log_jump_transform(jumps, s))
    gain: Array = jumps.intensity * (np.abs(transform) - transform.real)
    return gain


class Merton(Levy[terms.Merton]):
    typical = terms.Merton(sigma=0.15, intensity=0.7, jump_mean=-0.1, jump_std=0.15)
    samplers = ("exact", *Levy.samplers)
    has_finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        return 0.5 * self.terms.sigma**2 * (s * s) + self.terms.intensity * np.expm1(log_jump_transform(self.terms, s))

    def envelope(self, loads: Array, steps: Array) -> tuple[Array, Array]:
        cumulant = self.cumulant(loads, steps)
        return cumulant, cumulant.real + (steps[:, None] * revival(self.terms, loads)).sum(0)

    def without_tangent(self) -> set[str]:
        return set() if self.terms.intensity else {"intensity"}

    def diffusion_variance(self) -> Number:
        return self.terms.sigma**2

    def levy_density(self, x: Array) -> Number:
        distance = (x - self.terms.jump_mean) / self.terms.jump_std
        return self.terms.intensity * np.exp(-0.5 * distance * distance) / (np.sqrt(2 * np.pi) * self.terms.jump_std)

    def has_jump_density(self) -> bool:
        return self.terms.jump_std > 0.05 * abs(self.terms.jump_mean)

    def ripple(self, time: float) -> float:
        width = max(value_of(self.terms.jump_std), value_of(self.terms.sigma) * np.sqrt(time))
        return float(min(8 * abs(value_of(self.terms.jump_mean)) / width, 400))

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[tuple[Number, Number]]:
        half_normal = -special.ndtri(np.exp(-exponentials) / 2)
        return [
            (self.terms.intensity / 2, self.terms.jump_mean + self.terms.jump_std * side * half_normal)
            for side in (1, -1)
        ]
