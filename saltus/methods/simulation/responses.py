"""What a payoff makes of a block of paths.

A first-order estimator says how the value responds to each step's mean and deviation. The chain rule does the rest,
in the same way for every model and every Greek.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.methods.simulation.estimators import Estimator
from saltus.methods.simulation.paths import PathBlock
from saltus.methods.simulation.scores import TimesScore
from saltus.numerics.arrays import Array
from saltus.numerics.blocks import sums_so_far, sums_to_come
from saltus.numerics.jit import kernel


class Response(NamedTuple):
    """Derivatives in each step's mean and deviation, each as a block."""

    by_mean: Array
    by_deviation: Array | None

    @property
    def by_log_spot(self) -> Array:
        """The spot shifts every log price, as the first step's mean does."""
        first: Array = self.by_mean[0]
        return first


@kernel
def _through_factor(by_mean: Array, bridge: Array, by_loading: Array, direction: Array) -> Array:
    """Returns the response to each deviation, which scales its step's bridge and all the later loadings."""
    by_deviation = np.empty(by_mean.shape)
    later = np.zeros(by_mean.shape[1])
    for j in range(by_deviation.shape[0] - 1, -1, -1):
        for i in range(later.size):
            later[i] += by_loading[j, i]
            by_deviation[j, i] = by_mean[j, i] * bridge[j, i] + later[i] * direction[j, i]
    return by_deviation


@kernel
def _bridge_score(last: Array, deviation: Array, bridge: Array) -> Array:
    """Returns the bridge's part of the score for a shift that is spread over the steps up to `last`."""
    score, variance = np.zeros(last.size), np.zeros(last.size)
    for j in range(bridge.shape[0]):
        for i in range(last.size):
            counted = deviation[j, i] * (j <= last[i])
            score[i] += counted * bridge[j, i]
            variance[i] += counted * counted
    for i in range(last.size):
        score[i] = score[i] / variance[i] if last[i] < bridge.shape[0] - 1 else 0.0  # the whole bridge ends at 0
    return score


@dataclass(eq=False)
class PayoffBlock:
    """A payoff on one block of paths. Everything is computed when it is first needed, and once."""

    payoff: PathPayoff
    paths: PathBlock

    def value(self, estimator: Estimator) -> Array:
        """Returns the value that this estimator works on, before any likelihood ratio."""
        return self._integral.value if estimator is Estimator.CONDITIONAL else self.plain

    def response(self, estimator: Estimator) -> Response:
        """Returns the value's response; or for the likelihood ratio, that of the log-likelihood."""
        if estimator is Estimator.LIKELIHOOD_RATIO:
            return Response(*self.paths.step_scores)
        return self.conditional if estimator is Estimator.CONDITIONAL else self.pathwise

    @cached_property
    def plain(self) -> Array:
        return self.payoff.value(self.paths.log_prices)

    @cached_property
    def pathwise(self) -> Response:
        """Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", eq. (13); Fu, §2.4."""
        by_mean = sums_to_come(self.payoff.gradient(self.paths.log_prices))
        return Response(by_mean, None if self.paths.z is None else by_mean * self.paths.z)

    @cached_property
    def _integral(self) -> Integral:
        paths = self.paths
        if len(paths.centres) == 1:  # one step is its own factor
            return self.payoff.integrate(paths.steps.mean + paths.centres[0], paths.gaussian[0])
        return self.payoff.integrate(paths.log_prices_without_factor, paths.factor.loadings)

    @cached_property
    def _integral_slopes(self) -> IntegralSlopes:
        return self._integral.slopes()

    @cached_property
    def conditional(self) -> Response:
        """The pathwise response of the integral, with the factor's direction held still."""
        factor, slopes = self.paths.factor, self._integral_slopes
        by_mean = sums_to_come(slopes.by_centre)
        return Response(by_mean, _through_factor(by_mean, factor.bridge, slopes.by_loading, factor.direction))

    def conditional_curvature(self, times_score: TimesScore) -> Array:
        """Returns the integral's second derivative in the log of the spot. Where it has kinks, a score takes that.

        The score may use every step up to the first date that is in doubt, since moving earlier prices changes
        nothing. So it never divides by the variance of a step on which the clock stood still.
        """
        if self._integral.curvature is not None:
            return self._integral.curvature
        paths, factor = self.paths, self.paths.factor
        means = sums_so_far(paths.steps.mean) + paths.centres[:, None]
        last = self.payoff.first_in_doubt(means, factor.loadings / factor.inverse_deviation)
        in_bridge = times_score(self.conditional.by_log_spot, _bridge_score(last, paths.gaussian[0], factor.bridge))
        curvature: Array = in_bridge + self._integral_slopes.by_loading.sum(0) * factor.inverse_deviation
        return curvature
