"""What a claim's dates do to the values on a stepping grid, in one world."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from saltus.claims.events import Events
from saltus.methods.grid.common.axis import exercise_gains
from saltus.methods.grid.common.states import States
from saltus.methods.grid.common.transitions import Transition
from saltus.methods.grid.common.zones import TransitionOnAxis
from saltus.methods.grid.stepping.graded_axis import share_above
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.numerics.arrays import Array

_KEPT_TRANSITIONS = 32  # with cash dividends each date has its own


class Dates(ABC):
    """What dates do to the values. Each method takes a date's number, the stage on whose axis it lies, and its place in the schedule."""

    @abstractmethod
    def before(self, values: Array, date: int, stage: Stage, place: int) -> Array:
        """Returns the values just before a date, from those just after it."""

    @abstractmethod
    def weights_after(self, weights: Array, date: int, stage: Stage, place: int) -> Array:
        """Returns the weights that the values just after a date have in a weighted sum of those just before it.

        The date must not be the last, nor one of exercise.
        """


class EventDates(Dates):
    """Applies the events of a claim's dates."""

    def __init__(self, events: Events, states: States, schedule: StepSchedule) -> None:
        self._events = events
        self._states = states
        self._schedule = schedule
        self._exercise_dates = set(events.exercise.dates) if events.exercise else set()
        self._choice_dates = len({date for each in events.triggers if each.choices for date in each.dates})
        self._kept: dict[tuple[Transition, float, bytes], TransitionOnAxis] = {}

    def before(self, values: Array, date: int, stage: Stage, place: int) -> Array:
        events, schedule = self._events, self._schedule
        compounding = 1.0 if place == 0 and events.defers_last_date else float(schedule.compounding[place])
        if (
            place and schedule.cash[place]
        ):  # the events come after it, but leave jumps that no interpolation should cross
            values = schedule.landings(stage, place).read(values)
        if events.exercise and date in self._exercise_dates:
            option = events.exercise.option
            exercised = compounding * option.exercised(schedule.prices_at(stage, place))
            values = np.array([held + exercise_gains(exercised - held, len(self._exercise_dates)) for held in values])
        if transition := self._states.transitions.get(date):
            prices, gains = partial(schedule.prices_at, stage, place), partial(exercise_gains, dates=self._choice_dates)
            return self._on_axis(transition, stage, place).before(values, np.array([compounding]), prices, gains)
        return values

    def weights_after(self, weights: Array, date: int, stage: Stage, place: int) -> Array:
        transition = self._states.transitions.get(date)
        weights = self._on_axis(transition, stage, place).weights_after(weights) if transition else weights
        return self._schedule.landings(stage, place).spread(weights) if self._schedule.cash[place] else weights

    def _on_axis(self, transition: Transition, stage: Stage, place: int) -> TransitionOnAxis:
        schedule = self._schedule
        origin = float(schedule.log_forwards[place] - schedule.centres[place])
        price_map = schedule.price_map[place : place + 1]
        key = transition, round(origin, 14), price_map.key
        if key not in self._kept:
            if len(self._kept) == _KEPT_TRANSITIONS:
                self._kept.clear()
            self._kept[key] = TransitionOnAxis(
                transition, lambda level: share_above(stage.nodes, price_map.log_modelled(level)[0] - origin)[None]
            )
        return self._kept[key]
