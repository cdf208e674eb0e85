"""The Greeks. Each is a direction in which to move the forwards, the discount factors and the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from saltus.contracts.base import suggestion
from saltus.errors import refusal
from saltus.market.market import Market
from saltus.models.base import OF_LENGTHS, STRETCH, TIME, Model
from saltus.numerics.arrays import Number


class InUnits(NamedTuple):
    """A Greek times a factor, and times a power of the spot."""

    greek: str
    factor: float
    spot_power: int = 0


MARKET_GREEKS = ("delta", "gamma", "rho", "dividend_rho", "theta", "implied_vega")
"""The Greeks that every model has."""

DESK_GREEKS = {
    "cash_delta": InUnits("delta", 1.0, spot_power=1),
    "cash_gamma": InUnits("gamma", 1 / 100, spot_power=2),
    "point_vega": InUnits("implied_vega", 1 / 100),
    "day_theta": InUnits("theta", 1 / 365),
    "bp_rho": InUnits("rho", 1 / 10_000),
}
"""Some of those again, in a desk's units."""

ADDITIVE_GREEKS = ("rho", "dividend_rho", "theta", "implied_vega", "vega", *DESK_GREEKS)
"""Those that are amounts of cash for a common move, and so add up across underlyings."""

EVERY_PARAMETER = "model.*"


@dataclass(frozen=True)
class Greek:
    """A derivative of the price. Each slope says how fast a quantity moves for a unit of the Greek's variable."""

    name: str
    forward_slope: float = 0.0
    """The slope of every log forward, whatever its date."""
    carry_slope: float = 0.0
    """The slope of the rate at which the forwards grow."""
    discount_slope: float = 0.0
    """The slope of every log discount factor, whatever its date."""
    rate_slope: float = 0.0
    """The slope of the rate at which cash is discounted."""
    wrt: str | None = None
    """The model parameter that moves, or one of OF_LENGTHS."""
    wrt_slope: float = 1.0
    """The slope of that parameter."""

    def log_forward_slopes(self, times: Number) -> Number:
        """Returns the slope of the log forward, for one time or an array of them."""
        return self.forward_slope + self.carry_slope * times

    def log_discount_slopes(self, times: Number) -> Number:
        """Returns the slope of the log discount factor, for one time or an array of them."""
        return self.discount_slope - self.rate_slope * times

    def moved_model(self, model: Model[Any], size: float) -> Model[Any]:
        """Returns the model after the Greek's variable has moved by `size`."""
        if self.wrt is None or self.wrt in OF_LENGTHS:
            return model
        return model.replaced({self.wrt: model.parameters()[self.wrt] + size * self.wrt_slope})

    @property
    def is_gamma(self) -> bool:
        """Whether this is gamma, which has delta's direction and takes it twice."""
        return self.name == "gamma"

    @property
    def in_spot(self) -> bool:
        """Whether this is delta or gamma."""
        return self.name in ("delta", "gamma")


def parameter_greek(parameter: str) -> Greek:
    """Returns the derivative in one of the model's parameters."""
    return Greek(f"model.{parameter}", wrt=parameter)


def spelt_out(names: Sequence[str], model: Model[Any]) -> list[str]:
    """Returns the names, each once, with `model.*` replaced by a name for each of the model's parameters."""
    spelt: list[str] = []
    for name in names:
        spelt += [f"model.{parameter}" for parameter in model.parameters()] if name == EVERY_PARAMETER else [name]
    return list(dict.fromkeys(spelt))


def greek_names(model: Model[Any]) -> list[str]:
    """Returns the name of every Greek that this model has."""
    vega = ["vega"] if model.vega_parameter else []
    return [*MARKET_GREEKS, *DESK_GREEKS, *vega, *spelt_out([EVERY_PARAMETER], model)]


def greeks_named(names: Sequence[str], model: Model[Any], market: Market) -> tuple[Greek, ...]:
    """Returns the Greeks of these names, in order. A name that this model lacks is refused."""
    if not names:
        return ()
    # The spot is held, so whatever the escrow gains, the free price loses.
    free = market.free_spot
    by_carry = -float(market.escrow.carry_slope(0.0)) / free
    by_time = -market.short_carry * (market.spot / free)
    greeks = [
        Greek("delta", forward_slope=1 / free),
        Greek("gamma", forward_slope=1 / free),
        Greek("rho", forward_slope=by_carry, carry_slope=1.0, rate_slope=1.0),
        Greek("dividend_rho", forward_slope=-by_carry, carry_slope=-1.0),
        Greek("theta", by_time, discount_slope=market.short_rate, wrt=TIME, wrt_slope=market.clock.speed_today),
        Greek("implied_vega", wrt=STRETCH),  # its slope depends on the trade's maturity, so planning sets it
        *map(parameter_greek, model.parameters()),
    ]
    if model.vega_parameter:
        greeks.append(Greek("vega", wrt=model.vega_parameter, wrt_slope=model.vega_factor()))
    known = {greek.name: greek for greek in greeks}
    wanted = spelt_out(names, model)
    for name in wanted:
        if name == "vega" and name not in known:
            raise refusal("greeks", f"{model.name} has no vega: ask for implied_vega, or for model.*")
        if name not in known:
            cure = f"{suggestion(name, greek_names(model))}Use model.* or {', '.join(greek_names(model))}"
            raise refusal("greeks", f"{name!r} is no Greek of {model.name}. {cure}")
    return tuple(known[name] for name in wanted)


def moved_by(greeks: Sequence[Greek]) -> tuple[str, ...]:
    """Returns what a model must be differentiated in to give these Greeks: parameters, and perhaps OF_LENGTHS."""
    return tuple(dict.fromkeys(greek.wrt for greek in greeks if greek.wrt))
