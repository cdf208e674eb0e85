"""The claims of options whose strike is an average."""

from dataclasses import dataclass
from functools import cached_property

from saltus.claims.claim import Claim, Forwards, Hints, SpotTie, on_last_date
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array
from saltus.programs.operations import Program


def geometric_strike(times: Array, weights: Array, option: StrikePayoff) -> LogLinearClaim:
    """Returns G·option(S/G), where S is the last price and G the product of the prices to these powers."""
    return LogLinearClaim(times, option, weights=on_last_date(len(times)) - weights, scaling=weights)


@dataclass(frozen=True, eq=False)
class AverageStrikeClaim(Claim):
    """Pays (side·(S − fixed − Σ weights[i]·Sᵢ))⁺, where S is the last price."""

    weights: Array
    fixed: float
    side: float

    @cached_property
    def program(self) -> Program:
        units = self.side * (on_last_date(len(self.times)) - self.weights)
        return Linear(-self.side * self.fixed, self.times, units).program(floor=0)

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
