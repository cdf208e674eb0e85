"""What a calibration may move, a fit from one start, and the search among many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from saltus.calibration.least_squares import Descent, Point
from saltus.calibration.surface import ROUGH, Candidate, Surface
from saltus.contracts.base import Contract
from saltus.contracts.models import SCALES
from saltus.methods.transform.fourier.smiles import DURATION
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_INSIDE_OPEN_BOUND = 1e-6
_MOST_STEPS = 200

_MOST_STARTS = 8
_ROUGH_PRECISION = 1e-4  # of the squared error, for a fit that is only to be compared
_ROUGH_STEPS = 80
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
        """Returns those of this model, on the calendar's clock."""
        parameters = model.parameters()
        x = np.append([parameters[name] for name in self.free], np.ones(self._periods.shape[1]))
        coordinates: Array = np.clip(x, *self.bounds)
        return coordinates

    def speeds(self, x: Array) -> Array:
        return x[len(self.free) :]

    def candidate(self, x: Array) -> Candidate:
        model = self._model.replaced(dict(zip(self.free, x.tolist(), strict=False)))
        return Candidate(model, self._durations + self._periods @ self.speeds(x))

    def point(self, x: Array, surface: Surface, fineness: float) -> Point | None:
        """Returns the weighted errors and their slopes, or None if the model cannot give them."""
        candidate = self.candidate(x)
        if not candidate.model.admits({}):
            return None
        moves_clock = self._periods.size > 0
        values, slopes = surface.volatilities(candidate, fineness, (*self.free, *[DURATION][:moves_clock]))
        if moves_clock:
            slopes = np.hstack([slopes[:, :-1], slopes[:, -1:] * self._periods[surface.expiry_of]])
        if not np.isfinite(slopes.sum() + values.sum()):
            return None
        return Point(x, surface.scales * (values - surface.quoted), surface.scales[:, None] * slopes)


class Fit(NamedTuple):
    """Where one least-squares search ended."""

    x: Array
    error: float
    """The weighted root mean square, in volatility."""
    jacobian: Array
    at_rest: bool


def fit(surface: Surface, unknowns: Unknowns, start: Array, fineness: float, precision: float) -> Fit:
    """Returns the local minimum that is found from this start. Any but a rough fit is taken to start near it."""
    first = unknowns.point(start, surface, fineness)
    if first is None:
        return Fit(start, np.inf, np.zeros((1, len(start))), at_rest=False)
    descent = Descent(lambda x: unknowns.point(x, surface, fineness), first, unknowns.bounds)
    at_rest = descent.run(precision, _ROUGH_STEPS) if fineness == ROUGH else descent.run(precision, _MOST_STEPS, 1e-6)
    x, errors, slopes = descent.point
    return Fit(x, float(np.linalg.norm(errors)), slopes, at_rest)


def rough_fit(surface: Surface, unknowns: Unknowns, start: Array) -> Fit:
    return fit(surface, unknowns, start, ROUGH, _ROUGH_PRECISION)


def best_rough_fit(
    surface: Surface, unknowns: Unknowns, own: list[Array], others: list[Array], on_fit: Callable[[Fit, float], None]
) -> Fit:
    """Fits from the caller's own start, and then from the most promising, until the best fit has been found twice.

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
