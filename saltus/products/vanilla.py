"""Europeans, digitals and forward starts: options on one log-linear function of the prices."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from saltus.errors import refusal
from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.products.base import TODAY, Aged, Claim, Linear, Trade, midpoints, side_of


class Leg(NamedTuple):
    """Pays cash + units·S where side·(S − strike) > 0."""

    cash: float
    units: float
    strike: float
    side: float

    @classmethod
    def option(cls, right: str, strike: float) -> "Leg":
        side = side_of(right)
        return cls(-side * strike, side, strike, side)

    @property
    def gap(self) -> float:
        """Its jump at the strike."""
        return self.cash + self.units * self.strike

    def pays(self, price: float) -> float:
        return self.cash + self.units * price if self.side * (price - self.strike) > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Vanilla(Claim):
    """Pays exp(Σ scaling[i]·xᵢ)·leg(exp(offset + Σ weights[i]·xᵢ)), with xᵢ the log prices."""

    leg: Leg
    weights: Array
    scaling: Array
    offset: float = 0.0

    @property
    def continuous(self) -> bool:
        return self.leg.gap == 0

    def log_distances(self, log_prices: Array) -> Array:
        return np.full(len(self.times), self.offset + (self.weights * log_prices).sum() - math.log(self.leg.strike))

    @property
    def growth(self) -> Array | None:
        exponents = self.scaling + self.weights * (self.leg.side > 0 and self.leg.units != 0)
        return step_loads(exponents) if exponents.any() else None

    @property
    def cash_at_stake(self) -> float:
        return abs(self.leg.gap)

    @property
    def units_at_stake(self) -> float:
        return abs(self.leg.units)

    def on_dates(self, count: int) -> Claim:
        weights = np.full(count, self.weights.sum() / count)
        return Vanilla(midpoints(self.times[-1], count), self.leg, weights, np.zeros(count), self.offset)

    def by_parity(self) -> tuple[Claim, Linear] | None:
        if self.growth is None or self.weights.tolist() != [1.0]:
            return None
        cash, units, strike, _ = self.leg
        return replace(self, leg=Leg(-cash, -units, strike, -1.0)), Linear(cash, self.times, np.array([units]))


def step_loads(weights: Array) -> Array:
    """Weights on the log prices, as weights on their steps."""
    return np.cumsum(weights[::-1])[::-1]


def terminal(leg: Leg, maturity: float, market: Market) -> Trade:
    if maturity > TODAY:
        return Trade(Vanilla(np.array([maturity]), leg, weights=np.ones(1), scaling=np.zeros(1)))
    if leg.side * (market.spot - leg.strike) > 0:
        return Trade(linear=Linear(leg.cash, np.zeros(1), np.array([leg.units])))
    return Trade()


def european(product: Aged, market: Market) -> Trade:
    return terminal(Leg.option(product.right, product.strike), product.maturity, market)


def digital(product: Aged, market: Market) -> Trade:
    cash, units = (product.amount, 0.0) if product.pays == "cash" else (0.0, product.amount)
    trade = terminal(Leg(cash, units, product.strike, side_of(product.right)), product.maturity, market)
    return replace(trade, notional=cash + units * market.spot)


def forward_start(product: Aged, market: Market) -> Trade:
    reset, maturity = product.reset, product.maturity
    if reset > maturity + TODAY:
        raise refusal("product.reset", "The reset is after the maturity: move one of them")
    if reset <= TODAY:
        if reset < -TODAY and product.reset_spot is None:
            raise refusal("product.reset_spot", "The reset is past: give the price at that time")
        strike = product.moneyness * (product.reset_spot or market.todays_close)
        return terminal(Leg.option(product.right, strike), maturity, market)
    if product.reset_spot is not None:
        raise refusal("product.reset_spot", "The reset is still to come: remove reset_spot")
    leg = Leg.option(product.right, product.moneyness)
    if reset >= maturity - TODAY:
        return Trade(linear=Linear(0.0, np.array([maturity]), np.array([leg.pays(1.0)])))
    return Trade(Vanilla(np.array([reset, maturity]), leg, weights=np.array([-1.0, 1.0]), scaling=np.array([1.0, 0.0])))
