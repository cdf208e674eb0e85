"""The jumps of Bates and SVCJ on a sheet. A jump in the variance is a recurrence from the highest row down."""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.grid.stepping.normal_jumps import targets_among, weights_at_targets
from saltus.methods.grid.stepping.variance.sheets import FIRST_ROW
from saltus.models.instant import NormalJump, VarianceJump
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.banded import Banded, set_product
from saltus.numerics.linear.stencils import CUBIC, stencils

_OUTSIDE = 6.0  # the jumps' deviations. From further beyond a barrier, none comes back in
_OUTSIDE_SPACING = 0.3  # of a deviation, on the coarsest level
_STENCIL = 6  # targets, from which a node is interpolated. More than four let fewer targets keep pace with the grid


class Rises(NamedTuple):
    """The jumps of the variance. The arrays are empty if it has none."""

    passing: Array
    """Three rows, for each variance but the last: the weights of its own value, of the next one's, and of all beyond."""
    firsts: Array
    slants: Array
    """For each of those variances, how the next row is interpolated at the targets as they move up to it."""
    is_transposed: bool = False


class Jumps(NamedTuple):
    intensity: float
    to_targets: Banded
    """Gives the intensity times the mean value after a jump in the price."""
    to_nodes: Banded
    rises: Rises


_NO_RISES = Rises(np.empty((3, 0)), np.empty((0, 0), np.int64), np.empty((0, 0, CUBIC)))
NONE = Jumps(0.0, Banded.of(np.zeros((1, 1))), Banded.of(np.zeros((1, 1))), _NO_RISES)


def targets_for(jump: NormalJump, may_slant: bool, nodes: Array, level: float) -> Array:
    """Returns the targets. A slanted jump passes over points beyond the axis, from which its normal part may come back."""
    if not may_slant:
        return targets_among(nodes, jump.deviation, level * CUBIC / _STENCIL)
    reach = abs(jump.mean) + _OUTSIDE * jump.deviation + (nodes[-1] - nodes[0]) / len(nodes)
    outside = np.linspace(0, reach, math.ceil(_OUTSIDE / _OUTSIDE_SPACING * 2 ** (level / 2)))[1:]
    return targets_among(np.concatenate([nodes[0] - outside[::-1], nodes, nodes[-1] + outside]), jump.deviation, level)


def jumps_on_grid(
    jump: NormalJump, rise: VarianceJump, nodes: Array, targets: Array, variances: Array, closed: tuple[bool, bool]
) -> Jumps:
    size = min(_STENCIL, len(targets))
    firsts, weights = stencils(targets, nodes, size)
    to_nodes = np.zeros((len(targets), len(nodes)))
    to_nodes[firsts[:, None] + np.arange(size), np.arange(len(nodes))[:, None]] = weights[0]
    to_targets = weights_at_targets([jump], nodes, targets, closed).T
    rises = _rises(rise, targets, variances) if rise.mean else _NO_RISES
    return Jumps(float(jump.intensity), Banded.of(to_targets), Banded.of(to_nodes), rises)


def _rises(rise: VarianceJump, targets: Array, variances: Array) -> Rises:
    """Between two rows the value is taken to be linear along the jump's path."""
    gaps = np.diff(variances)
    beyond, stopping = np.exp(-gaps / rise.mean), -np.expm1(-gaps / rise.mean)
    at_next = stopping * rise.mean / gaps - beyond
    moved = np.clip(targets + rise.slant * gaps[:, None], targets[0], targets[-1])
    firsts, weights = stencils(targets, moved.ravel(), CUBIC)
    passing = np.array([stopping - at_next, at_next, beyond])
    return Rises(passing, firsts.reshape(moved.shape), weights[0].reshape(*moved.shape, CUBIC))


@kernel
def _with_rises(at_targets: Array, rises: Rises) -> None:
    """Replaces each row, from the highest variance down, by its mean over the variance's own jump."""
    last, count = rises.firsts.shape
    upper, from_above = at_targets[last].copy(), np.empty(count)
    for row in range(last - 1, -1, -1):
        own, landed = at_targets[row], at_targets[row + 1]
        for target in range(count):
            from_above[target] = rises.passing[1, row] * upper[target] + rises.passing[2, row] * landed[target]
        for target in range(count):
            upper[target] = own[target]
            total = own[target] * rises.passing[0, row]
            for place in range(CUBIC):
                total += rises.slants[row, target, place] * from_above[np.uint64(rises.firsts[row, target] + place)]
            own[target] = total


@kernel
def _with_transposed_rises(at_targets: Array, rises: Rises) -> None:
    """Passes each row's masses up to the variances on which their jumps land."""
    last, count = rises.firsts.shape
    passed_on, stopped, moved = np.zeros(count), np.zeros(count), np.empty(count)
    for row in range(last + 1):
        own = at_targets[row]
        moved[:] = 0.0
        for target in range(count):
            mass = own[target] + passed_on[target]
            own[target] = stopped[target] + mass * (rises.passing[0, row] if row < last else 1.0)
            for place in range(CUBIC if row < last else 0):
                moved[np.uint64(rises.firsts[row, target] + place)] += rises.slants[row, target, place] * mass
        for target in range(count if row < last else 0):
            stopped[target], passed_on[target] = (
                rises.passing[1, row] * moved[target],
                rises.passing[2, row] * moved[target],
            )


@kernel
def set_landings(landings: Array, values: Array, jumps: Jumps) -> None:
    """Sets a sheet to the intensity times the mean value after a jump from each node."""
    end = len(values) - FIRST_ROW
    blocks, _, block = jumps.to_targets.weights.shape
    at_targets = np.empty((end - FIRST_ROW, blocks * block))
    set_product(at_targets, values[FIRST_ROW:end], jumps.to_targets)
    if len(jumps.rises.firsts) and jumps.rises.is_transposed:
        _with_transposed_rises(at_targets, jumps.rises)
    elif len(jumps.rises.firsts):
        _with_rises(at_targets, jumps.rises)
    set_product(landings[FIRST_ROW:end], at_targets, jumps.to_nodes)
