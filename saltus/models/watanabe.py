"""Watanabe's processes: infinitely many jumps, and yet no density (González Cázares and Mijatović, §5.1)."""

import math

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.instant import NormalJump
from saltus.models.levy import JumpFamily, Levy
from saltus.numerics.arrays import Array, Number

_LOG_NEGLIGIBLE_JUMP = -45  # against the largest size, jumps this small are lost in rounding, even summed


class Watanabe(Levy[contracts.Watanabe]):
    """Jumps of the sizes ±base⁻ⁿ, for n = 1, 2, …, with one rate for each upward size and one for each downward."""

    typical = contracts.Watanabe(base=8, c_up=1.0, c_down=1.5)
    is_invertible = False
    has_density = False  # its transform comes back at each frequency 2π·baseⁿ, however long it runs

    def exponent(self, s: Number) -> Number:
        loads_by_size = np.multiply.outer(self._sizes(), s)
        upward = self.terms.c_up * np.expm1(loads_by_size).sum(0)
        downward = self.terms.c_down * np.expm1(-loads_by_size).sum(0)
        return upward + downward

    def has_jump_density(self) -> bool:
        return False

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[JumpFamily]:
        """Each size is a family of its own, in each direction."""
        families = []
        for size in self._sizes():
            if low <= size < high:
                families.append(JumpFamily(self.terms.c_up, np.full(len(exponentials), size)))
                families.append(JumpFamily(self.terms.c_down, np.full(len(exponentials), -size)))
        return families

    def normal_jumps(self) -> list[NormalJump]:
        rates = {1.0: self.terms.c_up, -1.0: self.terms.c_down}
        return [NormalJump(rate, side * size, 0.0) for size in self._sizes().tolist() for side, rate in rates.items()]

    def _sizes(self) -> Array:
        """Returns the sizes base⁻ⁿ, falling, as far as the first that is negligible."""
        powers = np.arange(1, 3 - _LOG_NEGLIGIBLE_JUMP / math.log(self.terms.base))
        return float(self.terms.base) ** -powers
