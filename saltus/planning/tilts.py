"""Importance sampling: which way, and how far, to tilt each step."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.planning.problem import Problem
from saltus.products.asian import Average
from saltus.products.barrier import Gate
from saltus.products.lookback import Extreme
from saltus.products.vanilla import Vanilla, step_loads

HEAVY = 12.0


@lru_cache(64)
def _heaviness(model: Model[Any], loads: bytes, steps: bytes) -> float:
    both, lengths = np.outer(np.frombuffer(loads), [1.0, 2.0]), np.frombuffer(steps)
    with np.errstate(all="ignore"):
        first, second = model.cumulant(both + 0j, lengths).real
        return float(np.fmin(second - 2 * first, np.inf)) if model.has_moment(both, lengths).all() else math.inf


def heaviness(model: Model[Any], loads: Array, steps: Array) -> float:
    """log(E[G²]/E[G]²) for G = exp(Σⱼ loads[j]·ΔXⱼ): a sample needs about exp of this many paths to see G's mean.

    It is kept, because a risk run asks again in every state of the world.
    """
    return _heaviness(model, loads.astype(float).tobytes(), steps.tobytes())


class Tilt(NamedTuple):
    loads: Array
    """Paths are drawn in proportion to exp(Σⱼ loads[j]·ΔXⱼ)."""
    log_chance: float
    """Chernoff's bound on the chance that the claim pays."""


def _target(problem: Problem) -> tuple[Array, float, float, bool]:
    """The claim pays only if side·(Σ weights·log prices − level) > 0, or if the path gets there on the way."""
    claim, count = problem.claim, len(problem.claim.times)
    last = np.eye(1, count, count - 1)[0]
    match claim:
        case Vanilla():
            return claim.weights, math.log(claim.leg.strike) - claim.offset, claim.leg.side, False
        case Average():
            return (
                np.full(count, 1 / count),
                math.log(claim.strike / (claim.weight * count)),
                claim.side,
                claim.side > 0,
            )
        case Gate() if claim.leg.units and not claim.rebate:
            beyond = claim.opens_on_breach and claim.direction == claim.leg.side
            further = beyond and claim.direction * (claim.barrier - claim.leg.strike) > 0
            return last, math.log(claim.barrier if further else claim.leg.strike), claim.leg.side, further
        case Gate() if not claim.leg.units and not claim.opens_on_breach:
            return last, math.log(claim.barrier), claim.direction, True
        case Extreme() if not claim.floating and claim.start == claim.strike:
            return last, math.log(claim.strike), claim.side, True
    return last, -math.inf, 1.0, True


def choose_tilt(problem: Problem) -> Tilt:
    """The saddlepoint, which makes paying typical. A heavy upper tail is tilted at least to the share measure."""
    model, claim = problem.model, problem.claim
    weights, level, side, on_the_way = _target(problem)
    shape, sizes = step_loads(weights), side * np.append(0.0, np.geomspace(1e-2, 1e9, 200))
    valid = model.has_moment(1.03 * shape[:, None] * sizes, claim.steps)
    if on_the_way:  # the path may fall back afterwards, where the weights are large
        valid &= model.has_moment(-1.5 * shape[:, None] * sizes, claim.steps)
    centres = problem.market.log_forward(claim.times) - model.convexity(claim.steps)
    gap = min(side * ((weights * centres).sum() - level), 1e3)
    with np.errstate(all="ignore"):
        bounds = np.fmin(
            model.cumulant(shape[:, None] * sizes[valid], claim.steps).real + np.abs(sizes[valid]) * gap, np.inf
        )
    loads = shape * sizes[valid][np.argmin(bounds)]
    growth = claim.growth
    if growth is not None and side > 0 and heaviness(model, 2 * growth, claim.steps) > HEAVY:
        loads = np.maximum(loads, growth)
    return Tilt(loads, float(bounds.min()))
