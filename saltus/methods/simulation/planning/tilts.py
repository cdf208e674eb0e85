"""Importance sampling: which way, and how far, to tilt each step."""

import math
from typing import NamedTuple

import numpy as np

from saltus.claims.claim import PayingRegion, on_last_date
from saltus.claims.log_linear import step_loads
from saltus.methods.core.problem import Problem
from saltus.methods.simulation.planning.tails import is_heavy
from saltus.numerics.arrays import Array

_SIZES = np.append(0.0, np.geomspace(1e-2, 1e9, 200))  # the tilts that are tried, each 14% above the last
_INSIDE_STRIP = 1.03  # the model must have a moment this far beyond the tilt
_FALLING_BACK = 1.5  # and this far the other way, if a paying path may fall back to where the weights are large
_MOST_GAP = 1e3  # in log price: it keeps the bound finite for a claim that always pays


class Tilt(NamedTuple):
    """An exponential change of measure."""

    loads: Array
    """Paths are drawn in proportion to exp(Σⱼ loads[j]·ΔXⱼ)."""
    log_chance: float
    """Chernoff's bound on the log of the chance that the claim pays."""


def best_tilt(problem: Problem) -> Tilt:
    """Returns the saddlepoint tilt, which makes paying typical (Glasserman 2004, §4.6).

    A heavy upper tail is tilted at least to the share measure.
    """
    model, claim, steps = problem.model, problem.claim, problem.timeline.steps
    everywhere = PayingRegion(on_last_date(len(steps)), -math.inf, side=1.0, on_the_way=True)
    region = claim.hints.paying_region or everywhere

    shape = step_loads(region.weights)
    sizes = region.side * _SIZES
    is_valid = model.has_moment(_INSIDE_STRIP * shape[:, None] * sizes, steps)
    if region.on_the_way:
        is_valid &= model.has_moment(-_FALLING_BACK * shape[:, None] * sizes, steps)
    sizes = sizes[is_valid]

    gap = min(region.side * ((region.weights * problem.centres).sum() - region.log_level), _MOST_GAP)
    with np.errstate(all="ignore"):
        bounds = np.fmin(model.cumulant(shape[:, None] * sizes, steps).real + np.abs(sizes) * gap, np.inf)
    loads = shape * sizes[np.argmin(bounds)]
    if claim.hints.growth is not None and region.side > 0 and is_heavy(problem, claim):
        loads = np.maximum(loads, claim.hints.growth)
    return Tilt(loads, float(bounds.min()))
