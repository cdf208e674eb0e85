"""Ways to multiply a value by a score. A score has mean 0, so centring changes the variance and not the mean."""

from collections.abc import Callable
from typing import TypeAlias

from saltus.numerics.arrays import Array

TimesScore: TypeAlias = Callable[[Array, Array], Array]
"""From a block's values and scores to its samples."""


def uncentred(value: Array, score: Array) -> Array:
    """Returns the plain product, which is the only valid one under importance sampling."""
    return value * score


def centred(value: Array, score: Array) -> Array:
    """Returns samples of the covariance: Glasserman and Liu, "Estimating Greeks in simulating…", eq. (22)."""
    count = len(value)
    samples: Array = value - value.sum() / count
    samples *= score - score.sum() / count
    samples *= count / (count - 1)
    return samples


def centred_across_scrambles(value: Array, score: Array) -> Array:
    """Centres each value on the mean over the other half of the scrambles, as Sobol points are not independent."""
    halves = value.reshape(-1, 2)
    samples: Array = (halves - halves.mean(0)[::-1]).ravel() * score
    return samples
