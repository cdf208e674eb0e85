"""Whether a payoff's upper tail is too heavy for a sample to show its variance."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from saltus.claims.claim import Claim
from saltus.methods.core.problem import Problem
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_MOST_LOG_PATHS = 12.0  # a run seldom has many more than e¹² paths
_MOST_STEPS = 256


@lru_cache(64)  # a risk run asks again in every state of the world
def _log_paths_needed(model: TransformModel[Any], loads: bytes, steps: bytes) -> float:
    """Returns log(E[G²]/E[G]²) for G = exp(Σ loads·ΔX). A sample needs about exp of this many paths to see G's mean."""
    both_moments = np.outer(np.frombuffer(loads), [1.0, 2.0])
    lengths = np.frombuffer(steps)
    if not model.has_moment(both_moments, lengths).all():
        return math.inf
    with np.errstate(all="ignore"):
        first, second = model.cumulant(both_moments + 0j, lengths).real
        return float(np.fmin(second - 2 * first, np.inf))


def hides_variance(model: TransformModel[Any], power: float, duration: float) -> bool:
    """Returns whether a plain sample is too small to show the variance of a power of the price after so long."""
    return (
        _log_paths_needed(model, np.array([power], float).tobytes(), np.array([duration]).tobytes())
        > _MOST_LOG_PATHS / 2
    )


def hides_moment(problem: Problem, claim: Claim, power: int) -> bool:
    """Returns whether a plain sample is too small to show the mean of this power of the claim's payoff."""
    if claim.hints.growth is None:
        return False
    loads, steps = _on_few_steps((power * claim.hints.growth).astype(float), problem.market.clock.steps(claim.times))
    return _log_paths_needed(problem.model, loads.tobytes(), steps.tobytes()) > _MOST_LOG_PATHS


def _on_few_steps(loads: Array, steps: Array) -> tuple[Array, Array]:
    """Joins neighbouring steps, at their mean load. Under Heston each step takes a call, and planning must be quick."""
    if len(steps) <= _MOST_STEPS:
        return loads, steps
    starts = np.arange(0, len(steps), math.ceil(len(steps) / _MOST_STEPS))
    counts = np.diff(starts, append=len(steps))
    return np.add.reduceat(loads, starts) / counts, np.add.reduceat(steps, starts)


def hides_weights(problem: Problem, loads: Array) -> bool:
    """Returns whether a sample that is tilted by these loads is too small to show even the mean of its weights."""
    both_ways, steps = np.outer(loads, [1.0, -1.0]), problem.timeline.steps
    if not problem.model.has_moment(both_ways, steps).all():
        return True
    with np.errstate(all="ignore"):
        return not problem.model.cumulant(both_ways + 0j, steps).real.sum() <= _MOST_LOG_PATHS


def is_heavy(problem: Problem, claim: Claim) -> bool:
    """Returns whether a plain sample underestimates the payoff's variance, even if that is finite."""
    return hides_moment(problem, claim, power=2)
