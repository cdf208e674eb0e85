"""The loop that solves a problem on ever finer levels, until the limit of their figures is known well enough."""

from abc import ABC, abstractmethod
from contextlib import suppress
from itertools import count

import numpy as np

from saltus.methods.common.extrapolation import TERMS_NEEDED, Convergence, Limit, limit_of
from saltus.methods.core.deadline import Deadline, OutOfTime
from saltus.numerics.arrays import Array


class Refinement(ABC):
    """A method says how to solve a level, whether it can afford and needs another, and what hides its errors."""

    convergence = Convergence()
    fewest_levels = TERMS_NEEDED
    """From which an error can be judged."""

    def __init__(self) -> None:
        self.levels: list[Array] = []
        """The outputs on each level so far, from the coarsest."""
        self.finished: dict[int, tuple[float, float]] = {}
        """The value and the error of each output, by its place, that the later levels no longer solve for."""
        self._limits: dict[tuple[int, int, bool], Limit] = {}

    @abstractmethod
    def solve(self, level: int, deadline: Deadline) -> Array:
        """Returns the outputs on a level. Each has half the spacing of the one before."""

    @abstractmethod
    def goes_on(self, deadline: Deadline) -> bool:
        """Returns whether to solve one more level."""

    def adjusted(self, limit: Limit, sequences: Array) -> Limit:
        """Returns the limit, with what the method knows of its errors that the changes from level to level do not show."""
        return limit

    def refine(self, deadline: Deadline) -> None:
        """Solves levels until no more are wanted, or the deadline has passed."""
        with suppress(OutOfTime):
            for level in count():
                self.levels.append(self.solve(level, deadline))
                deadline.has_estimate = len(self.levels) >= self.fewest_levels
                if deadline.has_estimate and not self.goes_on(deadline):
                    return

    def limit(self, is_wary: bool = False) -> Limit:
        """Returns the limit of the levels so far. `is_wary` is as for `limit_of`."""
        if (key := (len(self.levels), len(self.finished), is_wary)) not in self._limits:
            sequences = np.array(self.levels)
            limit = self._limits[key] = self.adjusted(limit_of(sequences, self.convergence, is_wary), sequences)
            for output, (value, error) in self.finished.items():
                limit.values[output], limit.errors[output], limit.is_slow[output] = value, error, False
        return self._limits[key]
