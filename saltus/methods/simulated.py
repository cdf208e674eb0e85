"""What the methods that draw paths have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from saltus.computation import Computation, ResultT, StateT
from saltus.methods.reporting import Effort, Figures, Report
from saltus.numerics.arrays import Array

MOST_FOR_GREEKS = 16
"""How many times the price's work a run may do for Greeks that are not yet usable."""

MOST_GROWTH = 16
"""How many times its paths a run may ask for in one round, as a variance from few paths may be far off."""

PATHS_MARGIN = 1.03
"""The factor on the paths that seem needed, so that one more round is usually enough."""

BIAS_NOISE = 2
"""How many standard errors of a measured bias may be noise."""


class Bias(NamedTuple):
    """A bias that was measured on paths. Each array has an entry for each output."""

    likely: Array
    certain: Array
    """The part that the noise of its measurement cannot explain. It may be negative."""


class Simulation(Computation[StateT, ResultT], ABC):
    """A computation that draws paths."""

    report: Report[ResultT]

    @abstractmethod
    def figures(self) -> Figures:
        """Returns the outputs so far."""

    @abstractmethod
    def effort(self) -> Effort:
        """Returns what it has done so far."""

    def result(self) -> ResultT:
        return self.report.result(self.figures(), self.effort())
