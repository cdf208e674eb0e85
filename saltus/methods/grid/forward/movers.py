"""Moves the law of the price over its forward on in time, as masses on an axis of its log."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from saltus.methods.grid.common.drops import Landings
from saltus.methods.grid.stepping.graded_axis import Focus, GradedAxis
from saltus.methods.grid.stepping.variance.axis import PLAIN_VARIANCES, variance_axis
from saltus.methods.grid.stepping.variance.meshes import Masses
from saltus.methods.grid.stepping.variance.sheets import filled_part
from saltus.models.heston import Affine
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_NODES_A_DEVIATION, _FEWEST_NODES, _MOST_NODES = 4, 128, 4096  # on the coarsest even axis
_FILTER_STRENGTH, _FILTER_ORDER = 36, 12  # it damps Gibbs's ringing, as in the recursion
_SPACING, _FOCUS_WIDTH = 0.4, 0.3  # of the coarsest graded axis. The second is in deviations by the horizon


class Layout(NamedTuple):
    """What the solves of a world and of its bumps share."""

    model: TransformModel[Any]
    """Before any bump."""
    horizon: float
    """On its clock."""
    depth: float
    """Under this, in log price, no drop lands. What would is shared between there and 0."""
    margin: float
    """How much lower an axis that is a circle must go."""
    height: float
    counts: tuple[int, ...]
    """Of the coarsest level's steps, from each ex-date to the next."""

    @property
    def even_nodes(self) -> int:
        """How many the coarsest even axis has."""
        needed = _NODES_A_DEVIATION * (self.depth + self.margin + self.height) / self.model.deviation(self.horizon)
        return 1 << math.ceil(math.log2(min(max(needed, _FEWEST_NODES), _MOST_NODES)))


class Mover(ABC):
    nodes: Array
    masses: Array
    """With a last axis for the nodes."""
    at_zero = 0.0

    def __init__(self, layout: Layout) -> None:
        self._depth = layout.depth

    @abstractmethod
    def advance(self, lengths: Array) -> Array:
        """Takes steps of these lengths, and returns the masses at each price after each."""

    def drop(self, scale: float, cash: float) -> float:
        """Turns each price y into (scale·y − cash)⁺, and returns what that floor adds to the mean."""
        lowest = int(np.searchsorted(self.nodes, -self._depth))
        landed, least, by_price = scale * np.exp(self.nodes) - cash, math.exp(self.nodes[lowest]), self.by_price()
        kept, unpaid = (
            np.clip(landed / least, 0.0, 1.0),
            cash * self.at_zero + (by_price * np.maximum(-landed, 0.0)).sum(),
        )
        self.at_zero += (by_price * (1 - kept)).sum()
        self.masses[:] = Landings.of(np.maximum(landed, least), self.nodes, lowest).spread(self.masses * kept)
        return float(unpaid)

    def by_price(self) -> Array:
        by_price: Array = self.masses.reshape(-1, len(self.nodes)).sum(0)
        return by_price


class LevyMover(Mover):
    """Each step is a convolution, by FFT with the model's own transform."""

    def __init__(self, layout: Layout, model: Levy[Any], level: int) -> None:
        super().__init__(layout)
        below, count = layout.depth + layout.margin, layout.even_nodes
        spacing = (below + layout.height) / count
        origin = max(round(below / spacing), 1) << level
        count, spacing = count << level, spacing / 2**level
        self.nodes, self.masses = spacing * (np.arange(count) - origin), np.eye(1, count, origin)[0]
        angles = 2 * np.pi * np.fft.rfftfreq(count)
        s = -1j * angles / spacing
        self._exponent = model.exponent(s) - s * model.exponent(1.0)
        self._filter = np.exp(-_FILTER_STRENGTH * (angles / np.pi) ** _FILTER_ORDER)

    def advance(self, lengths: Array) -> Array:
        spectra = np.fft.rfft(self.masses) * self._filter * np.exp(lengths.cumsum()[:, None] * self._exponent)
        after = np.fft.irfft(spectra)
        self.masses = after[-1].copy()
        return after


class VarianceMover(Mover):
    """Each step is the transpose of the variance grid's."""

    def __init__(self, layout: Layout, model: Affine[Any], level: int) -> None:
        super().__init__(layout)
        unbumped = layout.model
        assert isinstance(unbumped, Affine)
        focus = Focus(0.0, _FOCUS_WIDTH * unbumped.deviation(layout.horizon))
        self.nodes = GradedAxis(-layout.depth, layout.height, [focus], _SPACING, 0.0).nodes(2**level)
        self._sheets = Masses(
            model, unbumped, variance_axis(unbumped, layout.horizon, PLAIN_VARIANCES, 1.0, level), self.nodes, level
        )
        self.masses = self._sheets.now

    def advance(self, lengths: Array) -> Array:
        after, middles = [self.by_price()], np.empty((len(lengths), 1, *self._sheets.held.shape[2:]))
        self._sheets.advance(lengths, middles=middles)
        for middle in filled_part(middles[:, 0], *self.masses.shape).sum(1):
            after.append(2 * middle - after[-1])
        return np.array(after[1:])


def mover_of(layout: Layout, model: TransformModel[Any], level: int) -> Mover:
    if isinstance(model, Levy):
        return LevyMover(layout, model, level)
    assert isinstance(model, Affine)
    return VarianceMover(layout, model, level)
