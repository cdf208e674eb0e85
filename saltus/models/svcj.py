"""Duffie, Singleton and Pan (2000): the price and the variance jump together."""

import numpy as np

from saltus.contracts import models as terms
from saltus.models.bates import Bates, Jumping
from saltus.models.heston import Riccati
from saltus.models.merton import log_jump_transform
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import log1p_ratio, value_of, where


class Svcj(Jumping[terms.Svcj]):
    typical = terms.Svcj(**Bates.typical.model_dump(exclude={"type"}), variance_jump_mean=0.05, jump_correlation=-0.4)

    def _room(self, s: Number, variance_load: Number) -> Number:
        """One over the variance jump's transform."""
        return 1 - self.terms.variance_jump_mean * (self.terms.jump_correlation * s + variance_load)

    def _jumps(self, s: Array, step: Riccati, time: Number) -> tuple[Number, Number]:
        """The step's integral of 1/room is elementary in `span`."""
        at_root, at_start, at_end = (self._room(s, load) for load in (step.root, step.start, step.end))
        moved = self.terms.variance_jump_mean * step.gap
        z = (moved * step.rate - at_root * step.pull) * step.span / at_start
        # 1 + z is a product of three factors, each on its principal branch; the product need not be.
        factors = np.angle(value_of(1 - step.pull * step.span)) + np.angle(value_of(at_end / at_start))
        turns = np.round((factors - np.angle(1 + value_of(z))) / (2 * np.pi))
        ratio = log1p_ratio(z) + 2j * np.pi * turns / where(turns == 0, 1, z)
        arrivals = np.exp(log_jump_transform(self.terms, s)) * (time + moved * step.span * ratio / at_start) / at_root
        bound = value_of(self.terms.intensity) * (np.abs(value_of(arrivals)) - value_of(time))
        # Past a zero of `room` there may be a branch point off the real axis: a contour must not bend that far.
        clear = (value_of(at_start).real > 0) & (value_of(at_end).real > 0)
        return self.terms.intensity * (arrivals - time), np.where(clear, bound, np.inf)

    def _jumps_are_finite(self, s: Array, variance_load: Array) -> Array:
        return np.asarray(self._room(s, variance_load) > 0)

    def convexity(self, steps: Number) -> Number:
        return steps.cumsum() * (
            self.terms.intensity * (np.exp(log_jump_transform(self.terms, 1.0)) / self._room(1.0, 0.0) - 1)
        )

    def expected_stops(self, time: float) -> float:
        return self.terms.intensity * time
