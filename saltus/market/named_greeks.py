"""The Greeks that a request can name, and the direction of each in one world."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from saltus.contracts.base import suggestion
from saltus.contracts.models import reads_surface
from saltus.errors import refusal
from saltus.laws.at_the_money import at_the_money, deviation_bend
from saltus.market.curves import Curve
from saltus.market.factors import Kind, RiskFactor
from saltus.market.greeks import Greek, parameter_greek
from saltus.market.market import Market
from saltus.models.base import STRETCH, TIME, Model
from saltus.models.transform import TransformModel


class InUnits(NamedTuple):
    """A Greek times a factor, and times a power of the spot."""

    greek: str
    factor: float
    spot_power: int = 0


MINIMUM_VARIANCE_DELTA = "minimum_variance_delta"
"""It is no derivative, so no method gives it: `saltus.hedging` does, from prices in bumped worlds."""

MARKET_GREEKS = (
    "delta",
    "gamma",
    "rho",
    "dividend_rho",
    "theta",
    "implied_vega",
    "vanna",
    "volga",
    MINIMUM_VARIANCE_DELTA,
)
"""The Greeks that every model has."""

PAIR_GREEKS = ("correlation", "cross_gamma")
"""Those of two members of a basket."""

IN_IMPLIED_VOLATILITY = ("implied_vega", "vanna", "volga")
"""Those whose direction depends on the trade's maturity."""

DESK_GREEKS = {
    "cash_delta": InUnits("delta", 1.0, spot_power=1),
    "cash_gamma": InUnits("gamma", 1 / 100, spot_power=2),
    "point_vega": InUnits("implied_vega", 1 / 100),
    "day_theta": InUnits("theta", 1 / 365),
    "bp_rho": InUnits("rho", 1 / 10_000),
}
"""Some of those again, in a desk's units."""

ADDITIVE_GREEKS = ("rho", "dividend_rho", "theta", "implied_vega", "volga", "vega", *DESK_GREEKS)
"""Those that are amounts of cash for a common move, and so add up across underlyings."""

EVERY_PARAMETER = "model.*"

_MOST_RELATIVE_ERROR = 0.01  # in the slope of the implied volatility, beyond which it says too little


def spelt_out(names: Sequence[str], model: Model[Any]) -> list[str]:
    """Returns the names, each once, with `model.*` replaced by a name for each of the model's parameters."""
    spelt: list[str] = []
    for name in names:
        spelt += [f"model.{parameter}" for parameter in model.parameters()] if name == EVERY_PARAMETER else [name]
    return list(dict.fromkeys(spelt))


def greek_names(model: Model[Any]) -> list[str]:
    """Returns the name of every Greek that this model has."""
    lacking = lacking_greeks(model)
    names = [*MARKET_GREEKS, *DESK_GREEKS, "vega", *spelt_out([EVERY_PARAMETER], model)]
    return [name for name in names if name not in lacking]


def lacking_greeks(model: Model[Any]) -> dict[str, str]:
    """Returns the reason and the cure for each Greek that most models have, and this one does not."""
    reasons = {}
    if not model.vega_parameter:
        under = "The model of a surface" if reads_surface(model.terms) else model.name
        reasons["vega"] = f"{under} has no vega: ask for implied_vega, or for model.*"
    if not model.has_variance:
        heavy = "The upward jumps of this model are so heavy that no hedge has a finite variance"
        reasons[MINIMUM_VARIANCE_DELTA] = f"{heavy}, so no {MINIMUM_VARIANCE_DELTA}: ask for delta"
    return reasons


def check_greek_names(names: Sequence[str], model: Model[Any]) -> None:
    """Refuses the name of a Greek that this model lacks."""
    known = greek_names(model) if names else []
    for name in names:
        if name in PAIR_GREEKS:
            raise refusal(
                "greeks", f"{name} is of two members of a basket, and the trade has one underlying: remove it"
            )
        if name not in known:
            cure = f"{suggestion(name, known)}Use model.* or {', '.join(known)}"
            raise refusal("greeks", lacking_greeks(model).get(name, f"{name!r} is no Greek of {model.name}. {cure}"))


class Directions:
    """Makes the Greeks of one trade. Each slope holds the spot still, unless the spot is the factor."""

    def __init__(
        self, market: Market, model: Model[Any], discounting: Curve, maturity: float, has_option: bool
    ) -> None:
        """`has_option` is false for a trade that is only cash flows, which no volatility moves."""
        self.market, self.model, self.maturity, self.has_option = market, model, maturity, has_option
        self._discounting = discounting
        self.errors: dict[str, dict[str, float]] = {}
        """Where a Greek's slopes are not exact, errors[g][h] = c adds c times the size of the Greek h to the bias of g."""

    def named(self, name: str) -> Greek:
        """Returns one of the model's `greek_names`, other than those in a desk's units."""
        market, model = self.market, self.model
        match name:
            case "delta":
                return Greek(name, RiskFactor(Kind.SPOT), forward_slope=1 / market.modelled_spot)
            case "gamma":
                return replace(self.named("delta"), name=name, second=self.named("delta"))
            case "rho":
                return self.at_same_spot(Greek(name, RiskFactor(Kind.RATE), carry_slope=1.0, rate_slope=1.0))
            case "dividend_rho":
                return self.at_same_spot(Greek(name, RiskFactor(Kind.DIVIDEND_YIELD), carry_slope=-1.0))
            case "theta":
                return Greek(
                    name,
                    RiskFactor(Kind.TIME),
                    forward_slope=-market.short_carry * (market.spot / market.modelled_spot),
                    discount_slope=self._discounting.short_rate,
                    wrt=TIME,
                    wrt_slope=market.clock.speed_today,
                )
            case "implied_vega":
                return self._in_volatility(name)
            case "vanna":
                return replace(self._in_volatility(name), second=self.named("delta"))
            case "volga":
                return self._twice_in_volatility(name)
            case "vega":
                return replace(parameter_greek(str(model.vega_parameter)), name=name, wrt_slope=model.vega_factor())
        return parameter_greek(name.removeprefix("model."))

    def at_same_spot(self, greek: Greek) -> Greek:
        """Returns the Greek with the slope of the modelled price that keeps the spot itself still."""
        in_dividends = float(self.market.price_slopes(greek, 0.0))
        return replace(greek, forward_slope=-in_dividends / self.market.modelled_spot)

    def _in_volatility(self, name: str) -> Greek:
        """Returns a move of 1 in a surface's quotes or, by a stretch of the clock, in the at-the-money one at the maturity."""
        if self.market.has_surface:
            return Greek(name, RiskFactor(Kind.VOLATILITY))
        greek = Greek(name, RiskFactor(Kind.VOLATILITY), wrt=STRETCH)
        if not self.has_option or not isinstance(self.model, TransformModel):
            return greek
        _, slope, error = at_the_money(self.model, float(self.market.clock.at(self.maturity)))
        if not (0 < slope < math.inf and error < _MOST_RELATIVE_ERROR):
            reason = f"This model has no clear at-the-money implied volatility at this maturity, so no {name}"
            raise refusal("greeks", f"{reason}: ask for model.*")
        self.errors[name] = {name: error}
        return replace(greek, wrt_slope=math.sqrt(self.maturity) / slope)

    def _twice_in_volatility(self, name: str) -> Greek:
        """The speed of the clock bends so that the volatility moves in a straight line."""
        vega = self._in_volatility(name)
        if name not in self.errors or not isinstance(self.model, TransformModel):
            return replace(vega, second=vega)
        slope = math.sqrt(self.maturity) / vega.wrt_slope
        bend, error = deviation_bend(self.model, float(self.market.clock.at(self.maturity)))
        relative_error, by_bend = self.errors[name][name], vega.wrt_slope / slope
        of_vega = by_bend * (error + relative_error * (slope + abs(bend)))
        self.errors[name] = {name: 2 * relative_error, "implied_vega": of_vega}
        return replace(vega, wrt_bend=vega.wrt_slope * by_bend * (slope - bend), second=vega)
