"""A Greek: a derivative of the price in one or two risk factors, and how each of those moves what methods read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from saltus.market.factors import Bucket, Kind, Patch, RiskFactor
from saltus.models.base import OF_LENGTHS, Model
from saltus.numerics.arrays import Number

_Model = TypeVar("_Model", bound=Model[Any])


@dataclass(frozen=True)
class Greek:
    """A derivative of the price. Each slope says how fast a quantity moves, for each unit of its first factor."""

    name: str
    factor: RiskFactor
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
    wrt_bend: float = 0.0
    """Its second derivative. Only STRETCH has one, since the volatility is not linear in the speed of the clock."""
    profile: Callable[[Number], Number] | None = None
    """For a factor that acts on some times alone, a function g(t) that stands in place of the time t: the log forward's
    slope is carry_slope·g(t), and under STRETCH that of the model's time is wrt_slope·g(t)."""
    cash_ex_date: float | None = None
    """If the factor is the amount of a cash dividend, when that goes ex, in years."""
    second: "Greek | None" = None
    """For a second derivative, the first-order Greek in its other factor."""

    @property
    def order(self) -> int:
        return 2 if self.second else 1

    @property
    def in_spot(self) -> bool:
        """Whether it is a derivative in the spot alone: delta or gamma."""
        return self.factor.kind is Kind.SPOT and (self.second is None or self.second.in_spot)

    @property
    def is_gamma(self) -> bool:
        return self.second is not None and self.in_spot

    @property
    def is_delta(self) -> bool:
        return self.second is None and self.in_spot

    @property
    def moves_surface(self) -> bool:
        """Whether its first factor is the volatilities of a surface, and not the speed of a model's clock."""
        return self.factor.kind is Kind.VOLATILITY and self.wrt is None

    @property
    def moves_strikes(self) -> bool:
        """Whether it is a bucket of a surface's strikes."""
        return isinstance(self.factor.key, Patch) and bool(self.factor.key.nodes)

    @property
    def direction(self) -> str | None:
        """What the model is differentiated in. That is `wrt`, but each bucket of the clock is a direction of its own."""
        return self.name if self.wrt and self.profile else self.wrt

    @property
    def kinks(self) -> list[float]:
        """The times at which a bucket's `profile` changes slope."""
        return self.factor.key.kinks if isinstance(self.factor.key, Bucket) else []

    def _profile_at(self, times: Number) -> Number:
        return self.profile(times) if self.profile else times

    def log_growth_slopes(self, times: Number) -> Number:
        """Returns the slope of log(forward/spot), for one time or an array of them."""
        return self.carry_slope * self._profile_at(times) if self.carry_slope else 0.0 * times

    def log_forward_slopes(self, times: Number) -> Number:
        """Returns the slope of the modelled price's log forward, for one time or an array of them."""
        return self.forward_slope + self.log_growth_slopes(times)

    def log_discount_slopes(self, times: Number) -> Number:
        """Returns the slope of the log discount factor, for one time or an array of them."""
        return self.discount_slope - (self.rate_slope * self._profile_at(times) if self.rate_slope else 0.0 * times)

    def wrt_change(self, size: float) -> float:
        """Returns by how much `wrt` changes when the first factor is bumped by `size`."""
        return size * (self.wrt_slope + size * self.wrt_bend / 2)

    def bumped_model(self, model: _Model, size: float) -> _Model:
        """Returns the model after the first factor is bumped by `size`."""
        if self.wrt is None or self.wrt in OF_LENGTHS:
            return model
        return model.replaced({self.wrt: model.parameters()[self.wrt] + self.wrt_change(size)})


@dataclass(frozen=True)
class SharedGreek(Greek):
    """A basket's derivative in a factor that all its members have, as they have time. Its own slopes move the discounting."""

    of_members: Mapping[str, Greek] = field(default_factory=dict)


@dataclass(frozen=True)
class SumOfGreeks(Greek):
    """A weighted sum of the Greeks of a basket's members. It is computed with them, as their errors are not independent."""

    weights: Mapping[str, float] = field(default_factory=dict)
    """By the names of those."""


Bumps = tuple[tuple[Greek, float], ...]
"""First-order Greeks, each with the size by which its factor is bumped."""


def parameter_greek(parameter: str) -> Greek:
    """Returns the derivative in one of the model's parameters."""
    return Greek(f"model.{parameter}", RiskFactor(Kind.PARAMETER, parameter), wrt=parameter)


def moved_by(greeks: Sequence[Greek]) -> tuple[str, ...]:
    """Returns what a model must be differentiated in to give these Greeks: parameters, and perhaps OF_LENGTHS."""
    return tuple(dict.fromkeys(greek.wrt for greek in greeks if greek.wrt))
