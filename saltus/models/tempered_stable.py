"""Tempered stable processes, and CGMY (Carr, Geman, Madan and Yor 2002), whose two sides share their c and index."""

import math
from abc import abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import expm1_ratio, value_of, where

T = TypeVar("T", terms.Cgmy, terms.TemperedStable)


class Side(NamedTuple):
    """Jumps of density c·x^(−1−index)·exp(−rate·x), for x > 0."""

    c: Number
    index: Number
    rate: Number

    def exponent(self, s: Number) -> Number:
        """c·Γ(−index)·((rate − s)^index − rate^index), with the poles at index 0 and 1 divided out.

        Near and above index 1 it is taken less its linear term, which is infinite at 1 and which the forward absorbs.
        """
        c, index, rate = self
        log = special.log1p(-s / rate)
        if value_of(index) < 0.9:
            return -c * rate**index * special.gamma(1 - index) * (log * expm1_ratio(index * log))
        bracket = (1 - s / rate) * log * expm1_ratio((index - 1) * log) + s / rate
        return c * rate**index * special.gamma(2 - index) / index * bracket

    def density(self, size: Array) -> Number:
        return self.c * np.exp(-(1 + self.index) * np.log(size) - self.rate * size)


class _TwoSided(Levy[T]):
    @abstractmethod
    def sides(self) -> tuple[Side, Side]:
        """Upward, then downward."""

    def exponent(self, s: Number) -> Number:
        up, down = self.sides()
        return 0.5 * self.diffusion_variance() * (s * s) + up.exponent(s) + down.exponent(-s)

    def strip(self) -> tuple[float, float]:
        up, down = self.sides()
        return -down.rate, up.rate

    def levy_density(self, x: Array) -> Number:
        up, down = self.sides()
        return where(x > 0, up.density(np.abs(x)), down.density(np.abs(x)))

    def diffusion_variance(self) -> Number:
        return self.terms.sigma * self.terms.sigma

    def clock_power(self, step: float) -> float:
        """At index 0 this is variance gamma, and just above, no simulation could tell it apart."""
        sides = [side for side in self.sides() if side.c]
        smooth = self.terms.sigma > 0 or any(side.index > 0.02 for side in sides)
        return math.inf if smooth else float(step * sum(side.c for side in sides) / 2)


class Cgmy(_TwoSided[terms.Cgmy]):
    typical = terms.Cgmy(c=0.4, g=7.0, m=13.0, y=0.7)

    def sides(self) -> tuple[Side, Side]:
        return Side(self.terms.c, self.terms.y, self.terms.m), Side(self.terms.c, self.terms.y, self.terms.g)


class TemperedStable(_TwoSided[terms.TemperedStable]):
    typical = terms.TemperedStable(c_up=0.6, c_down=0.2, alpha_up=0.5, alpha_down=1.1, lambda_up=15.0, lambda_down=7.0)

    def sides(self) -> tuple[Side, Side]:
        p = self.terms
        return Side(p.c_up, p.alpha_up, p.lambda_up), Side(p.c_down, p.alpha_down, p.lambda_down)

    def without_tangent(self) -> set[str]:
        return {name for name in ("c_up", "c_down") if not getattr(self.terms, name)}
