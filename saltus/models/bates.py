"""Bates (1996): Heston with Merton's jumps."""

from typing import TypeVar

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.heston import Affine, Heston, RiccatiStep
from saltus.models.instant import NormalJump
from saltus.models.merton import log_jump_transform, normal_jumps_of, revival
from saltus.models.transform import Envelope
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual

JumpTerms = TypeVar("JumpTerms", contracts.Bates, contracts.Svcj)


class AffineWithJumps(Affine[JumpTerms]):
    """Heston's diffusion with jumps that arrive at a constant `intensity`."""

    def normal_jumps(self) -> list[NormalJump]:
        return normal_jumps_of(self.terms)


class Bates(AffineWithJumps[contracts.Bates]):
    """Heston's diffusion with independent normal jumps in the log price."""

    typical = contracts.Bates(
        **Heston.typical.model_dump(exclude={"type"}), intensity=0.5, jump_mean=-0.1, jump_std=0.12
    )

    def _jump_cumulant(self, s: Array, riccati: RiccatiStep, time: Number) -> Envelope:
        cumulant = time * self.jump_exponent(s)
        if isinstance(cumulant, Dual):
            return Envelope(cumulant, 0.0)  # only `envelope` reads the bound, and it is never differentiated
        return Envelope(cumulant, cumulant.real + time * revival(self.terms, s))

    def convexity(self, steps: Number) -> Number:
        return steps.cumsum() * self.jump_exponent(1.0)

    def jump_exponent(self, s: Number) -> Number:
        """Returns what the jumps add to the cumulant in a year."""
        return self.terms.intensity * np.expm1(log_jump_transform(self.terms, s))
