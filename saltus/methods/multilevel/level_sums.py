"""From the sums of a multilevel run to its estimate, its bias, and the paths that each level needs (Giles 2008)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from saltus.methods.core.simulated import BIAS_NOISE, Bias
from saltus.methods.multilevel.hierarchy import Hierarchy
from saltus.methods.simulation.greeks.bumps import bias_of_bump
from saltus.methods.simulation.run.few_hits import UNSEEN_HITS, unseen_error
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.moments import Moments

CORRECTION, FINE = range(2)
"""The two things that a level sums: its fine samples less its coarse ones, and its fine samples alone."""

_OWN_NOISE = 1 / 3  # of the last level's standard error: so much of a bias is left to that, which holds it already
_SLOWEST_DECAY = 0.8  # the sum of the levels to come is taken to converge at least this fast
_OF_SURPRISE = 0.5  # of the last level's distance from its prediction, is left after extrapolating


class LevelSums:
    """The estimate and the errors that the levels' moments give. Its tables' axes are the level, CORRECTION or FINE, and the row."""

    def __init__(self, hierarchy: Hierarchy, moments: Sequence[Moments], paths: Sequence[int], base: int) -> None:
        """The `base` level's fine samples stand for all below it."""
        self._hierarchy = hierarchy
        self._outputs = len(hierarchy.tolerances)
        self._base = base
        self._paths = np.maximum(paths, 1)
        self._top = finest_drawn(paths)
        shape = (len(paths), 2, hierarchy.rows)
        self._means = np.reshape([level.mean for level in moments], shape)
        variances = [self._variance(index, moments[index], paths[index]) for index in range(len(paths))]
        self._variances = np.reshape(variances, shape)

    def _variance(self, index: int, moments: Moments, paths: int) -> Array:
        """Returns the variance of one path in each of a level's rows, with an allowance for paying paths not yet seen.

        Unlike a plain run, a multilevel one does not go on until it has seen enough of those.
        """
        hierarchy = self._hierarchy
        unseen = np.zeros((2, hierarchy.rows))
        unseen[FINE, : self._outputs] = UNSEEN_HITS * hierarchy.sizes
        # Above the first level a correction is small, unless the output jumps on one of its two paths.
        unseen[CORRECTION, : self._outputs] = hierarchy.sizes * (hierarchy.is_rough if index else UNSEEN_HITS)
        variance: Array = moments.variance + paths * unseen_error(moments.hits, unseen.ravel(), paths) ** 2
        return variance if paths else np.zeros_like(variance)

    def weights(self, base: int | None = None) -> Array:
        """Returns the weight of each level's two sums in the estimate."""
        base = self._base if base is None else base
        weights = np.zeros((len(self._paths), 2))
        weights[base, FINE] = 1
        weights[base + 1 :, CORRECTION] = 1
        if self._hierarchy.extrapolates and self._top > max(base, 1):
            weights[self._top, CORRECTION] /= 1 - self._hierarchy.decay[0]
        return weights

    @cached_property
    def _estimate(self) -> tuple[Array, Array]:
        """The value and the standard error of every row."""
        weights = self.weights()[:, :, None]
        variances = weights**2 * self._variances / self._paths[:, None, None]
        return (weights * self._means).sum((0, 1)), np.sqrt(variances.sum((0, 1)))

    @property
    def values(self) -> Array:
        return self._estimate[0][: self._outputs]

    @property
    def std_errors(self) -> Array:
        return self._estimate[1][: self._outputs]

    @cached_property
    def bias_of_bumps(self) -> Bias:
        changes, noise = (rows[self._outputs :] for rows in self._estimate)
        likely, certain = np.zeros((2, self._outputs))
        bumped = list(self._hierarchy.bumped)
        likely[bumped], certain[bumped] = bias_of_bump(changes, noise)
        return Bias(likely, certain)

    @cached_property
    def bias_of_levels(self) -> Bias:
        """What the levels beyond the finest would add."""
        hierarchy, top = self._hierarchy, self._top
        means = self._means[:, CORRECTION, : self._outputs]
        noise = np.sqrt(self._variances[:, CORRECTION, : self._outputs] / self._paths[:, None])
        zeros = np.zeros(self._outputs)
        if top == 0:  # one level says nothing of its bias
            return Bias(hierarchy.sizes if hierarchy.count > 1 else zeros, zeros)
        if hierarchy.extrapolates and top > 1:
            surprise = np.abs(means[top] - hierarchy.decay * means[top - 1])
            return Bias(_OF_SURPRISE * surprise, _OF_SURPRISE * (surprise - BIAS_NOISE * noise[top]))

        last, decay = np.abs(means[top]), hierarchy.decay
        if top == 1:
            return Bias(last * decay / (1 - decay), (last - noise[top]) * decay / (1 - decay))
        # The last mean may be small or large by chance, and the means may fall more slowly than they should.
        before = np.abs(means[top - 1])
        predicted = np.maximum(decay * (before - noise[top - 1]), 0.0)
        least_decay = (last - BIAS_NOISE * noise[top]) / (before + BIAS_NOISE * noise[top - 1] + TINY)
        decay = np.clip(least_decay, decay, np.maximum(decay, _SLOWEST_DECAY))
        to_come = decay / (1 - decay)
        likely = np.maximum(last * to_come - _OWN_NOISE * noise[top], predicted * to_come)
        return Bias(likely, (np.maximum(last, predicted) - noise[top]) * to_come)

    def path_variances(self, base: int | None = None) -> Array:
        """Returns the variance of one path of each level, as it counts in each output."""
        variances: Array = (self.weights(base)[:, :, None] ** 2 * self._variances).sum(1)[:, : self._outputs]
        return variances

    def paths_for(self, std_errors: Array, costs: Array, base: int | None = None) -> Array:
        """Returns each level's paths, in proportion to √(variance/cost), for whichever output needs the most."""
        variances = self.path_variances(base)
        costs = costs[:, None]
        paths: Array = (np.sqrt(variances / costs) * np.sqrt(variances * costs).sum(0) / std_errors**2).max(1)
        return paths


def finest_drawn(paths: Sequence[int]) -> int:
    """Returns the highest level that has any paths."""
    return max((index for index, count in enumerate(paths) if count), default=0)
