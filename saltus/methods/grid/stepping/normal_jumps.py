"""Normal jumps on a graded axis: the mean value after a jump, as weights on the nodes.

That mean is smooth on the scale of the jumps' deviation, so it is found at fewer points, the *targets*, and interpolated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.models.instant import NormalJump
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel, summing_kernel
from saltus.numerics.lanes import normal_cdf, normal_density
from saltus.numerics.linear.stencils import CUBIC, cell_cubics, stencils

_REACH = 6.5  # deviations, beyond which a jump has a chance of 1e-10
_LEAST_DEVIATION = 1e-12
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)  # on at most one deviation, right to 1e-9

# In deviations, on the coarsest level. The error is of its fourth power, so that √2 a level keeps pace with the grid.
_TARGET_SPACING = 0.6
_FEWEST_TARGETS = 8


class JumpWeights(NamedTuple):
    """The rate of jumps, per year, times the mean value after one."""

    at_targets: Array
    """A row for each target, and a column for each node."""
    bands: Array
    """For each target, the first node with a weight, and the one after the last."""
    firsts: Array
    """For each node, the first of the four targets from which it is interpolated."""
    to_nodes: Array
    """For each node, their weights."""
    intensity: float


NO_JUMPS = JumpWeights(np.empty((0, 0)), np.empty((0, 2), np.int64), np.empty(0, np.int64), np.empty((0, CUBIC)), 0.0)


@kernel
def _thinned(points: Array, spacing: float) -> Array:
    """Returns the ends, and between them points that are at least this far apart."""
    kept = np.empty(len(points))
    kept[0] = points[0]
    count = 1
    for x in points[1:-1]:
        if min(x - kept[count - 1], 2 * (points[-1] - x)) >= spacing:
            kept[count] = x
            count += 1
    kept[count] = points[-1]
    return kept[: count + 1]


def targets_among(points: Array, deviation: float, level: float) -> Array:
    """Returns enough of these points for jumps of this deviation."""
    share_of_axis = (points[-1] - points[0]) / _FEWEST_TARGETS
    targets: Array = _thinned(points, min(_TARGET_SPACING * deviation, share_of_axis) * 2 ** (-level / 2))
    return targets


@kernel
def _add_jump(weights: Array, nodes: Array, centres: Array, deviation: float, intensity: float, is_open: Array) -> None:
    """Adds to each row the integrals of the cells' cubics against the normal law about that row's centre."""
    firsts, parts = cell_cubics(nodes)
    for row, centre in enumerate(centres):
        first_cell = max(np.searchsorted(nodes, centre - _REACH * deviation) - 1, 0)
        for cell in range(first_cell, len(nodes) - 1):
            low = max((nodes[cell] - centre) / deviation, -_REACH)
            high = min((nodes[cell + 1] - centre) / deviation, _REACH)
            if low >= _REACH:
                break
            batches = math.ceil(high - low)
            for batch in range(batches):
                half = (high - low) / (2 * batches)
                for point in range(len(_GAUSS_POINTS)):
                    z = low + half * (2 * batch + 1 + _GAUSS_POINTS[point])
                    mass = intensity * half * _GAUSS_WEIGHTS[point] * normal_density(z)
                    t = (centre - nodes[cell] + deviation * z) / (nodes[cell + 1] - nodes[cell])
                    for own in range(CUBIC):
                        part = parts[cell, own]
                        weights[row, firsts[cell] + own] += mass * (
                            part[0] + t * (part[1] + t * (part[2] + t * part[3]))
                        )
        # Beyond an open end the value is that end's. Beyond a barrier it is 0.
        below, above = (nodes[0] - centre) / deviation, (centre - nodes[-1]) / deviation
        if below > -_REACH:  # any weight at all would stretch the row's band to that end
            weights[row, 0] += is_open[0] * intensity * normal_cdf(below)
        if above > -_REACH:
            weights[row, -1] += is_open[1] * intensity * normal_cdf(above)


def weights_at_targets(jumps: Sequence[NormalJump], nodes: Array, targets: Array, closed: tuple[bool, bool]) -> Array:
    """Returns `JumpWeights.at_targets`, on an axis whose lower and upper ends are barriers if they are `closed`."""
    weights = np.zeros((len(targets), len(nodes)))
    for intensity, mean, deviation in jumps:
        _add_jump(weights, nodes, targets + mean, max(deviation, _LEAST_DEVIATION), intensity, 1.0 - np.array(closed))
    return weights


def jump_weights(jumps: Sequence[NormalJump], nodes: Array, targets: Array, closed: tuple[bool, bool]) -> JumpWeights:
    weights = weights_at_targets(jumps, nodes, targets, closed)
    counts = weights != 0
    bands = np.column_stack([counts.argmax(1), len(nodes) - counts[:, ::-1].argmax(1)])
    firsts, to_nodes = stencils(targets, nodes, CUBIC)
    return JumpWeights(weights, bands, firsts, to_nodes[0], float(sum(jump.intensity for jump in jumps)))


@summing_kernel
def to_targets(jumps: JumpWeights, values: Array, at_targets: Array) -> None:
    """Sets `at_targets` from one row of values on the nodes."""
    for target in range(len(at_targets)):
        first, stop = jumps.bands[target]
        weights, reached = jumps.at_targets[target, first:stop], values[first:stop]
        total = 0.0
        for node in range(len(weights)):
            total += weights[node] * reached[node]
        at_targets[target] = total


@kernel
def to_gains(jumps: JumpWeights, at_targets: Array, values: Array, gains: Array) -> None:
    """Sets the rate at which jumps change the value at each node, from what `to_targets` found."""
    for node in range(len(values)):
        gain = -jumps.intensity * values[node]
        for place in range(CUBIC):
            gain += jumps.to_nodes[node, place] * at_targets[np.uint64(jumps.firsts[node] + place)]
        gains[node] = gain
