"""An axis of equally spaced log prices, and how kinks, levels and points that fall between its nodes are put on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from saltus.claims.leg import Leg
from saltus.numerics.arrays import Array

NEAR_SPOT = np.arange(-2, 3)
"""The nodes, counted from the spot's, from which delta and gamma are differenced."""

_STENCIL = np.arange(-2, 4)  # the six nodes around a cell, from which values inside it are interpolated
_OTHER_NODES = np.array([np.delete(np.arange(len(_STENCIL)), k) for k in range(len(_STENCIL))])
_ON_A_NODE = 1e-9  # in cells: a point this near a node differs from it only by rounding
_FEWEST_CELLS = 4  # between two levels, so that fitting whole cells there lengthens the axis by at most a quarter

# A row for each of the four nodes around a cell: the integral of its cubic weight from a place t in the cell up, less 1
# if the node itself is above it. The columns are the powers of t.
_KINK_SHARES = np.array([[-1, 0, 4, -4, 1], [12, -24, 6, 8, -3], [1, 0, -12, -4, 3], [0, 0, 2, 0, -1]]) / 24


@dataclass(frozen=True)
class Span:
    """The values of log(S/spot) that an axis must cover, and one that must be a node."""

    low: float
    high: float
    anchor: float = 0.0

    @property
    def length(self) -> float:
        return self.high - self.low

    def through(self, levels: Sequence[float], nodes: int, most_nodes: int) -> tuple[Self, int]:
        """Returns a span that covers this one, and at least this many nodes, with the outermost levels on nodes.

        They stay on nodes as the nodes are doubled, which keeps the error a smooth function of the spacing.
        """
        inside = [level for level in levels if self.low < level < self.high]
        if not inside:
            return self, nodes
        first, gap = min(inside), max(inside) - min(inside)
        while 0 < nodes * gap < _FEWEST_CELLS * self.length and nodes < most_nodes:
            nodes *= 2
        cells = math.floor(nodes * gap / self.length)
        # It grows downwards, where no payoff grows.
        low = self.high - nodes * gap / cells if cells >= _FEWEST_CELLS else self.low
        return type(self)(low, self.high, first), nodes


class Axis:
    """The nodes `x`, which are values of log(S/spot). Arrays on it have the nodes along their last axis."""

    def __init__(self, span: Span, nodes: int) -> None:
        self.spacing = span.length / nodes
        first = math.floor((span.low - span.anchor) / self.spacing)
        self.x = span.anchor + self.spacing * (np.arange(nodes) + first)
        self.origin = round(-self.x[0] / self.spacing)
        """The node that is nearest to the spot."""

    @cached_property
    def prices_over_spot(self) -> Array:
        prices: Array = np.exp(self.x)
        return prices

    def share_above(self, level: Array) -> Array:
        """Returns the share of each node's weight that lies above each of a column of levels: ½ for a node on it.

        A node's weight is its hat function, so the shares lie in [0, 1], and the error is of second order.
        """
        cells = np.minimum(np.maximum((self.x - level) / self.spacing, -1.0), 1.0)
        share: Array = 0.5 + cells - 0.5 * cells * np.abs(cells)
        return share

    def spread_to(self, points: Array) -> sparse.csc_array:
        """Returns the matrix that puts a mass at each point on the nodes. Its transpose interpolates at the points."""
        places = np.clip((points - self.x[0]) / self.spacing, -_STENCIL[0], len(self.x) - 1 - _STENCIL[-1])
        cells = np.floor(places + _ON_A_NODE)
        gaps = places - cells - _STENCIL[:, None]
        lagrange = gaps[_OTHER_NODES].prod(1) / (_STENCIL[:, None] - _STENCIL[_OTHER_NODES]).prod(1)[:, None]
        nodes = (cells[:, None] + _STENCIL).astype(np.int32).ravel()
        starts = np.arange(0, len(nodes) + 1, len(_STENCIL))
        return sparse.csc_array((np.transpose(lagrange).ravel(), nodes, starts), (len(self.x), len(points)))


def positive_part(gap: Array) -> Array:
    """Returns max(gap, 0) for rows of values on an axis, corrected so that sums over the nodes do not see the kinks.

    Near a kink, a node keeps the share of its gap that its weight in cubic interpolation has on the positive side.
    That is right to the fourth order, and moves smoothly as the kink passes a node.
    """
    part = np.maximum(gap, 0.0)
    rows, cells = np.nonzero((gap[:, 1:-2] > 0) != (gap[:, 2:-1] > 0))
    around = rows[:, None], cells[:, None] + np.arange(len(_KINK_SHARES))
    gaps = gap[around]
    rises = gaps[:, 2:3] - gaps[:, 1:2]
    places = -gaps[:, 1:2] / rises
    shares = (places[:, :, None] ** np.arange(_KINK_SHARES.shape[1]) * _KINK_SHARES).sum(2)
    np.add.at(part, around, np.sign(rises) * shares * gaps)
    return part


def option_on_nodes(option: Leg, prices: Array) -> Array:
    """Returns the payoff of a multiple of a call or a put, for rows of prices on an axis."""
    return option.side * option.units * positive_part(option.side * (prices - option.strike))
