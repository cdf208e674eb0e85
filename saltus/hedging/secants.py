"""The mean secant of a trade's value over the law of its underlying's jumps, as weights on its prices at a few spots.

With V(z, y) the price after a jump of z in the log price and y in the variance, and F the modelled spot, the jumps' part
of the covariance with the price is Σ rate·(V(z, y) − V(0, 0))·F·(eᶻ − 1). The secant (V(z, y) − V(0, y))/(F·(eᶻ − 1)) is
bounded, and is interpolated between the spots. A second rule, on every other node, measures the error.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from saltus.models.instant import Jumps
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import stencils

_FIRST_CELLS = 24
_CUBIC = 4  # nodes
_TAIL = 1e-6  # the share of the jumps' variance that may lie beyond the last node on each side
_FARTHEST = 4.0  # in the log price. Beyond the last node the secant is taken to stay as it is
_VARIANCE_LEVELS = np.sin(np.linspace(0, math.pi / 2, 5)) ** 2  # Chebyshev's points, as shares of the root's range
_VARIANCE_TAIL = 1e-3
_LEAST_GAP = 0.05  # of the distance between two new nodes. Nodes that are closer would magnify the prices' errors
_SHARE_TO_SPLIT = 0.9  # of the error: the worst cells that hold so much are split


def _weights(nodes: Array, points: Array, size: int) -> Array:
    """Returns a row for each point, of each node's weight in the polynomial through the `size` nodes around it."""
    firsts, around = stencils(nodes, points, size)
    weights = np.zeros((len(points), len(nodes)))
    np.put_along_axis(weights, firsts[:, None] + np.arange(size), around[0], axis=1)
    return weights


def _quantile(values: Array, masses: Array, share: float) -> float:
    order = np.argsort(values)
    below = masses[order].cumsum()
    return float(values[order][min(np.searchsorted(below, share * below[-1]), len(values) - 1)])


@dataclass(frozen=True, eq=False)
class SecantRule:
    """Its arrays of prices have a row for each of `variance_jumps`, and a column for no jump and then for each of `sizes`."""

    jumps: Jumps
    masses: Array
    """Each jump's share of the price's variance."""
    width: float
    """Within this distance of 0 the nodes are evenly spaced, and beyond it they thin out."""
    nodes: Array
    """An odd number of them, in asinh(size/width). None is 0."""
    variance_jumps: Array
    """The jumps in the variance at which prices are needed. The first is 0."""
    variance: float
    """Today's. The price is smoother in the root of the variance than in the variance itself."""

    @classmethod
    def of(cls, jumps: Jumps, masses: Array, width: float, variance: float) -> Self:
        low, high = (_quantile(jumps.sizes, masses, share) for share in (_TAIL, 1 - _TAIL))
        first, last = np.arcsinh(np.clip([min(low, -width), max(high, width)], -_FARTHEST, _FARTHEST) / width)
        cell = (last - first) / (_FIRST_CELLS - 1)
        nodes = cell * (np.arange(_FIRST_CELLS + 1) + math.floor(first / cell - 1 / 3) + 1 / 3)
        variance_jumps = np.zeros(1)
        if largest := _quantile(jumps.in_variance, masses, 1 - _VARIANCE_TAIL):
            root = math.sqrt(variance)
            variance_jumps = np.append(
                0.0, (root + _VARIANCE_LEVELS[1:] * (math.sqrt(variance + largest) - root)) ** 2 - variance
            )
        return cls(jumps, masses, width, nodes, variance_jumps, variance)

    def around(self, levels: Array, deviation: float) -> Self:
        """Returns the rule with a node on each side of the jumps that reach these levels, where its cells are too wide to
        see a price that turns within a `deviation` of them."""
        nodes = self.nodes
        for level in levels[np.isfinite(levels)]:
            pair = np.arcsinh((level + np.array([-0.5, 0.5]) * deviation) / self.width)
            is_clear = np.abs(pair[:, None] - np.append(nodes, 0.0)).min() > _LEAST_GAP * np.ptp(pair)
            if nodes[0] < pair[0] and pair[1] < nodes[-1] and np.ptp(pair) < np.diff(self.nodes).max() and is_clear:
                nodes = np.union1d(nodes, pair)
        return replace(self, nodes=nodes)

    @property
    def sizes(self) -> Array:
        """The jumps in the log price at which prices are needed."""
        sizes: Array = self.width * np.sinh(self.nodes)
        return sizes

    @cached_property
    def _places(self) -> Array:
        places: Array = np.clip(np.arcsinh(self.jumps.sizes / self.width), self.nodes[0], self.nodes[-1])
        return places

    def _by_size(self, stride: int) -> Array:
        return _weights(self.nodes[::stride], self._places, _CUBIC)

    def _by_variance(self, stride: int) -> Array:
        roots = np.sqrt(self.variance + self.variance_jumps[::stride])
        points = np.sqrt(self.variance + self.jumps.in_variance)
        return _weights(roots, points, len(roots)) if len(roots) > 1 else np.ones((len(points), 1))

    @cached_property
    def weights(self) -> Array:
        """Of the prices, for a modelled spot of 1."""
        by_variance = self.masses[:, None] * self._by_variance(1)
        of_jumped = by_variance.T @ self._by_size(1) / np.expm1(self.sizes)
        of_unjumped = -of_jumped.sum(1)
        if len(self.variance_jumps) > 1:  # the variance's jump alone moves the price too
            of_variance = by_variance.T @ (1 / np.where(self.jumps.sizes == 0, np.inf, np.expm1(self.jumps.sizes)))
            of_unjumped += of_variance - np.eye(1, len(of_variance))[0] * of_variance.sum()
        return np.column_stack([of_unjumped, of_jumped])

    def errors(self, prices: Array) -> tuple[Array, float]:
        """Returns the error in each pair of cells, and that from the levels of the variance, for a modelled spot of 1."""
        secants = (prices[:, 1:] - prices[:, :1]) / np.expm1(self.sizes)
        by_variance, fine = self._by_variance(1), self._by_size(1) @ secants.T
        changes = np.abs((by_variance * (fine - self._by_size(2) @ secants[:, ::2].T)).sum(1))
        # Past an end, the secant may yet move by as much as it does over the outer half of that side.
        is_below, is_above = self.jumps.sizes < self.sizes[0], self.jumps.sizes > self.sizes[-1]
        drifts = np.abs(secants[0, [0, -1]] - np.interp(self.sizes[[0, -1]] / 2, self.sizes, secants[0]))
        changes += is_below * drifts[0] + is_above * drifts[1]
        pairs = np.minimum(np.searchsorted(self.nodes[2::2], self._places), len(self.nodes) // 2 - 1)
        of_cells = np.bincount(pairs, self.masses * changes, len(self.nodes) // 2)
        if len(self.variance_jumps) == 1:
            return of_cells, 0.0
        coarse = replace(self, variance_jumps=self.variance_jumps[::2])
        return of_cells, abs(float((self.weights * prices).sum() - (coarse.weights * prices[::2]).sum()))

    def refined(self, errors: Array) -> Self:
        """Returns the rule with the pairs of cells that hold most of these errors split in two."""
        worst_first = np.argsort(-errors)
        count = 1 + np.searchsorted(errors[worst_first].cumsum(), _SHARE_TO_SPLIT * errors.sum())
        cells = (2 * worst_first[:count, None] + np.arange(2)).ravel()
        return replace(self, nodes=np.union1d(self.nodes, (self.nodes[cells] + self.nodes[cells + 1]) / 2))
