"""A *ladder*: the ever finer levels of a stepping grid on which one problem is read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from pydantic import JsonValue

from saltus.market.greeks import Greek
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.grid.common.differences import (
    Difference,
)
from saltus.numerics.arrays import Array


class Reading(NamedTuple):
    """What one level says of one problem."""

    outputs: Array
    """If the claim may be exercised today, these are what holding on is worth."""
    margin: float = math.nan
    """For an American, how far the spot is outside the exercise region, in log price."""
    boundaries: tuple[float, float] = (math.nan, math.nan)
    """The spots at that region's two ends, the one nearer to the strike first. NaN where it has no end."""
    beside: Array | None = None
    """The outputs on either side of the spot, at the distances at which this level and the next two are judged.

    The axes are the output, the distance and the side. NaN where the point is beyond a barrier or a boundary.
    """


class Ladder(ABC):
    """The levels on which one problem is read."""

    hides_first_order = False
    """As in `Convergence`."""
    rippling: Collection[Greek] = ()
    """The Greeks whose differences magnify how the price ripples as an exercise boundary crosses the cells."""
    differences: dict[Greek, Difference]
    """For each Greek that needs bumped worlds. One that is taken out is NaN on the later levels."""

    @abstractmethod
    def reading(self, level: int, deadline: Deadline) -> Reading:
        """Returns the outputs of the part of the claim that needs the grid."""

    @abstractmethod
    def known(self) -> Solution:
        """Returns the outputs of the part of the claim that is left off the grid."""

    @abstractmethod
    def seconds(self, level: int) -> float:
        """Returns the modelled cost of a level."""

    @abstractmethod
    def steps(self, level: int) -> int:
        """Returns a level's number of time steps."""

    @abstractmethod
    def diagnostics(self, level: int) -> dict[str, JsonValue]:
        """Returns what a result says of its finest level."""

    def finer(self) -> "Ladder | None":
        """Returns a ladder each of whose levels lies between this one's and its next, if there is one."""
        return None
