"""An axis of equally spaced log prices, and how kinks, levels and points that fall between its nodes are put on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel

NEAR_SPOT = np.arange(-2, 3)
"""The nodes, counted from the spot's, from which delta and gamma are differenced."""

_STENCIL = 6  # the nodes around a cell, from which values inside it are interpolated
_FEWEST_CELLS = 4  # between two levels, so that fitting whole cells there lengthens the axis by at most a quarter
_ROOM = 1 / 8  # of a span, beyond a spot: eight cells of the coarsest axis
_MOST_ROOM, _LEAST_ROOM = 4, 2**-14  # eight cells too: in deviations, and of a span with the most nodes
_MOST_CORRECTED_DATES = 64

# A row for each of the four nodes around a cell: the integral of its cubic weight from a place t in the cell up, less 1
# if the node itself is above it. The columns are the powers of t.
_KINK_SHARES = np.array([[-1, 0, 4, -4, 1], [12, -24, 6, 8, -3], [1, 0, -12, -4, 3], [0, 0, 2, 0, -1]]) / 24


@dataclass(frozen=True)
class AxisSpan:
    """The values of log(S/spot) that an axis must cover, and one that must be a node."""

    low: float
    high: float
    anchor: float = 0.0
    is_steep: bool = False
    """Whether the payoff at the top is so large that an FFT's rounding of it would swamp the value at the spot."""

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def tilt(self) -> float:
        """The power of the price by which an FFT sees values divided. A steep payoff then ends level with cash."""
        return self.high / self.length if self.is_steep else 0.0

    @property
    def rounding(self) -> float:
        """What an FFT may lose even so, as a share of a typical payoff."""
        return math.ulp(math.exp(-self.tilt * self.low))

    def with_room_around(self, lowest_spot: float, highest_spot: float, deviation: float) -> Self:
        """Returns a span that also covers the nodes around these spots, even if the price can hardly move one way.

        A very heavy tail makes the span long but its cells no wider, and a share of that length would reach absurd prices.
        """
        room = min(_ROOM * self.length, max(_MOST_ROOM * deviation, _LEAST_ROOM * self.length))
        return replace(self, low=min(self.low, lowest_spot - room), high=max(self.high, highest_spot + room))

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
        return replace(self, low=low, anchor=first), nodes


class Axis:
    """The nodes `x`, which are values of log(S/spot). Arrays on it have the nodes along their last axis."""

    def __init__(self, span: AxisSpan, nodes: int) -> None:
        self.spacing = span.length / nodes
        self.tilt = span.tilt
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

    def stencils(self, points: Array) -> tuple[Array, Array]:
        """Returns, for each point, the first of the nodes around it, and their weights in the value there."""
        found: tuple[Array, Array] = _even_stencils(points, self.x[0], self.spacing, len(self.x))
        return found


@kernel
def _even_stencils(points: Array, lowest: float, spacing: float, nodes: int) -> tuple[Array, Array]:
    """Returns Lagrange's weights on six equally spaced nodes. A point too near an end is read as near as it can be."""
    firsts, weights = np.empty(len(points), np.int64), np.empty((len(points), _STENCIL))
    for rank in range(len(points)):
        cells = min(max((points[rank] - lowest) / spacing, _STENCIL // 2), nodes - 1 - _STENCIL // 2)
        firsts[rank] = math.ceil(cells) - _STENCIL // 2
        a = cells - firsts[rank]
        b, c, d, e, f = a - 1, a - 2, a - 3, a - 4, a - 5
        weights[rank, 0], weights[rank, 5] = b * c * d * e * f * (-1 / 120), a * b * c * d * e * (1 / 120)
        weights[rank, 1], weights[rank, 4] = a * c * d * e * f * (1 / 24), a * b * c * d * f * (-1 / 24)
        weights[rank, 2], weights[rank, 3] = a * b * d * e * f * (-1 / 12), a * b * c * e * f * (1 / 12)
    return firsts, weights


@kernel
def spread(masses: Array, firsts: Array, weights: Array) -> Array:
    """Returns the masses after each has been shared among the nodes of its stencil. Those must not fall along the axis.

    The six sums that are still open stay in registers, since a store that the next node reads again would stall.
    """
    moved = np.zeros(masses.shape)
    for world in range(masses.shape[1]):
        first, a, b, c, d, e, f = firsts[0], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for node in range(len(firsts) + 1):
            while first < (firsts[node] if node < len(firsts) else firsts[-1] + _STENCIL):
                moved[0, world, np.uint64(first)] = a
                first, a, b, c, d, e, f = first + 1, b, c, d, e, f, 0.0
            if node < len(firsts):
                mass = masses[0, world, node]
                a, b, c = a + mass * weights[node, 0], b + mass * weights[node, 1], c + mass * weights[node, 2]
                d, e, f = d + mass * weights[node, 3], e + mass * weights[node, 4], f + mass * weights[node, 5]
    return moved


@kernel
def positive_part(gap: Array) -> Array:
    """Returns max(gap, 0) for rows of values on an axis, corrected so that sums over the nodes do not see the kinks.

    Near a kink, a node keeps the share of its gap that its weight in cubic interpolation has on the positive side.
    That is right to the fourth order, and moves smoothly as the kink passes a node.
    """
    part = np.empty(gap.shape)
    for row in range(len(gap)):
        for node in range(gap.shape[1]):
            part[row, node] = max(gap[row, node], 0.0)
        for first in range(gap.shape[1] - 3):
            low, high = gap[row, first + 1], gap[row, first + 2]
            if (low > 0) != (high > 0):
                for node in range(len(_KINK_SHARES)):
                    share = 0.0
                    for factor in _KINK_SHARES[node, ::-1]:
                        share = share * low / (low - high) + factor
                    part[row, first + node] += (share if high > low else -share) * gap[row, first + node]
    return part


def exercise_gains(gap: Array, dates: int) -> Array:
    """Returns max(gap, 0) on one of so many dates of exercise, for a grid whose steps may be too short to smooth a cell.

    The correction of `positive_part` magnifies the gap beside a kink by up to 1/24, so over many dates it would blow up.
    By then each date's kink is slight, and needs none.
    """
    gains: Array = positive_part(gap) if dates <= _MOST_CORRECTED_DATES else np.maximum(gap, 0.0)
    return gains


def option_on_nodes(option: StrikePayoff, prices: Array) -> Array:
    """Returns the payoff of a multiple of a call or a put, for rows of prices on an axis."""
    return option.side * option.units * positive_part(option.side * (prices - option.strike))
