"""The claim of an option that may be exercised early."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Hints, LimitOfDates
from saltus.claims.event_claim import EventClaim
from saltus.claims.events import Events, Exercise, Payout
from saltus.claims.forms import American
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.dividends import EVE
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program


@dataclass(frozen=True, eq=False)
class BermudanClaim(EventClaim):
    """Pays the option on whichever of its dates the holder chooses."""

    option: StrikePayoff
    exercisable_today: bool
    ex_dates: Array

    @cached_property
    def events(self) -> Events:
        before_maturity = range(len(self.times) - 1)
        exercise = Exercise(before_maturity, self.option, today=self.exercisable_today)
        return Events(payouts=(Payout(option=self.option),), exercise=exercise)

    def forms(self) -> Iterable[object]:
        yield self.events
        if self.continuously_monitored:
            yield American(self.option)
            yield LimitOfDates(1, self._on_steps)

    @cached_property
    def program(self) -> Program:
        last, paid = len(self.times) - 1, "max(side * (price - strike), 0)"
        events = [Event(range(last), f"holder_may_end({paid})"), Event([last], f"pay({paid})")]
        return compiled(Source(self.times, events, {"side": self.option.side, "strike": self.option.strike}))

    def payoff(self, timeline: Timeline) -> PathPayoff:
        """Its events alone cannot say when it is exercised, so on paths it is its program."""
        return Claim.payoff(self, timeline)

    @cached_property
    def hints(self) -> Hints:
        return super().hints._replace(is_never_negative=True, is_scripted=True, pays_early=True)

    @property
    def exercise_today(self) -> StrikePayoff | None:
        return self.option if self.exercisable_today else None

    def on_dates(self, ends: Array) -> Claim:
        return replace(self, times=ends, exercisable_today=False, continuously_monitored=False)

    def _on_steps(self, ends: Array) -> Claim:
        """A step that ends on an ex-date offers exercise on its eve, when the price still has the dividend."""
        is_ex_date = np.abs(ends[:, None] - self.ex_dates).min(1, initial=np.inf) < EVE / 2
        times = np.where(is_ex_date, ends - EVE, ends)
        return replace(self, times=np.union1d(times, ends[-1:]), continuously_monitored=False)
