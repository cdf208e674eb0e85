"""A model's implied volatilities at some of the quotes, from the Fourier method."""

from typing import Any, NamedTuple

import numpy as np

from saltus.calibration.rough_volatilities import rough_deviations
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts import market as contract
from saltus.market import Market
from saltus.market.factors import Kind, RiskFactor
from saltus.market.greeks import Greek, parameter_greek
from saltus.market.timeline import Timeline
from saltus.methods.transform.fourier.own_contour import on_own_contour
from saltus.methods.transform.fourier.shared_contour import Integrals, contour_nodes
from saltus.methods.transform.fourier.smiles import DURATION, transforms_of
from saltus.models.base import TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation, time_value_slope
from saltus.planning.smile import Smile
from saltus.polling import poll

ROUGH = -1.5
"""The fineness at which starts are compared. It gives no option a contour of its own."""

LEAST_SHARED_VALUE = 1e-10
"""An option's value, in units of its strike, below which the shared contour loses its digits."""

# A value is kept between these, where it has an implied volatility.
_LEAST_VALUE = 1e-280
_LEAST_ROUGH_VALUE = LEAST_SHARED_VALUE / 100
_OF_UPPER_BOUND = 0.999999
_UNIT_MARKET = Market(contract.Market(spot=1.0, rate=0.0))


class Candidate(NamedTuple):
    """A model, and for how long it runs until each of the quotes' expiries."""

    model: TransformModel[Any]
    durations: Array


class Volatilities(NamedTuple):
    """A model's implied volatility at each quote, with its derivatives."""

    values: Array
    slopes: Array
    """A row for each quote, and a column for each of `wrt`."""


class ModelVolatilities:
    """Some of the quotes, by their indices. Each is valued as the option that is out of the money, on a strike of 1."""

    def __init__(self, smile: Smile, places: Array) -> None:
        weights = smile.weights[places]
        self.quoted = smile.volatilities[places]
        self.scales = np.sqrt(weights / (weights.sum() or 1.0))
        """What each error is multiplied by, so that their norm is the weighted root mean square."""
        self.expiry_of = smile.quotes.expiry_of[places]
        self._expiries, own_expiry_of = np.unique(self.expiry_of, return_inverse=True)
        self._log_moneyness = smile.log_moneyness[places]
        self._root_times = np.sqrt(smile.quotes.times[places])
        self._deviations = self.quoted * self._root_times
        self._least_deviation = float(self._deviations.min())
        self._to_black_units = np.exp(self._log_moneyness / 2)
        self._greatest = _OF_UPPER_BOUND * np.minimum(1, np.exp(-self._log_moneyness))
        sides = np.where(self._log_moneyness > 0, 1.0, -1.0)
        self._integrals = Integrals(StrikePayoff(-sides, sides, np.ones(len(sides)), sides), own_expiry_of)  # type: ignore[arg-type]

    def _values_and_slopes(self, candidate: Candidate, wrt: tuple[str, ...], fineness: float) -> Array:
        """Returns a row for each option: its value, and its slope in each of `wrt`."""
        poll()
        model, durations = candidate
        nodes = contour_nodes(model.is_peaked, self._least_deviation, fineness)
        transforms = transforms_of(model, durations[self._expiries], wrt, nodes)
        rows = self._integrals.solve(transforms, -self._log_moneyness).values
        for k in np.flatnonzero(rows[:, 0] < LEAST_SHARED_VALUE) if fineness > ROUGH else ():
            poll()
            strike, duration = np.exp(self._log_moneyness[k]), float(durations[self.expiry_of[k]])
            option = LogLinearClaim.european(duration, StrikePayoff.option("call" if strike > 1 else "put", strike))
            greeks = [
                Greek("", RiskFactor(Kind.TIME), wrt=TIME, wrt_slope=-1.0)
                if name == DURATION
                else parameter_greek(name)
                for name in wrt
            ]
            timeline = Timeline.of(_UNIT_MARKET, _UNIT_MARKET.rates, option.times, duration)
            rows[k] = on_own_contour(option, timeline, model, greeks).values / strike
        return rows

    def volatilities(self, candidate: Candidate, fineness: float, wrt: tuple[str, ...] = ()) -> Volatilities:
        """Returns the model's volatilities. Each unit of `fineness` doubles the quadrature's nodes."""
        rows = self._values_and_slopes(candidate, wrt, fineness)
        least = _LEAST_VALUE if fineness > ROUGH else _LEAST_ROUGH_VALUE
        values = np.minimum(np.maximum(rows[:, 0], least), self._greatest)
        inverse = implied_deviation if fineness > ROUGH else rough_deviations
        deviations = inverse(self._log_moneyness, values * self._to_black_units, self._deviations)
        vegas = time_value_slope(self._log_moneyness, deviations) * self._root_times / self._to_black_units
        by_value = np.where(values > least, 1 / vegas, 0.0)
        return Volatilities(deviations / self._root_times, rows[:, 1:] * by_value[:, None])

    def rough_error(self, candidate: Candidate) -> float:
        """Returns the weighted root mean square of the errors, or infinity if the model cannot price the quotes."""
        errors = self.volatilities(candidate, ROUGH).values - self.quoted
        return float(np.fmin(np.linalg.norm(self.scales * errors), np.inf))
