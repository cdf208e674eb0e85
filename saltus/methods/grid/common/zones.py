"""A date's `Transition` on the nodes of an axis."""

from collections.abc import Callable

import numpy as np

from saltus.methods.grid.common.transitions import Transition
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel


@kernel
def _before(values: Array, compounding: Array, pairs: Array, weights: Array, cash: Array) -> Array:
    """A row of `pairs` names a row before the date and one after it, whose weight in that is the same row of `weights`."""
    _, worlds, nodes = values.shape
    earlier = np.empty((len(cash), worlds, nodes))
    for world in range(worlds):
        own, worth = min(world, cash.shape[1] - 1), compounding[min(world, len(compounding) - 1)]
        for row in range(len(earlier)):
            for node in range(nodes):
                earlier[row, world, node] = worth * cash[row, own, node]
        for pair in range(len(pairs)):
            row, later = pairs[pair, 0], pairs[pair, 1]
            for node in range(nodes):
                earlier[row, world, node] += weights[pair, own, node] * values[later, world, node]
    return earlier


class TransitionOnAxis:
    """A `Transition`, with a world and a node in place of each zone."""

    def __init__(self, transition: Transition, share_above: Callable[[float], Array]) -> None:
        """`share_above` gives each node's share above a level: in one row, or in a row for each world."""
        above, is_reached = np.array([share_above(level) for level in transition.levels]), transition.weights.any(2)
        self._transition = transition
        self._zones = np.concatenate([1 - above[:1], above[:-1] - above[1:], above[-1:]])
        self._pairs = np.ascontiguousarray(np.argwhere(is_reached))
        self._weights, self._cash = self._on_nodes(transition.weights[is_reached]), self._on_nodes(transition.cash)
        self._units = self._on_nodes(transition.units) if transition.units.any() else None

    def _on_nodes(self, by_zone: Array) -> Array:
        on_nodes: Array = np.einsum("rz,zwn->rwn", by_zone, self._zones, order="C")
        return on_nodes

    def before(
        self, values: Array, compounding: Array, prices: Callable[[], Array], gains: Callable[[Array], Array]
    ) -> Array:
        """Returns the values just before the triggers, from those just after them. `compounding` is each world's.

        `prices` gives each node's, and `gains` gives max(gap, 0) as this grid takes it.
        """
        earlier: Array = _before(np.ascontiguousarray(values), compounding, self._pairs, self._weights, self._cash)
        own, worth = self._transition, compounding[:, None]
        if self._units is None and not own.choices:
            return earlier
        shares = worth * prices()
        earlier += 0.0 if self._units is None else self._units * shares
        for (row, zone), choices in own.choices.items():
            paid = worth * own.cash[row, zone] + shares * own.units[row, zone]
            best = held = paid + np.einsum("r,rwn->wn", own.weights[row, :, zone], values)
            for side, cash, units in reversed(choices):
                best = best + side * gains(side * (worth * cash + shares * units - best))
            earlier[row] += self._zones[zone] * (best - held)
        return earlier

    def weights_after(self, weights: Array) -> Array:
        """Returns the weights that the values after the triggers have in a weighted sum of those before them."""
        turned, nothing = (
            self._pairs[:, ::-1].copy(),
            np.zeros((self._transition.weights.shape[1], *self._cash.shape[1:])),
        )
        after: Array = _before(np.ascontiguousarray(weights), np.ones(1), turned, self._weights, nothing)
        return after
