"""A claim's events on a grid: each state's value is rolled back from the last date, and each date's events are applied."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout, Trigger, free_log_level
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.methods.forwards import Solution, linear_outputs
from saltus.methods.grid.axis import NEAR_SPOT, Axis, Span, option_on_nodes, positive_part
from saltus.methods.grid.levy_step import LevyStep
from saltus.methods.grid.sweep import Sweep, Swept
from saltus.methods.problem import Problem
from saltus.methods.transform.fourier import known_outputs
from saltus.numerics.arrays import Array

_KEPT_MOVES = 4  # most claims have only a few kinds of date, but under cash dividends every date differs


def _resting_payout(events: Events) -> Payout:
    """Returns the payout of the states that nothing leaves, if the claim never ends and they all have the same.

    The claim is then that payout, whose value is known, plus its difference from it, which is 0 in those states.
    So a knock-in is the European less a knock-out. If there is no such payout, this returns an empty one.
    """
    left = {trigger.state for trigger in events.triggers}
    payouts = {payout for state, payout in enumerate(events.payouts) if state not in left}
    can_end = events.exercise is not None or any(trigger.next_state == ENDED for trigger in events.triggers)
    return payouts.pop() if len(payouts) == 1 and not can_end else Payout()


class _Move(NamedTuple):
    """What one date's triggers do to one state, as arrays on the axis."""

    cash: Array | None
    """What is paid on the date."""
    shares: dict[int, Array]
    """The share of each node that goes on in each state."""


class EventSweep(Sweep):
    """The problems have the same events, and differ only in the spot."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        events = problems[0].claim.events
        assert events is not None
        self._events = events
        self._spot = problems[0].market.free_spot
        self._other_spots = np.log([problem.market.free_spot / self._spot for problem in problems[1:]])
        self._resting = _resting_payout(events)
        left = {START, *(trigger.state for trigger in events.triggers)}
        self._states = [
            state for state, payout in enumerate(events.payouts) if state in left or payout != self._resting
        ]
        self.levels = [math.log(level / self._spot) for level in events.levels]

    def span(self, lost_share: float) -> Span:
        span = self.worlds.span(lost_share, payoff_grows=self.problems[0].claim.growth is not None)
        low = span.low + self._other_spots.min(initial=0)
        return replace(span, low=low, high=span.high + self._other_spots.max(initial=0))

    def known_parts(self) -> list[Solution]:
        cash, option = self._resting
        parts = [linear_outputs(Linear(cash), each.payment_time, each.market, each.greeks) for each in self.problems]
        if option is None:
            return parts
        european = LogLinearClaim.european(self.problems[0].horizon, option)
        options = known_outputs([problem.about(european) for problem in self.problems])
        return [Solution(*np.add(part, of_option)) for part, of_option in zip(parts, options, strict=True)]

    def run(self, axis: Axis) -> Swept:
        events, step = self._events, LevyStep(self.worlds, axis)
        prices = self._spot * axis.prices_over_spot[None]
        resting = self._paid(self._resting, prices)
        values = np.empty((len(self._states), len(self.worlds), len(axis.x)))
        for row, state in enumerate(self._states):
            values[row] = self._paid(events.payouts[state], prices) - resting
        moves: dict[tuple[tuple[Trigger, ...], bytes], list[_Move]] = {}
        compoundings = self.worlds.compounding(events)
        exercise_dates = set(events.exercise.dates) if events.exercise else set()
        for date in reversed(range(len(self.problems[0].claim.times))):
            compounding, escrows = compoundings[:, [date]], self.worlds.escrows[:, [date]]
            if not escrows.any():
                escrows = escrows[:1]  # one row then serves every world
            if events.exercise and date in exercise_dates:
                exercised = compounding * (
                    events.exercise.option.cash + events.exercise.option.units * (prices + escrows)
                )
                for held in values:
                    held += positive_part(exercised - held)
            if triggers := events.triggers_by_date.get(date):
                key = triggers, escrows.tobytes()
                if key not in moves:
                    if len(moves) >= _KEPT_MOVES:
                        moves.clear()
                    moves[key] = self._moves(triggers, escrows, axis)
                values = np.array([self._before(move, values, compounding) for move in moves[key]])
            # The first step starts from the spot, which need not be a node.
            values = step.back(values, date, shift=0.0 if date else -axis.x[axis.origin])
        today = values[self._states.index(START)]
        others = self._other_spots
        if len(others):
            others = axis.spread_to(axis.x[axis.origin] + others).T @ today[0]
        return Swept(today[:, axis.origin + NEAR_SPOT], others)

    @staticmethod
    def _paid(payout: Payout, prices: Array) -> Array | float:
        return payout.cash + option_on_nodes(payout.option, prices) if payout.option else payout.cash

    def _moves(self, triggers: tuple[Trigger, ...], escrows: Array, axis: Axis) -> list[_Move]:
        """Returns what one date's triggers do to each state. `escrows` is a column, of one row or of each world's."""
        levels = sorted({trigger.level for trigger in triggers})
        above = [axis.share_above(free_log_level(level, escrows) - math.log(self._spot)) for level in levels]
        zones = [1 - above[0], *(lower - upper for lower, upper in pairwise(above)), above[-1]]
        first_zones_above = [1 + levels.index(trigger.level) for trigger in triggers]
        return [self._move(state, list(zip(triggers, first_zones_above, strict=True)), zones) for state in self._states]

    def _move(self, state: int, triggers: list[tuple[Trigger, int]], zones: list[Array]) -> _Move:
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
        return _Move(np.sum(payments, axis=0) if payments else None, shares)

    @staticmethod
    def _before(move: _Move, values: Array, compounding: Array) -> Array:
        """Returns one state's value just before a date's triggers, from every state's value just after them."""
        terms = [share * values[row] for row, share in move.shares.items()]
        if move.cash is not None:
            terms.append(compounding * move.cash)
        return sum(terms[1:], terms[0]) if terms else np.zeros(values.shape[1:])
