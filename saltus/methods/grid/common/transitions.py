"""What a date's triggers do to the values on a grid, with as few rows as will hold every state.

A state whose value is always a fixed mix of others' needs no row. A note with memory, which has two states for each
coupon that it may miss, then needs three rows in all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Choice, Events, Payout, Trigger
from saltus.numerics.arrays import Array

_INDEPENDENT = 1e-9  # of a vector's length: what must be left of it, beside those before, for it to need a row
_DIGITS = 13  # of a mix, so that dates which differ only by rounding share a transition
_KEPT_EVENTS = 16  # the scenarios of a trade have the same


class Mixes(NamedTuple):
    """The states that the claim may be in at some time, and which of them have rows. START has the first."""

    with_rows: tuple[int, ...]
    of_state: dict[int, tuple[float, ...]]
    """Each state's value, as a multiple of each row."""

    @classmethod
    def of(cls, states: Sequence[int], vectors: Array) -> "Mixes":
        """Gives rows to the states whose vectors are independent. Values must be one linear function of those vectors."""
        vectors = vectors / (np.abs(vectors).max(0) + ~vectors.any(0))
        chosen, rests = [], vectors.copy()
        for place, (vector, rest) in enumerate(zip(vectors, rests, strict=True)):
            if (length := np.linalg.norm(rest)) > _INDEPENDENT * np.linalg.norm(vector):
                rests[place + 1 :] -= np.outer(rests[place + 1 :] @ rest, rest / length**2)
                chosen.append(place)
        chosen = sorted({0, *chosen})
        mixes = np.eye(len(states))
        if len(chosen) < len(states):
            mixes = np.linalg.lstsq(vectors[chosen].T, vectors.T)[0].T.round(_DIGITS)
            mixes[chosen] = np.eye(len(chosen))
        return cls(tuple(states[place] for place in chosen), dict(zip(states, map(tuple, mixes), strict=True)))

    @classmethod
    def at_maturity(cls, states: Sequence[int], payouts: Sequence[Payout], resting: Payout) -> "Mixes":
        options = list(dict.fromkeys(each.option for each in (*payouts, resting) if each.option))
        vectors = np.array(
            [[each.cash, *(each.option == option for option in options)] for each in (*payouts, resting)]
        )
        return cls.of(states, vectors[list(states)] - vectors[-1])


@dataclass(frozen=True, eq=False)
class Transition:
    """One date's triggers. Their levels cut the axis into zones, in each of which each state has one fate."""

    levels: list[float]
    weights: Array
    """Its axes are the row before the date, the row after it, and the zone."""
    cash: Array
    units: Array
    """What is paid, in cash and in multiples of the price, for each row before the date and each zone."""
    choices: dict[tuple[int, int], tuple[Choice, ...]]
    """By that row and the zone."""


def _fates(set_off: Sequence[Trigger], is_complete: bool, states: Sequence[int]) -> list[Trigger]:
    """Returns, for each state, one trigger that does all that these do to it in one zone."""
    if is_complete:
        first = {trigger.state: trigger for trigger in reversed(set_off)}
        return [first[state] for state in states]
    fates = []
    for state in states:
        paid = 0.0
        for trigger in set_off:
            if trigger.state == state:
                paid, state = paid + trigger.pays, trigger.next_state
        fates.append(Trigger((), 0.0, 0.0, state, paid))
    return fates


def _transition(
    triggers: Sequence[Trigger], is_complete: bool, states: Sequence[int], after: Mixes
) -> tuple[Transition, Mixes]:
    """Returns a date's transition, and the mixes of these states before it.

    The triggers are followed once in each zone, so that two on one level do not blur it twice.
    """
    levels, ended = sorted({trigger.level for trigger in triggers}), (0.0,) * len(after.with_rows)
    by_zone = [
        _fates([each for each in triggers if (each.level <= lowest) == (each.side > 0)], is_complete, states)
        for lowest in (-np.inf, *levels)
    ]
    fates = np.array(
        [[(*after.of_state.get(each.next_state, ended), each.pays, each.units) for each in zone] for zone in by_zone]
    ).transpose(1, 2, 0)
    # A choice is not linear in the values, so a state that has one is a mix of no others.
    has_choice = np.diag([any(each.choices for each in own) for own in zip(*by_zone, strict=True)])
    mixes = Mixes.of(states, np.hstack([fates.reshape(len(states), -1), has_choice[:, has_choice.any(0)]]))
    places = [states.index(state) for state in mixes.with_rows]
    choices = {
        (row, zone): own[place].choices
        for row, place in enumerate(places)
        for zone, own in enumerate(by_zone)
        if own[place].choices
    }
    return Transition(levels, fates[places, :-2], fates[places, -2], fates[places, -1], choices), mixes


def _first_dates(events: Events, resting: Payout) -> dict[int, int]:
    """Returns the first date on which the claim may enter each state whose value differs from the resting payout's."""
    left = {trigger.state for trigger in events.triggers}
    entered = {START: -1}
    for date, triggers in sorted(events.triggers_by_date.items()):
        for trigger in triggers:
            state = trigger.next_state
            if trigger.state in entered and state != ENDED and (state in left or events.payouts[state] != resting):
                entered.setdefault(state, date)
    return entered


class Rows(NamedTuple):
    """The rows that a claim's states need on a grid."""

    at_maturity: tuple[int, ...]
    """The states that have one after the last date's triggers."""
    transitions: dict[int, Transition]
    """For each date that has triggers. Like dates share one."""

    @property
    def mean_count(self) -> float:
        return fmean([len(transition.cash) for transition in self.transitions.values()] or [1])


@lru_cache(_KEPT_EVENTS)
def rows_of(events: Events, resting: Payout) -> Rows:
    """Returns the rows of a grid that holds each state's value less that of the `resting` payout."""
    entered = {START: -1} if events.is_complete else _first_dates(events, resting)
    mixes = Mixes.at_maturity(list(entered), events.payouts, resting)
    rows, last_terms = Rows(mixes.with_rows, {}), None
    for date, triggers in sorted(events.triggers_by_date.items(), reverse=True):
        states = [state for state, first in entered.items() if first < date]
        states = sorted({trigger.state for trigger in triggers}) if events.is_complete else states
        if (triggers, states, mixes) != last_terms:
            last_terms = triggers, states, mixes
            transition, mixes = _transition(triggers, events.is_complete, states, mixes)
        rows.transitions[date] = transition
    return rows
