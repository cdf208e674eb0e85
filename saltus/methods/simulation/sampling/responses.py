"""A payoff's value on a block of paths, and its derivatives there.

A first-order estimator says how the value responds to each step's mean and deviation. The chain rule does the rest,
in the same way for every model and every Greek.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.samplers.base import Response
from saltus.methods.simulation.sampling.paths import GaussianFactor, PathBlock
from saltus.methods.simulation.sampling.scores import TimesScore
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.blocks import cumulative_sums, reverse_cumulative_sums


@kernel
def _through_walk(by_log_price: Array, z: Array) -> tuple[Array, Array]:
    """Returns the responses to each step's mean and deviation. The first takes over the memory of `by_log_price`."""
    by_mean, by_deviation = by_log_price, np.empty(z.shape)
    later = np.zeros(z.shape[1])
    for j in range(z.shape[0] - 1, -1, -1):
        for i in range(later.size):
            total = later[i] + by_mean[j, i]
            later[i], by_mean[j, i], by_deviation[j, i] = total, total, total * z[j, i]
    return by_mean, by_deviation


@kernel
def _through_factor(slopes: IntegralSlopes, deviation: Array, z: Array, factor: GaussianFactor) -> tuple[Array, Array]:
    """Returns the responses to each step's mean, and to its deviation, which scales its bridge and the later loadings."""
    count, lanes = z.shape
    by_mean, by_deviation = np.empty(z.shape), np.empty(z.shape)
    by_later_centres, by_later_loadings = np.zeros(lanes), np.zeros(lanes)
    has_bridge = 1.0 * (count > 1)  # one step has none, and rounding must not give it one
    for j in range(count - 1, -1, -1):
        for i in range(lanes):
            by_later_centres[i] += slopes.by_centre[j, i]
            by_later_loadings[i] += slopes.by_loading[j, i]
            by_mean[j, i] = by_later_centres[i]
        for i in range(lanes):
            direction = deviation[j, i] * factor.inverse_deviation[i]
            bridge = has_bridge * (z[j, i] - direction * factor.value[i])
            by_deviation[j, i] = by_later_centres[i] * bridge + by_later_loadings[i] * direction
    return by_mean, by_deviation


@kernel
def _bridge_score(last: Array, deviation: Array, z: Array, factor: GaussianFactor) -> Array:
    """Returns the bridge's part of the score for a shift that is spread over the steps up to `last`."""
    score, variance = np.zeros(last.size), np.zeros(last.size)
    for j in range(z.shape[0]):
        for i in range(last.size):
            counted = deviation[j, i] * (j <= last[i])
            score[i] += counted * z[j, i]
            variance[i] += counted * counted
    for i in range(last.size):
        in_bridge = score[i] / variance[i] - factor.value[i] * factor.inverse_deviation[i]
        score[i] = in_bridge if last[i] < z.shape[0] - 1 else 0.0  # the whole bridge ends at 0
    return score


@dataclass(eq=False)
class PayoffBlock:
    """A payoff on one block of paths. Everything is computed when it is first needed, and once."""

    payoff: PathPayoff
    paths: PathBlock
    _model_slopes: dict[Estimator, dict[str, Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.paths.steps.variances is not None:
            self.payoff = self.payoff.given(self.paths.steps.variances)

    def value(self, estimator: Estimator) -> Array:
        """Returns the value that this estimator works on, before any likelihood ratio."""
        return self._integrated if estimator is Estimator.CONDITIONAL else self.plain

    def response(self, estimator: Estimator) -> Response:
        """Returns the derivatives in the steps' means and deviations: of the value, or else of the log-likelihood."""
        if estimator is Estimator.LIKELIHOOD_RATIO:
            return Response(*self.paths.step_scores)
        return self.conditional if estimator is Estimator.CONDITIONAL else self.pathwise

    def model_slopes(self, estimator: Estimator) -> dict[str, Array]:
        """Returns the derivative, on each path, in each of the sampler's directions. One pass serves them all."""
        if estimator not in self._model_slopes:
            self._model_slopes[estimator] = self.paths.steps.slopes(self.response(estimator))
        return self._model_slopes[estimator]

    @cached_property
    def plain(self) -> Array:
        return self.payoff.value(self.paths.log_prices)

    @cached_property
    def pathwise(self) -> Response:
        """Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", eq. (13); Fu, §2.4.

        It finds the plain value on the way, so it is best asked for first.
        """
        self.plain, gradient = self.payoff.value_and_gradient(self.paths.log_prices)
        z = self.paths.z
        return Response(reverse_cumulative_sums(gradient), None) if z is None else Response(*_through_walk(gradient, z))

    @cached_property
    def integral(self) -> Integral:
        paths = self.paths
        if len(paths.centres) == 1:  # one step is its own factor
            return self.payoff.integrate(paths.steps.mean + paths.centres[0], paths.gaussian[0])
        return self.payoff.integrate(paths.factor.rest, paths.factor.loadings)

    @cached_property
    def _integrated(self) -> Array:
        return self.integral.value()

    @cached_property
    def _integral_slopes(self) -> IntegralSlopes:
        return self.integral.slopes()

    @cached_property
    def conditional(self) -> Response:
        """The pathwise response of the integral, with the factor's direction held still."""
        return Response(*_through_factor(self._integral_slopes, *self.paths.gaussian, self.paths.factor))

    def conditional_bend(self, times_score: TimesScore) -> Array:
        """Returns the integral's second derivative in the log of the spot, less its first. At kinks, a score takes it.

        The score may use every step up to the first date that is in doubt, since moving earlier prices changes
        nothing. So it never divides by the variance of a step on which the clock stood still.
        """
        if self.integral.bend is not None:
            return self.integral.bend()
        paths, factor, slope = self.paths, self.paths.factor, self.conditional.by_log_spot
        means = cumulative_sums(paths.steps.mean) + paths.centres[:, None]
        last = self.payoff.first_in_doubt(means, factor.loadings / factor.inverse_deviation)
        in_bridge = times_score(slope, _bridge_score(last, *paths.gaussian, factor))
        in_factor = self._integral_slopes.by_loading.sum(0) * factor.inverse_deviation
        bend: Array = in_bridge + in_factor - slope
        return bend
