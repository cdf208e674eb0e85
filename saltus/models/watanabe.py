"""Watanabe's processes: infinitely many jumps, and yet no density (González Cázares and Mijatović, §5.1)."""

import math

import numpy as np

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number


class Watanabe(Levy[terms.Watanabe]):
    typical = terms.Watanabe(base=8, c_up=1.0, c_down=1.5)
    samplers = ("compound_poisson",)
    is_invertible = False

    def _sizes(self) -> Array:
        return float(self.terms.base) ** -np.arange(1, 3 + 45 / math.log(self.terms.base))

    def exponent(self, s: Number) -> Number:
        scaled = np.multiply.outer(self._sizes(), s)
        return self.terms.c_up * np.expm1(scaled).sum(0) + self.terms.c_down * np.expm1(-scaled).sum(0)

    def has_jump_density(self) -> bool:
        return False

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[tuple[Number, Number]]:
        sizes = [size for size in self._sizes() if low <= size < high]
        return [(rate, np.full(len(exponentials), side * size)) for size in sizes for side, rate in self._rates()]

    def _rates(self) -> tuple[tuple[int, Number], ...]:
        return (1, self.terms.c_up), (-1, self.terms.c_down)

    def without_tangent(self) -> set[str]:
        return {name for name in ("c_up", "c_down") if not getattr(self.terms, name)}
