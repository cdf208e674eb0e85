"""Heston (1993). Its transform is affine in the variance, so that of several steps is found by iterating one.

Over a step from variance v to v′, log E[exp(s·ΔX + B₀·v′)] = κθ·∫B + B·v. The load on the variance, B, starts from B₀
at the step's end and solves, backwards in time, the Riccati equation

    B′ = (s² − s)/2 − (κ − ρσs)·B + σ²B²/2.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.instant import Jumps, NextInstant, VarianceJump
from saltus.models.transform import Envelope, TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import expm1_ratio, log1p_ratio, value_of, where

VarianceTerms = TypeVar("VarianceTerms", bound=contracts.SquareRootVariance)

_MOST_SLANT = 0.4  # times the variance's mean jump. At ½ the price has no variance, and near that the atoms miss it
_OFF_ZERO = 1e-30  # added so that a discriminant of exactly 0 gives the formulas' limits, and not 0/0


class RiccatiStep(NamedTuple):
    """The Riccati equation's solution over one step: B = root + gap·exp(−rate·t)/(1 − pull·span).

    Nothing divides by σ, and the logarithm of that denominator stays on its principal branch (Albrecher et al. 2007).
    """

    start: Number
    """B where the solution starts, which is the step's later date."""
    end: Number
    """B at the step's earlier date."""
    integral: Number
    """∫B over the step."""
    root: Number
    """The root of the equation's right side to which B tends."""
    gap: Number
    """start − root."""
    rate: Number
    """The square root of the discriminant, at which the gap closes."""
    pull: Number
    """σ²·gap/2, through which the quadratic term acts."""
    span: Number
    """(1 − exp(−rate·t))/rate, at the step's length."""


class Affine(TransformModel[VarianceTerms]):
    """Heston's diffusion. A subclass may add jumps, through `_jump_cumulant` and `_jumps_have_moment`."""

    widening_powers = {"v0": 2, "theta": 2, "sigma_v": 1, "jump_mean": 1, "jump_std": 1, "variance_jump_mean": 2}
    vega_parameter = "v0"

    def cumulant(self, loads: Array, steps: Number) -> Number:
        cumulant, _ = self._cumulant_and_revival(loads, steps)
        return cumulant

    def envelope(self, loads: Array, steps: Array) -> Envelope:
        cumulant, revival = self._cumulant_and_revival(loads, steps)
        return Envelope(cumulant, cumulant.real + revival)

    def has_moment(self, loads: Array, steps: Array) -> Array:
        finite = np.full(loads.shape[1], True)
        variance_load = np.zeros(loads.shape[1])
        with np.errstate(all="ignore"):
            for s, time in zip(loads[::-1], steps[::-1], strict=True):
                earlier_load = self._solve(s + 0j, variance_load, time).end.real
                finite &= self._ends_before_explosion(s, variance_load, time)
                finite &= self._jumps_have_moment(s, np.maximum(variance_load, earlier_load))
                variance_load = earlier_load
        return finite

    def convexity(self, steps: Number) -> Number:
        """Returns zeros, since the diffusion's exp(X) is already a martingale."""
        return 0 * steps

    def variance_jump(self) -> VarianceJump:
        return VarianceJump()

    @property
    def has_variance(self) -> bool:
        return math.prod(self.variance_jump()) < _MOST_SLANT

    def next_instant(self) -> NextInstant:
        terms, jumps = self.terms, Jumps.normal(self.normal_jumps(), self.variance_jump())
        of_jumps = (jumps.rates * np.expm1(jumps.sizes) ** 2).sum()
        return NextInstant(terms.v0 + float(of_jumps), jumps, "v0", terms.rho * terms.sigma_v)

    def vega_factor(self) -> float:
        """Vega is the derivative in today's volatility, √v0."""
        return 2 * math.sqrt(self.terms.v0)

    def _jump_cumulant(self, s: Array, riccati: RiccatiStep, time: Number) -> Envelope:
        """Returns what the jumps add to the cumulant of a step of length `time`, with a bound on its real part."""
        return Envelope(0.0, 0.0)

    def _jumps_have_moment(self, s: Array, variance_load: Array) -> Array:
        """Returns whether a jump's transform is finite, at these real loads on the log price and on the variance."""
        return np.full(s.shape, True)

    def _cumulant_and_revival(self, loads: Array, steps: Number) -> tuple[Number, Number]:
        """Returns the cumulant, and how far its envelope lies above its real part. It works back from the last step."""
        terms = self.terms
        constant_part: Number = 0.0
        variance_load: Number = 0.0
        revival: Number = 0.0
        for j in reversed(range(len(loads))):
            riccati = self._solve(loads[j], variance_load, steps[j])
            jumps = self._jump_cumulant(loads[j], riccati, steps[j])
            constant_part = constant_part + terms.kappa * terms.theta * riccati.integral + jumps.cumulant
            variance_load = riccati.end
            revival = revival + jumps.bound - np.real(value_of(jumps.cumulant))
        return constant_part + terms.v0 * variance_load, revival

    def _damping_and_discriminant(self, s: Array) -> tuple[Number, Number]:
        """Returns κ − ρσs, and the discriminant (κ − ρσs)² − σ²(s² − s), expanded so that it holds at ρ = ±1."""
        kappa, sigma, rho = self.terms.kappa, self.terms.sigma_v, self.terms.rho
        uncorrelated_variance = sigma * sigma * (1 - rho) * (1 + rho)
        damping = kappa - rho * sigma * s
        discriminant = kappa * kappa + s * (sigma * (sigma - 2 * kappa * rho) - uncorrelated_variance * s)
        return damping, discriminant

    def _solve(self, s: Array, start: Number, time: Number) -> RiccatiStep:
        """Solves the Riccati equation over a step of length `time`, from B = `start`."""
        damping, discriminant = self._damping_and_discriminant(s)
        forcing = s * (s - 1)
        unforced = forcing == 0  # then the root is 0, whatever the sign of the damping
        half_sigma_squared = 0.5 * self.terms.sigma_v * self.terms.sigma_v
        rate = where(unforced, damping, np.sqrt(discriminant + _OFF_ZERO))

        # The root is (damping − rate)/σ², and also forcing/(damping + rate). Take the form that does not cancel.
        total, difference = damping + rate, damping - rate
        by_difference = (np.abs(value_of(total)) < np.abs(value_of(difference))) & ~unforced
        numerator = where(by_difference, difference, forcing)
        denominator = where(by_difference, 2 * half_sigma_squared, where(unforced, 1, total))
        root = numerator / denominator

        gap = start - root
        span = time * expm1_ratio(-rate * time)
        pull = half_sigma_squared * gap
        end = (root * span * (rate - pull) + start * np.exp(-rate * time)) / (1 - pull * span)
        integral = root * time + gap * span * log1p_ratio(-pull * span)
        return RiccatiStep(start, end, integral, root, gap, rate, pull, span)

    def _ends_before_explosion(self, s: Array, start: Array, time: float) -> Array:
        """Returns whether B stays finite for this long, from real s and `start` (Andersen and Piterbarg 2007)."""
        damping, discriminant = self._damping_and_discriminant(s)
        rate = np.sqrt(np.abs(discriminant)) + _OFF_ZERO
        net_damping = damping - self.terms.sigma_v**2 * start
        with_real_roots = rate + net_damping * np.tanh(rate * time / 2) > 0
        with_complex_roots = rate * time / 2 < np.arctan2(rate, -net_damping)
        never_positive = (s * (s - 1) <= 0) & (start <= 0)
        finite: Array = np.where(discriminant >= 0, with_real_roots, with_complex_roots) | never_positive
        return finite


class Heston(Affine[contracts.Heston]):
    """A diffusion whose variance is a square-root process."""

    typical = contracts.Heston(v0=0.04, kappa=1.8, theta=0.05, sigma_v=0.5, rho=-0.65)
    has_jumps = False
