"""A claim rolled back to today on one level of a stepping grid, in one world."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.claim import Claim, Parts
from saltus.claims.events import Events, Payout
from saltus.market.surface_model import SurfaceModel
from saltus.market.timeline import Timeline
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.reach import LOST_SHARE, MOST_REACH, Fall, share_taken
from saltus.methods.grid.common.states import States
from saltus.methods.grid.common.surface_reach import tails_of
from saltus.methods.grid.stepping.dates import Dates
from saltus.methods.grid.stepping.mesher import Cover, MeshInputs
from saltus.methods.grid.stepping.periods import periods_of
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.stepper import Rolled, Stepper
from saltus.methods.grid.stepping.tape import Tape
from saltus.methods.grid.stepping.tasks.dated import DatedTask
from saltus.methods.grid.stepping.tasks.task import Task
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

_LEAST_REACH = 0.01  # in log price. It leaves room for cells that are not mostly rounding


class Today(NamedTuple):
    """The values today, in one world, and what they were rolled back with."""

    rolled: Rolled
    nodes: Array
    """As logs of the modelled price over today's."""
    stepper: Stepper
    schedule: StepSchedule
    dates: Dates


class Rollback:
    """Rolls a task back on any level and in any world. It holds what those share: the periods, the axes and the states."""

    def __init__(
        self,
        problem: Problem,
        task: Task,
        stepper: type[Stepper],
        log_spots: Sequence[float],
        finest_detail: float = math.inf,
        fineness: float = 1.0,
    ) -> None:
        """`log_spots` are those at which it will be read, as logs of the modelled price over the problem's."""
        self.problem, self._task, self._stepper = problem, task, stepper
        self._policy = policy = stepper.mesh_policy(problem, task, fineness)
        self._states = States(task.events, task.resting)
        self._periods = periods_of(policy)
        self._stages: dict[int, tuple[list[Stage], Timeline]] = {}
        lower, upper = tails_of(problem)
        below, above = lower.reach(LOST_SHARE), upper.reach(LOST_SHARE, growth=float(task.grows))
        if taken := share_taken(problem):
            below = max(below, Fall.of(lower, taken, LOST_SHARE).depth)
        below, above = np.clip([below, above], _LEAST_REACH, MOST_REACH).tolist()
        cover = Cover(min(log_spots), max(log_spots), below, above, finest_detail)
        strikes = [option.strike for option in task.options]
        self._mesher = task.mesher(MeshInputs(problem, self._periods, strikes, cover, policy.density(), fineness))

    def parts(self) -> list["Rollback"]:
        """Returns one for each of the claim's `Parts`, whose values add up to its own; or else itself."""
        parts = self.problem.claim.form(Parts)
        is_worth_it = parts and self._stepper.has_dear_steps and self._task.resting == Payout()
        return [self._of_part(claim) for claim in parts.claims] if parts and is_worth_it else [self]

    def _of_part(self, claim: Claim) -> "Rollback":
        """It keeps the mesh, on which the parts' errors cancel. With few dates it takes more steps than it would alone."""
        part, policy = copy.copy(self), self._policy
        part.problem, part._task = self.problem.about(claim), DatedTask(claim.needed_form(Events), knows_options=False)
        part._states, part._stages = States(part._task.events, Payout()), {}
        finer = max(math.sqrt(len(self.problem.claim.times) / len(claim.times)) / 2, 1.0)
        part._periods = periods_of(replace(policy, problem=part.problem, fineness=finer * policy.fineness))
        return part

    def _nodes(self, level: int) -> int:
        """Returns the most nodes on any of a level's axes."""
        cells = max(axis.coarsest_cells for axis in self._mesher.axes)
        return cells * self._policy.cell_parts(level) + 1

    def steps(self, level: int) -> int:
        return sum(period.steps(level) for period in self._periods)

    def seconds(self, level: int) -> float:
        """Returns the modelled cost of a level in one world."""
        work = self._nodes(level) * self.steps(level) * self._states.mean_rows
        return 1e-9 * work * self._policy.nanoseconds(level)

    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of its finest level."""
        grid = {"extrapolated_grids": level + 1, "price_nodes": self._nodes(level), "time_steps": self.steps(level)}
        return grid | self._policy.diagnostics(level)

    def stages(self, level: int) -> tuple[list[Stage], Timeline]:
        """Returns a level's stages, from the last to the first, and the market at their steps' ends, from today on."""
        if level not in self._stages:
            self._stages[level] = self._laid_out(level)
        return self._stages[level]

    def _laid_out(self, level: int) -> tuple[list[Stage], Timeline]:
        parts = self._policy.cell_parts(level)
        stages, times, place = [], [], 0
        for index, period in reversed(list(enumerate(self._periods))):
            count = period.steps(level)
            starts_today = index == 0
            shares = self._policy.step_ends(count, starts_today) if count else np.ones(1)
            times.append(period.start + (period.end - period.start) * (1 - shares))
            nodes, closed = self._mesher.axes[index].nodes(parts), self._mesher.closed[index]
            stages.append(Stage(place, place + count, nodes, closed, period.date, period.ends_on_eve))
            place += count + 1
        return stages, self.problem.timeline_on(np.concatenate(times)[::-1])

    def schedule(
        self, stages: list[Stage], timeline: Timeline, deadline: Deadline, unbumped: StepSchedule | None = None
    ) -> StepSchedule:
        period_of = np.repeat(np.arange(len(stages))[::-1], [stage.steps + 1 for stage in stages])
        times, log_forwards, price_map = timeline.times[::-1], timeline.log_forwards[::-1], timeline.price_map[::-1]
        centres, scales = self._mesher.placing(period_of, times, log_forwards, price_map)
        clock, compounding = timeline.steps.cumsum()[::-1], np.exp(timeline.log_compounding[::-1])
        is_step = period_of[:-1] == period_of[1:]
        cash = timeline.cash[::-1]
        price_map = price_map if self.problem.claim.continuously_monitored else price_map.shifted(-cash)
        return StepSchedule(
            times, clock, log_forwards, centres, scales, price_map, cash, compounding, is_step, deadline, unbumped
        )

    def dates(self, stages: list[Stage], schedule: StepSchedule) -> Dates:
        return self._task.dates(self._states, stages, schedule)

    def today(
        self,
        level: int,
        stages: list[Stage],
        timeline: Timeline,
        model: TransformModel[Any],
        deadline: Deadline,
        tape: Tape | None = None,
        unbumped: StepSchedule | None = None,
        fits: Sequence[SurfaceModel] = (),
    ) -> Today:
        """Rolls back in the world of this timeline and this model. `unbumped` is as in `StepSchedule`, and `fits` in `Stepper`."""
        stepper = self.stepper(level, model, fits)
        stepper.tape = tape
        return self.rolled(stepper, stages, timeline, deadline, unbumped)

    def stepper(self, level: int, model: TransformModel[Any], fits: Sequence[SurfaceModel] = ()) -> Stepper:
        return self._stepper(self._policy, level, model, fits)

    def rolled(
        self,
        stepper: Stepper,
        stages: list[Stage],
        timeline: Timeline,
        deadline: Deadline,
        unbumped: StepSchedule | None = None,
    ) -> Today:
        """Does what `today` does, with a stepper that may have served other timelines."""
        tape, schedule = stepper.tape, self.schedule(stages, timeline, deadline, unbumped)
        dates = self.dates(stages, schedule)
        values = self.before_last_date(dates, stages[0], schedule, stepper.rows)
        if tape:
            tape.before_last_date = values
        for index, stage in enumerate(stages):
            if index and stage.ends_on_eve:
                values = self._task.on_eve(values, stages, index, schedule)
            if stage.steps:
                rolled = stepper.roll(values, stage, schedule)
                values = rolled.values
            if stage.date is not None:
                after, values = values, dates.before(values, stage.date, stage, stage.start)
                if tape:
                    tape.add_date(stage.date, stage, after, values)
        nodes = schedule.nodes_at(stages[-1], -1) - schedule.centres[-1]
        return Today(rolled._replace(values=values), nodes, stepper, schedule, dates)

    def before_last_date(self, dates: Dates, last: Stage, schedule: StepSchedule, rows: int) -> Array:
        """Returns the values just before the maturity's events, on each of so many rows."""
        values = self._states.at_maturity(schedule.prices_at(last, 0)[None])
        values -= self._task.paid_at_hit * schedule.compounding[0]
        return dates.before(values.repeat(rows, axis=1), len(self.problem.claim.times) - 1, last, 0)
