"""Bands of compound Poisson jumps, tabulated for sampling: Glasserman and Liu, "Estimating Greeks", §5.

A band is the jumps within a range of sizes. A parameter acts on each through its tangent, the derivative of its size,
and its score, the derivative of the log of its intensity. Each estimator divides the effect differently.
An array "with slopes" has a row for a value, one for its slope in each of the model's parameters, and a last one for
its slope in calendar time. An array of tangents or scores has the same rows, without the first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from saltus.models.levy import Levy
from saltus.numerics.arrays import TINY, Array, Number
from saltus.numerics.dual import slopes_of, value_of

Scheme = Literal["pathwise", "pathwise_truncated_density", "combined", "likelihood_ratio"]
"""The estimators of a Greek. In this order, they are the paper's PW1, PW2, PW + LRM and LRM."""

# The nodes are spaced as `numerics.random.jump_sums` reads them.
_HALVINGS = 31
_CELLS_PER_HALVING = 128
CELLS = _HALVINGS * _CELLS_PER_HALVING
"""The number of cells in a band's table, which has one more node."""

_HALVING, _CELL_IN_HALVING = np.divmod(np.arange(CELLS + 1), _CELLS_PER_HALVING)
TAIL_PROBABILITIES = 0.5**_HALVING * (1 - _CELL_IN_HALVING / (2 * _CELLS_PER_HALVING))
"""Node k of a band is the size that one of its jumps exceeds with the k-th of these probabilities."""

_EXPONENTIALS = -np.log(TAIL_PROBABILITIES)
# The mean of each node's hat function. With these weights, means are those of the jumps as they are drawn.
_NODE_WEIGHTS = np.convolve(-np.diff(TAIL_PROBABILITIES), [0.5, 0.5])

# Integrating a Lévy density.
_NEGLIGIBLE_RATE = 1e-14  # per year: no simulation would meet such a jump
_NEGLIGIBLE_SHARE = 1e-15  # of the density's peak, where it is lost in rounding and the integral ends
_LARGEST_SIZE = 1e6  # the search for that end goes no further
_SEARCH_POINTS = 2000
_SIMPSON_POINTS = 8193  # equally spaced in the log size: 4096 panels


@dataclass(frozen=True)
class Band:
    """Jumps that arrive at one rate, such as those of one sign between two sizes. Each node has a column."""

    rate: float
    """The expected number of jumps in a year."""
    sizes: Array
    tangents: Array
    """The derivatives of each jump's size, with a row for each parameter and one for time."""
    scores: Array
    """What each jump adds to the score, in the same rows. A step's score is their sum, less length·`mean`."""
    rate_slopes: Array | float = 0.0
    """The derivatives of the rate with the band's ends fixed. They are 0 unless the ends move to keep the rate."""

    def mean(self, values: Array) -> Array:
        """Returns the expected sum over a year's jumps of `values`, whose last axis runs along the nodes."""
        total: Array = self.rate * (values * _NODE_WEIGHTS).sum(-1)
        return total

    def moment(self, power: int) -> Array:
        """Returns the expected sum over a year's jumps of their sizes to this power, with slopes."""
        powers = self.sizes**power
        slopes = power * self.sizes ** (power - 1) * self.tangents + powers * self.scores
        return np.append(self.mean(powers), self.mean(slopes))


def with_slopes(model: Levy[Any], per_year: Callable[[Levy[Any]], Number]) -> Array:
    """Returns `per_year(model)` with slopes, along a new first axis.

    It is an amount that accrues in proportion to time, so its slope as the year shrinks is minus itself.
    """
    differentiated, count = _differentiated(model)
    amount = per_year(differentiated)
    parameter_slopes = np.moveaxis(slopes_of(amount, count), -1, 0)
    return np.array([value_of(amount), *parameter_slopes, -value_of(amount)])


def _differentiated(model: Levy[Any]) -> tuple[Levy[Any], int]:
    """Returns the model carrying its slopes in all its parameters, and their number."""
    names = list(model.parameters())
    differentiated, _ = model.differentiated(np.ones(1), names)
    return differentiated, len(names)


def bands_from_families(model: Levy[Any], low: float, high: float) -> list[Band]:
    """Returns a band for each of the model's `jump_families` that has jumps of a size from `low` to `high`."""
    differentiated, count = _differentiated(model)
    bands = []
    for family in differentiated.jump_families(low, high, _EXPONENTIALS):
        rate = float(value_of(family.rate))
        if not rate:
            continue
        # Time moves no size, and lowers the expected count in proportion.
        tangents = np.pad(slopes_of(family.sizes, count).T, ((0, 1), (0, 0)))
        log_rate_slopes = np.append(slopes_of(family.rate, count) / rate, -1.0)
        scores = log_rate_slopes[:, None] + np.zeros_like(tangents)
        bands.append(Band(rate, value_of(family.sizes), tangents, scores))
    return bands


def band_from_density(model: Levy[Any], side: float, low: float, high: float, scheme: Scheme) -> Band | None:
    """Returns the band of one side's jumps whose absolute sizes are from `low` to `high`, or None if it is empty."""
    tail = _integrate_tail(model, side, low)
    if tail is None:
        return None
    outer_tail = _integrate_tail(model, side, high) if high < math.inf else None
    beyond = outer_tail.rates[:, 0] if outer_tail else np.zeros(len(tail.rates))
    in_band = tail.rates[:, 0] - beyond
    rate, rate_slopes = in_band[0], in_band[1:]
    if rate < _NEGLIGIBLE_RATE:
        return None

    # Each node is the size beyond which jumps have a given rate. Its log is nearly linear in the log of that rate.
    node_rates = beyond[0] + rate * TAIL_PROBABILITIES
    tail_rates = np.maximum(tail.rates[0], TINY)
    log_sizes = np.interp(-np.log(node_rates), -np.log(tail_rates), tail.log_sizes)
    sizes = side * np.exp(log_sizes)
    densities = _density_with_slopes(model, sizes)
    density = np.maximum(densities[0], TINY)
    zeros = np.zeros((len(rate_slopes), len(sizes)))

    if scheme == "likelihood_ratio":  # eq. (39): nothing moves, and the density is scored
        return Band(rate, sizes, tangents=zeros, scores=densities[1:] / density)

    relative_slopes = [np.interp(log_sizes, tail.log_sizes, slopes / tail_rates) for slopes in tail.rates[1:]]
    node_rate_slopes = np.array(relative_slopes) * node_rates
    if scheme == "combined":  # eq. (38): the band's ends stay, and its rate is scored
        scores = zeros + rate_slopes[:, None] / rate
        unscored_slopes = node_rate_slopes - beyond[1:, None] - scores * (node_rates - beyond[0])
        return Band(rate, sizes, tangents=side * unscored_slopes / density, scores=scores)

    # Eq. (26): the ends move, and the rate stays.
    return Band(rate, sizes, tangents=side * node_rate_slopes / density, scores=zeros, rate_slopes=rate_slopes)


class _Tail(NamedTuple):
    """The integral of a Lévy density over one side's large jumps."""

    log_sizes: Array
    """Logs of absolute sizes, rising."""
    rates: Array
    """The yearly rate of the jumps beyond each size, with slopes."""


def _density_with_slopes(model: Levy[Any], x: Array) -> Array:
    return with_slopes(model, lambda differentiated: differentiated.levy_density(x))


def _integrate_tail(model: Levy[Any], side: float, low: float) -> _Tail | None:
    """Integrates the density from `low` outwards, by Simpson's rule in the log size. Returns None if it is empty."""
    scanned = np.geomspace(low, _LARGEST_SIZE, _SEARCH_POINTS)
    heights = model.levy_density(side * scanned) * scanned  # in the log size
    if heights.max() < _NEGLIGIBLE_RATE:
        return None
    matters = heights * (scanned / low) > _NEGLIGIBLE_SHARE * heights.max()  # a rare jump does if it is large
    top = scanned[min(np.flatnonzero(matters)[-1] + 1, len(scanned) - 1)]

    log_sizes = np.linspace(math.log(low), math.log(top), _SIMPSON_POINTS)
    sizes = np.exp(log_sizes)
    density = _density_with_slopes(model, side * sizes) * sizes
    step = log_sizes[1] - log_sizes[0]
    panels = (density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2]) * (step / 3)
    rates = np.cumsum(panels[:, ::-1], 1)[:, ::-1]  # summed from the far end, so that the small rates keep their digits
    return _Tail(log_sizes[::2], np.pad(rates, ((0, 0), (0, 1))))
