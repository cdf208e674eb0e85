"""The size and the weights of every simulated finite difference. The same difference at a wider bump gives its bias."""

import math
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.events import Events
from saltus.market.greeks import Greek
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump
from saltus.methods.core.simulated import BIAS_NOISE
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.models.base import OF_LENGTHS, TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

# As shares of the natural move. Where the samples jump, a difference's variance grows as its bump shrinks.
_SMOOTH_BUMP = 0.02
_ROUGH_BUMP = 0.08
_OF_DISTANCE_TO_LEVEL = 0.2  # so that the wider bump is still short of a level that is watched all the time

# The wider bump's change is about as noisy as the Greek itself. The wider it is, the less of that enters the bias.
_WIDER = 4

# Weights by multiple of the bump. Each has an error of second order.
_CENTRAL = {-1: -0.5, 1: 0.5}
_ONE_SIDED = {0: -1.5, 1: 2.0, 2: -0.5}
_SECOND = {-1: 1.0, 0: -2.0, 1: 1.0}
_DOMAIN_ROOM = 1.5 * _WIDER  # the domain must hold this many times a stencil, which leaves some to spare


class Point(NamedTuple):
    """One term of a difference."""

    move: float
    """In the Greek's variable."""
    weights: Array
    """A column of two: the term's weight in the Greek, and in the Greek's change for each bump that is added."""


def bump_size(problem: Problem, greek: Greek, refinement: int, draws_jump: bool = False) -> float:
    """Returns the bump of a Greek's variable. Each refinement halves it.

    `draws_jump` says that the bump may change a path by a whole jump, as it does when it moves a Poisson count.
    """
    claim = problem.claim
    is_rough = greek.is_gamma or draws_jump or not claim.hints.is_lipschitz
    bump = (_ROUGH_BUMP if is_rough else _SMOOTH_BUMP) * natural_bump(problem, greek)
    if not claim.continuously_monitored:
        if is_rough and greek.wrt is None:
            bump *= _share_near_kink(problem)
    elif greek.wrt == TIME:  # under a wide law, a mean or an extreme is settled long before the maturity
        bump /= max(problem.deviation, 1.0) ** 2
    elif (events := claim.form(Events)) and greek.in_spot:
        for level in events.levels:
            bump = min(bump, _OF_DISTANCE_TO_LEVEL * abs(level - problem.market.spot))
    return bump * 0.5**refinement


def _share_near_kink(problem: Problem) -> float:
    """Near a level or a strike, the price turns on the scale of the distance to it, or of the first step."""
    distance = float(np.abs(problem.claim.hints.log_distances(problem.centres)).min())
    first_step = problem.model.deviation(problem.timeline.steps[0])
    return min(1.0, max(distance, first_step / 2) / problem.deviation)


def bias_of_bump(changes: Array, noise: Array) -> tuple[Array, Array]:
    """Returns a difference's likely bias, and the part that is certain, from its change and that one's standard error.

    Beside a kink the bias is all of the change for one more bump, and at the second order it is a fifth. Only what
    stands out from the noise is taken whole.
    """
    certain = np.maximum(np.abs(changes) - BIAS_NOISE * noise, 0.0)
    return np.maximum(certain, np.abs(changes) / (_WIDER + 1)), certain


def _first_order_stencil(model: TransformModel[Any], greek: Greek, bump: float) -> tuple[dict[int, float], float]:
    """Returns a central stencil if the model's domain has room, else a one-sided one, else one with a smaller bump."""
    if greek.wrt is None or greek.wrt in OF_LENGTHS:
        return _CENTRAL, bump
    value = model.parameters()[greek.wrt]
    for stencil, signed_bump in ((_CENTRAL, bump), (_ONE_SIDED, bump), (_ONE_SIDED, -bump)):
        reaches = [value + _DOMAIN_ROOM * multiple * signed_bump * greek.wrt_slope for multiple in stencil]
        if all(model.admits({greek.wrt: reach}) for reach in reaches):
            return stencil, signed_bump
    return _first_order_stencil(model, greek, bump / 2)


def difference_points(problem: Problem, greek: Greek, bump: float, of: Estimator) -> list[Point]:
    """Returns the terms of a difference of values, or of pathwise slopes in the log of the spot."""
    of_slopes = of is Estimator.PATHWISE
    order = 2 if greek.is_gamma and not of_slopes else 1
    stencil, bump = (_SECOND, bump) if order == 2 else _first_order_stencil(problem.model, greek, bump)
    wider = {_WIDER * multiple: weight for multiple, weight in stencil.items()}
    points = []
    for multiple in sorted(stencil | wider):
        move = multiple * bump
        fine = stencil.get(multiple, 0.0) / bump**order
        coarse = wider.get(multiple, 0.0) / (_WIDER * bump) ** order
        change = (coarse - fine) / (_WIDER - 1)
        weights = math.exp(move * problem.timeline.discount_slope(greek)) * np.array([[fine], [change]])
        points.append(Point(move, weights / (problem.market.modelled_spot + move) if of_slopes else weights))
    return points
