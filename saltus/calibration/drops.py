"""A fit over cash dividends that drop the price, where an option has no transform.

The search runs on the transform, against each quote divided by the *ratio* of the model's implied volatility with the
drops to that without them. The ratios hardly depend on the parameters, so a few forward solves settle them.
"""

from dataclasses import replace

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.models import AnyModel
from saltus.market import Market
from saltus.market.world import World
from saltus.methods.core.problem import OnePriceOptions
from saltus.methods.grid.forward.solver import value_options
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation, time_value_slope
from saltus.planning.smile import Smile

_WANTED, _USABLE = 2e-5, 1e-3  # in volatility: the error that is asked of a solve, and the most with which it counts
_LEAST_ERROR = 3e-7  # of the forward


def first_ratios(smile: Smile) -> Array:
    """Returns those of a price that keeps to its forward, whose dividends still to come then move with it."""
    market, times = Market(smile.terms), smile.quotes.times
    ends = np.minimum(np.append(market.cash_drops.until(times.max()), np.inf), times[:, None])
    starts = np.minimum(np.append(0.0, market.cash_drops.until(times.max())), times[:, None])
    shares = market.forwards(starts) * np.exp(-market.log_forward(starts))
    return np.asarray(np.sqrt(((shares / shares[:, -1:]) ** 2 * (ends - starts)).sum(1) / times))


def without_drops(smile: Smile, ratios: Array) -> Smile:
    """Returns the smile that the transform is to fit."""
    adjusted = replace(smile, volatilities=smile.volatilities / ratios)
    vars(adjusted)["weights"] = np.where(smile.weights > 0, smile.weights * ratios**2, 0.0)
    return adjusted


def measured_ratios(smile: Smile, model: AnyModel, plain: Array, so_far: Array) -> Array:
    """Returns those of a model that has these volatilities with no drops. One that is too far out to measure stays."""
    world, quotes = World.of_one(smile.terms, model), smile.quotes
    own = np.flatnonzero(np.isfinite(plain) & (quotes.times >= world.only.market.cash_drops.times[0]))
    strikes, times, forwards, log_moneyness = (
        quotes.strikes[own],
        quotes.times[own],
        smile.forwards[own],
        smile.log_moneyness[own],
    )
    sides, units = np.where(strikes < forwards, -1.0, 1.0), np.sqrt(strikes * forwards)
    options = OnePriceOptions(StrikePayoff(-sides * strikes, sides, strikes, sides), times, 0 * times)  # type: ignore[arg-type]
    vegas = units * time_value_slope(log_moneyness, (plain * so_far)[own] * np.sqrt(times)) * np.sqrt(times)
    (values,), (errors,) = value_options(
        options, [world], (), lambda _: (_WANTED * vegas + _LEAST_ERROR * forwards)[:, None]
    )
    found = implied_deviation(log_moneyness, values[:, 0] / units) / (np.sqrt(times) * plain[own])
    ratios = so_far.copy()
    ratios[own] = np.where(np.isfinite(found) & (errors[:, 0] < _USABLE * vegas), found, so_far[own])
    return ratios
