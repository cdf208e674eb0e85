"""The Ornstein–Uhlenbeck process dY = −λY dt + dX, driven by a Lévy process: Glasserman and Liu, Example 2.4.

Over a step t, Y′ = exp(−λt)·Y + ξ. With ψ the driver's exponent, the innovation ξ has the cumulant
∫₀ᵗ ψ(s·exp(−λu)) du. So there is no Euler bias.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from saltus.contracts import models as contracts
from saltus.models.instant import NextInstant
from saltus.models.levy import Levy
from saltus.models.levy_models import LEVY_MODELS
from saltus.models.nig import Nig
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import value_of

# That integral is taken by Gauss–Legendre on panels in λu. They start short, because near the strip's end the
# integrand is singular just before 0.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL_STARTS = np.concatenate([[0.0, 0.03, 0.25], np.arange(1.0, 111.0, 1.25)])
_LAST_PANEL_END = _PANEL_STARTS[-1] + 1  # beyond it, exp(−λu) has shrunk any load to nothing
_LEAST_REVERSION = 1e-3  # of λt. It gives one panel, and spares a division by 0 when nothing reverts
_RADIANS_PER_PIECE = 8  # a panel is cut into pieces, so that its nodes can follow an exponent that oscillates


class LevyOu(TransformModel[contracts.LevyOu]):
    """A log price that reverts to its forward at the rate λ, and is driven by any Lévy model."""

    typical = contracts.LevyOu(mean_reversion=1.2, driver=Nig.typical)

    @cached_property
    def driver(self) -> Levy[Any]:
        return LEVY_MODELS[self.terms.driver.type](self.terms.driver)

    def retention(self, steps: Number) -> Number:
        """Returns exp(−λt), the share of Y that is left after each of these lengths of time."""
        return np.exp(-self.terms.mean_reversion * steps)

    def cumulant(self, loads: Array, steps: Number) -> Number:
        return sum(self._innovation_cumulant(load, step) for load, step in self._innovation_loads(loads, steps))

    def has_moment(self, loads: Array, steps: Array) -> Array:
        innovation_loads = np.array([load for load, _ in self._innovation_loads(loads, steps)])
        return self.driver.has_moment(innovation_loads, steps)

    def convexity(self, steps: Number) -> Number:
        """Sums ∫ψ(exp(−λu)) du over the steps. Each step's part is an innovation's cumulant, at a decayed load."""
        starts = steps.cumsum() - steps
        return self._innovation_cumulant(self.retention(starts), steps).cumsum()

    @property
    def has_variance(self) -> bool:
        return self.driver.has_variance

    def next_instant(self) -> NextInstant:
        return self.driver.next_instant()._replace(reversion=self.terms.mean_reversion)

    @property
    def is_peaked(self) -> bool:
        return self.driver.is_peaked

    @property
    def cancellation_scale(self) -> float:
        return self.driver.cancellation_scale

    def _innovation_loads(self, loads: Array, steps: Number) -> Iterator[tuple[Number, Number]]:
        """Yields, from the last step back, the load on the step's innovation and the step's length."""
        load_on_level: Number = 0.0  # what the later steps put on Y at this step's end
        for j in reversed(range(len(loads))):
            load = loads[j] + load_on_level
            yield load, steps[j]
            load_on_level = load * self.retention(steps[j]) - loads[j]

    def _innovation_cumulant(self, s: Number, step: Number) -> Number:
        """Returns the cumulant of ξ for a row of s. `step` is one length, or a length for each s."""
        shares, weights = self._quadrature(value_of(step))
        exponents = self.driver.exponent(s * self.retention(step * shares))
        return step * (weights * exponents).sum(0)

    def _quadrature(self, step: Array) -> tuple[Array, Array]:
        """Returns two columns: the nodes of a rule that suits steps of these lengths, and their weights.

        Both are shares of the step.
        """
        reversion = max(float(value_of(self.terms.mean_reversion) * np.max(step)), _LEAST_REVERSION)
        starts = _PANEL_STARTS[reversion > _PANEL_STARTS]
        panel_edges = np.append(starts, min(reversion, _LAST_PANEL_END)) / reversion

        radians = self.driver.ripple(float(np.min(step))) * min(reversion, 1.0)
        pieces = 1 + int(radians / _RADIANS_PER_PIECE)
        places = np.arange(0, len(starts) + 0.5 / pieces, 1 / pieces)  # counted in panels
        edges = np.interp(places, np.arange(len(panel_edges)), panel_edges)

        half_widths = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half_widths * (1 + _GAUSS_NODES)
        weights = half_widths * _GAUSS_WEIGHTS
        return nodes.reshape(-1, 1), weights.reshape(-1, 1)
