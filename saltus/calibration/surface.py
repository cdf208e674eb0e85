"""A model's implied volatilities at some of the quotes, from the Fourier method."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from saltus.market.black import implied_deviation, time_value_slope
from saltus.market.greeks import parameter_greek
from saltus.methods.transform.entries import FOURIER
from saltus.methods.transform.shared_contour import Quadrature
from saltus.methods.watch import Watch
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.planning.calibration import CalibrationPlan
from saltus.polling import poll

ROUGH = -1.5
"""The fineness at which starts are compared. It gives no option a contour of its own."""

FAINT = 1e-10
"""An option's value, in units of its strike, below which the shared contour loses its digits."""

# A value is kept between these, where it has an implied volatility.
_LEAST_VALUE = 1e-280
_LEAST_ROUGH_VALUE = FAINT / 100
_OF_UPPER_BOUND = 0.999999


class Volatilities(NamedTuple):
    """A model's implied volatility at each quote, with its derivatives."""

    values: Array
    slopes: Array
    """A row for each quote, and a column for each parameter."""


class Surface:
    """The quotes that a mask has chosen."""

    def __init__(self, plan: CalibrationPlan, chosen: Array) -> None:
        self.quoted = plan.volatilities[chosen]
        self.scales = np.sqrt(plan.weights[chosen] / plan.weights.sum())
        """What each error is multiplied by, so that their norm is the weighted root mean square."""
        self._problems = [plan.problems[k] for k in np.flatnonzero(chosen)]
        self._solver = FOURIER.solver(self._problems)
        self._strikes = plan.strikes[chosen]
        self._log_moneyness = plan.log_moneyness[chosen]
        self._root_times = np.sqrt(plan.maturities[chosen])
        self._narrowest = float(np.nanmin(self.quoted * self._root_times))

    def _options(self, model: Model[Any], wrt: tuple[str, ...], fineness: float) -> Array:
        """Returns a row for each option, in units of its strike: its value, and its slope in each parameter."""
        poll()
        rows = self._solver.under(model, wrt, Quadrature(fineness, self._narrowest)).values
        if fineness > ROUGH:
            for k in np.flatnonzero(rows[:, 0] < FAINT * self._strikes):
                alone = replace(self._problems[k], model=model, greeks=tuple(map(parameter_greek, wrt)))
                rows[k] = FOURIER.solver([alone]).solve(alone, Watch()).values
        return rows / self._strikes[:, None]

    def volatilities(self, model: Model[Any], fineness: float, wrt: tuple[str, ...] = ()) -> Volatilities:
        """Returns the model's volatilities. Each unit of `fineness` doubles the quadrature's nodes."""
        log_moneyness, rows = self._log_moneyness, self._options(model, wrt, fineness)
        least = _LEAST_VALUE if fineness > ROUGH else _LEAST_ROUGH_VALUE
        values = np.clip(rows[:, 0], least, _OF_UPPER_BOUND * np.minimum(1, np.exp(-log_moneyness)))
        to_black_units = np.exp(log_moneyness / 2)
        deviations = implied_deviation(log_moneyness, values * to_black_units, self.quoted * self._root_times)
        vegas = time_value_slope(log_moneyness, deviations) * self._root_times / to_black_units
        by_value = np.where(values > least, 1 / vegas, 0.0)
        return Volatilities(deviations / self._root_times, rows[:, 1:] * by_value[:, None])

    def rough_error(self, model: Model[Any]) -> float:
        """Returns the weighted root mean square of the errors, or infinity if the model cannot price the quotes."""
        errors = self.volatilities(model, ROUGH).values - self.quoted
        return float(np.fmin(np.linalg.norm(self.scales * errors), np.inf))
