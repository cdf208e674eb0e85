"""The model's part in a stepping grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.market.greeks import Greek
from saltus.methods.core.problem import Problem
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.tape import Tape
from saltus.methods.grid.stepping.task import Task
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

NO_REGION = (float("inf"), float("-inf"))
"""The exercise region where there is none: its lowest log price lies above its highest."""


class Rolled(NamedTuple):
    """The values at the start of a stage, and what a reading needs if that is today."""

    values: Array
    """Its axes are the state, the row and the node."""
    ageing: Callable[[], Array]
    """Returns how fast the first state's values grow with the time left, per calendar year, at fixed nodes."""
    drift: float
    """How fast the forward moved along the axis while they did, per calendar year."""
    region: tuple[float, float] = NO_REGION
    """The lowest and the highest place on the axis at which an American is exercised."""


class MeshDensity(NamedTuple):
    """How an axis's nodes are laid out. A width is in deviations of the log price, over the time that matters there."""

    spacing: float
    """Of the coarsest axis, in the coordinate in which its nodes are even."""
    spot_width: float
    level_width: float
    strike_width: float
    strike_weight: float
    """Against that of the spot."""
    widest_cell: float = float("inf")
    """On the coarsest axis, in log price."""


class Stepper(ABC):
    """Moves values back in time under one model, on the grid of one level. A model with a variance has many rows."""

    fineness: ClassVar[float] = 1.0
    """By how much every spacing and every step is divided."""

    rows = 1
    tape: Tape | None = None
    """Where to keep the values that it passes through, if anywhere."""
    has_split_exercise = False
    """Whether it has exercised apart from the rest of a step, which leaves a small error of the first order."""

    def __init__(self, problem: Problem, task: Task, level: int, model: TransformModel[Any]) -> None:
        """The grid follows the problem's own model, so that it stays as it is when `model` is a bumped one."""
        self._problem = problem
        self._task = task
        self._level = level

    @classmethod
    def finer(cls) -> "type[Stepper] | None":
        """Returns a stepper each of whose levels lies between this one's and its next, if that is worth having."""
        return None

    @classmethod
    def shares_solve(cls, greek: Greek) -> bool:
        """Returns whether a Greek only moves the row that today is on, so that it needs no solve of its own."""
        return False

    @classmethod
    @abstractmethod
    def density(cls, problem: Problem) -> MeshDensity:
        """Returns how the axis's nodes are laid out."""

    @classmethod
    @abstractmethod
    def barrier_width(cls, problem: Problem) -> float:
        """Returns the distance from a continuous barrier within which the nodes need crowd no further."""

    @classmethod
    @abstractmethod
    def nanoseconds(cls, problem: Problem, level: int) -> float:
        """Returns the modelled cost of one step, for each node of the axis and each state."""

    @classmethod
    def fewest_steps(cls, problem: Problem, task: Task) -> int:
        """Returns the least number of steps in a stage, on the coarsest level."""
        return 2

    @classmethod
    def fewest_steps_from_today(cls, problem: Problem) -> int:
        """Returns the least number of steps in the stage that starts today, on the coarsest level.

        It needs more than the others, since gamma and theta feel what its steps leave undamped.
        """
        return 3

    @classmethod
    def step_growth(cls, task: Task) -> int:
        """Returns how many steps each one becomes on the next level, so that their error falls at least fourfold."""
        return 2

    @classmethod
    def cell_parts(cls, problem: Problem, level: int) -> int:
        """Returns into how many cells a level splits each of the coarsest axis."""
        return int(2**level)

    @classmethod
    def step_ends(cls, problem: Problem, task: Task, count: int, starts_today: bool) -> Array:
        """Returns the shares of a stage, from 0 to 1, that have been rolled back after each step."""
        return np.arange(count + 1) / count

    @classmethod
    @abstractmethod
    def diagnostics(cls, problem: Problem, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of the model's part in a level."""

    @abstractmethod
    def roll(self, values: Array, stage: Stage, schedule: StepSchedule) -> Rolled:
        """Returns the values at a stage's start from those at its end. In a corridor they are 0 outside it."""

    def on_todays_row(self, rows: Array, model: TransformModel[Any]) -> Array:
        """Returns the values on the axis at today's variance, from those on every row."""
        todays: Array = rows[0]
        return todays
