"""The claim of a barrier or a touch that has not been breached."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from saltus.claims.claim import Claim, Hints, OnTimeSteps, PayingRegion, last_price_control, on_last_date
from saltus.claims.event_claim import EventClaim
from saltus.claims.events import ENDED, Corridor, Events, Payout, Trigger
from saltus.claims.forms import OfExtremeAndEnd
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.payoff import BridgedPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.status import Status
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program

_WATCH = """
if (upper and price >= upper) or (lower and price <= lower):
    if ends:
        pay(at_hit)
        end()
    breached = 1
"""
_SETTLE = "pay(max(side * (price - strike), 0) if breached == knocks_in else rebate)"


class Level(NamedTuple):
    """A price whose touching is a breach."""

    price: float
    side: float
    """+1 if it is breached from below, and −1 from above."""

    def is_breached_by(self, price: float) -> bool:
        return self.side * (price - self.price) >= 0


class Knock(NamedTuple):
    """What a breach decides: the holder gets either the option or the rebate. A touch is a rebate with no option."""

    option: StrikePayoff | None
    knocks_in: bool
    """Whether a breach gives the option. If not, it gives the rebate."""
    rebate: float
    rebate_at_hit: bool = False

    def payout(self, breached: bool) -> Payout:
        """Returns what is paid at the maturity."""
        if breached == self.knocks_in:
            return Payout(option=self.option)
        return Payout(0.0 if self.rebate_at_hit else self.rebate)

    @property
    def status_after_breach(self) -> Status:
        return Status.KNOCKED_IN if self.knocks_in else Status.KNOCKED_OUT

    @property
    def paid_at_hit(self) -> float:
        """The cash that is paid on the day of the breach."""
        return self.rebate if self.rebate_at_hit else 0.0


@dataclass(frozen=True, eq=False)
class BarrierClaim(EventClaim):
    """Watches its levels on its first `watched` dates. A last date beyond those is the option's maturity."""

    watched: int
    levels: tuple[Level, ...]
    knock: Knock

    @cached_property
    def events(self) -> Events:
        payouts = [self.knock.payout(breached=False)]
        after_breach = self.knock.payout(breached=True)
        triggers = []
        for level in self.levels:
            next_state = ENDED
            if after_breach != Payout():
                next_state = len(payouts)
                payouts.append(after_breach)
            triggers.append(Trigger(range(self.watched), level.price, level.side, next_state, self.knock.paid_at_hit))
        return Events(tuple(payouts), tuple(triggers))

    def forms(self) -> Iterable[object]:
        yield self.events
        if not self.continuously_monitored:
            return
        prices = {level.side: level.price for level in self.levels}
        inside, outside = self.knock.payout(breached=False), self.knock.payout(breached=True)
        yield Corridor(prices.get(-1.0, 0.0), prices.get(1.0, math.inf), inside, outside, self.knock.paid_at_hit)
        # One extreme says nothing of the other, nor of when a level was first reached.
        if len(self.levels) == 1 and not self.knock.paid_at_hit:
            yield OfExtremeAndEnd(self.levels[0].side)
            yield OnTimeSteps(self._bridged_payoff)

    @cached_property
    def program(self) -> Program:
        knock, levels = self.knock, {level.side: level.price for level in self.levels}
        terms = {
            "upper": levels.get(1.0, 0.0),
            "lower": levels.get(-1.0, 0.0),
            "ends": knock.payout(breached=True) == Payout(),
            "at_hit": knock.paid_at_hit,
            "knocks_in": knock.knocks_in,
            "rebate": knock.payout(breached=not knock.knocks_in).cash,
            "side": knock.option.side if knock.option else 0.0,
            "strike": knock.option.strike if knock.option else 0.0,
        }
        events = [Event(range(self.watched), _WATCH, pays_at_once=True), Event([len(self.times) - 1], _SETTLE)]
        return compiled(Source(self.times, events, terms, {"breached": 0}))

    def on_dates(self, ends: Array) -> Claim:
        return (
            replace(self, times=ends, watched=len(ends), continuously_monitored=False)
            if self.continuously_monitored
            else self
        )

    def _bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        from saltus.products.barrier.payoff import BridgedBarrier

        (level,) = self.levels
        return BridgedBarrier(level.price, level.side, self.knock.payout(False), self.knock.payout(True))

    @cached_property
    def hints(self) -> Hints:
        of_events = super().hints
        has_ceiling = any(level.side > 0 for level in self.levels)
        is_capped = has_ceiling and not self.knock.knocks_in and self.watched == len(self.times)
        return of_events._replace(
            growth=None if is_capped else of_events.growth,
            is_never_negative=True,
            is_integrable=True,  # each level leads to a state of its own, so every state holds a band of paths
            paying_region=self._paying_region(),
            controls=self._controls,
        )

    def _paying_region(self) -> PayingRegion | None:
        option, knocks_in, rebate, _ = self.knock
        last = on_last_date(len(self.times))
        only_level = self.levels[0] if len(self.levels) == 1 else None
        if option is None:
            if only_level is None or knocks_in:
                return None
            return PayingRegion(last, math.log(only_level.price), only_level.side, on_the_way=True)
        if rebate:
            return None
        if only_level and knocks_in and only_level.side == option.side and option.in_the_money(only_level.price):
            return PayingRegion(last, math.log(only_level.price), option.side, on_the_way=True)
        return PayingRegion(last, math.log(option.strike), option.side)

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns digitals and puts on the last price, struck where this payoff jumps or bends."""
        option = self.knock.option
        if len(times) == 1 and not self.continuously_monitored:
            return last_price_control(times, spot)
        puts = []
        for level in self.levels:
            puts += [StrikePayoff.digital_put(level.price), StrikePayoff.option("put", level.price)]
        if len(times) > 1:
            controls = last_price_control(times, spot)
            strikes = [option.strike] if option else []
        else:  # only the end is simulated, and the chance of a breach given the end bends all the way to the spot
            controls = []
            strikes = [math.sqrt(level.price * spot) for level in self.levels] + [option.strike if option else spot]
        puts += [StrikePayoff.option("put", strike) for strike in strikes]
        return controls + [LogLinearClaim.on_mean(times, on_last_date(len(times)), put) for put in puts]
