"""One block of paths, and what each estimator makes of it.

A first-order estimator says how the value responds to each step's mean and deviation. The chain rule does the
rest, in the same way for every model and every Greek.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from saltus.methods.simulation.samplers.base import Steps
from saltus.numerics.arrays import Array
from saltus.numerics.blocks import sums_so_far, sums_to_come
from saltus.numerics.jit import kernel
from saltus.payoffs.base import Integral, Payoff


class Response(NamedTuple):
    by_mean: Array
    by_deviation: Array | None


@kernel
def _walk(centres: Array, mean: Array, deviation: Array, z: Array) -> Array:
    out, running = np.empty(mean.shape), np.zeros(mean.shape[1])
    for j in range(mean.shape[0]):
        centre = centres[j]
        for i in range(running.size):
            running[i] += mean[j, i] + deviation[j, i] * z[j, i]
            out[j, i] = centre + running[i]
    return out


@kernel
def _split_factor(deviation: Array, z: Array) -> tuple[Array, Array, Array, Array]:
    """z = bridge + direction·Z, with Z the whole path's factor. Also each time's loading on Z, and 1/√(variance)."""
    count, lanes = z.shape
    inverse, factor, running = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for j in range(count):
        for i in range(lanes):
            inverse[i] += deviation[j, i] * deviation[j, i]
            factor[i] += deviation[j, i] * z[j, i]
    for i in range(lanes):
        inverse[i] = 1 / math.sqrt(inverse[i])
        factor[i] *= inverse[i]
    bridge, direction, loadings = np.zeros(z.shape), np.empty(z.shape), np.empty(z.shape)
    for j in range(count):
        for i in range(lanes):
            direction[j, i] = deviation[j, i] * inverse[i]
            running[i] += deviation[j, i] * direction[j, i]
            loadings[j, i] = running[i]
        if count > 1:  # one step has no bridge, and rounding must not give it one
            for i in range(lanes):
                bridge[j, i] = z[j, i] - direction[j, i] * factor[i]
    return bridge, direction, loadings, inverse


@kernel
def _through_factor(by_mean: Array, bridge: Array, by_loading: Array, direction: Array) -> Array:
    out, running = np.empty(by_mean.shape), np.zeros(by_mean.shape[1])
    for j in range(out.shape[0] - 1, -1, -1):
        for i in range(running.size):
            running[i] += by_loading[j, i]
            out[j, i] = by_mean[j, i] * bridge[j, i] + running[i] * direction[j, i]
    return out


@kernel
def _bridge_score(last: Array, deviation: Array, bridge: Array) -> Array:
    """The bridge's part of the score for a shift that is spread over the steps up to `last`."""
    moved, variance = np.zeros(last.size), np.zeros(last.size)
    for j in range(bridge.shape[0]):
        for i in range(last.size):
            d = deviation[j, i] * (j <= last[i])
            moved[i] += d * bridge[j, i]
            variance[i] += d * d
    for i in range(last.size):
        moved[i] = moved[i] / variance[i] if last[i] < bridge.shape[0] - 1 else 0.0  # the whole bridge ends at 0
    return moved


def covariance_samples(value: Array, score: Array) -> Array:
    """Each has the mean E[value·(score − E[score])]: the centred score of Glasserman and Liu's eq. (22)."""
    samples: Array = (value - value.mean()) * (score - score.mean()) * (len(value) / (len(value) - 1))
    return samples


def across_scrambles(value: Array, score: Array) -> Array:
    """Sobol points are not independent, so the value is centred on its mean over the other half of the scrambles."""
    pairs = value.reshape(-1, 2)
    found: Array = (pairs - pairs.mean(0)[::-1]).ravel() * score
    return found


Centring = Callable[[Array, Array], Array]


class Block:
    """Everything is computed when it is first needed, and once."""

    def __init__(
        self,
        payoff: Payoff[Any],
        centres: Array,
        steps: Steps,
        z: Array | None,
        times_score: Centring = covariance_samples,
    ) -> None:
        self.payoff, self.centres, self.steps, self.z, self._times_score = payoff, centres, steps, z, times_score
        self.log_weights: dict[bool, Array] = {}
        """Under importance sampling: by whether the Gaussian factor is integrated out."""

    def paying(self, payoff: Payoff[Any]) -> "Block":
        """The same paths, with what has been computed of them."""
        other = Block(payoff, self.centres, self.steps, self.z, self._times_score)
        shared = ("log_weights", "log_prices", "_factor", "_bridge_prices", "_likelihood_ratio", "_shift_scores")
        vars(other).update({name: value for name, value in vars(self).items() if name in shared})
        return other

    def moved(self, payoff: Payoff[Any], centres: Array) -> "Block":
        """The same draws, in another market."""
        other = Block(payoff, centres, self.steps, self.z, self._times_score)
        for name in vars(self).keys() & ("log_prices", "_bridge_prices", "_factor"):
            value = getattr(self, name)
            setattr(other, name, value if name == "_factor" else value + (centres - self.centres)[:, None])
        return other

    def weighted(self, samples: Array, estimator: str) -> Array:
        return samples * np.exp(self.log_weights[estimator == "conditional"]) if self.log_weights else samples

    @property
    def _gaussian(self) -> tuple[Array, Array]:
        assert self.steps.deviation is not None
        assert self.z is not None
        return self.steps.deviation, self.z

    def value(self, estimator: str) -> Array:
        return self._integral.value if estimator == "conditional" else self._plain

    def response(self, estimator: str) -> Response:
        """For `likelihood_ratio` this is the log-likelihood's response, which the value then multiplies."""
        response: Response = getattr(self, f"_{estimator}")
        return response

    def shift_score(self) -> Array:
        score: Array = self._shift_scores[0][0] if self.z is None else self.z[0] / self._gaussian[0][0]
        return score

    def second_shift_score(self) -> Array:
        """Broadie and Kaya, eq. (20), in the log of the spot."""
        curvature = self._shift_scores[1][0] if self.z is None else -(self._gaussian[0][0] ** -2.0)
        score: Array = self.shift_score() ** 2 + curvature
        return score

    def conditional_curvature(self) -> Array:
        """In a shift of all the log prices. Where the integral has kinks, a score takes the second derivative.

        That score may use every step up to the first time that is in doubt, since moving earlier prices changes
        nothing. So it never divides by the variance of a step on which the clock stood still.
        """
        if self._integral.curvature is not None:
            return self._integral.curvature
        deviation, _ = self._gaussian
        bridge, _, loadings, inverse = self._factor
        last = self.payoff.first_in_doubt(sums_so_far(self.steps.mean) + self.centres[:, None], loadings / inverse)
        in_bridge = self._times_score(self._conditional.by_mean[0], _bridge_score(last, deviation, bridge))
        curvature: Array = in_bridge + self._slopes[1].sum(0) * inverse
        return curvature

    @cached_property
    def log_prices(self) -> Array:
        if self.z is None:
            return sums_so_far(self.steps.mean) + self.centres[:, None]
        return _walk(self.centres, self.steps.mean, *self._gaussian)

    @cached_property
    def _plain(self) -> Array:
        return self.payoff.value(self.log_prices)

    @cached_property
    def _pathwise(self) -> Response:
        """Glasserman and Liu, "Estimating Greeks", eq. (13); Fu, §2.4."""
        by_mean = sums_to_come(self.payoff.gradient(self.log_prices))
        return Response(by_mean, None if self.z is None else by_mean * self.z)

    @cached_property
    def _likelihood_ratio(self) -> Response:
        """Glasserman and Liu, "Estimating Greeks", §3.4.2."""
        if self.z is None:
            return Response(self._shift_scores[0], None)
        deviation, z = self._gaussian
        return Response(z / deviation, (z * z - 1) / deviation)

    @cached_property
    def _shift_scores(self) -> tuple[Array, Array]:
        assert self.steps.shift_scores
        return self.steps.shift_scores()

    @cached_property
    def _factor(self) -> tuple[Array, Array, Array, Array]:
        return _split_factor(*self._gaussian)

    @cached_property
    def _integral(self) -> Integral:
        if len(self.centres) == 1:  # one step is its own factor
            return self.payoff.integrate(self.steps.mean + self.centres[0], self._gaussian[0])
        return self.payoff.integrate(self._bridge_prices, self._factor[2])

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        return self._integral.slopes()

    @cached_property
    def _bridge_prices(self) -> Array:
        return _walk(self.centres, self.steps.mean, self._gaussian[0], self._factor[0])

    @cached_property
    def _conditional(self) -> Response:
        """The pathwise response of the integral, with the factor's direction held."""
        bridge, direction, _, _ = self._factor
        by_mean = sums_to_come(self._slopes[0])
        return Response(by_mean, _through_factor(by_mean, bridge, self._slopes[1], direction))
