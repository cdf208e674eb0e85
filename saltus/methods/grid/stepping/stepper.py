"""What a model must do for a stepping grid: take the values back through one stage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from saltus.market.greeks import Greek
from saltus.market.surface_model import SurfaceModel
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.methods.grid.stepping.tape import Tape
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

NO_REGION = (float("inf"), float("-inf"))
"""The exercise region where there is none: its lowest log price lies above its highest."""


class Rolled(NamedTuple):
    """The values at the start of a stage, and what theta and the exercise boundary are read from if that is today."""

    values: Array
    """Its axes are the state, the row and the node."""
    ageing: Callable[[], Array]
    """Returns how fast the first state's values grow with the time left, per calendar year, at fixed nodes."""
    drift: float
    """How fast the forward moved along the axis in the last step, per calendar year."""
    region: tuple[float, float] = NO_REGION
    """The lowest and the highest place on the axis at which an American is exercised."""


class Stepper(ABC):
    """Moves values back in time under one model, on the grid of one level. A model with a variance has many rows."""

    mesh_policy: ClassVar[type[MeshPolicy]]

    has_row_for_each_fit: ClassVar[bool] = False
    has_dear_steps: ClassVar[bool] = False
    """Whether a step costs much more than setting it up, so that it pays to roll a claim back in its `Parts`."""
    rows = 1
    tape: Tape | None = None
    """Where to keep the values that it passes through, if anywhere."""
    has_split_exercise = False
    """Whether it has exercised apart from the rest of a step, which leaves a small error of the first order."""

    def __init__(
        self, policy: MeshPolicy, level: int, model: TransformModel[Any], fits: Sequence[SurfaceModel] = ()
    ) -> None:
        """`model` may be a bumped one. The grid follows the problem's own.

        Under a surface, the leverage of `fits` multiplies its volatility. A stepper with no variance has a row for each.
        """
        self._policy, self._problem, self._task = policy, policy.problem, policy.task
        self._level = level

    @classmethod
    def shares_solve(cls, greek: Greek) -> bool:
        """Returns whether a Greek only changes the row that today is on, so that it needs no solve of its own."""
        return False

    @abstractmethod
    def roll(self, values: Array, stage: Stage, schedule: StepSchedule) -> Rolled:
        """Returns the values at a stage's start from those at its end. In a corridor they are 0 outside it."""

    def on_todays_row(self, rows: Array, model: TransformModel[Any]) -> Array:
        """Returns the values on the axis at today's variance, from those on every row."""
        todays: Array = rows[0]
        return todays
