"""The jumps of Bates and SVCJ on the grid. A jump in the variance is a recurrence from the highest row down."""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.grid.graded_axis import CUBIC, stencils
from saltus.methods.grid.normal_jumps import NO_JUMPS, JumpWeights, jump_weights, targets_among
from saltus.models.base import NormalJump
from saltus.models.heston import VarianceJump
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.packs import PACK, load, store
from saltus.numerics.transpose import transpose

_OUTSIDE = 6.0  # the jumps' deviations. From further beyond a barrier, none comes back in
_OUTSIDE_SPACING = 0.3  # of a deviation, on the coarsest level


class Jumps(NamedTuple):
    in_price: JumpWeights
    passing: Array
    """Three rows, for each variance but the last: the weights of its own value, of the next one's, and of all beyond."""
    firsts: Array
    slants: Array
    """For each of those variances, how the next row is interpolated at the targets as they move up to it."""


def _without_variance_jumps(in_price: JumpWeights) -> Jumps:
    return Jumps(in_price, np.empty((3, 0)), np.empty((0, 0), np.int64), np.empty((0, 0, CUBIC)))


NONE = _without_variance_jumps(NO_JUMPS)


def targets_for(jump: NormalJump, slant: float, nodes: Array, level: int) -> Array:
    """Returns the targets. A slanted jump passes over points beyond the axis, from which its normal part may come back."""
    if not slant:
        return targets_among(nodes, jump.deviation, level)
    reach = abs(jump.mean) + _OUTSIDE * jump.deviation + (nodes[-1] - nodes[0]) / len(nodes)
    outside = np.linspace(0, reach, math.ceil(_OUTSIDE / _OUTSIDE_SPACING * 2 ** (level / 2)))[1:]
    return targets_among(np.concatenate([nodes[0] - outside[::-1], nodes, nodes[-1] + outside]), jump.deviation, level)


def jumps_on_grid(
    jump: NormalJump, rise: VarianceJump, nodes: Array, targets: Array, variances: Array, closed: tuple[bool, bool]
) -> Jumps:
    in_price = jump_weights([jump], nodes, targets, closed)
    if not rise.mean:
        return _without_variance_jumps(in_price)
    # Between two rows the value is taken to be linear along the jump's path.
    gaps = np.diff(variances)
    beyond, stopping = np.exp(-gaps / rise.mean), -np.expm1(-gaps / rise.mean)
    at_next = stopping * rise.mean / gaps - beyond
    moved = np.clip(targets + rise.slant * gaps[:, None], targets[0], targets[-1])
    firsts, weights = stencils(targets, moved.ravel(), CUBIC)
    passing = np.array([stopping - at_next, at_next, beyond])
    return Jumps(in_price, passing, firsts.reshape(moved.shape), weights[0].reshape(*moved.shape, CUBIC))


@kernel
def _at_targets(jumps: JumpWeights, turned: Array) -> Array:
    """Returns the product of the weights and the values. Four targets by two packs at a time stay in registers."""
    weights, count, width = jumps.at_targets, len(jumps.bands), turned.shape[1]
    found = np.empty((count, width))
    for a in range(0, count, 4):
        b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
        first = min(jumps.bands[a, 0], jumps.bands[b, 0], jumps.bands[c, 0], jumps.bands[d, 0])
        stop = max(jumps.bands[a, 1], jumps.bands[b, 1], jumps.bands[c, 1], jumps.bands[d, 1])
        for column in range(0, width, 2 * PACK):
            left, right = min(column, width - PACK), min(column + PACK, width - PACK)
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = 0.0 * load(turned, 0)
            for node in range(np.uint64(first), np.uint64(stop)):
                x0, x1 = load(turned, np.int64(node) * width + left), load(turned, np.int64(node) * width + right)
                a0, a1 = a0 + weights[a, node] * x0, a1 + weights[a, node] * x1
                b0, b1 = b0 + weights[b, node] * x0, b1 + weights[b, node] * x1
                c0, c1 = c0 + weights[c, node] * x0, c1 + weights[c, node] * x1
                d0, d1 = d0 + weights[d, node] * x0, d1 + weights[d, node] * x1
            for target, at_left, at_right in ((a, a0, a1), (b, b0, b1), (c, c0, c1), (d, d0, d1)):
                store(found, target * width + left, at_left)
                store(found, target * width + right, at_right)
    return found


@kernel
def _with_variance_jumps(at_targets: Array, jumps: Jumps) -> None:
    """Replaces each column, from the highest variance down, by its mean over the variance's own jump."""
    count, last = len(at_targets), len(jumps.firsts)
    own, landed, from_above = at_targets[:, last].copy(), at_targets[:, last].copy(), np.empty(count)
    for row in range(last - 1, -1, -1):
        for target in range(count):
            from_above[target] = jumps.passing[1, row] * own[target] + jumps.passing[2, row] * landed[target]
        for target in range(count):
            own[target] = at_targets[target, row]
            total = own[target] * jumps.passing[0, row]
            for place in range(CUBIC):
                total += jumps.slants[row, target, place] * from_above[np.uint64(jumps.firsts[row, target] + place)]
            landed[target] = at_targets[target, row] = total


@kernel
def set_gains(gains: Array, values: Array, jumps: Jumps) -> None:
    """Sets the rate at which jumps change the value at each node."""
    weights, (rows, nodes) = jumps.in_price, values.shape
    turned = np.empty((nodes, rows))
    transpose(turned, values)
    at_targets = _at_targets(weights, turned)
    if len(jumps.firsts):
        _with_variance_jumps(at_targets, jumps)
    gained = np.empty((nodes, rows))
    for node in range(nodes):
        for first_row in range(0, rows, PACK):
            row = min(first_row, rows - PACK)
            gain = -weights.intensity * load(turned, node * rows + row)
            for place in range(CUBIC):
                gain = gain + weights.to_nodes[node, place] * load(
                    at_targets, (weights.firsts[node] + place) * rows + row
                )
            store(gained, node * rows + row, gain)
    transpose(gains, gained)
