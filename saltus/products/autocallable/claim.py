"""The claim of an autocallable that is still alive, as events."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from saltus.claims.claim import Claim, Hints, Parts, equal_weights, last_price_control, on_last_date
from saltus.claims.event_claim import EventClaim
from saltus.claims.events import ENDED, Events, Payout, Trigger
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program

_MOST_INTEGRATED_PAYMENTS = 2000  # each is a band on every path, so more would take too much memory
_WORTH_SPLITTING = 8  # dates on which it is watched, for each observation
_ABOVE, _BELOW = 1.0, -1.0

_OBSERVATION = """
if calls[n] and price >= calls[n]:
    pay(amount + owed + coupons[n])
    end()
if price >= barriers[n]:
    pay(owed + coupons[n])
    owed = 0
elif memory:
    owed += coupons[n]
"""


class Memory(NamedTuple):
    """What a note that is alive remembers."""

    knocked_in: bool
    missed: int
    """How many coupons are owed. Without memory, always 0."""


class Note(NamedTuple):
    """Its terms. Levels and payments are in currency units, and a list has one for each observation, past ones included."""

    amount: float
    initial: float
    calls: list[float | None]
    coupons: list[float]
    coupon_barriers: list[float]
    has_memory: bool
    knock_in: float | None

    @property
    def loss(self) -> StrikePayoff:
        """What a note that has knocked in repays less than its amount: it has sold puts struck at the initial price."""
        return StrikePayoff(-self.amount, self.amount / self.initial, self.initial, side=-1.0)

    def owed(self, memory: Memory, observation: int) -> float:
        """Returns the coupons that were missed just before an observation. Any before the first are like the first."""
        unlisted = max(memory.missed - observation, 0)
        return math.fsum([unlisted * self.coupons[0], *self.coupons[max(observation - memory.missed, 0) : observation]])

    def coupons_due(self, memory: Memory, observation: int) -> float:
        return self.owed(memory, observation) + self.coupons[observation]


class _Change(NamedTuple):
    """A trigger, before its states have numbers. `order` is its place among those of one date."""

    order: tuple[int, int]
    level: float
    side: float
    memory: Memory
    becomes: Memory | None
    """None if the note ends."""
    pays: float = 0.0


@dataclass(frozen=True, eq=False)
class AutocallableClaim(EventClaim):
    """Its last date is the maturity. A higher path is called sooner, knocks in later and owes fewer coupons, so each
    state holds a band of paths."""

    note: Note
    today: Memory
    observations: dict[int, int]
    """For each date that is an observation, in order, its place among them all."""
    watched: frozenset[int]
    """The dates on which it may knock in."""

    def _memories(self, missed: set[int], may_be_in: bool) -> list[Memory]:
        knocks = {self.today.knocked_in, self.today.knocked_in or may_be_in}
        return [Memory(knocked_in, count) for knocked_in in sorted(knocks) for count in sorted(missed)]

    def _observation(self, memory: Memory, place: int) -> Iterator[_Change]:
        """The order keeps each state a band: the misses go from the most owed down, and the coupons back up."""
        note, barrier, due = self.note, self.note.coupon_barriers[place], self.note.coupons_due(memory, place)
        if (call := note.calls[place]) is not None:
            yield _Change((1, 0), call, _ABOVE, memory, None, note.amount + due)
        if note.has_memory:
            yield _Change((2, -memory.missed), barrier, _BELOW, memory, memory._replace(missed=memory.missed + 1))
        if note.has_memory or due:
            yield _Change((3, memory.missed), barrier, _ABOVE, memory, memory._replace(missed=0), due)

    def _changes(self) -> dict[_Change, list[int]]:
        """Returns each change, with its dates."""
        note, dates = self.note, defaultdict(list)
        missed, may_be_in = {self.today.missed}, False
        for date in range(len(self.times)):
            if date in self.watched and note.knock_in and not self.today.knocked_in:
                may_be_in = True
                for count in missed:
                    dates[_Change((0, 0), note.knock_in, _BELOW, Memory(False, count), Memory(True, count))].append(
                        date
                    )
            if date in self.observations:
                for memory in self._memories(missed, may_be_in):
                    for change in self._observation(memory, self.observations[date]):
                        dates[change].append(date)
                if note.has_memory:
                    missed = {0, *(count + 1 for count in missed)}
        return dates

    @cached_property
    def events(self) -> Events:
        changes = sorted(self._changes().items(), key=lambda item: item[0].order)
        reached = [change.becomes for change, _ in changes if change.becomes]
        states = {memory: state for state, memory in enumerate(dict.fromkeys([self.today, *reached]))}
        triggers = [
            Trigger(tuple(dates), level, side, ENDED if becomes is None else states[becomes], pays, states[memory])
            for (_, level, side, memory, becomes, pays), dates in changes
        ]
        payouts = [Payout(self.note.amount, self.note.loss if memory.knocked_in else None) for memory in states]
        return Events(tuple(payouts), tuple(triggers), defers_last_date=True)

    def forms(self) -> Iterable[object]:
        yield self.events
        if len(self.watched) > _WORTH_SPLITTING * len(self.observations) and not self.today.knocked_in:
            knocked_in = AutocallableClaim(
                self.times[list(self.observations)],
                self.note,
                self.today._replace(knocked_in=True),
                dict(enumerate(self.observations.values())),
                frozenset(),
            )
            yield Parts((knocked_in, _LossSpared(self.times, self)))

    @cached_property
    def program(self) -> Program:
        note, places = self.note, list(self.observations.values())
        terms: dict[str, float | list[float]] = {
            "initial": note.initial,
            "knock_in": note.knock_in or 0.0,
            "memory": note.has_memory,
            "calls": [note.calls[place] or 0.0 for place in places],
            "coupons": [note.coupons[place] for place in places],
            "barriers": [note.coupon_barriers[place] for place in places],
        }
        events = [
            Event(sorted(self.watched), "if price <= knock_in: knocked = 1"),
            Event(list(self.observations), _OBSERVATION),
            Event([len(self.times) - 1], "pay(amount * (min(1, price / initial) if knocked else 1))"),
        ]
        state = {"knocked": self.today.knocked_in, "owed": note.owed(self.today, places[0])}
        return compiled(Source(self.times, events, terms, state, note.amount))

    @cached_property
    def hints(self) -> Hints:
        of_events = super().hints
        payments = sum(len(trigger.dates) for trigger in self.events.triggers if trigger.pays)
        return of_events._replace(
            is_never_negative=True,
            is_integrable=payments <= _MOST_INTEGRATED_PAYMENTS,
            cash_at_stake=max(of_events.cash_at_stake, *self.note.coupons),
            controls=self._controls,
        )

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns a put and a digital on the last price at the lowest level, and puts on it and on the mean at the spot."""
        note, last = self.note, on_last_date(len(times))
        if len(times) == 1:
            return last_price_control(times, spot)
        lowest = min(self.events.levels, default=note.initial)
        on_last = [
            StrikePayoff.option("put", lowest),
            StrikePayoff.digital_put(lowest),
            StrikePayoff.option("put", note.initial),
        ]
        on_mean = LogLinearClaim.on_mean(times, equal_weights(len(times)), StrikePayoff.option("put", spot))
        return [*(LogLinearClaim.on_mean(times, last, put) for put in on_last), on_mean]


@dataclass(frozen=True, eq=False)
class _LossSpared(EventClaim):
    """What a note is worth more than if it had knocked in: the puts that it sold, unless it knocks in or is called."""

    whole: AutocallableClaim

    @cached_property
    def events(self) -> Events:
        note, (cash, units, strike, side) = self.whole.note, self.whole.note.loss
        assert note.knock_in
        triggers = [Trigger(tuple(sorted(self.whole.watched)), note.knock_in, _BELOW, ENDED)]
        calls = ((date, note.calls[place]) for date, place in self.whole.observations.items())
        triggers += [Trigger((date,), level, _ABOVE, ENDED) for date, level in calls if level is not None]
        return Events((Payout(option=StrikePayoff(-cash, -units, strike, side)),), tuple(triggers))
