"""A claim as a few states and what happens on its dates. Stated so, it runs on a grid and in simulation alike."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array

START = 0
"""The state that a claim is in today."""

ENDED = -1
"""The state of a claim that will pay nothing more."""

Dates = range | tuple[int, ...]
"""Places among a claim's times, counted from 0, in rising order."""


class Choice(NamedTuple):
    """A party may end the claim, so that its date pays cash + units·price in all."""

    side: float
    """+1 for the holder, and −1 for the issuer."""
    cash: float
    units: float


class Trigger(NamedTuple):
    """On each of these dates, a claim in `state` whose price is at or beyond the level pays, and changes state."""

    dates: Dates
    level: float
    side: float
    """+1 if it is set off at or above the level, and −1 at or below it."""
    next_state: int
    pays: float = 0.0
    """Cash that is paid on that date."""
    state: int = START
    units: float = 0.0
    """How many times the price it pays besides. Only the grids read this, and the next."""
    choices: tuple[Choice, ...] = ()
    """In the order in which they are made."""

    @property
    def reads_price(self) -> bool:
        """Whether what it pays depends on the price."""
        return bool(self.units) or any(choice.units for choice in self.choices)


class Exercise(NamedTuple):
    """On each of these dates, the holder takes the better of the option's payoff and holding on."""

    dates: Dates
    option: StrikePayoff
    today: bool = False
    """Whether the holder may also exercise now."""


class Payout(NamedTuple):
    """What a claim that ends in some state pays at its payment time."""

    cash: float = 0.0
    option: StrikePayoff | None = None
    """A multiple of a call or of a put, on the last date's price. That date is then the maturity."""


class Corridor(NamedTuple):
    """Pays `inside` if the price never reaches either level, and otherwise `outside` and the cash at the hit."""

    lower: float
    """0 if there is none."""
    upper: float
    """Infinity if there is none."""
    inside: Payout
    outside: Payout
    paid_at_hit: float = 0.0


@dataclass(frozen=True)
class Events:
    """On each date the triggers are tried in order, each on the state that those before it have left."""

    payouts: tuple[Payout, ...]
    """One for each state, from START on."""
    triggers: tuple[Trigger, ...] = ()
    exercise: Exercise | None = None
    defers_last_date: bool = False
    """Whether what the triggers pay on the last date waits for the payment time."""
    is_complete: bool = False
    """If so, a date that has triggers has them for every state that it can meet and at every price, and only the first
    that is set off counts. Each date may then number the states afresh."""

    @cached_property
    def has_choices(self) -> bool:
        return self.exercise is not None or any(trigger.choices for trigger in self.triggers)

    @cached_property
    def triggers_grow(self) -> bool:
        """Whether what they pay can grow with the price. A state's first trigger on a date is its highest."""
        if not any(each.reads_price for each in self.triggers):
            return False
        highest = {(date, each.state): each for each in reversed(self.triggers) for date in each.dates}
        return any(each.reads_price for each in highest.values())

    def on_more_dates(self, places: Array) -> "Events":
        """Returns them among more dates, at these places of which their own are."""

        def moved(dates: Dates) -> Dates:
            return tuple(places[list(dates)].tolist())

        triggers = tuple(each._replace(dates=moved(each.dates)) for each in self.triggers)
        exercise = self.exercise and self.exercise._replace(dates=moved(self.exercise.dates))
        return replace(self, triggers=triggers, exercise=exercise)

    def log_compounding(self, timeline: Timeline) -> Array:
        """Returns the log of what one unit that a trigger pays on each date is worth at the payment time."""
        return np.append(timeline.log_compounding[:-1], 0.0) if self.defers_last_date else timeline.log_compounding

    @cached_property
    def levels(self) -> list[float]:
        """The triggers' levels, each once, in rising order."""
        return sorted({trigger.level for trigger in self.triggers})

    @cached_property
    def triggers_by_date(self) -> dict[int, tuple[Trigger, ...]]:
        """The triggers of each date that has any, in order."""
        found = defaultdict(list)
        for trigger in self.triggers:
            for date in trigger.dates:
                found[date].append(trigger)
        return {date: tuple(triggers) for date, triggers in found.items()}
