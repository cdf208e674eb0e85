"""Variance gamma and NIG: Brownian motions on random clocks, of which one part is common to all the members.

A member moves by drift·(Γ₀ + Γ) + scale·(√Γ₀·W + √Γ·B). The W are correlated, and the B are independent. Each clock's
step is the quantile of a normal, so that it follows the Sobol points and has a slope in its mean.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from saltus.methods.joint.law import Law
from saltus.methods.joint.members import CLOCK_DRIFT, CLOCK_SCALE, Member
from saltus.methods.joint.motions.motion import CommonShock, Drawn, Motion, Sweep, add_root_slopes, correlated
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import clamp, larger, quick_exp
from saltus.numerics.random.clock_quantiles import NODES_PER_UNIT, REACH, root_slope_table, root_table

_NO_TABLE = -1
_SAME_DIGITS = 11  # means that differ only by rounding share a table
_LEAST_LOG = -150.0  # a smaller root would make subnormal numbers, which are slow
_LEAST_DEVIATION = 1e-60
_FIRST_CELL = REACH * NODES_PER_UNIT - 1
_LAST_SCORE = REACH - 2 / NODES_PER_UNIT


def _cubics(tables: Array) -> Array:
    """Returns, for each table and each cell but those at the ends, the coefficients of the cubic through four nodes."""
    before, start, end, after = (tables[:, first : tables.shape[1] - 3 + first] for first in range(4))
    third = (after - before) / 6 + (start - end) / 2
    second = (before + end) / 2 - start
    return np.stack([start, end - start - second - third, second, third], -1)


@kernel
def _look_up(cubics: Array, table_of: Array, normals: Array, first_factor: int, takes_exp: bool) -> Array:
    """Returns each clock's table at its normals, or the exponential of that. One with no table gives 0."""
    steps, clocks, lanes = table_of.shape[0], table_of.shape[1], normals.shape[2]
    found, cells, shares = np.zeros((steps, clocks, lanes)), np.empty(lanes, np.uint32), np.empty(lanes)
    for step in range(steps):
        for clock in range(clocks):
            if table_of[step, clock] == _NO_TABLE:
                continue
            table, z, target = cubics[table_of[step, clock]], normals[step, first_factor + clock], found[step, clock]
            for i in range(lanes):
                place = clamp(z[i], _LAST_SCORE) * NODES_PER_UNIT + _FIRST_CELL
                cells[i], shares[i] = np.int32(place), place - np.int32(place)
            for i in range(lanes):
                cell, t = cells[i], shares[i]
                target[i] = table[cell, 0] + t * (table[cell, 1] + t * (table[cell, 2] + t * table[cell, 3]))
            for i in range(lanes if takes_exp else 0):
                target[i] = quick_exp(larger(target[i], _LEAST_LOG))
    return found


@kernel
def _move(parameters: Array, roots: Array, brownian: Array, normals: Array, moves: Array) -> None:
    steps, count, lanes = moves.shape
    for step in range(steps):
        for member in range(count):
            drift, scale, target = parameters[member, CLOCK_DRIFT], parameters[member, CLOCK_SCALE], moves[step, member]
            common, own, w, b = (
                roots[step, 0],
                roots[step, 1 + member],
                brownian[step, member],
                normals[step, 2 * count + 1 + member],
            )
            for i in range(lanes):
                target[i] = common[i] * (drift * common[i] + scale * w[i]) + own[i] * (drift * own[i] + scale * b[i])


@kernel
def _back(
    parameters: Array,
    roots: Array,
    brownian: Array,
    normals: Array,
    by_moves: Array,
    by_parameters: Array,
    by_logs: Array,
) -> Array:
    """Adds the slopes in the parameters, writes those in the logs of the roots, and returns those in the W."""
    steps, count, lanes = by_moves.shape
    by_brownian = np.empty_like(brownian)
    for step in range(steps):
        by_common = by_logs[step, 0]
        by_common[:] = 0.0
        for member in range(count):
            drift, scale, slopes = (
                parameters[member, CLOCK_DRIFT],
                parameters[member, CLOCK_SCALE],
                by_moves[step, member],
            )
            common, own, w, b = (
                roots[step, 0],
                roots[step, 1 + member],
                brownian[step, member],
                normals[step, 2 * count + 1 + member],
            )
            by_drift, by_scale = by_parameters[member, CLOCK_DRIFT], by_parameters[member, CLOCK_SCALE]
            by_own, by_w = by_logs[step, 1 + member], by_brownian[step, member]
            for i in range(lanes):
                by_drift[i] += slopes[i] * (common[i] * common[i] + own[i] * own[i])
                by_w[i] = slopes[i] * scale * common[i]
            for i in range(lanes):
                by_scale[i] += slopes[i] * (common[i] * w[i] + own[i] * b[i])
            for i in range(lanes):
                by_common[i] += slopes[i] * common[i] * (2 * drift * common[i] + scale * w[i])
            for i in range(lanes):
                by_own[i] = slopes[i] * own[i] * (2 * drift * own[i] + scale * b[i])
    return by_brownian


class Clocks(Motion):
    """Its factors are the W, the common clock, each member's own clock, and the B."""

    nanoseconds = 8.0

    def __init__(self, law: Law, members: Sequence[Member], root: Array, is_gamma: bool) -> None:
        super().__init__(law, members, root)
        self._is_gamma = is_gamma
        rounded = np.array([float(f"{mean:.{_SAME_DIGITS}e}") for mean in law.rates.ravel().tolist()])
        self._means = np.unique(rounded[rounded > 0])
        self._table_of = np.where(rounded > 0, np.searchsorted(self._means, rounded), _NO_TABLE).reshape(
            law.rates.shape
        )

    @property
    def factors(self) -> int:
        return 3 * len(self.members) + 1

    def _tables(self, table: Callable[[bool, float], Array]) -> Array:
        return _cubics(np.array([table(self._is_gamma, mean) for mean in self._means.tolist()]))

    @cached_property
    def _of_roots(self) -> Array:
        return self._tables(root_table)

    @cached_property
    def _of_slopes(self) -> Array:
        return self._tables(root_slope_table)

    def move(self, drawn: Drawn, moves: Array) -> tuple[Array, ...]:
        roots = _look_up(self._of_roots, self._table_of, drawn.normals, len(self.members), True)
        brownian = correlated(self.root, drawn.normals)
        _move(self.law.parameters, roots, brownian, drawn.normals, moves)
        return roots, brownian

    def sweep(self, drawn: Drawn, kept: tuple[Array, ...], sweep: Sweep) -> None:
        by_law, (roots, brownian) = sweep.by_law, kept
        by_brownian = _back(
            self.law.parameters, roots, brownian, drawn.normals, sweep.by_moves, by_law.parameters, by_law.rates
        )
        by_law.rates[...] *= _look_up(self._of_slopes, self._table_of, drawn.normals, len(self.members), False)
        if sweep.wants_root:
            add_root_slopes(by_brownian, drawn.normals, by_law.correlations)

    def common_shock(self, drawn: Drawn, kept: tuple[Array, ...]) -> CommonShock:
        """It is the sum of two: one on the common clock, and one on the members' own."""
        count, (roots, _), scales = len(self.members), kept, self.law.parameters[:, CLOCK_SCALE]
        of_common = self._inverse_root @ (1 / scales)
        common = of_common[:, None] * (roots[:, :1] / (of_common @ of_common))
        own = 1 / np.maximum(scales[:, None] * roots[:, 1:], _LEAST_DEVIATION)
        own_variances = 1 / np.square(own).sum(1, keepdims=True)
        own *= own_variances
        sizes = np.einsum("sfl,sfl->sl", common, drawn.normals[:, :count])
        sizes += np.einsum("sfl,sfl->sl", own, drawn.normals[:, -count:])
        variances = np.square(roots[:, 0]) / (of_common @ of_common) + own_variances[:, 0]
        return CommonShock(sizes, variances, lambda: np.concatenate([common, np.zeros_like(roots), own], axis=1))

    def covariances(self) -> Array:
        (drifts, scales), means = self.law.parameters.T[[CLOCK_DRIFT, CLOCK_SCALE]], self.law.rates.sum(0)
        of_common = np.outer(drifts, drifts) + np.outer(scales, scales) * self.law.correlations
        return np.asarray(means[0] * of_common + np.diag(means[1:] * (drifts**2 + scales**2)))
