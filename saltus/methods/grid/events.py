"""A claim's events on a grid: each state's value is rolled back from the last date, and each date's events are applied."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout, Trigger
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.methods.forwards import Solution, linear_outputs
from saltus.methods.grid.axis import NEAR_SPOT, Axis, Span, option_on_nodes, positive_part
from saltus.methods.grid.levy_step import LevyStep
from saltus.methods.grid.sweep import Sweep, Swept
from saltus.methods.problem import Problem
from saltus.methods.transform.fourier import known_outputs
from saltus.numerics.arrays import Array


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
        self._spot = problems[0].market.spot
        self._other_spots = np.log([problem.market.spot / self._spot for problem in problems[1:]])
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
        moves = cache(lambda triggers: [self._move(triggers, state, axis) for state in self._states])
        exercise_dates = set(events.exercise.dates) if events.exercise else set()
        for date in reversed(range(len(self.problems[0].claim.times))):
            compounding = self.worlds.compounding[:, [date]]
            if events.exercise and date in exercise_dates:
                exercised = compounding * (events.exercise.option.cash + events.exercise.option.units * prices)
                for held in values:
                    held += positive_part(exercised - held)
            if triggers := events.triggers_by_date.get(date):
                values = np.array([self._before(move, values, compounding) for move in moves(triggers)])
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

    def _move(self, triggers: tuple[Trigger, ...], state: int, axis: Axis) -> _Move:
        """Follows the triggers once in each zone between their levels, so that two on one level do not blur it twice."""
        levels = sorted({trigger.level for trigger in triggers})
        above: list[Array | float] = [1.0, *(axis.share_above(math.log(level / self._spot)) for level in levels), 0.0]
        cash = np.zeros(len(axis.x))
        shares: dict[int, Array] = {}
        for zone in range(len(levels) + 1):
            share = np.subtract(above[zone], above[zone + 1])
            reached = state
            for trigger in triggers:
                is_above = zone > bisect_left(levels, trigger.level)
                if trigger.state == reached and is_above == (trigger.side > 0):
                    cash += trigger.pays * share
                    reached = trigger.next_state
            if reached in self._states:
                row = self._states.index(reached)
                shares[row] = shares.get(row, 0.0) + share
        return _Move(cash if cash.any() else None, shares)

    @staticmethod
    def _before(move: _Move, values: Array, compounding: Array) -> Array:
        """Returns one state's value just before a date's triggers, from every state's value just after them."""
        terms = [share * values[row] for row, share in move.shares.items()]
        if move.cash is not None:
            terms.append(compounding * move.cash)
        return sum(terms[1:], terms[0]) if terms else np.zeros(values.shape[1:])
