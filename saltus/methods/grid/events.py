"""The recursion's sweep for events: each state's value is rolled back from the last date, with each date's events."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saltus.claims.events import START, Trigger, free_log_level
from saltus.methods.forwards import Solution
from saltus.methods.grid.axis import NEAR_SPOT, Axis, Span, positive_part
from saltus.methods.grid.levy_step import LevyStep
from saltus.methods.grid.states import Move, States, payout_outputs, resting_payout
from saltus.methods.grid.sweep import Sweep, Swept
from saltus.methods.problem import Problem
from saltus.methods.watch import Watch
from saltus.numerics.arrays import Array

_KEPT_MOVES = 4  # most claims have only a few kinds of date, but under cash dividends every date differs


class EventSweep(Sweep):
    """The problems have the same events, and differ only in the spot."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        events = problems[0].claim.events
        assert events is not None
        self._events = events
        self._states = States(events, resting_payout(events))
        self._spot = problems[0].market.free_spot
        self._other_spots = np.log([problem.market.free_spot / self._spot for problem in problems[1:]])
        self.levels = [math.log(level / self._spot) for level in events.levels]

    def span(self, lost_share: float) -> Span:
        span = self.worlds.span(lost_share, payoff_grows=self.problems[0].claim.growth is not None)
        low = span.low + self._other_spots.min(initial=0)
        return replace(span, low=low, high=span.high + self._other_spots.max(initial=0))

    def known_parts(self) -> list[Solution]:
        return payout_outputs(self._states.resting, self.problems)

    def run(self, axis: Axis, watch: Watch) -> Swept:
        events, step = self._events, LevyStep(self.worlds, axis)
        prices = self._spot * axis.prices_over_spot[None]
        values = self._states.at_maturity(prices).repeat(len(self.worlds), axis=1)
        moves: dict[tuple[tuple[Trigger, ...], bytes], list[Move]] = {}
        compoundings = self.worlds.compounding(events)
        exercise_dates = set(events.exercise.dates) if events.exercise else set()
        for date in reversed(range(len(self.problems[0].claim.times))):
            watch.check()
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
                values = np.array([move.before(values, compounding) for move in moves[key]])
            # The first step starts from the spot, which need not be a node.
            values = step.back(values, date, shift=0.0 if date else -axis.x[axis.origin])
        today = values[START]
        others = self._other_spots
        if len(others):
            others = axis.spread_to(axis.x[axis.origin] + others).T @ today[0]
        return Swept(today[:, axis.origin + NEAR_SPOT], others)

    def _moves(self, triggers: tuple[Trigger, ...], escrows: Array, axis: Axis) -> list[Move]:
        """Returns what one date's triggers do to each state. `escrows` is a column, of one row or of each world's."""
        log_spot = math.log(self._spot)
        return self._states.moves(triggers, lambda level: axis.share_above(free_log_level(level, escrows) - log_spot))
