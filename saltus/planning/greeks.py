"""Every Greek is a direction in which to move the forwards, the discount factor and the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from saltus.errors import refusal
from saltus.market import Market
from saltus.models.base import TIME, Model
from saltus.numerics.arrays import Number

MARKET_GREEKS = ("delta", "gamma", "rho", "dividend_rho", "theta")


@dataclass(frozen=True)
class Greek:
    name: str
    level: float = 0.0
    """How fast every log forward moves."""
    carry: float = 0.0
    """How fast a log forward moves besides, for each year that it is away."""
    discount: float = 0.0
    """How fast the log of the discount factor moves."""
    wrt: str | None = None
    """The model parameter that moves, or TIME."""
    factor: float = 1.0
    """How fast that moves."""

    def log_forwards(self, times: Number) -> Number:
        return self.level + self.carry * times

    @property
    def is_gamma(self) -> bool:
        """Gamma has delta's direction, and takes it twice."""
        return self.name == "gamma"

    @property
    def in_spot(self) -> bool:
        return self.name in ("delta", "gamma")


def spelt_out(names: Sequence[str], model: Model[Any]) -> list[str]:
    every = [f"model.{name}" for name in model.parameters()]
    return list(dict.fromkeys(each for name in names for each in (every if name == "model.*" else [name])))


def greeks_of_model(model: Model[Any]) -> list[str]:
    return [*MARKET_GREEKS, *["vega"] * bool(model.vega_parameter), *spelt_out(["model.*"], model)]


def greeks_of(names: Sequence[str], model: Model[Any], market: Market, maturity: float) -> tuple[Greek, ...]:
    known = [
        Greek("delta", level=1 / market.spot),
        Greek("gamma", level=1 / market.spot),
        Greek("rho", carry=1.0, discount=-maturity),
        Greek("dividend_rho", carry=-1.0),
        Greek("theta", level=-market.short_carry, discount=market.short_rate, wrt=TIME),
        *(Greek(f"model.{name}", wrt=name) for name in model.parameters()),
    ]
    if model.vega_parameter:
        known.append(Greek("vega", wrt=model.vega_parameter, factor=model.vega_factor()))
    by_name = {greek.name: greek for greek in known}
    wanted = spelt_out(names, model)
    for name in wanted:
        if name == "vega" and name not in by_name:
            raise refusal("greeks", f"{model.name} has no vega: ask for model.* to get the Greek of each parameter")
        if name not in by_name:
            raise refusal("greeks", f"{name!r} is no Greek of {model.name}: use model.* or {', '.join(by_name)}")
    return tuple(by_name[name] for name in wanted)


def moved_by(greeks: Sequence[Greek]) -> tuple[str, ...]:
    """What a model must be differentiated in, to give these Greeks."""
    return tuple(dict.fromkeys(greek.wrt for greek in greeks if greek.wrt))
