"""What a date's triggers do to the values on a grid, with as few rows as will hold every state.

A state whose value is always a fixed mix of others' needs no row. A note with memory, which has two states for each
coupon that it may miss, then needs three rows in all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout, Trigger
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
    """What is paid, for each row before the date and each zone."""

    def on_axis(self, share_above: Callable[[float], Array]) -> "TransitionOnAxis":
        """`share_above` gives each node's share above a level: in one row, or in a row for each world."""
        above = np.array([share_above(level) for level in self.levels])
        zones = np.concatenate([1 - above[:1], above[:-1] - above[1:], above[-1:]])
        weights, cash = (np.einsum("...z,zwn->...wn", each, zones, order="C") for each in (self.weights, self.cash))
        return TransitionOnAxis(weights, cash, np.abs(self.weights).max(2) > 0)


class TransitionOnAxis(NamedTuple):
    """A `Transition`, with a world and a node in place of each zone."""

    weights: Array
    cash: Array
    is_reached: Array

    def before(self, values: Array, compounding: Array) -> Array:
        """Returns the values just before the triggers, from those just after them. `compounding` is each world's."""
        earlier: Array = _before(np.ascontiguousarray(values), compounding, *self)
        return earlier

    def weights_after(self, weights: Array) -> Array:
        """Returns the weights that the values after the triggers have in a weighted sum of those before them."""
        turned = TransitionOnAxis(
            self.weights.swapaxes(0, 1).copy(), np.zeros(self.weights.shape[1:]), self.is_reached.T.copy()
        )
        return turned.before(weights, np.ones(1))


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


def transition_of(
    triggers: Sequence[Trigger], one_a_date: bool, states: Sequence[int], after: Mixes
) -> tuple[Transition, Mixes]:
    """Returns a date's transition, and the mixes of these states before it.

    The triggers are followed once in each zone, so that two on one level do not blur it twice.
    """
    levels = sorted({trigger.level for trigger in triggers})
    fates = np.zeros((len(states), len(after.with_rows) + 1, len(levels) + 1))
    for zone in range(len(levels) + 1):
        set_off = [each for each in triggers if (zone > levels.index(each.level)) == (each.side > 0)]
        for place, state in enumerate(states):
            for trigger in set_off:
                if trigger.state == state:
                    fates[place, -1, zone] += trigger.pays
                    state = trigger.next_state
                    if one_a_date:
                        break
            fates[place, :-1, zone] = after.of_state.get(state, 0.0)
    mixes = Mixes.of(states, fates.reshape(len(states), -1))
    with_rows = fates[[states.index(state) for state in mixes.with_rows]]
    return Transition(levels, with_rows[:, :-1], with_rows[:, -1]), mixes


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
