"""Poisson jumps: one process that the members share, and one of each member's own.

A count is the quantile of one of a step's normals. A size is the quantile of a normal too, and at a common jump those
normals have the correlations of the Brownian motions. The slope in a mean count is its score.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from saltus.methods.joint.members import JUMP_A, JUMP_B, JUMP_C
from saltus.methods.joint.motions.motion import Drawn, Motion, Sweep
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import normal_cdf, normal_density
from saltus.numerics.random.bits import bits_at
from saltus.numerics.random.normals import exponential, normal_pair

_MOST_JUMPS = 2048  # in one step. Planning refuses a mean that could come near it
_NODES = 200  # of the rule for two jumps' covariance. Kou's quantile has a kink, so it is right to 1e-4


@inline
def _count(z: float, mean: float) -> int:
    """Returns the Poisson quantile at Φ(z), which is known to be above 0."""
    count, mass = 0, math.exp(-mean)
    left = -math.expm1(-mean) - normal_cdf(-z)
    while count == 0 or (left > 0 and count < _MOST_JUMPS - 1 and (count < mean or mass > 1e-18)):
        count += 1
        mass *= mean / count
        left -= mass
    return count


@inline
def _normal(key: int, place: int) -> float:
    bits = bits_at(key, place)
    low, high = np.uint32(bits), np.uint32(bits >> np.uint64(32))
    return float(normal_pair(exponential(low), low, high)[0])


@inline
def _size(parameters: Array, member: int, is_kou: bool, y: float) -> tuple[float, float, float, float, float]:
    """Returns a jump's quantile at Φ(y), and its slopes in y and in the three parameters."""
    a, b, c = parameters[member, JUMP_A], parameters[member, JUMP_B], parameters[member, JUMP_C]
    if not is_kou:
        return a + b * y, b, 1.0, y, 0.0
    above = normal_cdf(-y)
    if above < a:
        size = math.log(a / above) / b
        return size, normal_density(y) / (above * b), 1 / (a * b), -size / b, 0.0
    below = normal_cdf(y)
    size = math.log(below / (1 - a)) / c
    return size, normal_density(y) / (below * c), 1 / ((1 - a) * c), 0.0, -size / c


@kernel
def _sizes(parameters: Array, member: int, is_kou: bool, scores: Array) -> Array:
    return np.array([_size(parameters, member, is_kou, y)[0] for y in scores])


@kernel
def _jump(
    key: int,
    normals: Array,
    sources: Array,
    means: Array,
    least_scores: Array,
    parameters: Array,
    is_kou: Array,
    sharing: Array,
    root: Array,
    moves: Array,
    surprises: Array,
    by_means: Array,
    by_parameters: Array,
    by_root: Array,
) -> None:
    """Adds the jumps to the moves. Given `surprises`, it makes them again and goes back: `moves` then holds the slopes."""
    steps, _, lanes = normals.shape
    count, parts, goes_back = len(root), len(moves) // steps, len(surprises) > 0
    fresh = np.empty(count)
    for step in range(steps):
        own_moves = moves[(step + 1) * parts - 1]
        for factor, source in enumerate(sources):
            mean, members = means[step, source], sharing if source == 0 else np.full(1, source - 1)
            for i in range(lanes if goes_back else 0):
                by_means[step, source, i] = -surprises[i]
            for i in range(lanes):
                if normals[step, factor, i] <= least_scores[step, source]:
                    continue
                jumps = _count(normals[step, factor, i], mean)
                if goes_back:
                    by_means[step, source, i] += surprises[i] * jumps / mean
                for jump in range(jumps):
                    place = (((step * (count + 1) + source) * lanes + i) * _MOST_JUMPS + jump) * count
                    for k in range(count if source == 0 else 1):
                        fresh[k] = _normal(key, place + k)
                    for member in members:
                        y = 0.0 if source == 0 else fresh[0]
                        for k in range(count if source == 0 else 0):
                            y += root[member, k] * fresh[k]
                        size, by_y, by_a, by_b, by_c = _size(parameters, member, is_kou[member], y)
                        if not goes_back:
                            own_moves[member, i] += size
                            continue
                        slope = own_moves[member, i]
                        by_parameters[member, JUMP_A, i] += slope * by_a
                        by_parameters[member, JUMP_B, i] += slope * by_b
                        by_parameters[member, JUMP_C, i] += slope * by_c
                        for k in range(count if source == 0 else 0):
                            by_root[member, k, i] += slope * by_y * fresh[k]


class Jumps(Motion):
    """Its `members` are as they are today, so that a bumped law has the same factors."""

    @cached_property
    def _sharing(self) -> Array:
        return np.flatnonzero([member.rate > 0 for member in self.members])

    @cached_property
    def _sources(self) -> Array:
        """The columns of the law's rates that may jump. One with no jumps today may have some after a bump."""
        return np.flatnonzero([len(self._sharing) > 1, *(member.can_jump for member in self.members)])

    @property
    def nanoseconds(self) -> float:  # type: ignore[override]
        return float(3 + 40 * (self.law.rates[:, :1] + self.law.rates[:, 1:]).mean())

    @property
    def factors(self) -> int:
        return len(self._sources)

    @cached_property
    def _inputs(self) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
        law, is_kou = self.law, np.array([member.has_kou_jumps for member in self.members])
        least_scores = -special.ndtri(-np.expm1(-np.maximum(law.rates, 0.0)))
        return self._sources, law.rates, least_scores, law.parameters, is_kou, self._sharing, self.root

    def move(self, drawn: Drawn, moves: Array) -> tuple[Array, ...]:
        _jump(drawn.key, drawn.normals, *self._inputs, moves, np.empty(0), moves, moves, moves)
        return ()

    def sweep(self, drawn: Drawn, kept: tuple[Array, ...], sweep: Sweep) -> None:
        by_law = sweep.by_law.rates, sweep.by_law.parameters, sweep.by_law.correlations
        _jump(drawn.key, drawn.normals, *self._inputs, sweep.by_moves, sweep.surprises, *by_law)

    def covariances(self) -> Array:
        law, (scores, weights) = self.law, special.roots_hermitenorm(_NODES)
        near = np.abs(scores) < 8
        scores, weights, means = scores[near], weights[near] / weights.sum(), law.rates.sum(0)
        found = np.zeros_like(law.correlations)

        def sizes(member: int, at: Array) -> Array:
            return _sizes(law.parameters, member, self.members[member].has_kou_jumps, at.ravel()).reshape(at.shape)

        for a in self._sharing.tolist():
            found[a, a] = (means[0] + means[1 + a]) * (weights * sizes(a, scores) ** 2).sum()
            for b in self._sharing[self._sharing < a].tolist() if means[0] else ():
                rho = law.correlations[a, b]
                others = sizes(b, rho * scores[:, None] + math.sqrt(max(1 - rho * rho, 0.0)) * scores)
                found[a, b] = found[b, a] = means[0] * (weights * sizes(a, scores) * (others * weights).sum(1)).sum()
        return found
