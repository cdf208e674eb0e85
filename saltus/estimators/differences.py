"""Finite differences on common random numbers. The same difference at twice the bump gives the bias."""

import math
from typing import Any

import numpy as np

from saltus.estimators.scene import Scene
from saltus.methods.simulation.samplers.base import Steps
from saltus.models.base import TIME, Model
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of
from saltus.numerics.streams import Stream
from saltus.planning.greeks import Greek
from saltus.planning.problem import Problem

# Weights by multiple of the bump. Each has an error of second order.
_CENTRAL = {-1: -0.5, 1: 0.5}
_ONE_SIDED = {0: -1.5, 1: 2.0, 2: -0.5}
_SECOND = {-1: 1.0, 0: -2.0, 1: 1.0}


def natural_move(problem: Problem, greek: Greek) -> float:
    """A move in the Greek's variable that changes the law of the prices by about its own width."""
    model, claim = problem.model, problem.claim
    horizon = float(claim.times[-1])
    spread = model.deviation(horizon)
    if greek.wrt == TIME:
        return float(claim.steps[0])
    if greek.wrt is None:
        return min(spread, 1.0) / abs(float(greek.log_forwards(horizon)))
    moving, steps = model.differentiated(np.array([horizon]), [greek.wrt])
    s = np.array([[1j / spread]])
    effect = abs(slopes_of(moving.cumulant(s, steps) - s[0] * moving.convexity(steps), 1)[0, 0])
    return float(min(1 / max(effect, 1e-300), max(abs(model.parameters()[greek.wrt]), 0.1))) / (greek.factor or 1.0)


def hit_sizes(problem: Problem) -> Array:
    """What one path that pays might add to each output."""
    claim, spread = problem.claim, min(problem.model.deviation(max(problem.claim.times[-1], 1.0)), 1.0)
    size = claim.cash_at_stake + claim.units_at_stake * problem.market.spot * spread
    return np.array([size, *(size / natural_move(problem, greek) ** (1 + greek.is_gamma) for greek in problem.greeks)])


def _stencil(model: Model[Any], greek: Greek, bump: float) -> tuple[dict[int, float], float]:
    """Central if the model's domain has room, else one-sided, else with a smaller bump."""
    if greek.wrt in (None, TIME):
        return _CENTRAL, bump
    assert greek.wrt
    value = model.parameters()[greek.wrt]
    for stencil, size in ((_CENTRAL, bump), (_ONE_SIDED, bump), (_ONE_SIDED, -bump)):
        if all(model.admits({greek.wrt: value + 4 * k * size * greek.factor}) for k in stencil):
            return stencil, size
    return _stencil(model, greek, bump / 2)


def stencil_points(problem: Problem, greek: Greek, bump: float, of: str) -> list[tuple[float, Array]]:
    """Each point's move, and a column of its two weights: in the Greek, and in its change when the bump is doubled."""
    second, points = greek.is_gamma and of != "pathwise", []
    stencil, bump = (_SECOND, bump) if second else _stencil(problem.model, greek, bump)
    for k in sorted({*stencil, *(2 * k for k in stencil)}):
        fine = stencil.get(k, 0.0) / bump ** (1 + second)
        coarse = stencil.get(k // 2, 0.0) * (k % 2 == 0) / (2 * bump) ** (1 + second)
        weights = math.exp(k * bump * greek.discount) * np.array([[fine], [coarse - fine]])
        points.append((k * bump, weights / (problem.market.spot + k * bump) if of == "pathwise" else weights))
    return points


class Difference:
    def __init__(self, problem: Problem, scene: Scene, greek: Greek, of: str) -> None:
        # Where the samples jump, their differences' variance grows as the bump shrinks.
        rough = greek.is_gamma or not problem.claim.continuous or greek.wrt in scene.sampler.scores_counts
        bump = (0.08 if rough else 0.02) * natural_move(problem, greek) * 0.5**scene.order.refinement
        points = stencil_points(problem, greek, bump * (_room(problem, scene) if rough and not greek.wrt else 1), of)
        self._points = [(scene.bumped(greek, size), weights) for size, weights in points]
        self._of, self._redraws, self.bump = of, greek.wrt is not None, min(abs(size) for size, _ in points if size)

    def redraw(self, steps: Steps, stream: Stream) -> list[Steps]:
        """The bumped scenes' steps, on the stream that gave these."""
        return [scene.sampler.draw(stream.branch(0)) if self._redraws else steps for scene, _ in self._points]

    def samples(self, redrawn: list[Steps], normals: Array | None) -> Array:
        """Rows: the Greek, and how much it changes when the bump is doubled."""
        rows = np.zeros((2, redrawn[0].mean.shape[1]))
        for (scene, weights), steps in zip(self._points, redrawn, strict=True):
            block = scene.block(steps, normals)
            found = block.response("pathwise").by_mean[0] if self._of == "pathwise" else block.value(self._of)
            rows += weights * block.weighted(found, self._of)
        return rows


def _room(problem: Problem, scene: Scene) -> float:
    """Near a barrier or a strike, the price turns on the scale of the distance to it, not of the whole law."""
    claim, spread = problem.claim, problem.model.deviation(problem.claim.times[-1])
    distance = float(np.abs(claim.log_distances(scene.centres)).min())
    return min(1.0, max(distance, problem.model.deviation(claim.steps[0]) / 2) / spread)
