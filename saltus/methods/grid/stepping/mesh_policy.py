"""How fine a stepping grid must be under one kind of model, on each level, and what that costs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import JsonValue

from saltus.methods.core.problem import Problem
from saltus.methods.grid.stepping.mesher import MeshDensity
from saltus.methods.grid.stepping.tasks.task import Task
from saltus.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class MeshPolicy(ABC):
    """Chooses the cells and the time steps for one problem. They stay as they are in its bumped worlds."""

    problem: Problem
    task: Task
    fineness: float = 1.0
    """By how much every spacing and every step is divided."""

    between_levels: ClassVar[float | None] = None
    """A fineness that puts each level between two of the usual ones, if such a ladder is worth having."""

    @abstractmethod
    def density(self) -> MeshDensity:
        """Returns how the axis's nodes are laid out."""

    @abstractmethod
    def nanoseconds(self, level: int) -> float:
        """Returns the modelled cost of one step, for each node of the axis and each state."""

    @abstractmethod
    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of the model's part in a level."""

    def fewest_steps(self) -> int:
        """Returns the least number of steps in a stage, on the coarsest level."""
        return 2

    def fewest_steps_from_today(self) -> int:
        """The stage that starts today needs more, since gamma and theta feel what its steps leave undamped."""
        return 3

    def step_growth(self) -> int:
        """Returns how many steps each one becomes on the next level, so that their error falls at least fourfold."""
        return 2

    def cell_parts(self, level: int) -> int:
        """Returns into how many cells a level splits each of the coarsest axis."""
        return int(2**level)

    def step_ends(self, count: int, starts_today: bool) -> Array:
        """Returns the shares of a stage, from 0 to 1, that have been rolled back after each step."""
        return np.arange(count + 1) / count
