"""What a sampler gives: a block of steps, each Gaussian once the clock, the variance and the jumps are known."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from saltus.contracts.methods import Simulated
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.streams import Stream

M = TypeVar("M")


class Tangent(NamedTuple):
    """How a block depends on one parameter. None stands for zeros."""

    mean: Array | None = None
    deviation: Array | None = None
    score: Array | None = None
    """For each path, the log-likelihood's derivative for the draws that are not differentiated."""


class Steps(NamedTuple):
    """Step j of X on path i is mean[j, i] + deviation[j, i]·Z."""

    mean: Array
    deviation: Array | None
    """None if the steps have no Gaussian part."""
    tangents: dict[str, Tangent]


@dataclass(frozen=True, eq=False)
class Order:
    """What is wanted of a sampler."""

    method: Simulated
    steps: Array
    lanes: int
    wrt: tuple[str, ...] = field(default=())
    scored: bool = False
    """Whether to score the clock and the jumps, rather than differentiate them by path."""
    level: int = 0
    """For an approximate sampler: each level lowers its bias."""


class Sampler(ABC, Generic[M]):
    nanoseconds = 10.0
    """The modelled cost of one step of one path. Chunks are sized from this, never from a clock."""
    scores_counts: frozenset[str] = frozenset()
    """The parameters that move a Poisson count, which can only be scored."""

    def __init__(self, model: M, order: Order) -> None:
        self.model, self.order = model, order

    @abstractmethod
    def draw(self, stream: Stream) -> Steps: ...

    def by_step(self, x: Number) -> tuple[Array, dict[str, Array]]:
        """A Dual as columns with a row for each step: its value, and its slope in each parameter."""
        count, wrt = len(self.order.steps), self.order.wrt
        slopes = np.broadcast_to(slopes_of(x, len(wrt)), (count, len(wrt)))
        value = np.broadcast_to(value_of(x), count).astype(float)
        return value[:, None], {name: slopes[:, [k]].astype(float) for k, name in enumerate(wrt)}

    def spread_out(self, column: Array) -> Array:
        return np.repeat(column, self.order.lanes, axis=1)


def count_score(counts: Array, mean: Array, mean_slope: Array) -> Array | None:
    """Of independent Poisson counts, one for each step."""
    if not mean_slope.any():
        return None
    score: Array = ((counts - mean) * np.divide(mean_slope, mean, out=0 * mean, where=mean > 0)).sum(0)
    return score


def total(*terms: Array | None) -> Array | None:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None
