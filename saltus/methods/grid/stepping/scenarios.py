"""A stepping grid's levels, as they serve a trade's scenarios."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from saltus.methods.common.extrapolation import Convergence, Limit, limit_of
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import output_sizes
from saltus.methods.grid.common.reach import LOST_SHARE
from saltus.methods.grid.common.scenarios import InWorld, Place, SolvedGrid
from saltus.methods.grid.stepping.curves import SpotCurve
from saltus.methods.grid.stepping.refinement import PRICE_FLOOR
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.methods.grid.stepping.tasks import task_of
from saltus.numerics.arrays import Array

_CHEAP_SECONDS = 0.3  # modelled, for a level
_MOST_DURATION = 1.5  # times today's, on the model's clock: the variance's axis and the steps have that much room


def _breaks(problem: Problem) -> set[float]:
    """Returns the times at which a rate or the clock's speed changes, or a dividend goes ex."""
    market, horizon = problem.market, problem.horizon
    return {time for time in (*market.pillars, *market.clock.starts, *market.ex_dates(horizon)) if time <= horizon}


class SteppedLevels(SolvedGrid):
    """A point is the log of a modelled price."""

    fewest_levels = 3
    lost_share = LOST_SHARE

    def __init__(
        self,
        today: Problem,
        rollbacks: Sequence[Rollback],
        curves: Sequence[list[SpotCurve]],
        known_parts: Callable[[Sequence[Problem]], list[Solution]],
    ) -> None:
        """There is a rollback for each part of the claim. `curves` are today's, by level and by part."""
        self._rollbacks, self._curves, self._known_parts = rollbacks, list(curves), known_parts
        self._task = task_of(today)
        self.today, self.levels, self.grows = today, len(curves), self._task.grows
        self.floor = PRICE_FLOOR * output_sizes(today)[0]

    def place(self, problem: Problem) -> Place | None:
        if problem.claim.form_kinds != self.today.claim.form_kinds or (task := task_of(problem)).key != self._task.key:
            return None
        scale = task.unit / self._task.unit
        return Place(math.log(problem.market.modelled_spot / scale), scale)

    def suits_world_of(self, problem: Problem) -> bool:
        """An ex-date leaves an edge inside continuous barriers, and a change would not show that move within a cell."""
        today = self.today
        if today.claim.continuously_monitored and len(today.market.ex_dates(today.horizon)):
            return False
        return (
            problem.model == today.model
            and problem.market.dividends == today.market.dividends
            and 1 / _MOST_DURATION < problem.duration / today.duration < _MOST_DURATION
            and _breaks(problem) <= _breaks(today)
        )

    def known_parts(self, problems: Sequence[Problem]) -> list[Solution]:
        return self._known_parts(problems)

    def todays_values(self, level: int, points: Array, deadline: Deadline) -> Array:
        if level == len(self._curves):
            self._curves += self._solved(level, [self.today], deadline)
        return _read(self._curves[level], InWorld(self.today, points))

    def values(self, level: int, worlds: Sequence[InWorld], deadline: Deadline) -> list[Array]:
        return list(map(_read, self._solved(level, [world.problem for world in worlds], deadline), worlds))

    def _solved(self, level: int, problems: Sequence[Problem], deadline: Deadline) -> list[list[SpotCurve]]:
        """Returns the curves in each problem's world."""
        curves: list[list[SpotCurve]] = [[] for _ in problems]
        for part in self._rollbacks:
            (stages, timeline), stepper = part.stages(level), part.stepper(level, self.today.model)
            for problem, own in zip(problems, curves, strict=True):
                today = part.rolled(stepper, stages, problem.timeline_on(timeline.times), deadline)
                own.append(SpotCurve.of(today, problem.model))
        return curves

    def limit(self, sequences: Array, worlds: Sequence[Problem]) -> Limit:
        return limit_of(sequences, Convergence(is_smooth=False))

    def affords(self, level: int) -> bool:
        return sum(part.seconds(level) for part in self._rollbacks) < _CHEAP_SECONDS


def _read(parts: Sequence[SpotCurve], world: InWorld) -> Array:
    log_spots = world.points - math.log(world.problem.market.modelled_spot)
    values: Array = np.sum([curve.at(log_spots)[0] for curve in parts], axis=0)
    return values
