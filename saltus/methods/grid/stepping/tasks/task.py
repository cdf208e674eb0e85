"""What a stepping grid is asked to roll back. Each kind of claim has its own kind of task."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from saltus.claims.events import Events, Payout
from saltus.claims.strike_payoff import StrikePayoff
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.states import States, payout_outputs
from saltus.methods.grid.stepping.dates import Dates, EventDates
from saltus.methods.grid.stepping.mesher import Mesher, MeshInputs
from saltus.methods.grid.stepping.schedule import Stage, StepSchedule
from saltus.numerics.arrays import Array

Solve = Callable[[Sequence[Problem]], list[Solution]]
"""Values other problems on the same kind of grid."""


@dataclass(frozen=True)
class Task(ABC):
    """A claim as a stepping grid sees it. Claims with equal tasks can be read off the same solves."""

    events: Events
    """What happens on its dates."""

    @abstractmethod
    def mesher(self, inputs: MeshInputs) -> Mesher:
        """Returns axes whose nodes crowd where this task's value bends."""

    @property
    def resting(self) -> Payout:
        """The payout whose value is known, and is left off the grid."""
        return Payout()

    @property
    def paid_at_hit(self) -> float:
        """The cash that is paid when a continuous barrier is reached."""
        return 0.0

    @property
    def options(self) -> list[StrikePayoff]:
        """The calls and puts that it may pay at the maturity."""
        return [payout.option for payout in (*self.events.payouts, self.resting) if payout.option]

    @property
    def grows(self) -> bool:
        """Whether what it pays grows with the price."""
        return any(option.side > 0 for option in self.options) or self.events.triggers_grow

    @property
    def unit(self) -> float:
        """Tasks that differ only in this have values in proportion to it, at spots in proportion to it."""
        return 1.0

    @property
    def key(self) -> Hashable:
        """Is the same for tasks that differ only in their `unit`."""
        return self

    def known_outputs(self, problems: Sequence[Problem], solve: Solve) -> list[Solution]:
        """Returns, for each problem, the outputs of the part of its claim that is left off the grid."""
        return payout_outputs(self.resting, problems)

    def dates(self, states: States, stages: list[Stage], schedule: StepSchedule) -> Dates:
        """Returns what its dates do to the values, in the world of this schedule."""
        return EventDates(self.events, states, schedule)

    def on_eve(self, values: Array, stages: list[Stage], index: int, schedule: StepSchedule) -> Array:
        """Returns the values just before the dividend that ends `stages[index]`, from those just after it.

        Only a claim that reads the price all the time has stages that end so.
        """
        raise NotImplementedError
