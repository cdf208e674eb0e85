"""From the Greeks that are asked for to those that a method computes, and their tolerances."""

import math
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.requests import Accuracy
from saltus.errors import refusal
from saltus.market.greeks import DESK_GREEKS, EVERY_PARAMETER, Greek, InUnits, greeks_named, spelt_out
from saltus.methods.core.method import ReportedGreek
from saltus.methods.core.problem import World
from saltus.methods.transform.fourier.at_the_money import deviation_slope
from saltus.models.base import STRETCH

_MOST_RELATIVE_ERROR = 0.01  # in the slope of the implied volatility, beyond which it says too little


class AskedGreeks(NamedTuple):
    """The Greeks of one request."""

    computed: tuple[Greek, ...]
    shown: tuple[ReportedGreek, ...]
    tolerances: dict[str, float]
    """By the names of those that are computed, in their units."""


def plan_greeks(names: Sequence[str], accuracy: Accuracy, trade: Trade, world: World) -> AskedGreeks:
    """Returns what to compute and to show, or refuses a name."""
    market, model = world
    units = {name: DESK_GREEKS.get(name, InUnits(name, 1.0)) for name in spelt_out(names, model)}
    computed = {greek.name: greek for greek in greeks_named([each.greek for each in units.values()], model, market)}
    relative_errors = dict.fromkeys(computed, 0.0)
    for name, greek in computed.items():
        if greek.wrt == STRETCH and not trade.claim.is_empty:
            volatility_slope, relative_errors[name] = _volatility_slope(trade.maturity, world)
            computed[name] = replace(greek, wrt_slope=1 / volatility_slope)
    shown = {
        name: ReportedGreek(name, of, factor * market.spot**spot_power, relative_errors[of])
        for name, (of, factor, spot_power) in units.items()
    }

    asked = _tolerances_by_name(accuracy, world)
    check_tolerances(asked, shown)
    tolerances: dict[str, float] = {}
    for name, tolerance in asked.items():
        of = shown[name].of
        tolerances[of] = min(tolerance / shown[name].factor, tolerances.get(of, math.inf))
    return AskedGreeks(tuple(computed.values()), tuple(shown.values()), tolerances)


def check_tolerances(with_tolerance: Iterable[str], greeks: Container[str]) -> None:
    """Refuses a tolerance for a Greek that is not asked for."""
    for name in with_tolerance:
        if name not in greeks:
            raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")


def _tolerances_by_name(accuracy: Accuracy, world: World) -> dict[str, float]:
    # `model.*` goes first, so that a tolerance for one parameter overrides it.
    keys = sorted(accuracy.greek_tolerances, key=lambda key: key != EVERY_PARAMETER)
    return {name: accuracy.greek_tolerances[key] for key in keys for name in spelt_out([key], world.model)}


def _volatility_slope(maturity: float, world: World) -> tuple[float, float]:
    """Returns the slope in STRETCH of the at-the-money implied volatility at a maturity, and its relative error."""
    slope, relative_error = deviation_slope(world.model, float(world.market.clock.at(maturity)))
    if not (0 < slope < math.inf and relative_error < _MOST_RELATIVE_ERROR):
        reason = "This model has no clear at-the-money implied volatility at this maturity, so no implied_vega"
        raise refusal("greeks", f"{reason}: ask for model.*")
    return slope / math.sqrt(maturity), relative_error
