"""The claims of options whose strike is an average."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Forwards, Hints, SpotTie, on_last_date
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array


def geometric_strike(times: Array, weights: Array, option: StrikePayoff) -> LogLinearClaim:
    """Returns G·option(S/G), where S is the last price and G the product of the prices to these powers."""
    return LogLinearClaim(times, option, weights=on_last_date(len(times)) - weights, scaling=weights)


class _PositivePart(PathPayoff):
    """Pays (cash + Σ units[i]·Sᵢ)⁺."""

    def __init__(self, amount: Linear) -> None:
        self._cash = amount.cash
        self._units = amount.units[:, None]

    def value(self, log_prices: Array) -> Array:
        paid: Array = np.maximum(self._cash + (self._units * np.exp(log_prices)).sum(0), 0.0)
        return paid

    def gradient(self, log_prices: Array) -> Array:
        holdings = self._units * np.exp(log_prices)
        return np.where(self._cash + holdings.sum(0) > 0, holdings, 0.0)


@dataclass(frozen=True, eq=False)
class AverageStrikeClaim(Claim):
    """Pays (side·(S − fixed − Σ weights[i]·Sᵢ))⁺, where S is the last price."""

    weights: Array
    fixed: float
    side: float

    def payoff(self, timeline: Timeline) -> PathPayoff:
        units = self.side * (on_last_date(len(self.times)) - self.weights)
        return _PositivePart(Linear(-self.side * self.fixed, self.times, units))

    @cached_property
    def hints(self) -> Hints:
        tie = SpotTie(0.0 if self.fixed else 1.0)
        return super().hints._replace(is_never_negative=True, is_lipschitz=True, spot_tie=tie, controls=self._controls)

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the average, the last price, and a put that is struck at the geometric mean instead."""
        forwards: list[Claim] = [Forwards(times, self.weights), Forwards(times, on_last_date(len(times)))]
        past_share = 1 - self.weights.sum()
        past_factor = (self.fixed / past_share) ** past_share if self.fixed else 1.0
        return [*forwards, geometric_strike(times, self.weights, StrikePayoff.option("put", past_factor))]
