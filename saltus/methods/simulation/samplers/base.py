"""What a sampler is asked for, and what it gives.

A sampler draws a block of steps of X, the model's log price before its drift is set. A block is an array with a row
for each step and a column, or lane, for each path; a column array has a row for each step and is the same on every
path. Each step is Gaussian once the clock, the variance and the jumps are known, and the caller draws that Gaussian.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import JsonValue

from saltus.contracts.methods import Exact, Simulation
from saltus.laws.cache import TableStore
from saltus.laws.law import Law
from saltus.models.base import TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.linear.blocks import sum_of_products
from saltus.numerics.random.streams import Stream

M = TypeVar("M", bound=TransformModel[Any])

ROUGHNESS = (-1, 0, 1, 2)
"""How many derivatives of the CDF an output takes: −1 for a call's price, 0 for a digital's, 2 for its gamma."""

UNKNOWN_BIAS = np.full(len(ROUGHNESS), np.inf)
"""The `modelled_bias` of a sampler that is approximate but has no bound, so that only a bias probe can tell."""

_DEFAULT_PRECISION = (1e-5, 1e-4, 1e-3, 1e-2)
_BIAS_SHARE = 0.3  # of the precision; a sampler's bound is only a model of its bias, so it must fit with room to spare

_BLOCK_ELEMENTS = 65536  # enough to hide the cost of calling kernels, and few enough to stay in cache
_LANE_MULTIPLE = 32  # so that a row is a whole number of vectors
_MOST_LANES = 8191  # keeps the arrays that hold one value a path small, when the steps are few


class StepColumn(NamedTuple):
    """A quantity that depends on the step but not on the path, with its derivatives."""

    value: Array
    slopes: dict[str, Array]
    """A column for each parameter of `SamplerSpec.wrt`, by name."""

    @property
    def has_slope(self) -> bool:
        """Whether it depends on any of those parameters."""
        return any(slope.any() for slope in self.slopes.values())


class Response(NamedTuple):
    """The derivatives of a value in each step's mean and deviation, each as a block."""

    by_mean: Array
    by_deviation: Array | None

    @property
    def by_log_spot(self) -> Array:
        """The spot shifts every log price, as the first step's mean does."""
        first: Array = self.by_mean[0]
        return first


class Tangent(NamedTuple):
    """How a block of steps depends on one parameter. None stands for zeros."""

    mean: Array | None = None
    """The derivative of `StepBlock.mean`."""
    deviation: Array | None = None
    """The derivative of `StepBlock.deviation`."""
    score: Array | None = None
    """For each path, the log-likelihood's derivative for the draws that are not differentiated."""

    def slope(self, response: Response) -> Array | None:
        """Returns, for each path, the derivative of a value that responds so to the steps."""
        pairs = (response.by_mean, self.mean), (response.by_deviation, self.deviation)
        return sum_of_present(*(sum_of_products(by, own) for by, own in pairs if by is not None and own is not None))


class Adjoint(ABC):
    """How a block of steps depends on all the parameters at once, where a `Tangent` for each would cost more."""

    @abstractmethod
    def slopes(self, response: Response) -> dict[str, Array]:
        """Returns, for each parameter and path, the derivative of a value that responds so to the steps."""

    def score(self, name: str) -> Array | None:
        """Returns a parameter's `Tangent.score`."""
        return None


class StepBlock(NamedTuple):
    """A block of steps. Step j of X on path i is mean[j, i] + deviation[j, i]·Z, with Z standard normal."""

    mean: Array
    deviation: Array | None
    """None if the steps have no Gaussian part."""
    tangents: dict[str, Tangent] | Adjoint
    """By the parameter's name, or for all at once. A parameter that moves nothing may be left out."""
    variances: Array | None = None
    """A stochastic variance, at the end of each step."""
    shift_scores: Callable[[], tuple[Array, Array]] | None = None
    """For steps with no Gaussian part: returns the log-likelihood's first and second derivatives in a shift of each."""
    log_weight: Array | None = None
    """Each path's log likelihood ratio, if importance sampling is not exactly by the spec's exponential tilt."""
    diffusion: Array | None = None
    """The variance of each step's continuous part."""

    def slopes(self, response: Response) -> dict[str, Array]:
        """Returns, for each parameter that moves it and each path, the derivative of a value that responds so."""
        if isinstance(self.tangents, Adjoint):
            return self.tangents.slopes(response)
        slopes = {name: tangent.slope(response) for name, tangent in self.tangents.items()}
        return {name: slope for name, slope in slopes.items() if slope is not None}

    def score(self, name: str | None) -> Array | None:
        """Returns a parameter's `Tangent.score`."""
        if name is None:
            return None
        if isinstance(self.tangents, Adjoint):
            return self.tangents.score(name)
        return self.tangents.get(name, Tangent()).score


@dataclass(frozen=True, eq=False)
class SamplerSpec:
    """What is wanted of a sampler."""

    method: Simulation
    steps: Array
    """The length of each step, in years."""
    wrt: Mapping[str, Array | None] = field(default_factory=dict)
    """The directions in which tangents are wanted, by name: None for a parameter, else the slopes of `steps`."""
    scores_everything: bool = False
    """Whether to score the clock and the jumps, rather than differentiate them by path."""
    precision: Array = field(default_factory=lambda: np.array(_DEFAULT_PRECISION))
    """The error that is acceptable at each ROUGHNESS, as a share of the output's typical size."""
    refinement: int = 0
    """Each unit lowers an approximate sampler's bias further than the precision asks."""
    is_bias_probe: bool = False
    """Whether this is a finer copy of the sampler, run on the same draws to measure its bias."""
    tilt: Array | None = None
    """A column. Steps are drawn in proportion to exp(tilt·ΔX), but their tangents and scores are the model's own."""
    lanes: int = 0
    """The number of paths in a block."""
    tables: TableStore = field(default_factory=TableStore)
    bumped_from: "Sampler[Any] | None" = None
    """For a bumped model: the sampler whose approximation to keep, so that the draws stay common."""

    @property
    def length_slopes(self) -> dict[str, Array]:
        """The directions of `wrt` that change the steps' lengths, as the passing of time or a faster clock does."""
        return {name: slopes for name, slopes in self.wrt.items() if slopes is not None}

    def differentiated(self, model: M) -> tuple[M, Number]:
        """Returns the model and the steps as Duals, with a slope in each of `wrt`."""
        return model.differentiated(self.steps, list(self.wrt), self.length_slopes)

    def columns_in(self, law: Law) -> list[int]:
        """Returns the place of each of `wrt` among a law's slopes. That of a direction in the lengths is TIME's."""
        return [law.wrt.index(name if slopes is None else TIME) for name, slopes in self.wrt.items()]

    def tolerates(self, bias: Array) -> bool:
        """Whether a bound on the bias, at each ROUGHNESS, is well within the precision."""
        return bool((bias < _BIAS_SHARE * self.precision).all())


class Sampler(ABC, Generic[M]):
    """Draws blocks of steps of one model, to one spec."""

    nanoseconds = 10.0
    """The modelled cost of one step of one path. Chunks are sized from this, never from a clock."""
    scores_counts: frozenset[str] = frozenset()
    """The values of `Greek.wrt` that change a Poisson count, which can only be scored."""
    centres_named_scores = True
    """Whether a scoring estimator that the caller names is centred, where the method has no option for that."""
    modelled_bias: Array | None = None
    """A bound on the bias, in the terms of `SamplerSpec.precision`. None if the sampler is exact, or pinned."""
    coordinates = 1
    """How many Sobol coordinates a step takes, its Gaussian part included."""
    diagnostics: dict[str, JsonValue] = {}
    """What the result should say of the approximation that was chosen."""

    def __init__(self, model: M, spec: SamplerSpec) -> None:
        self.model = model
        self.spec = spec

    @staticmethod
    def lanes_for(model: Any, spec: SamplerSpec) -> int:
        """Returns the number of paths that a block should hold."""
        return lanes_within(_BLOCK_ELEMENTS, len(spec.steps))

    @abstractmethod
    def draw(self, stream: Stream) -> StepBlock:
        """Draws one block of `spec.lanes` paths. The same stream always gives the same block."""

    @property
    def block_weight(self) -> int:
        """About how many times more memory a block of steps holds than it would with no derivatives."""
        return 1 + len(self.spec.wrt)

    @property
    def tilt(self) -> Number:
        """The spec's tilt, or 0 if it has none."""
        return 0.0 if self.spec.tilt is None else self.spec.tilt

    @property
    def bridged(self) -> bool:
        """Whether a path's end is drawn first, and then each middle."""
        method = self.spec.method
        return isinstance(method, Exact) and method.construction == "bridge"

    def by_step(self, quantity: Number) -> StepColumn:
        """Lays out a number or a Dual, one for all the steps or one for each, as columns."""
        step_count = len(self.spec.steps)
        wrt = self.spec.wrt
        value = np.broadcast_to(value_of(quantity), step_count).astype(float)
        slopes = np.broadcast_to(slopes_of(quantity, len(wrt)), (step_count, len(wrt)))
        return StepColumn(value[:, None], {name: slopes[:, [k]].astype(float) for k, name in enumerate(wrt)})

    def shrink_rates(self, name: str) -> Array | None:
        """Returns a column of how fast each step shrinks, which scales a law's slope in TIME. None for a parameter."""
        slopes = self.spec.wrt[name]
        return None if slopes is None else -slopes[:, None]

    def spread_out(self, column: Array) -> Array:
        """Repeats a column on every lane, to make a block."""
        return np.repeat(column, self.spec.lanes, axis=1)


def steady_lanes(lanes: int) -> int:
    """Returns about so many lanes, from a few sizes, so that a block keeps its paths as a trade's dates pass."""
    multiples = 5 * lanes // (4 * _LANE_MULTIPLE)  # so that no size changes at a quarter's or a year's daily dates
    return _LANE_MULTIPLE * ((1 << (multiples.bit_length() - 1)) | 1) if multiples else lanes


def lanes_within(elements: int, rows: int) -> int:
    """Returns the number of lanes for a block of so many rows and about so many elements.

    It is an odd multiple of 32, or the rows of a block would all compete for the same cache sets.
    """
    multiples = min(elements // rows, _MOST_LANES) // _LANE_MULTIPLE
    return _LANE_MULTIPLE * (multiples | 1)


def poisson_score(counts: Array, mean: Array, mean_slope: Array) -> Array | None:
    """Returns each path's score for a block of independent Poisson counts, or None if their means do not move."""
    if not mean_slope.any():
        return None
    log_mean_slope = np.divide(mean_slope, mean, out=np.zeros(mean.shape), where=mean > 0)
    score: Array = ((counts - mean) * log_mean_slope).sum(0)
    return score


def sum_of_present(*terms: Array | None) -> Array | None:
    """Adds up the terms that are not None. Returns None if all are."""
    present = [term for term in terms if term is not None]
    if not present:
        return None
    return sum(present[1:], start=present[0])
