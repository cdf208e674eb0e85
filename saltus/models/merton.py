"""Merton (1976)."""

import numpy as np
from scipy import special

from saltus.contracts import models as contracts
from saltus.models.instant import NormalJump
from saltus.models.levy import JumpFamily, Levy
from saltus.models.transform import Envelope
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of

_LEAST_RELATIVE_SPREAD = 0.05  # jumps whose deviation is a smaller share of their mean are too sharp to tabulate
_FADING_FREQUENCY = 8  # over a normal law's deviation. Its transform has then fallen to exp(−32)
_MAX_RIPPLE = 400  # radians. It bounds the work of a rule that follows them


def log_jump_transform(jumps: contracts.NormalJumps, s: Number) -> Number:
    """Returns log E[exp(s·J)] for one normal jump J."""
    return jumps.jump_mean * s + 0.5 * jumps.jump_std**2 * (s * s)


def revival(jumps: contracts.NormalJumps, s: Array) -> Array:
    """Returns what the real part of the jumps' exponent would gain, per year, if their phases lined up.

    Jumps of nearly one size make them do so again and again as the frequency grows.
    """
    transform = np.exp(log_jump_transform(jumps, s))
    gain: Array = jumps.intensity * (np.abs(transform) - transform.real)
    return gain


def normal_jumps_of(jumps: contracts.NormalJumps) -> list[NormalJump]:
    """Returns the one kind of jump that these terms describe."""
    return [NormalJump(jumps.intensity, jumps.jump_mean, jumps.jump_std)]


class Merton(Levy[contracts.Merton]):
    """A Brownian motion with normal jumps."""

    widening_powers = {"sigma": 1, "jump_mean": 1, "jump_std": 1}
    typical = contracts.Merton(sigma=0.15, intensity=0.7, jump_mean=-0.1, jump_std=0.15)
    has_finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        diffusion = 0.5 * self.diffusion_variance() * (s * s)
        jumps = self.terms.intensity * np.expm1(log_jump_transform(self.terms, s))
        return diffusion + jumps

    def envelope(self, loads: Array, steps: Array) -> Envelope:
        cumulant = self.cumulant(loads, steps)
        gain = (steps[:, None] * revival(self.terms, loads)).sum(0)
        return Envelope(cumulant, cumulant.real + gain)

    def diffusion_variance(self) -> Number:
        return self.terms.sigma**2

    def levy_density(self, x: Array) -> Number:
        terms = self.terms
        distance = (x - terms.jump_mean) / terms.jump_std
        return terms.intensity * np.exp(-0.5 * distance * distance) / (np.sqrt(2 * np.pi) * terms.jump_std)

    def normal_jumps(self) -> list[NormalJump]:
        return normal_jumps_of(self.terms)

    def has_jump_density(self) -> bool:
        return self.terms.jump_std > _LEAST_RELATIVE_SPREAD * abs(self.terms.jump_mean)

    def ripple(self, time: float) -> float:
        """The jumps' phase is their mean times the frequency, until their own spread or the diffusion damps it."""
        terms = self.terms
        deviation = max(value_of(terms.jump_std), value_of(terms.sigma) * np.sqrt(time))
        radians = _FADING_FREQUENCY * abs(value_of(terms.jump_mean)) / deviation
        return float(min(radians, _MAX_RIPPLE))

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[JumpFamily]:
        """The jumps above their mean are one family, and those below it another, so that each has one tail."""
        terms = self.terms
        half_normals = -special.ndtri(np.exp(-exponentials) / 2)
        return [
            JumpFamily(terms.intensity / 2, terms.jump_mean + terms.jump_std * side * half_normals) for side in (1, -1)
        ]
