"""The Greeks. Each is a direction in which to move the forwards, the discount factors and the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from saltus.errors import refusal
from saltus.market.market import Market
from saltus.models.base import TIME, Model
from saltus.numerics.arrays import Number

MARKET_GREEKS = ("delta", "gamma", "rho", "dividend_rho", "theta")
"""The Greeks that every model has."""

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
    """The model parameter that moves, or TIME."""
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
        if self.wrt is None or self.wrt == TIME:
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
    return [*MARKET_GREEKS, *vega, *spelt_out([EVERY_PARAMETER], model)]


def greeks_named(names: Sequence[str], model: Model[Any], market: Market) -> tuple[Greek, ...]:
    """Returns the Greeks of these names, in order. A name that this model lacks is refused."""
    if not names:
        return ()
    greeks = [
        Greek("delta", forward_slope=1 / market.spot),
        Greek("gamma", forward_slope=1 / market.spot),
        Greek("rho", carry_slope=1.0, rate_slope=1.0),
        Greek("dividend_rho", carry_slope=-1.0),
        Greek("theta", forward_slope=-market.short_carry, discount_slope=market.short_rate, wrt=TIME),
        *map(parameter_greek, model.parameters()),
    ]
    if model.vega_parameter:
        greeks.append(Greek("vega", wrt=model.vega_parameter, wrt_slope=model.vega_factor()))
    known = {greek.name: greek for greek in greeks}
    wanted = spelt_out(names, model)
    for name in wanted:
        if name == "vega" and name not in known:
            raise refusal("greeks", f"{model.name} has no vega: ask for model.* to get the Greek of each parameter")
        if name not in known:
            raise refusal("greeks", f"{name!r} is no Greek of {model.name}: use model.* or {', '.join(known)}")
    return tuple(known[name] for name in wanted)


def moved_by(greeks: Sequence[Greek]) -> tuple[str, ...]:
    """Returns what a model must be differentiated in to give these Greeks: parameters, and perhaps TIME."""
    return tuple(dict.fromkeys(greek.wrt for greek in greeks if greek.wrt))
