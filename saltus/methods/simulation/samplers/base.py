"""What a sampler gives: a block of steps, each Gaussian once the clock, the variance and the jumps are known."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import JsonValue
from scipy import special

from saltus.contracts.methods import Simulation
from saltus.laws.cache import TableStore
from saltus.numerics.arrays import Array, Number
from saltus.numerics.blocks import Scaled
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.streams import Stream

M = TypeVar("M")

ROUGHNESS = (-1, 0, 1, 2)
"""How many derivatives of the CDF an output takes: −1 for a call's price, 0 for a digital's, 2 for its gamma."""
UNKNOWN_BIAS = np.full(len(ROUGHNESS), np.inf)


class Traced(NamedTuple):
    """A value for each path, and its tangents, with a row for each parameter."""

    value: Array
    slopes: Array


class Tangent(NamedTuple):
    """How a block depends on one parameter. None stands for zeros."""

    mean: Array | Scaled | None = None
    deviation: Array | Scaled | None = None
    score: Array | None = None
    """For each path, the log-likelihood's derivative for the draws that are not differentiated."""


class Steps(NamedTuple):
    """Step j of X on path i is mean[j, i] + deviation[j, i]·Z."""

    mean: Array
    deviation: Array | None
    """None if the steps have no Gaussian part."""
    tangents: dict[str, Tangent]
    variance: Traced | None = None
    """A stochastic variance, at the last time."""
    shift_scores: Callable[[], tuple[Array, Array]] | None = None
    """With no Gaussian part: the log-likelihood's first and second derivatives in a shift of each step."""
    log_weight: Array | None = None
    """Under importance sampling, if the sampler's tilt is not exactly the exponential one that was ordered."""
    diffusion: Array | None = None
    """The variance of each step's continuous part."""


@dataclass(frozen=True, eq=False)
class SamplerSpec:
    """What is wanted of a sampler."""

    method: Simulation
    steps: Array
    wrt: tuple[str, ...] = ()
    scored: bool = False
    """Whether to score the clock and the jumps, rather than differentiate them by path."""
    precision: Array = field(default_factory=lambda: np.array([1e-5, 1e-4, 1e-3, 1e-2]))
    """The error that is acceptable at each ROUGHNESS, as a share of the output's typical size."""
    level: int = 0
    """Each level lowers an approximate sampler's bias further."""
    finer: bool = False
    """Whether this is the twin that measures that bias: finer still, and as close as it can be on the same draws."""
    tilt: Array | None = None
    """A column. Steps are drawn in proportion to exp(tilt·ΔX), but their tangents and scores are the model's own."""
    lanes: int = 0
    tables: TableStore = field(default_factory=TableStore)
    like: "Sampler[Any] | None" = None
    """For a bumped model: the sampler whose approximation to keep, so that the draws stay common."""


class Sampler(ABC, Generic[M]):
    nanoseconds = 10.0
    """The modelled cost of one step of one path. Chunks are sized from this, never from a clock."""
    scores_counts: frozenset[str] = frozenset()
    """The parameters that move a Poisson count, which can only be scored."""
    modelled_bias: Array | None = None
    """In the terms of `SamplerSpec.precision`. None for an exact sampler, and UNKNOWN_BIAS if only its twin can tell."""
    coordinates = 1
    """How many Sobol coordinates a step takes, its Gaussian part included."""
    diagnostics: dict[str, JsonValue] = {}

    def __init__(self, model: M, order: SamplerSpec) -> None:
        self.model, self.order = model, order

    @staticmethod
    def lanes_for(model: Any, order: SamplerSpec) -> int:
        """A block is large enough to hide the cost of calling kernels, and small enough to stay in cache."""
        return Sampler.lanes_within(65536, len(order.steps))

    @staticmethod
    def lanes_within(elements: int, steps: int) -> int:
        """An odd multiple of 32, or the rows of a block would all compete for the same cache sets."""
        return 32 * (min(elements // steps, 8191) // 32 | 1)

    @abstractmethod
    def draw(self, stream: Stream) -> Steps: ...

    def by_step(self, x: Number) -> tuple[Array, dict[str, Array]]:
        """A Dual as columns with a row for each step: its value, and its slope in each parameter."""
        count, wrt = len(self.order.steps), self.order.wrt
        slopes = np.broadcast_to(slopes_of(x, len(wrt)), (count, len(wrt)))
        value = np.broadcast_to(value_of(x), count).astype(float)
        return value[:, None], {name: slopes[:, [k]].astype(float) for k, name in enumerate(wrt)}

    @property
    def tilt(self) -> Number:
        return 0.0 if self.order.tilt is None else self.order.tilt

    @property
    def bridged(self) -> bool:
        return bool(self.order.method.option("construction") == "bridge")

    def counts(self, stream: Stream, means: Array) -> Array:
        """Poisson, for a column of means. Sobol points need them by inversion."""
        if type(stream) is Stream:
            return stream.poissons(self.spread_out(means))
        uniforms, reach = stream.uniforms(len(means), self.order.lanes), 12 * np.sqrt(means.max()) + 20
        values = np.maximum(np.floor(means - reach), 0) + np.arange(2 * reach)
        found: Array = values[:, :1] + np.array(list(map(np.searchsorted, special.pdtr(values, means), uniforms)))
        return found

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
