"""The claim that follows from a statement of events, with nothing more written."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Hints
from saltus.claims.events import ENDED, Events, Trigger
from saltus.claims.payoff import PathPayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class EventClaim(Claim):
    """A claim that is stated as events.

    A subclass may hint that it `is_integrable` if every state holds a *band* of paths: whenever two paths are in a
    state, so is any path that lies between them on every date.
    """

    @property
    @abstractmethod
    def events(self) -> Events: ...

    def forms(self) -> Iterable[object]:
        yield self.events

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.claims.events_payoff import EventsPayoff

        return EventsPayoff(self.events, timeline)

    @cached_property
    def hints(self) -> Hints:
        events = self.events
        options = [payout.option for payout in events.payouts if payout.option]
        exercised = [events.exercise.option] if events.exercise else []
        has_call = any(option.side > 0 for option in options + exercised)
        return Hints(
            growth=np.ones(len(self.times)) if has_call else None,
            pays_early=any(trigger.pays for trigger in events.triggers),
            reads_price_map=True,  # a level on the price is a level on the modelled price
            cash_at_stake=max(map(self._jump_at, events.triggers), default=0.0),
            units_at_stake=max((abs(option.units) for option in options), default=0.0),
            log_distances=self._log_distances,
        )

    def _jump_at(self, trigger: Trigger) -> float:
        after = trigger.pays + self._payout_at(trigger.next_state, trigger.level)
        return abs(after - self._payout_at(trigger.state, trigger.level))

    def _payout_at(self, state: int, price: float) -> float:
        if state == ENDED:
            return 0.0
        cash, option = self.events.payouts[state]
        return cash + (option.pays(price) if option else 0.0)

    def _log_distances(self, log_prices: Array) -> Array:
        strikes = [payout.option.strike for payout in self.events.payouts if payout.option]
        to_levels = [log_prices - math.log(level) for level in self.events.levels]
        to_strikes = [np.full(len(self.times), log_prices[-1] - math.log(strike)) for strike in strikes]
        return np.array(to_levels + to_strikes)
