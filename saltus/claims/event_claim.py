"""The claim that follows from a statement of events, with nothing more written."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.events import ENDED, Events
from saltus.claims.payoff import PathPayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class EventClaim(Claim):
    """A claim that is stated as events.

    A subclass may say that it `is_integrable` if every state holds a *band* of paths: whenever two paths are in a
    state, so is any path that lies between them on every date.
    """

    @property
    @abstractmethod
    def events(self) -> Events: ...

    @property
    def has_path_payoff(self) -> bool:
        return self.events.exercise is None  # one path does not say when to exercise

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.claims.events_payoff import EventsPayoff

        return EventsPayoff(self.events, timeline)

    def under_cash_dividends(self, on_its_dates: bool) -> Claim:
        return self  # a level on the whole price is a level on the free one

    @property
    def pays_early(self) -> bool:
        return any(trigger.pays for trigger in self.events.triggers)

    @property
    def growth(self) -> Array | None:
        options = [payout.option for payout in self.events.payouts]
        if self.events.exercise:
            options.append(self.events.exercise.option)
        has_call = any(option.side > 0 for option in options if option)
        return np.ones(len(self.times)) if has_call else None

    @property
    def cash_at_stake(self) -> float:
        largest = 0.0
        for trigger in self.events.triggers:
            before = self._payout_at(trigger.state, trigger.level)
            after = trigger.pays + self._payout_at(trigger.next_state, trigger.level)
            largest = max(largest, abs(after - before))
        return largest

    @property
    def units_at_stake(self) -> float:
        return max((abs(payout.option.units) for payout in self.events.payouts if payout.option), default=0.0)

    def _payout_at(self, state: int, price: float) -> float:
        if state == ENDED:
            return 0.0
        cash, option = self.events.payouts[state]
        return cash + (option.pays(price) if option else 0.0)

    def log_distances(self, log_prices: Array) -> Array:
        strikes = [payout.option.strike for payout in self.events.payouts if payout.option]
        to_levels = [log_prices - math.log(level) for level in self.events.levels]
        to_strikes = [np.full(len(self.times), log_prices[-1] - math.log(strike)) for strike in strikes]
        return np.array(to_levels + to_strikes)
