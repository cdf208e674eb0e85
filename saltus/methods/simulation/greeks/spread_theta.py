"""Theta with little noise, when the first step is one of many short ones.

Passing time shortens the first step, and a derivative in one short step's length is mostly noise. But a payoff that
reads none of the first k − 1 dates cannot tell which of the first k steps was shortened, so for it the loss of time may
be spread over them all. The claim's payoff, with those dates' prices held at the k-th, is such a payoff, and is close
to the claim's own. Spread less unspread, its two estimates have mean 0, and take most of the noise away: a
daily lookback's theta keeps about a thirteenth of its standard error.
"""

from collections.abc import Sequence

import numpy as np

from saltus.claims.payoff import Integral, IntegralSlopes, PathPayoff
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.samplers.base import sum_of_present
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.methods.simulation.sampling.scores import TimesScore
from saltus.numerics.arrays import Array


class _HeldPayoff(PathPayoff):
    """A payoff whose first `count` dates all read the price on the last of them."""

    def __init__(self, inner: PathPayoff, count: int) -> None:
        self._inner = inner
        self._last = count - 1

    def _held(self, block: Array) -> Array:
        held = block.copy()
        held[: self._last] = block[self._last]
        return held

    def _gathered(self, slopes: Array) -> Array:
        slopes[self._last] += slopes[: self._last].sum(0)
        slopes[: self._last] = 0.0
        return slopes

    def value(self, log_prices: Array) -> Array:
        return self._inner.value(self._held(log_prices))

    def value_and_gradient(self, log_prices: Array) -> tuple[Array, Array]:
        value, gradient = self._inner.value_and_gradient(self._held(log_prices))
        return value, self._gathered(gradient)

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        inner = self._inner.integrate(self._held(centres), self._held(loadings))
        return inner._replace(slopes=lambda: IntegralSlopes(*map(self._gathered, inner.slopes())))


def _direction(count: int) -> str:
    return f"spread over {count}"


def spread_directions(steps: Array, counts: Sequence[int]) -> dict[str, Array]:
    """Returns the slopes of the steps as each spread takes over from the one before, for `SamplerSpec.wrt`."""
    slopes = [np.where(np.arange(len(steps)) < count, -steps / steps[:count].sum(), 0.0) for count in (1, *counts)]
    return dict(zip(map(_direction, counts), np.diff(slopes, axis=0), strict=True))


def spread_theta(block: PayoffBlock, counts: Sequence[int], estimator: Estimator, times_score: TimesScore) -> Array:
    """Returns what to add to the samples of the derivative in TIME. `counts` are the numbers of steps in the spreads.

    The drift has no part in it, as the held steps' total length moves alike under both spreads.
    """
    total = np.zeros(block.paths.steps.mean.shape[1])
    for count in counts:
        held = PayoffBlock(_HeldPayoff(block.payoff, count), block.paths)
        slope, score = held.model_slopes(estimator).get(_direction(count)), block.paths.steps.score(_direction(count))
        if estimator is Estimator.LIKELIHOOD_RATIO:  # its response is the Gaussians' score
            slope, score = None, sum_of_present(slope, score)
        total += 0.0 if slope is None else slope
        total += 0.0 if score is None else times_score(held.value(estimator), score)
    return total
