"""Heston (1993). Its transform is affine in the variance, so that of several steps is found by iterating one."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from saltus.contracts import models as terms
from saltus.models.base import Model
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import expm1_ratio, log1p_ratio, value_of, where

H = TypeVar("H", bound=terms.SquareRootVariance)


class Riccati(NamedTuple):
    """One step of B′ = (s² − s)/2 − (κ − ρσs)·B + σ²B²/2, backwards from `start`.

    B = root + gap·exp(−rate·t)/(1 − pull·span), with span = (1 − exp(−rate·t))/rate. Nothing divides by σ, and
    the logarithm of that denominator stays on its principal branch (Albrecher et al. 2007).
    """

    start: Number
    end: Number
    integral: Number
    root: Number
    gap: Number
    rate: Number
    pull: Number
    span: Number


class Affine(Model[H]):
    """Heston's diffusion. A subclass may add jumps."""

    samplers = ("broadie_kaya",)
    vega_parameter = "v0"

    def _jumps(self, s: Array, step: Riccati, time: Number) -> tuple[Number, Number]:
        """What they add to a step's cumulant, and a bound on its real part."""
        return 0.0, 0.0

    def _jumps_are_finite(self, s: Array, variance_load: Array) -> Array:
        return np.full(s.shape, True)

    def _quadratic(self, s: Array) -> tuple[Number, Number]:
        """The linear coefficient κ − ρσs, and the discriminant."""
        kappa, sigma, rho = self.terms.kappa, self.terms.sigma_v, self.terms.rho
        square = sigma * sigma * (1 - rho) * (1 + rho)
        return kappa - rho * sigma * s, kappa * kappa + s * (sigma * (sigma - 2 * kappa * rho) - square * s)

    def _solve(self, s: Array, start: Number, time: Number) -> Riccati:
        linear, discriminant = self._quadratic(s)
        constant, half_square = s * (s - 1), 0.5 * self.terms.sigma_v * self.terms.sigma_v
        rate = where(constant == 0, linear, np.sqrt(discriminant + 1e-30))
        # Of the root's two forms, take the one that does not cancel.
        direct = (np.abs(value_of(linear + rate)) < np.abs(value_of(linear - rate))) & (constant != 0)
        root = where(direct, linear - rate, constant) / where(
            direct, 2 * half_square, where(constant == 0, 1, linear + rate)
        )
        gap, span = start - root, time * expm1_ratio(-rate * time)
        pull = half_square * gap
        end = (root * span * (rate - pull) + start * np.exp(-rate * time)) / (1 - pull * span)
        return Riccati(start, end, root * time + gap * span * log1p_ratio(-pull * span), root, gap, rate, pull, span)

    def _iterate(self, loads: Array, steps: Number) -> tuple[Number, Number]:
        total: Number = 0.0
        variance_load: Number = 0.0
        revival: Number = 0.0
        for j in reversed(range(len(loads))):
            step = self._solve(loads[j], variance_load, steps[j])
            jumps, bound = self._jumps(loads[j], step, steps[j])
            total, variance_load = total + self.terms.kappa * self.terms.theta * step.integral + jumps, step.end
            revival = revival + bound - np.real(value_of(jumps))
        return total + self.terms.v0 * variance_load, revival

    def cumulant(self, loads: Array, steps: Number) -> Number:
        return self._iterate(loads, steps)[0]

    def envelope(self, loads: Array, steps: Array) -> tuple[Array, Array]:
        cumulant, revival = self._iterate(loads, steps)
        return cumulant, cumulant.real + revival

    def has_moment(self, loads: Array, steps: Array) -> Array:
        """No step may outlast its explosion time (Andersen and Piterbarg 2007)."""
        finite, variance_load = np.full(loads.shape[1], True), np.zeros(loads.shape[1])
        with np.errstate(all="ignore"):
            for s, time in zip(loads[::-1], steps[::-1], strict=True):
                linear, discriminant = self._quadratic(s)
                rate, drag = np.sqrt(np.abs(discriminant)) + 1e-30, linear - self.terms.sigma_v**2 * variance_load
                lasts = np.where(
                    discriminant >= 0,
                    rate + drag * np.tanh(rate * time / 2) > 0,
                    rate * time / 2 < np.arctan2(rate, -drag),
                )
                end = self._solve(s + 0j, variance_load, time).end.real
                finite &= lasts | ((s * (s - 1) <= 0) & (variance_load <= 0))
                finite &= self._jumps_are_finite(s, np.maximum(variance_load, end))
                variance_load = end
        return finite

    def convexity(self, steps: Number) -> Number:
        return 0 * steps

    def clock_power(self, step: float) -> float:
        return math.inf if abs(self.terms.rho) < 1 else 0.0

    def vega_factor(self) -> float:
        return 2 * math.sqrt(self.terms.v0)

    def without_tangent(self) -> set[str]:
        # The noise of a tangent in sigma_v grows like 1/sigma_v.
        edges = {"v0": self.terms.v0 == 0, "rho": abs(self.terms.rho) == 1, "sigma_v": self.terms.sigma_v < 0.003}
        return {name for name, on_edge in edges.items() if on_edge}


class Heston(Affine[terms.Heston]):
    has_jumps = False
    typical = terms.Heston(v0=0.04, kappa=1.8, theta=0.05, sigma_v=0.5, rho=-0.65)
