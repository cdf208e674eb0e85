"""What the methods that draw paths have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from saltus.computation import Computation, ResultT, State
from saltus.methods.core.reporting import Effort, Figures, Report
from saltus.numerics.arrays import Array

MOST_FOR_GREEKS = 16
"""How many times the price's work a run may do for Greeks that are not yet usable."""

NANOSECONDS_FOR_FAINT_GREEKS = 1e10
"""The modelled work that it may do in any case, for one that is small beside its noise, as volga is."""

MOST_GROWTH = 16
"""How many times its paths a run may ask for in one round, as a variance from few paths may be far off."""

PATHS_MARGIN = 1.03
"""The factor on the paths that seem needed, so that one more round is usually enough."""

BIAS_NOISE = 2
"""How many standard errors of a measured bias may be noise."""

_REFINE_ABOVE = 0.6  # of the tolerance: a bias that is certainly larger starts the run again, finer


class Bias(NamedTuple):
    """A bias that was measured on paths. Each array has an entry for each output."""

    likely: Array
    certain: Array
    """The part that the noise of its measurement cannot explain. It may be negative."""


class SampleMean(NamedTuple):
    """A mean over paths that is one term of an output: all of it, or one level's part. It is in the result's units."""

    paths: int
    variance: float
    """Of one path."""
    stream: tuple[int, ...]
    """Names its random numbers. Means on different streams are independent."""
    lanes: int
    """The paths in a block. Two means on one stream have the same draws, path by path, if they agree in it."""
    samples: Callable[[int], Array]
    """Draws the samples of one block again, given its number."""
    by_scramble: Array | None = None
    """For Sobol points, the mean over each scramble."""


class SimulationState(State):
    """What every simulation remembers of starting again."""

    refinement: int = 0
    """How many times the bumps and the sampler have been refined. Each refinement starts afresh."""
    skipped_refinement: bool = False
    """Whether one was called for when too little time was left."""


SumsT = TypeVar("SumsT", bound=SimulationState)


class Simulation(Computation[SumsT, ResultT], ABC):
    """A computation that draws paths."""

    report: Report[ResultT]
    _tolerances: Array
    """For each output, in the units of its figures."""

    @abstractmethod
    def figures(self) -> Figures:
        """Returns the outputs so far."""

    @abstractmethod
    def effort(self) -> Effort:
        """Returns what it has done so far."""

    @abstractmethod
    def sample_means(self, output: str) -> list[SampleMean]:
        """Returns the independent terms of one output of a finished run, by its name."""

    def result(self) -> ResultT:
        return self.report.result(self.figures(), self.effort())

    def _refine_if_due(self, certain_bias: Array, most_refinements: int, allowed: Array | None = None) -> bool:
        """Moves to the next refinement if this bias calls for it, and returns whether the sums must start again.

        Past half the time limit it does not, as the new run would end with less work than it threw away. The errors
        that are `allowed` are by default the tolerances.
        """
        state, allowed = self.state, self._tolerances if allowed is None else allowed
        if state.refinement >= most_refinements or not (certain_bias > _REFINE_ABOVE * allowed).any():
            return False
        if self.max_seconds is not None and state.seconds > self.max_seconds / 2:
            state.skipped_refinement = True
            return False
        state.refinement += 1
        return True

    def spend(self, seconds: float) -> None:
        super().spend(seconds)
        if self.state.skipped_refinement and self.finished:
            _, std_errors, biases = self.figures()
            if (np.hypot(std_errors, biases) > self._tolerances).any():
                self.state.cut_short = True  # it was the time that fell short, and not the method
