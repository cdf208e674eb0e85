"""A calibration's unknowns, a fit from one start, and the search among many."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from saltus.calibration.least_squares import FAR_DAMPING, NEAR_DAMPING, Fit, Point, least_squares
from saltus.calibration.model_volatilities import ROUGH, Candidate, ModelVolatilities
from saltus.contracts.base import Contract
from saltus.contracts.models import SCALES
from saltus.methods.transform.fourier.smiles import DURATION
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_INSIDE_OPEN_BOUND = 1e-6

_MOST_STARTS = 8
_ROUGH_PRECISION, _FINE_PRECISION = 1e-4, 1e-8  # of the squared error
_ROUGH_STEPS, _FINE_STEPS = 80, 200
_PERFECT = 1e-6  # an error that no other start could beat by anything that matters
_SAME_FIT = 1.002  # two errors within this ratio are of the same minimum
_FEW_PARAMETERS = 5  # each one beyond these calls for another start, as it brings more local minima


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


class Unknowns:
    """Some of a model's parameters, and then the clock's speed in some periods: the coordinates of a search."""

    def __init__(
        self, model: TransformModel[Any], free: list[str], durations: Array, periods: Array | None = None
    ) -> None:
        """`periods` has how much of each period lies before each expiry. `durations` is the time outside them."""
        self.free = free
        self._model = model
        self._durations = durations
        self._periods = np.empty((len(durations), 0)) if periods is None else periods
        speeds = [np.square(SCALES)] * self._periods.shape[1]
        self.bounds = np.reshape([*(_bounds(model.terms, name) for name in free), *speeds], (-1, 2)).T

    def coordinates(self, model: TransformModel[Any]) -> Array:
        """Returns the point that has this model's parameters and speeds of 1, brought within the bounds."""
        parameters = model.parameters()
        x = np.append([parameters[name] for name in self.free], np.ones(self._periods.shape[1]))
        coordinates: Array = np.clip(x, *self.bounds)
        return coordinates

    def speeds(self, x: Array) -> Array:
        return x[len(self.free) :]

    def candidate(self, x: Array) -> Candidate:
        """Returns the model and the clock that a point stands for."""
        model = self._model.replaced(dict(zip(self.free, x.tolist(), strict=False)))
        return Candidate(model, self._durations + self._periods @ self.speeds(x))

    def point(self, x: Array, surface: ModelVolatilities, fineness: float) -> Point | None:
        """Returns the weighted errors and their slopes, or None if the model cannot give them."""
        candidate = self.candidate(x)
        if not candidate.model.admits({}):
            return None
        moves_clock = self._periods.size > 0
        wrt = (*self.free, DURATION) if moves_clock else tuple(self.free)
        values, slopes = surface.volatilities(candidate, fineness, wrt)
        if moves_clock:
            slopes = np.hstack([slopes[:, :-1], slopes[:, -1:] * self._periods[surface.expiry_of]])
        if not np.isfinite(slopes.sum() + values.sum()):
            return None
        return Point(x, surface.scales * (values - surface.quoted), surface.scales[:, None] * slopes)


def rough_fit(surface: ModelVolatilities, unknowns: Unknowns, start: Array) -> Fit:
    """Returns the local minimum from any start, just accurately enough to compare it with others."""
    at = partial(unknowns.point, surface=surface, fineness=ROUGH)
    return least_squares(at, start, unknowns.bounds, _ROUGH_PRECISION, _ROUGH_STEPS, FAR_DAMPING)


def fine_fit(surface: ModelVolatilities, unknowns: Unknowns, start: Array, fineness: float) -> Fit:
    """Returns the local minimum to full precision, from a start that is near it."""
    at = partial(unknowns.point, surface=surface, fineness=fineness)
    return least_squares(at, start, unknowns.bounds, _FINE_PRECISION, _FINE_STEPS, NEAR_DAMPING)


def best_rough_fit(
    surface: ModelVolatilities,
    unknowns: Unknowns,
    own: list[Array],
    others: list[Array],
    on_fit: Callable[[Fit, float], None],
) -> Fit:
    """Returns the best fit. It tries the caller's start, then the most promising, until the best is found twice.

    After each, `on_fit` is given the best so far, and the share of the starts that has been tried.
    """
    ranked = own + sorted(others, key=lambda x: surface.rough_error(unknowns.candidate(x)))
    fits: list[Fit] = []
    for start in ranked[:_MOST_STARTS]:
        fits.append(rough_fit(surface, unknowns, start))
        fits.sort(key=lambda each: each.error)
        on_fit(fits[0], len(fits) / _MOST_STARTS)
        has_tried_enough = len(fits) > max(1, len(unknowns.free) - _FEW_PARAMETERS)
        if fits[0].error < _PERFECT or (has_tried_enough and fits[1].error < _SAME_FIT * fits[0].error):
            break
    return fits[0]
