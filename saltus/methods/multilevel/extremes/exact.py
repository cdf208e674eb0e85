"""Sticks with increments of the true law. The remainder counts as one more stick, so its error falls geometrically."""

from abc import ABC, abstractmethod

import numpy as np

from saltus.methods.multilevel.extremes.sticks import (
    FIRST_EXTRA_ROW,
    LANE_MULTIPLE,
    LOG_PRICE_ROW,
    TIME_ROW,
    Extremes,
    ExtremesSampler,
    ExtremesSetup,
    break_sticks,
    sum_over_sticks,
)
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_BLOCK_ELEMENTS = 49152  # sticks times lanes: enough to hide the cost of calling kernels, yet within the cache
_PATH_NANOSECONDS = 40  # the modelled cost of a path, besides its increments
_TANGENT_COST = 0.5  # as a share of the cost of an increment


class Increments(ABC):
    """Draws increments of the model's X, over lengths of time that differ by path."""

    nanoseconds: float
    """The modelled cost of one increment."""

    @property
    def extreme_error(self) -> float:
        """The error that any approximation of the increments leaves in the mean of the extreme, in log price."""
        return 0.0

    @abstractmethod
    def draw(self, stream: Stream, lengths: Array) -> Array:
        """Returns a stack of arrays shaped like `lengths`: the increments, and then their tangent in each of `wrt`."""


class ExactSampler(ExtremesSampler):
    """A level with so many sticks. Its coarse sample has only the first `coarse_sticks` of them."""

    def __init__(self, setup: ExtremesSetup, increments: Increments, sticks: int, coarse_sticks: int | None) -> None:
        self._horizon = setup.horizon
        self._drift = setup.drift
        self._increments = increments
        self._coarse_sticks = coarse_sticks
        self.sticks = sticks
        self.description = {"cutoff": None, "sticks": sticks}
        draws = sticks + 1
        self.nanoseconds = _PATH_NANOSECONDS + draws * increments.nanoseconds * (1 + _TANGENT_COST * len(setup.wrt))
        multiples = _BLOCK_ELEMENTS // draws // LANE_MULTIPLE
        self.lanes = LANE_MULTIPLE * (multiples | 1)

    @property
    def extreme_error(self) -> float:
        return self._increments.extreme_error

    def draw(self, stream: Stream, side: float) -> list[Extremes]:
        lengths = break_sticks(stream.uniforms(self.sticks, self.lanes), self._horizon)
        stack = self._increments.draw(stream, lengths)
        stack[0] += self._drift * lengths
        fine = _extremes(stack, lengths, side)
        if self._coarse_sticks is None:
            return [fine]
        coarse_stack, coarse_lengths = _merge_later_sticks(stack, lengths, self._coarse_sticks)
        return [fine, _extremes(coarse_stack, coarse_lengths, side)]


def _merge_later_sticks(stack: Array, lengths: Array, kept: int) -> tuple[Array, Array]:
    """Returns the stack and the lengths with all but the first `kept` sticks as one remainder. It overwrites both."""
    stack[:, kept] = stack[:, kept:].sum(1)
    lengths[kept] = lengths[kept:].sum(0)
    return np.ascontiguousarray(stack[:, : kept + 1]), lengths[: kept + 1]


def _extremes(stack: Array, lengths: Array, side: float) -> Extremes:
    """Sums a stack of increments and tangents over the sticks. Nothing is scored."""
    to_end, to_extreme = sum_over_sticks(stack[0], lengths, stack[1:], side)
    end_tangents = to_end[FIRST_EXTRA_ROW:]
    return Extremes(
        end=to_end[LOG_PRICE_ROW],
        extreme=to_extreme[LOG_PRICE_ROW],
        time=to_extreme[TIME_ROW],
        end_tangents=end_tangents,
        extreme_tangents=to_extreme[FIRST_EXTRA_ROW:],
        scores=np.zeros(end_tangents.shape),
    )
