"""The stick-breaking representation, González Cázares and Mijatović's eq. (2.2), and what its samplers share.

The horizon is broken into sticks ℓₖ, each a uniform share of what is left, and a remainder. With ξₖ independent
increments over the sticks, the end, the supremum and its time are those of the remainder, plus
Σₖ (ξₖ, ξₖ⁺, ℓₖ·1{ξₖ > 0}).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from saltus.laws.cache import TableStore
from saltus.models.base import TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import choose
from saltus.numerics.random.streams import Stream

# Path sums are an array with three axes: how far the sum runs, what is summed, and the path.
TO_END, TO_EXTREME = range(2)
"""The first axis of path sums: over the whole horizon, or up to the time of the extreme."""
LOG_PRICE_ROW, TIME_ROW, FIRST_EXTRA_ROW = range(3)
"""The second axis of path sums. The extra rows hold whatever else a sampler sums, such as tangents."""

LANE_MULTIPLE = 32
"""A block's lanes are an odd multiple of this, or its rows would all compete for the same cache sets."""


class Extremes(NamedTuple):
    """The end and the extreme of log(S/spot), on each path.

    Tangents and scores have a row for each parameter of `ExtremesSetup.wrt`. They hold `ExtremesSetup.drift` still.
    """

    end: Array
    extreme: Array
    time: Array
    """When the extreme is reached, in years."""
    end_tangents: Array
    extreme_tangents: Array
    scores: Array


@dataclass(frozen=True, eq=False)
class ExtremesSetup:
    """The process whose extremes are wanted."""

    model: Levy[Any]
    horizon: float
    """In years."""
    carry: float
    """The rate at which the forward grows."""
    wrt: tuple[str, ...]
    """The parameters, and perhaps TIME, in which tangents are wanted."""
    tables: TableStore

    @property
    def drift(self) -> float:
        """What the log price gains each year besides the model's X, so that its forward grows at `carry`."""
        return self.carry - float(self.model.exponent(1.0))

    @property
    def parameter_indices(self) -> list[int]:
        """Where each of `wrt` stands among the model's parameters, after which comes time."""
        names = [*self.model.parameters(), TIME]
        return [names.index(name) for name in self.wrt]


class ExtremesSampler(ABC):
    """Draws one level of a multilevel run: its own approximation, coupled to that of the level before."""

    lanes: int
    """The number of paths in a block."""
    sticks: int
    """The number of sticks of the fine sample, not counting the remainder."""
    nanoseconds: float
    """The modelled cost of one path."""
    description: dict[str, float | None]
    """The level's cutoff and sticks, for the diagnostics."""
    is_bumped = False
    """Whether its draws must stay in step with those of other bumped samplers."""

    @property
    def extreme_error(self) -> float:
        """The error in the mean of the extreme, in log price, that no level removes."""
        return 0.0

    @abstractmethod
    def draw(self, stream: Stream, side: float) -> list[Extremes]:
        """Returns the fine sample, then the coarse one if there is one. `side` is +1 for maxima and −1 for minima."""


@kernel
def break_sticks(uniforms: Array, horizon: float) -> Array:
    """Returns the lengths of the sticks on each path: a row for each row of uniforms, and a last for the remainder."""
    sticks, lanes = uniforms.shape
    lengths = np.empty((sticks + 1, lanes))
    remainder = lengths[sticks]
    remainder[:] = horizon
    for k in range(sticks):
        for i in range(lanes):
            lengths[k, i] = remainder[i] * uniforms[k, i]
            remainder[i] *= 1 - uniforms[k, i]
    return lengths


@kernel
def sum_over_sticks(increments: Array, lengths: Array, extras: Array, side: float) -> Array:
    """Returns the path sums of the increments, of the lengths, and of each of `extras`.

    Each of those has a row for each stick. The sums to the extreme take only the sticks that move towards `side`.
    """
    sticks, lanes = increments.shape
    sums = np.zeros((2, FIRST_EXTRA_ROW + extras.shape[0], lanes))
    for row in range(sums.shape[1]):
        if row == LOG_PRICE_ROW:
            values = increments
        elif row == TIME_ROW:
            values = lengths
        else:
            values = extras[row - FIRST_EXTRA_ROW]
        to_end = sums[TO_END, row]
        to_extreme = sums[TO_EXTREME, row]
        for k in range(sticks):
            for i in range(to_end.size):
                to_end[i] += values[k, i]
                to_extreme[i] += choose(side * increments[k, i] > 0, values[k, i], 0.0)
    return sums
