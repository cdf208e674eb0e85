"""One pass over a claim's dates on one axis. There is a kind for events, and a kind for a running quantity."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import Axis, AxisSpan
from saltus.methods.grid.recursion.worlds import BumpedWorlds
from saltus.numerics.arrays import Array


class Swept(NamedTuple):
    """What a sweep finds of the part of a claim that needs the grid, in money of the payment time."""

    near_spot: Array
    """For the first problem: a row for each world and then for theta, and a column for each of NEAR_SPOT."""
    others: Array
    """The price of each later problem."""


class Sweep(ABC):
    """Serves problems that can share a grid. Only the first may have Greeks."""

    levels: Sequence[float] = ()
    """The values of log(S/spot) at which the claim's value jumps."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = problems
        self.worlds = BumpedWorlds(problems[0])

    @property
    def cuts_on_dates(self) -> bool:
        """Whether each date leaves a jump or a kink at some price, so that it matters on which side a step lands."""
        return True

    def set_level(self, level: int) -> None:
        """Gives the later runs the bumps of a level. Only those of second differences depend on it."""
        if self.worlds.far_rows:
            self.worlds = BumpedWorlds(self.worlds.problem, level)

    def drop_bumped_worlds(self) -> None:
        """Leaves the Greeks that need bumped worlds out of the later runs."""
        problem = self.problems[0]
        greeks = tuple(greek for greek in problem.greeks if greek not in self.worlds.differences)
        self.worlds = BumpedWorlds(replace(problem, greeks=greeks))

    @abstractmethod
    def span(self, lost_share: float) -> AxisSpan:
        """Returns what the axis must cover, if this share of a typical payoff may be lost off its ends."""

    @abstractmethod
    def known_parts(self) -> list[Solution]:
        """Returns, for each problem, the outputs of the part of its claim that is left off the grid."""

    @abstractmethod
    def run(self, axis: Axis, deadline: Deadline) -> Swept:
        """Returns the values today, from one pass over the dates on this axis."""
