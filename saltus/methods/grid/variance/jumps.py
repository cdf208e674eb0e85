"""The jumps of Bates and SVCJ on the grid. A jump in the variance is a recurrence from the highest row down."""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.grid.graded_axis import CUBIC, stencils
from saltus.methods.grid.normal_jumps import NO_JUMPS, JumpWeights, jump_weights, targets_among, to_gains, to_targets
from saltus.models.base import NormalJump
from saltus.models.heston import VarianceJump
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel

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
def set_gains(gains: Array, values: Array, jumps: Jumps) -> None:
    """Sets the rate at which jumps change the value at each node."""
    count = len(jumps.in_price.bands)
    own, landed, from_above = np.empty(count), np.empty(count), np.empty(count)
    for row in range(len(values) - 1, -1, -1):
        to_targets(jumps.in_price, values[row], own)
        for target in range(count):
            landed[target] = own[target]
        if row < len(jumps.firsts):
            for target in range(count):
                landed[target] *= jumps.passing[0, row]
                for place in range(CUBIC):
                    landed[target] += jumps.slants[row, target, place] * from_above[jumps.firsts[row, target] + place]
        if 0 < row <= len(jumps.firsts):
            for target in range(count):
                from_above[target] = (
                    jumps.passing[1, row - 1] * own[target] + jumps.passing[2, row - 1] * landed[target]
                )
        to_gains(jumps.in_price, landed, values[row], gains[row])
