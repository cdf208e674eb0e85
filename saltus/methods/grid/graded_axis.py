"""An axis of log prices whose nodes crowd where the value bends most, and interpolation between unequal nodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel

CUBIC = 4
"""How many nodes a cell's interpolating polynomial passes through."""

_FEWEST_CELLS = 8
_NEWTON_STEPS = 100  # enough for bisection alone
_CLOSE_ENOUGH = 1e-11  # in the even coordinate, where a cell is at least 1e-3 long


class Focus(NamedTuple):
    """Nodes are evenly spaced within `width` of the centre, and geometrically beyond it."""

    centre: float
    width: float
    weight: float = 1.0


@kernel
def _evened(x: float, foci: Array) -> tuple[float, float]:
    """Returns the coordinate in which the nodes are evenly spaced, and its slope in x."""
    place, slope = 0.0, 0.0
    for centre, width, weight in foci:
        place += weight * math.asinh((x - centre) / width)
        slope += weight / math.hypot(x - centre, width)
    return place, slope


@kernel
def _nodes_at(places: Array, foci: Array, low: float, high: float) -> Array:
    """Returns the x in [low, high] at each of these rising places, by Newton's method inside a bracket."""
    nodes = np.empty(len(places))
    x = low
    for index, wanted in enumerate(places):
        below, above = x, high
        for _ in range(_NEWTON_STEPS):
            place, slope = _evened(x, foci)
            if abs(place - wanted) < _CLOSE_ENOUGH:
                break
            if place < wanted:
                below = x
            else:
                above = x
            x += (wanted - place) / slope
            if not below < x < above:
                x = (below + above) / 2
        nodes[index] = x
    return nodes


class GradedAxis:
    """The nodes from `low` to `high`, at every level. Each level halves the cells of the one before."""

    def __init__(self, low: float, high: float, foci: Sequence[Focus], spacing: float, anchor: float | None) -> None:
        """With an anchor, that is a node and the ends move out to the next nodes. With none, the ends stay."""
        self._foci = np.array(foci)
        self._ends = low, high
        self._has_anchor = anchor is not None
        first, last = _evened(low, self._foci)[0], _evened(high, self._foci)[0]
        if anchor is None:
            self.coarsest_cells = max(math.ceil((last - first) / spacing), _FEWEST_CELLS)
        else:
            spacing = min(spacing, (last - first) / _FEWEST_CELLS)  # a huge variance has foci wider than the axis
            anchored = _evened(min(max(anchor, low), high), self._foci)[0]
            below, above = math.ceil((anchored - first) / spacing), math.ceil((last - anchored) / spacing)
            first, last = anchored - below * spacing, anchored + above * spacing
            self.coarsest_cells = below + above
        self._places = first, last
        self._nodes: dict[int, Array] = {}

    def nodes(self, level: int) -> Array:
        if level not in self._nodes:
            low, high = self._ends
            places = np.linspace(*self._places, self.coarsest_cells * 2**level + 1)
            room = 2 * (high - low) * self._has_anchor  # one more cell is never that long
            nodes = _nodes_at(places, self._foci, low - room, high + room)
            if not self._has_anchor:
                nodes[[0, -1]] = low, high
            self._nodes[level] = nodes
        return self._nodes[level]


def share_above(nodes: Array, level: float) -> Array:
    """Returns the share of each node's hat function that lies above a level: ½ for a node on it."""
    places = np.arange(len(nodes))
    cells = np.clip(places - np.interp(level, nodes, places, left=-1, right=len(nodes)), -1.0, 1.0)
    share: Array = 0.5 + cells - 0.5 * cells * np.abs(cells)
    return share


@kernel
def stencils(nodes: Array, points: Array, size: int) -> tuple[Array, Array]:
    """Returns, for each point, the first of the `size` nodes around it and their weights in Lagrange's polynomial.

    The weights' axes are the order of the derivative, from 0 to 2, the point and the node.
    """
    firsts = np.empty(len(points), np.int64)
    weights = np.empty((3, len(points), size))
    for index, x in enumerate(points):
        first = min(max(np.searchsorted(nodes, x) - size // 2, 0), len(nodes) - size)
        firsts[index] = first
        for own in range(first, first + size):
            value, slope, bend = 1.0, 0.0, 0.0
            for other in range(first, first + size):
                if other != own:
                    rise = 1 / (nodes[own] - nodes[other])
                    factor = (x - nodes[other]) * rise
                    bend = bend * factor + 2 * slope * rise
                    slope = slope * factor + value * rise
                    value *= factor
            weights[0, index, own - first] = value
            weights[1, index, own - first] = slope
            weights[2, index, own - first] = bend
    return firsts, weights


def interpolated(values: Array, nodes: Array, points: Array) -> Array:
    """Returns the values, whose last axis is the nodes', at these points. Beyond an end they are that end's."""
    rows = np.ascontiguousarray(values).reshape(-1, len(nodes))
    found: Array = _interpolated_rows(rows, nodes, points)
    return found.reshape(*values.shape[:-1], len(points))


@kernel
def _interpolated_rows(rows: Array, nodes: Array, points: Array) -> Array:
    firsts, weights = stencils(nodes, np.minimum(np.maximum(points, nodes[0]), nodes[-1]), CUBIC)
    found = np.empty((len(rows), len(points)))
    for row in range(len(rows)):
        for index in range(len(points)):
            total = 0.0
            for place in range(CUBIC):
                total += rows[row, np.uint64(firsts[index] + place)] * weights[0, index, place]
            found[row, index] = total
    return found


@kernel
def shared_out(weights: Array, nodes: Array, points: Array) -> Array:
    """Returns the weights that the nodes have in a weighted sum of values `interpolated` at these points, row by row."""
    firsts, shares = stencils(nodes, np.minimum(np.maximum(points, nodes[0]), nodes[-1]), CUBIC)
    on_nodes = np.zeros((len(weights), len(nodes)))
    for index in range(len(points)):
        for row in range(len(weights)):
            for place in range(CUBIC):
                on_nodes[row, np.uint64(firsts[index] + place)] += weights[row, index] * shares[0, index, place]
    return on_nodes


@kernel
def cell_cubics(nodes: Array) -> tuple[Array, Array]:
    """Returns, for each cell, the first of the four nodes around it, and each one's part in the cubic through them.

    The parts' axes are the cell, the node, and the power of t, which runs from 0 to 1 across the cell.
    """
    cells = len(nodes) - 1
    firsts = np.empty(cells, np.int64)
    parts = np.zeros((cells, CUBIC, CUBIC))
    for cell in range(cells):
        first = firsts[cell] = min(max(cell - 1, 0), len(nodes) - CUBIC)
        for own in range(first, first + CUBIC):
            part = parts[cell, own - first]
            part[0] = 1.0
            for other in range(first, first + CUBIC):
                if other != own:
                    at_start = (nodes[cell] - nodes[other]) / (nodes[own] - nodes[other])
                    rise = (nodes[cell + 1] - nodes[cell]) / (nodes[own] - nodes[other])
                    for power in range(CUBIC - 1, 0, -1):
                        part[power] = part[power] * at_start + part[power - 1] * rise
                    part[0] *= at_start
    return firsts, parts
