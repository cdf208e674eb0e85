"""The claims of Asian options."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltus.claims.claim import (
    Claim,
    Forwards,
    Hints,
    LimitOfDates,
    OnTimeSteps,
    Parity,
    PayingRegion,
    equal_weights,
    last_price_control,
    on_last_date,
)
from saltus.claims.forms import Quantity, Running
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.payoff import BridgedPayoff, PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.clock import steps_between
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.operations import Program

_MIDPOINT_ORDER = 2  # fixings at the middles of n equal steps miss the continuous average's option by 1/n²
_NO_STRIKE = 1e-12  # as a share of the spot: a call struck here pays the mean itself


def _middles(ends: Array) -> tuple[Array, Array]:
    """Returns the middle of each step, and its share of them all."""
    lengths = steps_between(ends)
    return ends - lengths / 2, lengths / ends[-1]


@dataclass(frozen=True, eq=False)
class ArithmeticAsianClaim(Claim):
    """Pays (side·(Σ weights[i]·Sᵢ − strike))⁺. The past fixings have been taken off the strike, which is still positive.

    Under continuous monitoring, the one term is the mean of the price up to the one date.
    """

    weights: Array
    strike: float
    side: float

    def forms(self) -> Iterable[object]:
        yield self._running()
        yield OnTimeSteps(self._bridged_payoff)
        yield LimitOfDates(_MIDPOINT_ORDER, self._on_steps)
        if self.side > 0:
            yield Parity(replace(self, side=-1.0), self._forward())

    @cached_property
    def hints(self) -> Hints:
        # The geometric mean stands in for the arithmetic one, which a single high fixing can also lift.
        shares, log_level = self.weights / self.weights.sum(), math.log(self._mean_at_strike)
        return Hints(
            growth=np.ones(len(self.times)) if self.side > 0 else None,
            is_never_negative=True,
            is_lipschitz=True,
            is_integrable=True,
            reads_price_map=True,  # which only lowers the strike
            paying_region=PayingRegion(shares, log_level, self.side, on_the_way=self.side > 0),
            log_distances=self._log_distances,
            controls=self._controls,
        )

    def _forward(self) -> Linear:
        """Returns the average less the strike, which is the call less the put."""
        return Linear(-self.strike, self.times, self.weights)

    @cached_property
    def _weighting(self) -> tuple[float, Array | None]:
        """The mean weight, and each date's over that if they differ."""
        if not np.ptp(self.weights):
            return float(self.weights[0]), None
        return float(self.weights.mean()), self.weights / self.weights.mean()

    @property
    def _mean_at_strike(self) -> float:
        """The mean of the future fixings at which the option is at the money."""
        return float(self.strike / self.weights.sum())

    def _running(self) -> Running:
        # A put is bounded, and needs a shorter grid than the call.
        weight, relative_weights = self._weighting
        put = StrikePayoff(self.strike, -weight, self.strike / weight, side=-1.0)
        return Running(Quantity.SUM, put, self._forward() if self.side > 0 else Linear(), relative_weights)

    @cached_property
    def program(self) -> Program:
        return Linear(-self.side * self.strike, self.times, self.side * self.weights).program(floor=0)

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.products.asian.payoff import ArithmeticPayoff

        strike = self.strike - float((self.weights * timeline.price_map.prices(0.0)).sum())
        return ArithmeticPayoff(*self._weighting, max(strike, _NO_STRIKE * self.strike), self.side)

    def _bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        from saltus.products.asian.payoff import ArithmeticPayoff, ContinuousAverage

        return ContinuousAverage(ArithmeticPayoff(*self._weighting, self.strike, self.side), is_geometric=False)

    def _on_steps(self, ends: Array) -> Claim:
        middles, shares = _middles(ends)
        return ArithmeticAsianClaim(middles, self.weights.sum() * shares, self.strike, self.side)

    def _log_distances(self, log_prices: Array) -> Array:
        return np.full(len(self.times), math.log((self.weights * np.exp(log_prices)).sum() / self.strike))

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the average itself, the geometric mean, and a put on that (Kemna and Vorst 1990)."""
        if len(times) == 1:
            return last_price_control(times, spot)
        weights = _middles(times)[1] if self.continuously_monitored else self.weights / self.weights.sum()
        return [
            Forwards(times, weights),
            LogLinearClaim.on_mean(times, weights, StrikePayoff.option("call", _NO_STRIKE * spot)),
            LogLinearClaim.on_mean(times, weights, StrikePayoff.option("put", self._mean_at_strike)),
        ]


@dataclass(frozen=True, eq=False)
class GeometricAsianClaim(LogLinearClaim):
    """An option on a geometric average, whose past fixings are in the offset."""

    def forms(self) -> Iterable[object]:
        yield from super().forms()
        yield OnTimeSteps(self._bridged_payoff)
        yield LimitOfDates(_MIDPOINT_ORDER, self._on_steps)

    @cached_property
    def hints(self) -> Hints:
        return super().hints._replace(controls=self._controls)

    def _bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        from saltus.products.asian.payoff import ContinuousAverage

        return ContinuousAverage(self.payoff(timeline), is_geometric=True)

    def _on_steps(self, ends: Array) -> Claim:
        middles, shares = _middles(ends)
        return GeometricAsianClaim(middles, self.option, self.weights.sum() * shares, np.zeros(len(ends)), self.offset)

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the arithmetic average, and a European put at the mean that puts this option at the money."""
        if len(times) == 1:
            return last_price_control(times, spot)
        mean_at_strike = math.exp((math.log(self.option.strike) - self.offset) / self.weights.sum())
        return [
            Forwards(times, equal_weights(len(times))),
            LogLinearClaim.on_mean(times, on_last_date(len(times)), StrikePayoff.option("put", mean_at_strike)),
        ]
