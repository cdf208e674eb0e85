"""One pass over a claim's dates on one axis. There is a kind for events, and a kind for a running quantity."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import Axis, AxisSpan
from saltus.methods.grid.common.scenarios import Place
from saltus.methods.grid.recursion.levy_step import Frequencies, LevyStep
from saltus.methods.grid.recursion.worlds import BumpedWorlds, Worlds, levy_model
from saltus.numerics.arrays import Array


class Swept(NamedTuple):
    """What a sweep finds of the part of a claim that needs the grid, in money of the payment time."""

    near_spot: Callable[[float], Array]
    """Gives the first problem's values: a row for each world and then for theta, and a column for each of NEAR_SPOT.

    Those points are so many `cells_apart`.
    """
    at: Callable[[int, Array], Array]
    """Gives the values in one world, at the points of some `Place`s."""


class Sweep(ABC):
    """Serves problems that can share a grid. Only the first may have Greeks."""

    is_forward: ClassVar[bool]
    """Whether it builds a law up, and does not roll values back. A law is the same at every spot."""
    levels: Sequence[float] = ()
    """The values of log(S/spot) at which the claim's value jumps."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = problems
        self.worlds = BumpedWorlds(problems[0])
        self._frequencies: dict[Axis, Frequencies] = {}

    @property
    def cuts_on_dates(self) -> bool:
        """Whether each date leaves a jump or a kink at some price, so that it matters on which side a step lands."""
        return True

    @property
    def takes_other_worlds(self) -> bool:
        """Whether its axis stays where it is, so that it can hold the paths of other rates and models too."""
        return True

    def cells_apart(self, level: int) -> float:
        """Returns how far apart the points are from which delta and gamma are differenced."""
        return 1.0

    def set_level(self, level: int) -> None:
        """Gives the later runs the bumps of a level. Only those of second differences depend on it."""
        if any(each.order == 2 for each in self.worlds.differences.values()):
            self.worlds = BumpedWorlds(self.worlds.problem, level)

    def drop_bumped_worlds(self) -> None:
        """Leaves the Greeks that need bumped worlds out of the later runs."""
        problem = self.problems[0]
        greeks = tuple(greek for greek in problem.greeks if greek not in self.worlds.differences)
        self.worlds = BumpedWorlds(replace(problem, greeks=greeks))

    def _step_on(self, axis: Axis, worlds: Worlds) -> LevyStep:
        if axis not in self._frequencies:
            self._frequencies[axis] = Frequencies(axis, levy_model(self.problems[0]), self.is_forward)
        return LevyStep(worlds, self._frequencies[axis])

    @property
    @abstractmethod
    def grows(self) -> bool:
        """Whether what it values grows with the price."""

    @abstractmethod
    def span(self, lost_share: float) -> AxisSpan:
        """Returns what the axis must cover, if this share of a typical payoff may be lost off its ends."""

    @abstractmethod
    def place(self, problem: Problem) -> Place | None:
        """Returns where a problem on the same dates is read, or None if its claim needs another sweep."""

    @abstractmethod
    def known_parts(self, problems: Sequence[Problem]) -> list[Solution]:
        """Returns, for each problem, the outputs of the part of its claim that is left off the grid."""

    @abstractmethod
    def run(self, axis: Axis, worlds: Worlds, deadline: Deadline) -> Swept:
        """Returns the values today, from one pass over the dates on this axis."""
