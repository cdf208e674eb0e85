"""The stick-breaking representation, their eq. (2.2).

The end, the supremum and its time are those of the remainder, plus Σₖ (ξₖ, ξₖ⁺, ℓₖ·1{ξₖ > 0}).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from saltus.laws.cache import TableStore
from saltus.models.base import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import choose
from saltus.numerics.streams import Stream

LOG_PRICE, TIME, JUMPS = range(3)
"""The first rows of what is summed along a path. The jumps' tangents follow."""


class Extremes(NamedTuple):
    """Of log(S/spot), on each path. Tangents have a row for each parameter, and hold the drift still."""

    end: Array
    extreme: Array
    time: Array
    end_tangents: Array
    extreme_tangents: Array
    scores: Array


@dataclass(frozen=True, eq=False)
class ExtremesSetup:
    model: Levy[Any]
    horizon: float
    carry: float
    """The rate at which the forward grows."""
    wrt: tuple[str, ...]
    tables: TableStore

    @property
    def drift(self) -> float:
        return self.carry - float(self.model.exponent(1.0))

    @property
    def columns(self) -> list[int]:
        """Where each of `wrt` stands among the parameters, after which comes time."""
        names = list(self.model.parameters())
        return [names.index(name) if name in names else len(names) for name in self.wrt]


class ExtremesSampler(ABC):
    """One level of approximation, coupled to the one before."""

    lanes = 2016
    nanoseconds: float
    description: dict[str, float | None]
    common = False
    """Whether its draws must stay in step with those of other bumped samplers."""
    log_error = 0.0
    """An error in the extreme that no level removes."""

    @abstractmethod
    def draw(self, stream: Stream, side: float) -> list[Extremes]:
        """The fine sample, then the coarse one if there is one. Side +1 is the maximum."""


@kernel
def break_sticks(uniforms: Array, horizon: float) -> Array:
    """A row for each stick, and a last one for the remainder."""
    count, lanes = uniforms.shape
    lengths = np.empty((count + 1, lanes))
    left = lengths[count]
    left[:] = horizon
    for k in range(count):
        for i in range(lanes):
            lengths[k, i] = left[i] * uniforms[k, i]
            left[i] *= 1 - uniforms[k, i]
    return lengths


@kernel
def fold(increments: Array, lengths: Array, parts: Array, side: float) -> Array:
    """Sums over all the sticks, and over those that rise. Rows: the increments, the lengths, and each of `parts`."""
    out = np.zeros((2, 2 + parts.shape[0], increments.shape[1]))
    for row in range(out.shape[1]):
        values = increments if row == LOG_PRICE else lengths if row == TIME else parts[row - 2]
        at_end, at_extreme = out[0, row], out[1, row]
        for k in range(increments.shape[0]):
            for i in range(at_end.size):
                at_end[i] += values[k, i]
                at_extreme[i] += choose(side * increments[k, i] > 0, values[k, i], 0.0)
    return out
