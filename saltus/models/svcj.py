"""Duffie, Singleton and Pan (2000): the price and the variance jump together.

At a load s on the log price and B on the variance, one jump's transform is Merton's over the denominator

    D(s, B) = 1 − variance_jump_mean·(jump_correlation·s + B).
"""

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.bates import AffineWithJumps, Bates
from saltus.models.heston import RiccatiStep
from saltus.models.instant import VarianceJump
from saltus.models.merton import log_jump_transform
from saltus.models.transform import Envelope
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import log1p_ratio, value_of, where


class Svcj(AffineWithJumps[contracts.Svcj]):
    """Bates's model, with an exponential jump in the variance at each jump in the price."""

    typical = contracts.Svcj(
        **Bates.typical.model_dump(exclude={"type"}), variance_jump_mean=0.05, jump_correlation=-0.4
    )

    def convexity(self, steps: Number) -> Number:
        mean_growth = np.exp(log_jump_transform(self.terms, 1.0)) / self._denominator(1.0, 0.0)
        return steps.cumsum() * (self.terms.intensity * (mean_growth - 1))

    def variance_jump(self) -> VarianceJump:
        return VarianceJump(self.terms.variance_jump_mean, self.terms.jump_correlation)

    def _denominator(self, s: Number, variance_load: Number) -> Number:
        return 1 - self.terms.variance_jump_mean * (self.terms.jump_correlation * s + variance_load)

    def _jumps_have_moment(self, s: Array, variance_load: Array) -> Array:
        return np.asarray(self._denominator(s, variance_load) > 0)

    def _jump_cumulant(self, s: Array, riccati: RiccatiStep, time: Number) -> Envelope:
        """Integrates the jump's transform along B, using that the integral of 1/D is elementary in `span`."""
        at_root = self._denominator(s, riccati.root)
        at_start = self._denominator(s, riccati.start)
        at_end = self._denominator(s, riccati.end)
        gap = self.terms.variance_jump_mean * riccati.gap  # at_root − at_start

        # 1 + z is (1 − pull·span)·at_end/at_start. Each factor is on its principal branch; the product need not be.
        z = (gap * riccati.rate - at_root * riccati.pull) * riccati.span / at_start
        phase = np.angle(value_of(1 - riccati.pull * riccati.span)) + np.angle(value_of(at_end / at_start))
        turns = np.round((phase - np.angle(1 + value_of(z))) / (2 * np.pi))
        log_over_z = log1p_ratio(z) + 2j * np.pi * turns / where(turns == 0, 1, z)

        price_transform = np.exp(log_jump_transform(self.terms, s))
        integral = price_transform * (time + gap * riccati.span * log_over_z / at_start) / at_root
        cumulant = self.terms.intensity * (integral - time)

        bound = value_of(self.terms.intensity) * (np.abs(value_of(integral)) - value_of(time))
        # Past a zero of D there may be a branch point off the real axis: a contour must not bend that far.
        short_of_zero = (value_of(at_start).real > 0) & (value_of(at_end).real > 0)
        return Envelope(cumulant, np.where(short_of_zero, bound, np.inf))
