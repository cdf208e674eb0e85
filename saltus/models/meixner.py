"""Schoutens, "The Meixner process: theory and applications in finance" (2002)."""

import numpy as np
from scipy import special

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of, where


class Meixner(Levy[terms.Meixner]):
    typical = terms.Meixner(alpha=0.3, beta=-0.8, delta=0.7)

    def exponent(self, s: Number) -> Number:
        """−2δ·log(cos(b + x)/cos(b)), with b = β/2 and x = αs/2."""
        b, x = self.terms.beta / 2, self.terms.alpha * s / 2
        z = value_of(b + x)
        far = (np.abs(np.real(z)) > 2) | (np.abs(np.imag(z)) > 1)
        near = where(far, 0.0, x)  # this form does not cancel at 0
        log = special.log1p(-2 * np.sin(near / 2) ** 2 - np.sin(near) * np.sin(b) / np.cos(b))
        if np.iscomplexobj(z):  # and this one neither overflows nor jumps from branch to branch
            turned = np.where(np.imag(z) < 0, -1j, 1j) * (b + x)
            log = where(far, special.log1p(np.exp(2 * turned)) - turned - np.log(2 * np.cos(b)), log)
        return -2 * self.terms.delta * log

    def strip(self) -> tuple[float, float]:
        return (-np.pi - self.terms.beta) / self.terms.alpha, (np.pi - self.terms.beta) / self.terms.alpha

    def levy_density(self, x: Array) -> Number:
        """δ·exp(βx/α)/(x·sinh(πx/α))."""
        p, size = self.terms, np.abs(x)
        return (
            -2
            * p.delta
            * np.exp((p.beta * x - np.pi * size) / p.alpha)
            / (size * np.expm1(-2 * np.pi * size / p.alpha))
        )
