"""Least squares from one start, and the search among many."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from saltus.calibration.surface import ROUGH, Surface
from saltus.contracts.base import Contract
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.planning.calibration import CalibrationPlan

_INSIDE_OPEN_BOUND = 1e-6
_OUT_OF_DOMAIN = 1e3  # an error so large that the step is taken back
_LEAST_SCALE = 0.02  # of a parameter that starts near 0
_MOST_EVALUATIONS = 150

_MOST_STARTS = 8
_ROUGH_PRECISION = 1e-4  # of the squared error, for a fit that is only to be compared
_PERFECT = 1e-6  # an error that no other start could beat by anything that matters
_SAME_FIT = 1.002  # two errors within this ratio are of the same minimum
_FEW_PARAMETERS = 5  # each one beyond these calls for another start, as it brings more local minima


class Fit(NamedTuple):
    """Where one least-squares search ended."""

    model: Model[Any]
    error: float
    """The weighted root mean square, in volatility."""
    jacobian: Array
    at_rest: bool


def _bounds(terms: Contract, parameter: str) -> tuple[float, float]:
    """Returns a parameter's bounds from the contract, which is where a domain is defined."""
    name, _, inner = parameter.partition(".")
    if inner:
        return _bounds(getattr(terms, name), inner)
    low, high = -np.inf, np.inf
    for limit in type(terms).model_fields[name].metadata:
        low = max(low, getattr(limit, "ge", -np.inf), getattr(limit, "gt", -np.inf) + _INSIDE_OPEN_BOUND)
        high = min(high, getattr(limit, "le", np.inf), getattr(limit, "lt", np.inf) - _INSIDE_OPEN_BOUND)
    return low, high


def fit(surface: Surface, start: Model[Any], free: Sequence[str], fineness: float, precision: float) -> Fit:
    """Returns the local minimum that a trust-region search finds from this start."""

    @lru_cache(1)  # the errors and their slopes are asked for one after the other
    def errors_and_slopes(point: tuple[float, ...]) -> tuple[Array, Array]:
        values = dict(zip(free, point, strict=True))
        if start.admits(values):
            volatilities, slopes = surface.volatilities(start.replaced(values), fineness, tuple(free))
            if np.isfinite(slopes).all():
                return surface.scales * (volatilities - surface.quoted), surface.scales[:, None] * slopes
        return np.full(len(surface.scales), _OUT_OF_DOMAIN), np.zeros((len(surface.scales), len(free)))

    lows, highs = np.array([_bounds(start.terms, name) for name in free]).T
    first = np.clip([start.parameters()[name] for name in free], lows, highs)
    found = least_squares(
        lambda point: errors_and_slopes(tuple(point.tolist()))[0],
        first,
        lambda point: errors_and_slopes(tuple(point.tolist()))[1],
        (lows, highs),
        x_scale=np.maximum(np.abs(first), _LEAST_SCALE),
        ftol=precision,
        xtol=1e-9,
        gtol=1e-14,
        max_nfev=_MOST_EVALUATIONS,
    )
    model = start.replaced(dict(zip(free, found.x.tolist(), strict=True)))
    return Fit(model, float(np.linalg.norm(found.fun)), found.jac, at_rest=found.status > 0)


def best_rough_fit(plan: CalibrationPlan, surface: Surface) -> Fit:
    """Fits from the caller's start, and then from the most promising, until the best fit has been found twice."""
    starts, free, _ = plan.starts
    own = 1 if set(plan.request.model.model_extra or ()) - {"term_structure"} else 0
    ranked = starts[:own] + sorted(starts[own:], key=surface.rough_error)
    fits: list[Fit] = []
    for start in ranked[:_MOST_STARTS]:
        fits.append(fit(surface, start, free, ROUGH, _ROUGH_PRECISION))
        fits.sort(key=lambda each: each.error)
        has_tried_enough = len(fits) > max(1, len(free) - _FEW_PARAMETERS)
        if fits[0].error < _PERFECT or (has_tried_enough and fits[1].error < _SAME_FIT * fits[0].error):
            break
    return fits[0]
