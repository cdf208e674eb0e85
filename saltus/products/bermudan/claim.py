"""The claim of an option that may be exercised early."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.event_claim import EventClaim
from saltus.claims.events import Events, Exercise, Payout
from saltus.claims.leg import Leg


@dataclass(frozen=True, eq=False)
class BermudanClaim(EventClaim):
    """Pays the option on whichever of its dates the holder chooses."""

    option: Leg
    exercisable_today: bool

    limit_order = 1  # n dates fall short of the American by about 1/n

    @cached_property
    def events(self) -> Events:
        before_maturity = range(len(self.times) - 1)
        exercise = Exercise(before_maturity, self.option, today=self.exercisable_today)
        return Events(payouts=(Payout(option=self.option),), exercise=exercise)

    def on_dates(self, count: int) -> Claim:
        return replace(self, times=self.times[-1] * np.arange(1, count + 1) / count, continuously_monitored=False)
