"""Models that have a transform, and whose prices scale with the spot. All of today's methods need one.

Times are in years. `steps` holds the lengths of consecutive steps from time 0, and ΔXⱼ is the change in X over step j.
`loads` holds the coefficients of a sum Σⱼ loads[j]·ΔXⱼ: it has a row for each step, and a column for each such sum.
Where a method takes or returns a `Number`, the parameters and the steps may be Duals, which is how slopes are found.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from saltus.models.base import OF_LENGTHS, Model, Terms, length_slopes
from saltus.models.instant import NormalJump
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual

_LOW_FREQUENCY = 1e-4  # so low that the real part of the cumulant there is its quadratic term alone
_LEAST_DECAY = 1e-40  # keeps a deviation positive, since callers divide by it


class Envelope(NamedTuple):
    """A cumulant, with a bound on its real part that does not rise again as the frequency grows."""

    cumulant: Number
    bound: Number


class TransformModel(Model[Terms]):
    """A model that states its cumulant."""

    scales_with_spot = True
    widening_powers: ClassVar[Mapping[str, float]] = {}
    """Multiplying each of these parameters by this power of a factor widens the law by about that factor."""
    is_invertible: ClassVar[bool] = True
    """Whether the transform decays, as inverting it needs."""

    @abstractmethod
    def cumulant(self, loads: Array, steps: Number) -> Number:
        """Returns log E[exp(Σⱼ loads[j]·ΔXⱼ)] for each column of complex loads.

        The steps may have a column for each too.
        """

    @abstractmethod
    def has_moment(self, loads: Array, steps: Array) -> Array:
        """Returns whether E[exp(Σⱼ loads[j]·ΔXⱼ)] is finite, for each column of real loads."""

    @abstractmethod
    def convexity(self, steps: Number) -> Number:
        """Returns log E[exp(X)] at the end of each step."""

    def envelope(self, loads: Array, steps: Array) -> Envelope:
        """Returns the cumulant with a falling bound on its real part.

        A model whose transform can fade and then revive must override this, or a contour would end too soon.
        """
        cumulant = self.cumulant(loads, steps)
        return Envelope(cumulant, cumulant.real)

    def normal_jumps(self) -> list[NormalJump]:
        """Returns the jumps in X that are normal, for the grids."""
        return []

    @property
    def is_peaked(self) -> bool:
        """Whether the transform may decay only like a power, and can be followed far off the imaginary axis."""
        return False

    @property
    def cancellation_scale(self) -> float:
        """At a smaller load s, terms of the cumulant cancel, and magnify its rounding by this over |s|."""
        return 0.0

    def deviation(self, time: float) -> float:
        """Returns the standard deviation of X(time), from the decay of its transform at a low frequency."""
        return math.sqrt(max(self._decay(time), _LEAST_DECAY)) / _LOW_FREQUENCY

    def _decay(self, time: float) -> float:
        """Returns the variance of X(time) times the square of the low frequency."""
        return -2 * float(self.cumulant(np.array([[1j * _LOW_FREQUENCY]]), np.array([time])).real[0])

    def differentiated(
        self, steps: Array, wrt: Sequence[str], step_slopes: Mapping[str, Array] | None = None
    ) -> tuple[Self, Number]:
        """Returns this model and these steps as Duals, with a direction for each of `wrt`: parameters, or OF_LENGTHS.

        Whatever is then computed from the two carries its slopes in that order. `step_slopes` names any other
        directions that move only the steps.
        """
        directions = dict(zip(wrt, np.eye(len(wrt)), strict=True))
        duals = {name: Dual(value, directions[name]) for name, value in self.parameters().items() if name in directions}
        model = self.replaced(duals)
        if not step_slopes and directions.keys().isdisjoint(OF_LENGTHS):
            return model, steps
        columns = {name: length_slopes(name, steps) for name in wrt} | dict(step_slopes or {})
        return model, Dual(steps, np.column_stack(list(columns.values())))
