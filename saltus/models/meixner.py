"""Schoutens, "The Meixner process: theory and applications in finance" (2002)."""

import numpy as np
from scipy import special

from saltus.contracts import models as contracts
from saltus.models.levy import ExponentialJumps, Levy
from saltus.models.mixtures import mixed_over_rates
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of, where

# The box of angles in which the exponent takes its form for small s. It holds the strip, where |angle| < π/2.
_NEAR_REAL_PART = 2
_NEAR_IMAGINARY_PART = 1

_STAIRS = 24  # of the mixing density that are taken one by one. The rest are a slope, corrected for its first edge


class Meixner(Levy[contracts.Meixner]):
    """A pure jump process of infinite variation, with exponential tails."""

    widening_powers = {"alpha": 1}
    typical = contracts.Meixner(alpha=0.3, beta=-0.8, delta=0.7)

    def exponent(self, s: Number) -> Number:
        """Returns −2δ·log(cos(skew + shift)/cos(skew)), with skew = β/2 and shift = αs/2."""
        skew = self.terms.beta / 2
        shift = self.terms.alpha * s / 2
        angle = value_of(skew + shift)
        is_far = (np.abs(np.real(angle)) > _NEAR_REAL_PART) | (np.abs(np.imag(angle)) > _NEAR_IMAGINARY_PART)

        # This form does not cancel at 0.
        near_shift = where(is_far, 0.0, shift)
        ratio_less_one = -2 * np.sin(near_shift / 2) ** 2 - np.sin(near_shift) * np.sin(skew) / np.cos(skew)
        log_ratio = special.log1p(ratio_less_one)

        if np.iscomplexobj(angle):
            # This one takes out the cosine's larger exponential, so it neither overflows nor changes branch.
            rotated = np.where(np.imag(angle) < 0, -1j, 1j) * (skew + shift)
            far_log_ratio = special.log1p(np.exp(2 * rotated)) - rotated - np.log(2 * np.cos(skew))
            log_ratio = where(is_far, far_log_ratio, log_ratio)
        return -2 * self.terms.delta * log_ratio

    def strip(self) -> tuple[float, float]:
        alpha, beta = self.terms.alpha, self.terms.beta
        return (-np.pi - beta) / alpha, (np.pi - beta) / alpha

    def levy_density(self, x: Array) -> Number:
        """Returns δ·exp(βx/α)/(x·sinh(πx/α)), in a form that does not overflow."""
        alpha, beta, delta = self.terms.alpha, self.terms.beta, self.terms.delta
        size = np.abs(x)
        decay = np.exp((beta * x - np.pi * size) / alpha)
        return -2 * delta * decay / (size * np.expm1(-2 * np.pi * size / alpha))

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        """The density is 2δ·Σ exp(−uₖ·x)/x over equally spaced uₖ, so the mixing density is a staircase."""
        alpha, beta, delta = self.terms.alpha, self.terms.beta, self.terms.delta
        tread = 2 * np.pi / alpha
        edges = (np.pi - side * beta) / alpha + tread * np.arange(_STAIRS + 1)
        parts = [mixed_over_rates(edge, lambda excess: 0 * excess + 2 * delta) for edge in edges[:-1]]
        # Euler and Maclaurin: the sum from an edge on is an integral, half its first term, and a twelfth of its slope.
        last = edges[-1]
        parts.append(mixed_over_rates(last, lambda excess: 2 * delta * (0.5 + excess / tread), 1.0))
        parts.append(ExponentialJumps(np.array([last]), np.array([delta * tread / (3 * last**3)])))
        return ExponentialJumps(*np.concatenate(parts, axis=1))
