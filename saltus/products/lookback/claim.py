"""The claim of a lookback option."""

import math
from dataclasses import dataclass, fields

import numpy as np

from saltus.claims.claim import Claim, Forwards, PayingRegion, SpotTie, equal_weights, on_last_date
from saltus.claims.escrowed import EscrowedClaim
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.payoff import BridgedPayoff, PathPayoff
from saltus.claims.running import Extreme, Quantity, Running
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class LookbackClaim(Claim):
    """Pays side·(E − strike), less side·S(T) if the strike floats. E is the extreme of `start` and the prices.

    `start` takes in the strike, and a floating strike's last price is monitored, so the payoff is never negative.
    """

    side: float
    """+1 if E is the maximum, and −1 if it is the minimum."""
    start: float
    strike: float
    """0 if it floats."""
    is_floating: bool
    follows_spot: float
    """1 if `start` is the spot, 0 if it is fixed, and ½ where the two meet."""

    has_path_payoff = True
    has_bridged_payoff = True
    is_lipschitz = True
    is_never_negative = True
    is_integrable = True
    is_cheap_to_integrate = False  # its integral is found one path at a time

    @property
    def running(self) -> Running:
        quantity = Quantity.MAXIMUM if self.side > 0 else Quantity.MINIMUM
        beyond_start = StrikePayoff.option("call" if self.side > 0 else "put", self.start)
        last_units = -self.side if self.is_floating else 0.0
        rest = Linear.holding(last_units, self.times[-1], cash=self.side * (self.start - self.strike))
        return Running(quantity, beyond_start, rest)

    @property
    def extreme(self) -> Extreme | None:
        if not self.continuously_monitored:
            return None
        return Extreme(self.side, self.start, self.follows_spot == 1, self.running.rest)

    @property
    def extreme_side(self) -> float:
        return self.side

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.products.lookback.payoff import LookbackPayoff

        return LookbackPayoff(self.side, self.start, self.strike, self.is_floating)

    def bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        from saltus.products.lookback.payoff import BridgedLookback

        return BridgedLookback(self.payoff(timeline), self.side)

    def under_cash_dividends(self, on_its_dates: bool) -> Claim:
        if not self.follows_spot:
            return super().under_cash_dividends(on_its_dates)
        return EscrowedClaim.of(_StartsAtSpot(**{each.name: getattr(self, each.name) for each in fields(self)}))

    @property
    def growth(self) -> Array | None:
        return np.ones(len(self.times)) if self.side > 0 or self.is_floating else None

    @property
    def spot_tie(self) -> SpotTie:
        return SpotTie(self.follows_spot, cash=self.side * self.strike)

    def log_distances(self, log_prices: Array) -> Array:
        return log_prices - math.log(self.start)

    def paying_region(self) -> PayingRegion | None:
        if self.is_floating or self.start != self.strike:
            return None
        return PayingRegion(on_last_date(len(self.times)), math.log(self.strike), self.side, on_the_way=True)

    def controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns forwards, and puts struck at the start, on the last price and on the mean."""
        dates = len(times)
        if dates == 1 and not self.continuously_monitored:
            return super().controls(times, spot)
        weightings = [on_last_date(dates), equal_weights(dates)] if dates > 1 else [on_last_date(dates)]
        put = StrikePayoff.option("put", self.start)
        return [
            *(Forwards(times, weights) for weights in weightings),
            *(LogLinearClaim.on_mean(times, weights, put) for weights in weightings),
        ]


@dataclass(frozen=True, eq=False)
class _StartsAtSpot(LookbackClaim):
    """A new lookback whose price is not in proportion to the spot, so that its payoff must read the spot itself."""

    reads_spot = True

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.products.lookback.payoff import LookbackPayoff, MeanOfTwo

        following = LookbackPayoff(self.side, timeline.spot, self.strike, self.is_floating)
        # On the kink, the start follows the spot on one side and stays at the strike on the other.
        return following if self.follows_spot == 1 else MeanOfTwo(following, super().payoff(timeline))
