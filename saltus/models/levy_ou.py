"""The Ornstein–Uhlenbeck process dY = −λY dt + dX, driven by a Lévy process: Glasserman and Liu, Example 2.4.

Over a step t, Y′ = exp(−λt)·Y + ξ, and ξ has the cumulant ∫₀ᵗ ψ(s·exp(−λu)) du. So there is no Euler bias.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from saltus import models
from saltus.contracts import models as terms
from saltus.models.base import Levy, Model
from saltus.models.nig import Nig
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# In λu. The panels start short, because near the strip's end the integrand is singular just before 0.
_PANELS = np.concatenate([[0.0, 0.03, 0.25], np.arange(1.0, 111.0, 1.25)])


class LevyOu(Model[terms.LevyOu]):
    typical = terms.LevyOu(mean_reversion=1.2, driver=Nig.typical)
    samplers = ("transform_table",)

    @cached_property
    def driver(self) -> Levy[Any]:
        driver = models.model_of(self.terms.driver)
        assert isinstance(driver, Levy)
        return driver

    def retention(self, steps: Number) -> Number:
        return np.exp(-self.terms.mean_reversion * steps)

    def _innovation(self, s: Number, step: Number) -> Number:
        """ξ's cumulant, for a row of s."""
        reach = max(float(value_of(self.terms.mean_reversion) * np.max(value_of(step))), 1e-3)
        ends = np.append(_PANELS[reach > _PANELS], min(reach, _PANELS[-1] + 1)) / reach
        pieces = 1 + int(self.driver.ripple(float(np.min(value_of(step)))) * min(reach, 1.0) / 8)
        ends = np.interp(np.arange(0, len(ends) - 1 + 0.5 / pieces, 1 / pieces), np.arange(len(ends)), ends)
        halves = np.diff(ends)[:, None] / 2
        shares, weights = (ends[:-1, None] + halves * (1 + _NODES)).reshape(-1, 1), (halves * _WEIGHTS).reshape(-1, 1)
        return step * (weights * self.driver.exponent(s * self.retention(step * shares))).sum(0)

    def _innovation_loads(self, loads: Array, steps: Number) -> Iterator[tuple[Number, Number]]:
        """From the last step back: the load on its ξ, and its length."""
        carried: Number = 0.0
        for j in reversed(range(len(loads))):
            load = loads[j] + carried
            yield load, steps[j]
            carried = load * self.retention(steps[j]) - loads[j]

    def cumulant(self, loads: Array, steps: Number) -> Number:
        return sum(self._innovation(load, step) for load, step in self._innovation_loads(loads, steps))

    def has_moment(self, loads: Array, steps: Array) -> Array:
        return self.driver.has_moment(np.array([load for load, _ in self._innovation_loads(loads, steps)]), steps)

    def convexity(self, steps: Number) -> Number:
        return self._innovation(self.retention(steps.cumsum() - steps), steps).cumsum()

    def clock_power(self, step: float) -> float:
        return self.driver.clock_power(step)

    def without_tangent(self) -> set[str]:
        return {f"driver.{name}" for name in self.driver.without_tangent()}

    @property
    def is_peaked(self) -> bool:
        return self.driver.is_peaked
