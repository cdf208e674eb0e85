"""A claim's events as arrays on an axis. Every grid that rolls a value back from date to date applies them so."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout, Trigger
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.methods.forwards import Solution, linear_outputs
from saltus.methods.grid.axis import option_on_nodes
from saltus.methods.problem import Problem
from saltus.methods.transform.fourier import known_outputs
from saltus.numerics.arrays import Array


def resting_payout(events: Events) -> Payout:
    """Returns the payout of the states that nothing leaves, if the claim never ends and they all have the same.

    The claim is then that payout, whose value is known, plus its difference from it, which is 0 in those states.
    So a knock-in is the European less a knock-out. If there is no such payout, this returns an empty one.
    """
    left = {trigger.state for trigger in events.triggers}
    payouts = {payout for state, payout in enumerate(events.payouts) if state not in left}
    can_end = events.exercise is not None or any(trigger.next_state == ENDED for trigger in events.triggers)
    return payouts.pop() if len(payouts) == 1 and not can_end else Payout()


def payout_outputs(payout: Payout, problems: Sequence[Problem]) -> list[Solution]:
    """Returns, for each problem, the outputs of a payout that is sure to be made."""
    cash, option = payout
    parts = [linear_outputs(Linear(cash), each.payment_time, each.market, each.greeks) for each in problems]
    if option is None:
        return parts
    european = LogLinearClaim.european(problems[0].horizon, option)
    options = known_outputs([problem.about(european) for problem in problems])
    return [Solution(*np.add(part, of_option)) for part, of_option in zip(parts, options, strict=True)]


def payout_on_nodes(payout: Payout, prices: Array) -> Array:
    """Returns what is paid, for rows of last prices on an axis."""
    return payout.cash + (option_on_nodes(payout.option, prices) if payout.option else 0 * prices)


class Move(NamedTuple):
    """What one date's triggers do to one state, as arrays on the axis."""

    cash: Array | None
    """What is paid on the date."""
    shares: dict[int, Array]
    """The share of each node that goes on in each state, by that state's row."""

    def before(self, values: Array, compounding: Array | float) -> Array:
        """Returns the state's value just before the triggers, from every state's value just after them."""
        terms = [share * values[row] for row, share in self.shares.items()]
        if self.cash is not None:
            terms.append(compounding * self.cash + np.zeros(values.shape[1:]))
        return sum(terms[1:], terms[0]) if terms else np.zeros(values.shape[1:])


class States:
    """The states that need a grid. Each has a row of the values, in the order in which they can first be entered."""

    def __init__(self, events: Events, resting: Payout) -> None:
        """The grid holds each state's value less that of the `resting` payout."""
        self._events = events
        self.resting = resting
        left = {trigger.state for trigger in events.triggers}
        self._entered = {START: -1}
        """The first date on which the claim may enter each state."""
        for date, triggers in sorted(events.triggers_by_date.items()):
            for trigger in triggers:
                state = trigger.next_state
                is_on_grid = state != ENDED and (state in left or events.payouts[state] != resting)
                if trigger.state in self._entered and is_on_grid:
                    self._entered.setdefault(state, date)
        self._states = list(self._entered)

    def rows_before(self, dates: int) -> list[int]:
        """Returns how many rows hold the states that the claim may be in, just before each date."""
        rows: list[int] = np.searchsorted(list(self._entered.values()), np.arange(dates)).tolist()
        return rows

    def at_maturity(self, prices: Array) -> Array:
        """Returns each state's value just after the last date's triggers, for rows of prices on an axis."""
        paid = np.array([payout_on_nodes(self._events.payouts[state], prices) for state in self._states])
        paid -= payout_on_nodes(self.resting, prices)
        return paid

    def moves(self, triggers: tuple[Trigger, ...], share_above: Callable[[float], Array]) -> list[Move]:
        """Returns what one date's triggers do to each state. `share_above` gives each node's share above a level."""
        levels = sorted({trigger.level for trigger in triggers})
        above = [share_above(level) for level in levels]
        zones = [1 - above[0], *(lower - upper for lower, upper in pairwise(above)), above[-1]]
        first_zones_above = [1 + levels.index(trigger.level) for trigger in triggers]
        return [self._move(state, list(zip(triggers, first_zones_above, strict=True)), zones) for state in self._states]

    def _move(self, state: int, triggers: list[tuple[Trigger, int]], zones: list[Array]) -> Move:
        """Follows the triggers once in each zone between their levels, so that two on one level do not blur it twice.

        Each trigger comes with the first zone above its level, and each zone is its share of each node.
        """
        payments = []
        shares: dict[int, Array] = {}
        for zone, share in enumerate(zones):
            reached = state
            for trigger, first_zone_above in triggers:
                if trigger.state == reached and (zone >= first_zone_above) == (trigger.side > 0):
                    if trigger.pays:
                        payments.append(trigger.pays * share)
                    reached = trigger.next_state
            if reached in self._states:
                row = self._states.index(reached)
                shares[row] = shares[row] + share if row in shares else share
        return Move(np.sum(payments, axis=0) if payments else None, shares)
