"""The plan for a calibration: the quotes as volatilities, the options that they are of, and where to start."""

from dataclasses import dataclass

import numpy as np

from saltus.claims.leg import Leg, side_of
from saltus.claims.log_linear import LogLinearClaim
from saltus.contracts.calibration import CalibrationRequest, Quote
from saltus.errors import refusal
from saltus.market import Market
from saltus.market.black import implied_deviation, time_value
from saltus.methods.problem import Goal, Problem
from saltus.numerics.arrays import Array
from saltus.planning.starts import Starts, starts_of

_SHORTEST = 1e-9  # in years: it stands in for a past maturity, whose quote is then left out
_ROUNDING = 1e-12  # of a price: a smaller time value is none
_LEAST_TIME_VALUE = 1e-200  # no model's option can be fitted to a smaller one


@dataclass(frozen=True, eq=False)
class CalibrationPlan:
    """Arrays and lists have an entry for each quote."""

    request: CalibrationRequest
    starts: Starts
    problems: list[Problem]
    """The option that is out of the money at the quote's strike, under the first start."""
    maturities: Array
    strikes: Array
    log_moneyness: Array
    """log(strike/forward)."""
    volatilities: Array
    """NaN where none fits the quote."""
    weights: Array


def plan_calibration(request: CalibrationRequest) -> CalibrationPlan:
    """Returns the plan for a request, or refuses it."""
    starts, quotes = starts_of(request), request.quotes
    market = Market(request.market, starts.term_structure)
    maturities = np.array([market.years(quote.maturity, f"quotes.{k}.maturity") for k, quote in enumerate(quotes)])
    times = np.maximum(maturities, _SHORTEST)
    strikes = np.array([quote.strike for quote in quotes])
    market.until(float(times.max()))  # refuses dividends that the spot cannot pay
    forwards = np.exp(market.log_forwards_at_maturities(times))
    log_moneyness = np.log(strikes / forwards)

    volatilities = np.array([quote.implied_volatility or np.nan for quote in quotes])
    priced = [k for k, quote in enumerate(quotes) if quote.price is not None]
    if priced:
        volatilities[priced] = _implied([quotes[k] for k in priced], market, times[priced], forwards[priced])
    with np.errstate(all="ignore"):
        has_time_value = time_value(log_moneyness, volatilities * np.sqrt(times)) > _LEAST_TIME_VALUE
    volatilities[(maturities <= 0) | ~has_time_value] = np.nan
    weights = np.where(np.isfinite(volatilities), [quote.weight for quote in quotes], 0.0)
    if not weights.any():
        raise refusal("quotes", "No quote has a weight, a future maturity and a price between its bounds: check them")

    problems = []
    for time, strike, forward in zip(times.tolist(), strikes.tolist(), forwards.tolist(), strict=True):
        option = LogLinearClaim.european(time, Leg.option("call" if strike > forward else "put", strike))
        problems.append(Problem(option, time, market.until(time), starts.models[0], greeks=(), goal=Goal({})))
    return CalibrationPlan(request, starts, problems, maturities, strikes, log_moneyness, volatilities, weights)


def _implied(quotes: list[Quote], market: Market, times: Array, forwards: Array) -> Array:
    """Returns the implied volatilities of quotes that give a price and a right."""
    strikes = np.array([quote.strike for quote in quotes])
    sides = np.array([side_of(quote.right or "call") for quote in quotes])
    prices = np.array([quote.price for quote in quotes]) / np.exp(market.log_discount(times))
    time_values = prices - np.maximum(sides * (forwards - strikes), 0)
    time_values = np.where(time_values > _ROUNDING * prices, time_values, 0)
    deviations = implied_deviation(np.log(strikes / forwards), time_values / np.sqrt(forwards * strikes))
    volatilities: Array = deviations / np.sqrt(times)
    return volatilities
