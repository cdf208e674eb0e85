"""Lévy models: what they declare beyond their cumulant, so that their jumps can be drawn, or put on a grid."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from saltus.models.base import Terms
from saltus.models.instant import Jumps, NextInstant
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of

_LEAST_DECAY = 0.1  # of the upward jumps' part of the variance. With less, it lies in sizes that no float holds


class JumpFamily(NamedTuple):
    """Jumps that arrive at one rate, per year, and their sizes in X at each of some exponential variates."""

    rate: Number
    sizes: Number


class ExponentialJumps(NamedTuple):
    """Jumps in one direction, as a mixture of exponential laws."""

    rates: Array
    """One over each law's mean size."""
    variances: Array
    """What each law adds to the variance of X in a year. Its jumps arrive at variance·rate²/2 a year."""


NO_EXPONENTIAL_JUMPS = ExponentialJumps(np.empty(0), np.empty(0))


class Levy(TransformModel[Terms]):
    """A model with independent, stationary increments, so that its `exponent` gives the law of any steps."""

    has_finite_activity: ClassVar[bool] = False
    """Whether a path has finitely many jumps."""

    @abstractmethod
    def exponent(self, s: Number) -> Number:
        """Returns log E[exp(s·X(1))], continued to the plane cut along the real axis outside the strip."""

    def strip(self) -> tuple[float, float]:
        """Returns the ends of the open interval of real s on which the exponent is finite."""
        return -math.inf, math.inf

    @property
    def is_peaked(self) -> bool:
        return not self.has_finite_activity

    def levy_density(self, x: Array) -> Number:
        """Returns the rate of jumps of size x, per year and unit of x, for x other than 0."""
        return 0 * x

    def has_jump_density(self) -> bool:
        """Returns whether `levy_density` describes the jumps, smoothly enough to tabulate."""
        return True

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[JumpFamily]:
        """Lists the jumps of a model that has finitely many, or no density, as functions of a unit exponential variate.

        A model with infinitely many lists those whose absolute size is in [low, high). Any other lists them all.
        """
        return []

    @property
    def has_diffusion(self) -> bool:
        return bool(self.diffusion_variance() > 0)

    def diffusion_variance(self) -> Number:
        """Returns the variance of the Brownian part, per year."""
        return 0.0

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        """Returns the upward jumps (side +1) or the downward (−1) that `normal_jumps` does not list.

        A continuous mixture is given by a quadrature rule of many nodes, which is right to about ten digits.
        """
        return NO_EXPONENTIAL_JUMPS

    @property
    def states_its_jumps(self) -> bool:
        """Whether it has no jumps, or gives them as `exponential_jumps` or as `normal_jumps`."""
        return not self.has_jumps or bool(self.normal_jumps()) or len(self.exponential_jumps(1.0).rates) > 0

    @property
    def has_variance(self) -> bool:
        return self.strip()[1] > 2 + _LEAST_DECAY

    def next_instant(self) -> NextInstant:
        laws = self.normal_jumps()
        jumps = Jumps.normal(laws) if laws or not self.has_jumps else Jumps.of_density(self.levy_density)
        return NextInstant(float(self.exponent(2.0) - 2 * self.exponent(1.0)), jumps)

    def ripple(self, time: float) -> float:
        """Returns how many radians the exponent turns through, along the frequencies that matter at this time."""
        return 0.0

    def cumulant(self, loads: Array, steps: Number) -> Number:
        if np.ndim(value_of(steps)) != 2:
            steps = steps[:, None]
        return (self.exponent(loads) * steps).sum(0)

    def _decay(self, time: float) -> float:
        return time * self._yearly_decay

    @cached_property
    def _yearly_decay(self) -> float:
        return super()._decay(1.0)

    def has_moment(self, loads: Array, steps: Array) -> Array:
        low, high = self.strip()
        in_strip = (low < loads) & (loads < high)
        return np.asarray(in_strip.all(0))

    def convexity(self, steps: Number) -> Number:
        return steps.cumsum() * self.exponent(1.0)
