"""A claim rolled back to today on one level of a stepping grid, in one world."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.events import free_log_level
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.grid.axis import positive_part
from saltus.methods.grid.course import Course, Stage
from saltus.methods.grid.frames import CorridorFrame, Cover, OpenFrame
from saltus.methods.grid.gathering import ExtremeDates, Gathering, MeanDates
from saltus.methods.grid.graded_axis import interpolated, share_above
from saltus.methods.grid.moves import Move, MoveOnAxis
from saltus.methods.grid.periods import periods_of
from saltus.methods.grid.reach import LOST_SHARE, MOST_REACH, tails
from saltus.methods.grid.states import States
from saltus.methods.grid.task import Rolled, Stepper, Task
from saltus.methods.problem import Problem
from saltus.methods.watch import Watch
from saltus.models.base import Model
from saltus.numerics.arrays import Array

_LEAST_REACH = 0.01  # in log price. It leaves room for cells that are not mostly rounding


class Today(NamedTuple):
    """A rollback's end."""

    rolled: Rolled
    nodes: Array
    """As logs of the free price over today's."""
    centre: float
    """Where today's price is on the stepper's own axis."""
    stepper: Stepper


class Rollback:
    """What all levels and worlds share: the periods, the axes and the states."""

    def __init__(
        self,
        problem: Problem,
        task: Task,
        stepper: type[Stepper],
        log_spots: Sequence[float],
        finest_detail: float = math.inf,
    ) -> None:
        """`log_spots` are those at which it will be read, as logs of the free price over the problem's."""
        self._problem = problem
        self._task = task
        self._stepper = stepper
        self._states = States(task.events, task.resting)
        self._periods = periods_of(problem, stepper.fewest_steps(problem, task), stepper.step_growth(task))
        lower, upper = tails(problem.model, problem.duration)
        below, above = lower.reach(LOST_SHARE), upper.reach(LOST_SHARE, growth=float(task.grows))
        below, above = np.clip([below, above], _LEAST_REACH, MOST_REACH).tolist()
        cover = Cover(min(log_spots), max(log_spots), below, above, finest_detail)
        self._frame = (CorridorFrame if task.corridor else OpenFrame)(problem, task, self._periods, cover, stepper)

    def _size(self, level: int) -> tuple[int, int]:
        """Returns the most nodes on any of a level's axes, and its number of steps."""
        cells = max(axis.coarsest_cells for axis in self._frame.axes)
        return cells * 2**level + 1, sum(period.steps(level) for period in self._periods)

    def seconds(self, level: int, nudged: Sequence[Greek]) -> float:
        """Returns the modelled cost of a level, with a world for each of these Greeks that needs one."""
        nodes, steps = self._size(level)
        worlds = 1 + sum(not self._stepper.shares_solve(greek) for greek in nudged)
        return 1e-9 * worlds * nodes * steps * self._states.mean_rows * self._stepper.nanoseconds(self._problem, level)

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of its finest level."""
        nodes, steps = self._size(level)
        grid = {"extrapolated_grids": level + 1, "price_nodes": nodes, "time_steps": steps}
        return grid | self._stepper.diagnostics(self._problem, level)

    def stages(self, level: int) -> tuple[list[Stage], Timeline]:
        """Returns a level's stages, from the last to the first, and the market at their steps' ends, from today on."""
        stages, times, place = [], [], 0
        for index, period in reversed(list(enumerate(self._periods))):
            count = period.steps(level)
            shares = self._stepper.step_ends(self._task, count, starts_today=index == 0) if count else np.ones(1)
            times.append(period.start + (period.end - period.start) * (1 - shares))
            nodes, closed = self._frame.axes[index].nodes(level), self._frame.closed[index]
            stages.append(Stage(place, place + count, nodes, closed, period.date, period.ends_on_eve))
            place += count + 1
        return stages, Timeline.of(self._problem.market, np.concatenate(times)[::-1], self._problem.payment_time)

    def _course(self, stages: list[Stage], timeline: Timeline, watch: Watch) -> Course:
        period_of = np.repeat(np.arange(len(stages))[::-1], [stage.steps + 1 for stage in stages])
        times, log_forwards, escrows = timeline.times[::-1], timeline.log_forwards[::-1], timeline.escrows[::-1]
        centres, scales = self._frame.placing(period_of, times, log_forwards, escrows)
        clock, compounding = timeline.steps.cumsum()[::-1], np.exp(timeline.log_compounding[::-1])
        return Course(times, clock, log_forwards, centres, scales, escrows, compounding, watch)

    def today(self, level: int, stages: list[Stage], timeline: Timeline, model: Model[Any], watch: Watch) -> Today:
        """Rolls back in the world of this timeline and this model."""
        stepper = self._stepper(self._problem, self._task, level, model)
        course = self._course(stages, timeline, watch)
        gathering = self._task.gathering
        dates = _Fixings(gathering, stages, course) if gathering else _Dates(self._task, self._states, course)
        values = self._at_maturity(stages[0], course).repeat(stepper.rows, axis=1)
        values = dates.before(values, len(self._problem.claim.times) - 1, stages[0], 0)
        for later, stage in zip([None, *stages], stages, strict=False):
            if later and stage.ends_on_eve:
                values = self._on_eve(values, stage, later, course)
            if stage.steps:
                rolled = stepper.roll(values, stage, course)
                values = rolled.values
            if stage.date is not None:
                values = dates.before(values, stage.date, stage, stage.start)
        nodes = course.nodes_at(stages[-1], -1) - course.centres[-1]
        return Today(rolled._replace(values=values), nodes, float(course.centres[-1]), stepper)

    def _at_maturity(self, last: Stage, course: Course) -> Array:
        """In a corridor the grid holds the value less what a breach would give, which is 0 outside."""
        paid_at_hit = self._task.corridor.paid_at_hit if self._task.corridor else 0.0
        return self._states.at_maturity(course.prices_at(last, 0)[None]) - paid_at_hit * float(course.compounding[0])

    def _on_eve(self, values: Array, stage: Stage, later: Stage, course: Course) -> Array:
        """Returns the values just before a dividend, from those just after it."""
        if option := self._task.american:
            exercised = course.compounding[stage.end] * (
                option.cash + option.units * course.prices_at(stage, stage.end)
            )
            held: Array = values + positive_part(exercised - values[0])
            return held
        nodes = course.nodes_at(later, later.start)
        landings = course.nodes_at(stage, stage.end) - course.centres[stage.end] + course.centres[later.start]
        is_outside = (later.closed[0] & (landings < nodes[0])) | (later.closed[1] & (landings > nodes[-1]))
        return np.where(is_outside, 0.0, interpolated(values, nodes, landings))


class _Fixings:
    """Takes the price on each of a claim's dates into its mean or its extreme, in one world."""

    def __init__(self, gathering: Gathering, stages: list[Stage], course: Course) -> None:
        self._course = course
        option, weights = gathering
        escrows = course.escrows[[*(stage.start for stage in reversed(stages) if stage.date is not None), 0]]
        self._dates = MeanDates(option, np.array(weights), escrows) if weights else ExtremeDates(option)

    def before(self, values: Array, date: int, stage: Stage, place: int) -> Array:
        """Returns the values just before a date, from those just after it."""
        frame = self._course.log_forwards[place] - self._course.centres[place]
        return self._dates.before(values, date, stage.nodes + frame)


class _Dates:
    """Applies the events of a claim's dates in one world."""

    def __init__(self, task: Task, states: States, course: Course) -> None:
        self._events = task.events
        self._states = states
        self._course = course
        self._exercise_dates = set(task.events.exercise.dates) if task.events.exercise else set()
        self._kept: tuple[tuple[Move, float, float], MoveOnAxis] | None = None

    def before(self, values: Array, date: int, stage: Stage, place: int) -> Array:
        """Returns the values just before a date, from those just after it."""
        events, course = self._events, self._course
        compounding = 1.0 if place == 0 and events.defers_last_date else float(course.compounding[place])
        if events.exercise and date in self._exercise_dates:
            option = events.exercise.option
            exercised = compounding * (option.cash + option.units * course.prices_at(stage, place))
            values = np.array([held + positive_part(exercised - held) for held in values])
        if move := self._states.moves.get(date):
            return self._on_axis(move, stage, place).before(values, np.array([compounding]))
        return values

    def _on_axis(self, move: Move, stage: Stage, place: int) -> MoveOnAxis:
        course = self._course
        frame, escrow = float(course.log_forwards[place] - course.centres[place]), course.escrows[place : place + 1]
        key = move, round(frame, 14), float(escrow[0])
        if self._kept is None or self._kept[0] != key:
            on_axis = move.on_axis(
                lambda level: share_above(stage.nodes, free_log_level(level, escrow)[0] - frame)[None]
            )
            self._kept = key, on_axis
        return self._kept[1]
