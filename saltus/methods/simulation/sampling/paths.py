"""A model in a market, ready to draw paths; and one block of those paths, before any payoff reads it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.samplers import sampler_class, sampler_of
from saltus.methods.simulation.samplers.base import Sampler, SamplerSpec, StepBlock, steady_lanes
from saltus.models.base import OF_LENGTHS
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.dual import slopes_of
from saltus.numerics.linear.blocks import cumulative_sums
from saltus.numerics.random.bridges import bridge_splits, brownian_bridge
from saltus.numerics.random.sobol import SCRAMBLES
from saltus.numerics.random.streams import Stream


@kernel
def _walk(centres: Array, mean: Array, deviation: Array, z: Array) -> Array:
    """Returns the log prices: the centres, plus the running sum of the steps."""
    log_prices = np.empty(mean.shape)
    running = np.zeros(mean.shape[1])
    for j in range(mean.shape[0]):
        centre = centres[j]
        for i in range(running.size):
            running[i] += mean[j, i] + deviation[j, i] * z[j, i]
            log_prices[j, i] = centre + running[i]
    return log_prices


@kernel
def _split_factor(log_prices: Array, deviation: Array, z: Array) -> tuple[Array, Array, Array, Array]:
    """Returns the fields of a `GaussianFactor`."""
    count, lanes = z.shape
    rest, loadings = np.empty(z.shape), np.empty(z.shape)
    factor, inverse = np.zeros(lanes), np.zeros(lanes)
    for j in range(count):
        for i in range(lanes):
            inverse[i] += deviation[j, i] * deviation[j, i]
            factor[i] += deviation[j, i] * z[j, i]
    for i in range(lanes):
        inverse[i] = 1 / math.sqrt(inverse[i])
        factor[i] *= inverse[i]
    running = np.zeros(lanes)
    for j in range(count):
        for i in range(lanes):
            loading = running[i] + deviation[j, i] * deviation[j, i] * inverse[i]
            running[i], loadings[j, i], rest[j, i] = loading, loading, log_prices[j, i] - loading * factor[i]
    return rest, loadings, factor, inverse


class GaussianFactor(NamedTuple):
    """The log prices as rest + loadings·Z, where Z is the standard normal that drives the path's end.

    A step's own normal is then bridge + direction·Z, and its direction is its deviation times `inverse_deviation`.
    """

    rest: Array
    loadings: Array
    value: Array
    """Z, on each path."""
    inverse_deviation: Array
    """For each path, one over the standard deviation of its Gaussian part at the end."""


class LogWeights(NamedTuple):
    """Each path's log likelihood ratio under importance sampling."""

    whole: Array
    without_factor: Array
    """For an estimator that integrates the factor out, and so needs no weight for that share of the tilt."""


@dataclass(eq=False)
class PathBlock:
    """One block of paths. Everything is computed when it is first needed, and once."""

    centres: Array
    steps: StepBlock
    z: Array | None
    """The standard normal of each step, if the steps have a Gaussian part."""
    normals: Array | None
    """Those as they were drawn, before any bridge or tilt."""
    log_weights: LogWeights | None = None
    shifted_from: "PathBlock | None" = None
    """The same draws in another market, whose work this block reuses."""

    def around(self, centres: Array) -> "PathBlock":
        """Returns the same draws in another market."""
        if centres.tobytes() == self.centres.tobytes():
            return self
        return PathBlock(centres, self.steps, self.z, self.normals, self.log_weights, shifted_from=self)

    def weighted(self, samples: Array, estimator: Estimator) -> Array:
        """Returns an estimator's samples, times their paths' likelihood ratios."""
        if self.log_weights is None:
            return samples
        whole, without_factor = self.log_weights
        weighted: Array = samples * np.exp(without_factor if estimator is Estimator.CONDITIONAL else whole)
        return weighted

    @property
    def gaussian(self) -> tuple[Array, Array]:
        """The steps' deviations, and their normals."""
        assert self.steps.deviation is not None
        assert self.z is not None
        return self.steps.deviation, self.z

    def _shift_from(self, source: "PathBlock") -> Array:
        return (self.centres - source.centres)[:, None]

    @cached_property
    def log_prices(self) -> Array:
        if source := self.shifted_from:
            return source.log_prices + self._shift_from(source)
        if self.z is None:
            return cumulative_sums(self.steps.mean) + self.centres[:, None]
        return _walk(self.centres, self.steps.mean, *self.gaussian)

    @cached_property
    def factor(self) -> GaussianFactor:
        if source := self.shifted_from:
            return source.factor._replace(rest=source.factor.rest + self._shift_from(source))
        return GaussianFactor(*_split_factor(self.log_prices, *self.gaussian))

    @cached_property
    def _shift_scores(self) -> tuple[Array, Array]:
        assert self.steps.shift_scores
        return self.steps.shift_scores()

    @cached_property
    def step_scores(self) -> tuple[Array, Array | None]:
        """The log-likelihood's derivatives in each step's mean and deviation.

        Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", §3.4.2.
        """
        if self.z is None:
            return self._shift_scores[0], None
        deviation, z = self.gaussian
        return z / deviation, (z * z - 1) / deviation

    def spot_score(self) -> Array:
        """Returns the score of the log of the spot."""
        score: Array = self._shift_scores[0][0] if self.z is None else self.z[0] / self.gaussian[0][0]
        return score

    def second_spot_score(self) -> Array:
        """Returns the density's second derivative in the log of the spot, over the density (Broadie and Kaya, eq. 20)."""
        curvature = self._shift_scores[1][0] if self.z is None else -(self.gaussian[0][0] ** -2.0)
        score: Array = self.spot_score() ** 2 + curvature
        return score


@dataclass(frozen=True, eq=False)
class PathSetup:
    """All that is needed to draw paths. A bumped setup, on the same stream, has the same random numbers."""

    model: TransformModel[Any]
    spec: SamplerSpec
    timeline: Timeline

    @classmethod
    def with_best_lanes(
        cls, model: TransformModel[Any], spec: SamplerSpec, timeline: Timeline, is_steady: bool = False
    ) -> Self:
        """Returns a setup whose blocks hold as many paths as suit its sampler or, if steady, a number that seldom changes."""
        lanes = sampler_class(model, spec.method).lanes_for(model, spec)
        if spec.method.sequence == "sobol":  # the points are balanced in powers of two
            lanes = max(2 ** int(math.log2(lanes)), SCRAMBLES)
        elif is_steady:
            lanes = steady_lanes(lanes)
        return cls(model, replace(spec, lanes=lanes), timeline)

    @cached_property
    def sampler(self) -> Sampler[Any]:
        return sampler_of(self.model, self.spec)

    @cached_property
    def centres(self) -> Array:
        """The log prices, less the model's X."""
        centres: Array = self.timeline.log_forwards - self.model.convexity(self.spec.steps)
        return centres

    def draw_steps(self, stream: Stream) -> StepBlock:
        """Draws a block's steps. It leaves the stream as it was, for their normals and for a bumped setup."""
        return self.sampler.draw(stream.branch(0))

    def paths(self, steps: StepBlock, normals: Array | None) -> PathBlock:
        """Returns the paths of these steps. The normals go through the bridge if there is one, and take any tilt."""
        z, deviation, tilt = normals, steps.deviation, self.spec.tilt
        if z is not None and deviation is not None and self.sampler.bridged:
            z = brownian_bridge(z, deviation, bridge_splits(len(z)))
        if not self.spec.method.importance_sampling:
            return PathBlock(self.centres, steps, z, normals)
        if z is None or deviation is None or tilt is None:
            assert steps.log_weight is not None
            return PathBlock(self.centres, steps, None, normals, LogWeights(steps.log_weight, steps.log_weight))

        shift = tilt * deviation
        cumulant = self.model.cumulant(tilt, self.spec.steps)[0].real
        whole = cumulant - (tilt * steps.mean + shift * (z + shift)).sum(0)
        direction = deviation / np.sqrt((deviation * deviation).sum(0))
        shift_of_factor = (shift * direction).sum(0)
        without_factor = whole + shift_of_factor * ((z * direction).sum(0) + shift_of_factor / 2)
        return PathBlock(self.centres, steps, z + shift, normals, LogWeights(whole, without_factor))

    def pilot(self, stream: Stream, paths: int) -> Iterator[PathBlock]:
        """Yields blocks of at least so many paths in all, from the model's own law and with no tangents."""
        plain = replace(self, spec=replace(self.spec, wrt={}, tilt=None, method=self.spec.method.untilted()))
        for block in range(math.ceil(paths / self.spec.lanes)):
            own = stream.branch(block)
            steps = plain.draw_steps(own)
            yield plain.paths(steps, draw_normals(steps, own))

    @cached_property
    def _convexity_slopes(self) -> Array:
        model, steps = self.spec.differentiated(self.model)
        return slopes_of(model.convexity(steps), len(self.spec.wrt))

    def drift_slopes(self, greek: Greek) -> Array:
        """Returns how fast each step of the centres moves along a Greek."""
        of_centres = greek.log_forward_slopes(self.timeline.times)
        if greek.direction:
            of_centres = (
                of_centres - greek.wrt_slope * self._convexity_slopes[:, list(self.spec.wrt).index(greek.direction)]
            )
        slopes: Array = np.diff(of_centres, prepend=0.0)
        return slopes

    def bumped(self, greek: Greek, size: float, wrt: Mapping[str, Array | None] | None = None) -> Self:
        """Returns the setup after the Greek's first factor is bumped by `size`, with tangents only in `wrt`."""
        return self.bumped_to(greek.bumped_model(self.model, size), self.timeline.bumped(greek, size), wrt)

    def bumped_to(
        self, model: TransformModel[Any], timeline: Timeline, wrt: Mapping[str, Array | None] | None = None
    ) -> Self:
        """Returns a setup close to this one, which keeps this sampler's approximation."""
        spec = replace(
            self.spec, steps=timeline.steps, wrt=wrt or {}, bumped_from=self.spec.bumped_from or self.sampler
        )
        return replace(self, model=model, spec=spec, timeline=timeline)


def directions_of(greeks: Iterable[Greek], timeline: Timeline) -> dict[str, Array | None]:
    """Returns the `SamplerSpec.wrt` that gives these Greeks. Its slopes are for a unit of each one's `wrt_slope`."""
    return {
        greek.direction: timeline.step_slopes(greek) / greek.wrt_slope if greek.wrt in OF_LENGTHS else None
        for greek in greeks
        if greek.direction
    }


def draw_normals(steps: StepBlock, stream: Stream) -> Array | None:
    """Draws a standard normal for each step, if the steps have a Gaussian part."""
    return None if steps.deviation is None else stream.normals(*steps.mean.shape)
