"""What the methods that draw paths have in common."""

from abc import ABC, abstractmethod

from saltus.computation import Computation, ResultT, StateT
from saltus.methods.reporting import Effort, Figures, Report

MOST_FOR_GREEKS = 16
"""How many times the price's work a run may do for Greeks that are not yet usable."""

MOST_GROWTH = 16
"""How many times its paths a run may ask for in one round, as a variance from few paths may be far off."""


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
