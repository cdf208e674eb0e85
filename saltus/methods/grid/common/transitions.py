"""What a date's triggers do to the values on a grid, with as few rows as will hold every state.

A state whose value is always a fixed mix of others' needs no row. A note with memory, which has two states for each
coupon that it may miss, then needs three rows in all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Choice, Events, Payout, Trigger
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel

_INDEPENDENT = 1e-11  # of a vector's length: what must be left of it, beside those before, for it to need a row
_DIGITS = 13  # of a mix, so that dates which differ only by rounding share a transition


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

    def on_axis(self, share_above: Callable[[float], Array]) -> "TransitionOnAxis":
        """`share_above` gives each node's share above a level: in one row, or in a row for each world."""
        above = np.array([share_above(level) for level in self.levels])
        zones = np.concatenate([1 - above[:1], above[:-1] - above[1:], above[-1:]])
        weights, cash = (np.einsum("...z,zwn->...wn", each, zones, order="C") for each in (self.weights, self.cash))
        units = np.einsum("rz,zwn->rwn", self.units, zones) if self.units.any() else None
        return TransitionOnAxis(self, zones, weights, cash, units, np.abs(self.weights).max(2) > 0)


class TransitionOnAxis(NamedTuple):
    """A `Transition`, with a world and a node in place of each zone."""

    in_zones: Transition
    zones: Array
    """Each one's share of each node."""
    weights: Array
    cash: Array
    units: Array | None
    is_reached: Array

    def before(
        self, values: Array, compounding: Array, prices: Callable[[], Array], gains: Callable[[Array], Array]
    ) -> Array:
        """Returns the values just before the triggers, from those just after them. `compounding` is each world's.

        `prices` gives each node's, and `gains` gives max(gap, 0) as this grid takes it.
        """
        earlier: Array = _before(np.ascontiguousarray(values), compounding, self.weights, self.cash, self.is_reached)
        own, worth = self.in_zones, compounding[:, None]
        shares = worth * prices() if self.units is not None or own.choices else worth
        if self.units is not None:
            earlier += self.units * shares
        for (row, zone), choices in own.choices.items():
            paid = worth * own.cash[row, zone] + shares * own.units[row, zone]
            best = held = paid + np.einsum("r,rwn->wn", own.weights[row, :, zone], values)
            for side, cash, units in reversed(choices):
                best = best + side * gains(side * (worth * cash + shares * units - best))
            earlier[row] += self.zones[zone] * (best - held)
        return earlier

    def weights_after(self, weights: Array) -> Array:
        """Returns the weights that the values after the triggers have in a weighted sum of those before them."""
        turned, nothing = self.weights.swapaxes(0, 1).copy(), np.zeros(self.weights.shape[1:])
        after: Array = _before(np.ascontiguousarray(weights), np.ones(1), turned, nothing, self.is_reached.T.copy())
        return after


@kernel
def _before(values: Array, compounding: Array, weights: Array, cash: Array, is_reached: Array) -> Array:
    _, worlds, nodes = values.shape
    earlier = np.empty((len(cash), worlds, nodes))
    for row in range(len(earlier)):
        for world in range(worlds):
            own, worth = min(world, cash.shape[1] - 1), compounding[min(world, len(compounding) - 1)]
            for node in range(nodes):
                earlier[row, world, node] = worth * cash[row, own, node]
            for later in range(len(values)):
                if is_reached[row, later]:
                    for node in range(nodes):
                        earlier[row, world, node] += weights[row, later, own, node] * values[later, world, node]
    return earlier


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


def transition_of(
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


def first_dates(events: Events, resting: Payout) -> dict[int, int]:
    """Returns the first date on which the claim may enter each state whose value differs from the resting payout's."""
    left = {trigger.state for trigger in events.triggers}
    entered = {START: -1}
    for date, triggers in sorted(events.triggers_by_date.items()):
        for trigger in triggers:
            state = trigger.next_state
            if trigger.state in entered and state != ENDED and (state in left or events.payouts[state] != resting):
                entered.setdefault(state, date)
    return entered
