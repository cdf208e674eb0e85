"""The claim of a lookback option."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.claim import (
    Claim,
    Forwards,
    Hints,
    OnTimeSteps,
    PayingRegion,
    SpotTie,
    equal_weights,
    last_price_control,
    on_last_date,
)
from saltus.claims.forms import Extreme, OfExtremeAndEnd, Quantity, Running
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.payoff import BridgedPayoff, PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program

NO_EXTREME = 1e100
"""With the opposite sign to its side, it is a start that any price passes."""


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

    def forms(self) -> Iterable[object]:
        quantity = Quantity.MAXIMUM if self.side > 0 else Quantity.MINIMUM
        beyond_start = StrikePayoff.option("call" if self.side > 0 else "put", self.start)
        last_units = -self.side if self.is_floating else 0.0
        rest = Linear.holding(last_units, self.times[-1], cash=self.side * (self.start - self.strike))
        yield Running(quantity, beyond_start, rest)
        if self.continuously_monitored:
            yield Extreme(self.side, self.start, self.follows_spot == 1, rest)
            yield OfExtremeAndEnd(self.side)
            yield OnTimeSteps(self._bridged_payoff)

    @cached_property
    def program(self) -> Program:
        return _program(self, {"extreme": (self.start, 0)})

    def on_dates(self, ends: Array) -> Claim:
        if not (self.follows_spot or self.continuously_monitored):
            return self
        return _ReadsToday(
            np.append(0.0, ends), self.side, self.start, self.strike, self.is_floating, self.follows_spot
        )

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.products.lookback.payoff import LookbackPayoff

        return LookbackPayoff(self.side, self.start, self.strike, self.is_floating)

    def _bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        from saltus.products.lookback.payoff import BridgedLookback

        return BridgedLookback(self.payoff(timeline), self.side)

    @cached_property
    def hints(self) -> Hints:
        dates, log_start = len(self.times), math.log(self.start)
        beyond_strike = PayingRegion(on_last_date(dates), log_start, self.side, on_the_way=True)
        return Hints(
            growth=np.ones(dates) if self.side > 0 or self.is_floating else None,
            is_never_negative=True,
            is_lipschitz=True,
            is_integrable=True,
            is_slow_to_integrate=True,  # its integral is found one path at a time
            spot_tie=SpotTie(self.follows_spot, cash=self.side * self.strike),
            paying_region=beyond_strike if self.start == self.strike else None,
            log_distances=lambda log_prices: log_prices - log_start,
            controls=self._controls,
        )

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns forwards, and puts struck at the start, on the last price and on the mean."""
        dates = len(times)
        if dates == 1 and not self.continuously_monitored:
            return last_price_control(times, spot)
        weightings = [on_last_date(dates), equal_weights(dates)] if dates > 1 else [on_last_date(dates)]
        put = StrikePayoff.option("put", self.start)
        return [
            *(Forwards(times, weights) for weights in weightings),
            *(LogLinearClaim.on_mean(times, weights, put) for weights in weightings),
        ]


def _program(claim: LookbackClaim, extremes: dict[str, tuple[float, int]]) -> Program:
    """Returns the mean of the payoffs on some extremes. Each has a start, and the place of the first date that it reads."""
    dates, take = len(claim.times), "max" if claim.side > 0 else "min"
    events = [Event(range(first, dates), f"{name} = {take}({name}, price)") for name, (_, first) in extremes.items()]
    mean = f"({' + '.join(extremes)}) / {len(extremes)}"
    events.append(Event([dates - 1], f"pay(side * ({mean} - {'price' if claim.is_floating else 'strike'}))"))
    state = {name: start for name, (start, _) in extremes.items()}
    return compiled(Source(claim.times, events, {"side": claim.side, "strike": claim.strike}, state))


@dataclass(frozen=True, eq=False)
class _ReadsToday(LookbackClaim):
    """A lookback whose first date is today. On the kink, it is the mean of one that follows the spot and one that does not."""

    @cached_property
    def program(self) -> Program:
        if not self.follows_spot:
            return super().program
        fixed = {} if self.follows_spot == 1 else {"fixed": (self.start, 1)}
        return _program(self, {"extreme": (-self.side * NO_EXTREME, 0)} | fixed)


@dataclass(frozen=True, eq=False)
class StartsAtSpot(LookbackClaim):
    """A new lookback whose price is not in proportion to the spot, so that its payoff must read the spot itself."""

    @cached_property
    def hints(self) -> Hints:
        return super().hints._replace(reads_spot=True)

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.products.lookback.payoff import LookbackPayoff, MeanOfTwo

        following = LookbackPayoff(self.side, timeline.spot, self.strike, self.is_floating)
        # On the kink, the start follows the spot on one side and stays at the strike on the other.
        return following if self.follows_spot == 1 else MeanOfTwo(following, super().payoff(timeline))
