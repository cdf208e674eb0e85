"""Bates (1996): Heston with Merton's jumps."""

from typing import TypeVar

import numpy as np

from saltus.contracts import models as terms
from saltus.models.heston import Affine, Heston, Riccati
from saltus.models.merton import log_jump_transform, revival
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual

J = TypeVar("J", terms.Bates, terms.Svcj)


class Jumping(Affine[J]):
    def without_tangent(self) -> set[str]:
        return super().without_tangent() | (set() if self.terms.intensity else {"intensity"})


class Bates(Jumping[terms.Bates]):
    typical = terms.Bates(**Heston.typical.model_dump(exclude={"type"}), intensity=0.5, jump_mean=-0.1, jump_std=0.12)

    def _jumps(self, s: Array, step: Riccati, time: Number) -> tuple[Number, Number]:
        jumps = self.terms.intensity * time * np.expm1(log_jump_transform(self.terms, s))
        return jumps, 0.0 if isinstance(jumps, Dual) else jumps.real + time * revival(self.terms, s)

    def convexity(self, steps: Number) -> Number:
        return steps.cumsum() * (self.terms.intensity * np.expm1(log_jump_transform(self.terms, 1.0)))
