"""Barrier and touch options."""

import math
from dataclasses import dataclass, replace

import numpy as np

from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.products.base import Aged, Claim, Linear, Trade, ending_at, schedule_times
from saltus.products.vanilla import Leg, terminal

_NOTHING = Leg(0.0, 0.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Gate(Claim):
    """Pays the leg on the last price if the first `watched` prices leave the gate open, and else the rebate."""

    watched: int
    barrier: float
    direction: float
    """+1 if the barrier is breached from below."""
    opens_on_breach: bool
    leg: Leg
    rebate: float

    @property
    def continuous(self) -> bool:
        return False

    @property
    def side_watched(self) -> float:
        return self.direction

    def log_distances(self, log_prices: Array) -> Array:
        to_strike = log_prices[-1] - math.log(self.leg.strike) if self.leg.units else math.inf
        return np.array([log_prices - math.log(self.barrier), np.full(len(self.times), to_strike)])

    @property
    def growth(self) -> Array | None:
        capped = self.direction > 0 and not self.opens_on_breach and self.watched == len(self.times)
        return np.ones(len(self.times)) if self.leg.units > 0 and not capped else None

    @property
    def cash_at_stake(self) -> float:
        return abs(self.leg.pays(self.barrier) - self.rebate)

    @property
    def units_at_stake(self) -> float:
        return abs(self.leg.units)


def _gated(product: Aged, market: Market, leg: Leg, opens_on_breach: bool, rebate: float) -> Trade:
    today, times = schedule_times(product.monitoring, product.maturity, "monitoring")
    direction = 1.0 if product.direction == "up" else -1.0
    seen = [market.todays_close] * today + [market.spot] * (product.monitoring == "continuous")
    breached = bool(product.breached) or any(direction * (price - product.barrier) >= 0 for price in seen)
    if not breached and len(times):
        dates = ending_at(times, product.maturity) if leg.units else times
        return Trade(
            Gate(
                dates,
                len(times),
                product.barrier,
                direction,
                opens_on_breach,
                leg,
                rebate,
                always=product.monitoring == "continuous",
            )
        )
    if breached != opens_on_breach:
        return Trade(linear=Linear(rebate))
    return terminal(leg, product.maturity, market) if leg.units else Trade()


def barrier(product: Aged, market: Market) -> Trade:
    return _gated(product, market, Leg.option(product.right, product.strike), product.knock == "in", product.rebate)


def touch(product: Aged, market: Market) -> Trade:
    """A touch is the rebate of a barrier option on nothing."""
    trade = _gated(product, market, _NOTHING, product.pays_if == "untouched", product.amount)
    return replace(trade, notional=product.amount)
