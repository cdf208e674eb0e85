"""Options on a weighted sum of log prices, whose transform every model knows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from saltus.claims.claim import Claim, Hints, Parity, PayingRegion
from saltus.claims.forms import SquaredReturns
from saltus.claims.linear import Linear
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program

_SUMS = "total += weights[n] * log(price)\nscale += scaling[n] * log(price)"
_OPTION = """
value = {}
if not jumps:
    pay(exp(scale) * side * units * max(side * (value - strike), 0))
elif (value > strike if side > 0 else value < strike):
    pay(exp(scale) * (cash + units * value))
"""


def step_loads(weights: Array) -> Array:
    """Returns the weights on a path's steps that give the same sum as these weights on its log prices."""
    return np.cumsum(weights[::-1], axis=0)[::-1]


@dataclass(frozen=True, eq=False)
class LogLinearClaim(Claim):
    """Pays exp(Σ scaling[i]·xᵢ)·option(exp(offset + Σ weights[i]·xᵢ)), where xᵢ is the log price on date i."""

    option: StrikePayoff
    weights: Array
    scaling: Array
    offset: float = 0.0

    starts_forward = False
    """Whether it has two dates, and is the first price times the option on the second over the first."""

    @classmethod
    def on_mean(cls, times: Array, weights: Array, option: StrikePayoff) -> Self:
        """Returns the option on a weighted geometric mean of the prices on these dates."""
        return cls(times, option, weights, scaling=np.zeros(len(times)))

    @classmethod
    def european(cls, time: float, option: StrikePayoff) -> Self:
        """Returns the option on the price at one time."""
        return cls.on_mean(np.array([time]), np.array([1.0]), option)

    @property
    def is_on_one_price(self) -> bool:
        is_whole = self.weights.tolist() == [1.0] and not (self.scaling.any() or self.offset)
        return is_whole and not self.continuously_monitored

    @cached_property
    def program(self) -> Program:
        terms: dict[str, float | Array] = self.option._asdict() | {
            "jumps": self.option.jump != 0,
            "weights": self.weights,
            "scaling": self.scaling,
        }
        if self.is_on_one_price:  # a spread has no logarithm
            return compiled(Source(self.times, [Event([0], _OPTION.format("price"))], terms | {"scale": 0}))
        events = [Event(range(len(self.times)), _SUMS), Event([len(self.times) - 1], _OPTION.format("exp(total)"))]
        return compiled(Source(self.times, events, terms, {"total": self.offset, "scale": 0}))

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.claims.log_linear_payoff import LogLinearPayoff

        return LogLinearPayoff(self.option, self.weights, self.scaling, self.offset)

    def forms(self) -> Iterable[object]:
        yield self
        if self._is_call and self.weights.tolist() == [1.0]:
            cash, units, strike, _ = self.option
            below_strike = replace(self, option=StrikePayoff(-cash, -units, strike, side=-1.0))
            yield Parity(below_strike, Linear.holding(units, self.times[0], cash))

    @property
    def _is_call(self) -> bool:
        return self.option.side > 0 and self.option.units != 0

    @cached_property
    def hints(self) -> Hints:
        option = self.option
        exponents = self.scaling + self.weights if self._is_call else self.scaling
        log_level = math.log(option.strike) - self.offset
        return Hints(
            growth=step_loads(exponents) if exponents.any() else None,
            is_never_negative=option.is_never_negative,
            is_lipschitz=option.jump == 0,
            is_integrable=True,
            cash_at_stake=abs(option.jump),
            units_at_stake=abs(option.units),
            paying_region=PayingRegion(self.weights, log_level, option.side),
            log_distances=lambda log_prices: np.full(len(log_prices), (self.weights * log_prices).sum() - log_level),
        )


class OptionSum(NamedTuple):
    """Cash and options, all paid at the payment time. Each option reads only its own dates."""

    cash: float
    options: tuple[LogLinearClaim, ...]


def has_transform(claim: Claim) -> bool:
    """Returns whether a claim has any of the three forms from which a model's cumulant gives its value."""
    return any(claim.form(kind) for kind in (LogLinearClaim, SquaredReturns, OptionSum))
