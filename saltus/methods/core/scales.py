"""How large things typically are in a problem: its outputs, and the bumps of its Greeks' factors."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from saltus.market.greeks import Greek
from saltus.methods.common.periods import period_ends
from saltus.methods.core.problem import Problem
from saltus.models.base import STRETCH, TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of

_KEPT_LAWS = 16
_SMALL_PARAMETER = 0.1  # a parameter nearer to 0 than this may still move by this much

# A Greek with no tolerance is refined to the larger of these shares: of its value, and of its typical size.
_OF_VALUE, _OF_SIZE = 0.005, 2e-4


def natural_bump(problem: Problem, greek: Greek) -> float:
    """Returns a bump of the Greek's first factor that changes the law of the prices by about its own width."""
    if greek.wrt == TIME:
        is_continuous = problem.claim.continuously_monitored
        return float(period_ends(problem)[0] if is_continuous else problem.timeline.steps[0] / greek.wrt_slope)
    if greek.wrt == STRETCH:
        return 1 / greek.wrt_slope
    if greek.moves_surface:
        return problem.deviation / math.sqrt(problem.horizon)
    if greek.wrt is None:
        return min(problem.deviation, 1.0) / forward_effect(problem, greek)
    effect = parameter_effect(problem, greek.wrt)
    most = max(abs(problem.model.parameters()[greek.wrt]), _SMALL_PARAMETER)
    return float(min(1 / max(effect, 1e-300), most)) / (greek.wrt_slope or 1.0)


def forward_effect(problem: Problem, greek: Greek) -> float:
    """Returns how fast a Greek moves the log forward: at the horizon or, for a bucket, wherever that is fastest."""
    if greek.cash_ex_date and not greek.forward_slope:  # the price drops by it
        return 1 / problem.market.spot
    if not greek.profile:
        return abs(float(greek.log_forward_slopes(problem.horizon)))
    last = max(problem.horizon, problem.payment_time)
    times = np.minimum([0.0, *greek.kinks, problem.horizon, last], last)
    return float(np.abs(greek.log_forward_slopes(times)).max())


def parameter_effect(problem: Problem, parameter: str) -> float:
    """Returns how fast a parameter moves the cumulant, at the frequency whose wave is as wide as the law."""
    return _parameter_effects(problem.model, problem.duration, problem.model.deviation(problem.duration))[parameter]


@lru_cache(_KEPT_LAWS)
def _parameter_effects(model: TransformModel[Any], duration: float, deviation: float) -> dict[str, float]:
    names = list(model.parameters())
    dual, steps = model.differentiated(np.array([duration]), names)
    s = np.array([[1j / deviation]])
    slopes = slopes_of(dual.cumulant(s, steps) - s[0] * dual.convexity(steps), len(names))[0]
    return dict(zip(names, np.abs(slopes).tolist(), strict=True))


def output_sizes(problem: Problem) -> Array:
    """Returns what one path that pays might add to each output."""
    claim = problem.claim
    # A short trade's rare jump is as large as a year's, and an option is not worth more than its underlying.
    deviation = min(problem.deviation_after(max(problem.duration, 1.0)), 1.0)
    size = claim.hints.cash_at_stake + claim.hints.units_at_stake * problem.market.spot * deviation
    bumps = [[natural_bump(problem, each) for each in (greek, greek.second) if each] for greek in problem.greeks]
    return np.array([size, *(size / math.prod(own) for own in bumps)])


def errors_wanted(problem: Problem, values: Array, sizes: Array) -> Array:
    """Returns each output's tolerance, or an error that is small enough to use if it has none."""
    usable = np.maximum(_OF_VALUE * np.abs(values), _OF_SIZE * sizes)
    return np.where(np.isfinite(problem.tolerances), problem.tolerances, usable)
