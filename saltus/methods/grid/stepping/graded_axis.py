"""An axis of log prices whose nodes crowd where the value bends most."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel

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
    """The nodes from `low` to `high`, at every level. A level splits each of the coarsest cells into equal parts."""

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

    def nodes(self, parts: int) -> Array:
        """Returns the nodes when each of the coarsest cells is split into so many."""
        if parts not in self._nodes:
            low, high = self._ends
            places = np.linspace(*self._places, self.coarsest_cells * parts + 1)
            room = 2 * (high - low) * self._has_anchor  # one more cell is never that long
            nodes = _nodes_at(places, self._foci, low - room, high + room)
            if not self._has_anchor:
                nodes[[0, -1]] = low, high
            self._nodes[parts] = nodes
        return self._nodes[parts]


def share_above(nodes: Array, level: float) -> Array:
    """Returns the share of each node's hat function that lies above a level: ½ for a node on it."""
    places = np.arange(len(nodes))
    cells = np.clip(places - np.interp(level, nodes, places, left=-1, right=len(nodes)), -1.0, 1.0)
    share: Array = 0.5 + cells - 0.5 * cells * np.abs(cells)
    return share
