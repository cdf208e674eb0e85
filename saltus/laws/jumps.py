"""A Lévy process as a Brownian motion and bands of compound Poisson jumps: Glasserman and Liu, "Estimating Greeks", §5.

An estimator is a choice of how each jump moves with a parameter (its tangent), and what is scored instead. The drift
and the normal correction then move so as to keep the first two moments, which gives each of the paper's formulas.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast, get_args

import numpy as np

from saltus.contracts.methods import Simulation
from saltus.laws.law import Law
from saltus.models.base import Levy
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import slopes_of, value_of

Scheme = Literal["pathwise", "pathwise_truncated_density", "combined", "likelihood_ratio"]

CELLS = 31 * 128
"""Node k of a band is the size that a jump exceeds with the k-th of _CHANCES: 128 equal steps to each halving."""

_CHANCES = 0.5 ** (np.arange(CELLS + 1) // 128) * (1 - np.arange(CELLS + 1) % 128 / 256)
_EXPONENTIALS = -np.log(_CHANCES)
# The mean of each node's hat function. With these weights, means are those of the jumps as they are drawn.
_WEIGHTS = np.convolve(-np.diff(_CHANCES), [0.5, 0.5])


@dataclass(frozen=True)
class Band:
    """Jumps of one sign, between two sizes. Tangents and scores have a row for each parameter."""

    rate: float
    sizes: Array
    tangents: Array
    scores: Array
    """What each jump adds to the score. A step takes off its length times the rate times their mean."""
    rate_slopes: Array | float = 0.0
    """How the rate would move if the band's ends did not."""

    def mean(self, values: Array) -> Array:
        """For a unit of time: the expected sum over the jumps."""
        total: Array = self.rate * (values * _WEIGHTS).sum(-1)
        return total

    def moment(self, power: int) -> Array:
        """Of the sum of the jumps' powers, and then its slope in each parameter."""
        slopes = power * self.sizes ** (power - 1) * self.tangents + self.sizes**power * self.scores
        return np.append(self.mean(self.sizes**power), self.mean(slopes))


def _with_slopes(model: Levy[Any], rate: Callable[[Levy[Any]], Number]) -> Array:
    """Rows: something that grows with time, its slope in each parameter, and its slope as a unit of time shrinks."""
    names = list(model.parameters())
    found = rate(model.differentiated(np.ones(1), names)[0])
    return np.array([value_of(found), *np.moveaxis(slopes_of(found, len(names)), -1, 0), -value_of(found)])


def _density(model: Levy[Any], x: Array) -> Array:
    return _with_slopes(model, lambda moving: moving.levy_density(x))


def _families(model: Levy[Any], low: float, high: float) -> list[Band]:
    """Their rates are scored, and their sizes differentiated."""
    names, bands = list(model.parameters()), []
    for rate, sizes in model.differentiated(np.ones(1), names)[0].jump_families(low, high, _EXPONENTIALS):
        if value := float(value_of(rate)):
            tangents = np.pad(slopes_of(sizes, len(names)).T, ((0, 1), (0, 0)))
            scores = np.append(slopes_of(rate, len(names)) / value, -1.0)[:, None] + 0 * tangents
            bands.append(Band(value, value_of(sizes), tangents, scores))
    return bands


def jump_rate(model: Levy[Any], cutoff: float) -> float:
    """Roughly, for sizing levels."""
    if not model.has_jump_density():
        return float(sum(rate for rate, _ in model.jump_families(cutoff, math.inf, np.zeros(1))))
    sizes = np.geomspace(cutoff, 1e3, 400)
    return float(np.trapezoid((model.levy_density(sizes) + model.levy_density(-sizes)) * sizes, np.log(sizes)))


def _tails(model: Levy[Any], side: float, low: float) -> tuple[Array, Array, Array] | None:
    """Sizes from `low` on; and there, as in `_density`, the density in the log size, and the mass beyond."""
    probe = np.geomspace(low, 1e6, 2000)
    weight = model.levy_density(side * probe) * probe
    if weight.max() < 1e-14:
        return None
    top = probe[min(np.flatnonzero(weight * np.maximum(probe / low, 1) > 1e-15 * weight.max())[-1] + 1, len(probe) - 1)]
    logs = np.linspace(math.log(low), math.log(top), 8193)
    density = _density(model, side * np.exp(logs)) * np.exp(logs)
    panels = (density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2]) * ((logs[1] - logs[0]) / 3)
    return logs[::2], density[:, ::2], np.pad(np.cumsum(panels[:, ::-1], 1)[:, ::-1], ((0, 0), (0, 1)))


def band(model: Levy[Any], side: float, low: float, high: float, scheme: Scheme) -> Band | None:
    if (found := _tails(model, side, low)) is None:
        return None
    logs, density, tails = found
    beyond = np.zeros(len(tails))
    if high < math.inf and (above := _tails(model, side, high)):
        beyond = above[2][:, 0]
    rates = tails[:, 0] - beyond
    if rates[0] < 1e-14:
        return None
    wanted = beyond[0] + rates[0] * _CHANCES
    places = np.interp(-np.log(wanted), -np.log(np.maximum(tails[0], 1e-300)), logs)
    sizes = np.exp(places)
    here = np.maximum(_density(model, side * sizes), [[1e-300]] + [[-np.inf]] * (len(density) - 1))
    moved = np.array([np.interp(places, logs, row / np.maximum(tails[0], 1e-300)) for row in tails[1:]]) * wanted
    still = np.zeros_like(moved)
    if scheme == "likelihood_ratio":  # eq. (39)
        return Band(rates[0], side * sizes, still, here[1:] / here[0])
    if scheme == "combined":  # eq. (38): the band's ends stay, and its rate is scored
        scores = still + rates[1:, None] / rates[0]
        return Band(
            rates[0], side * sizes, side * (moved - beyond[1:, None] - scores * (wanted - beyond[0])) / here[0], scores
        )
    return Band(
        rates[0], side * sizes, side * moved / here[0], still, rates[1:]
    )  # eq. (26): the ends move, and the rate stays


@dataclass(frozen=True, eq=False)
class Approximation:
    """Drifts, variances and moments are a value followed by its slope in each parameter and in time, for a unit of time."""

    model: Levy[Any]
    cutoffs: tuple[float, ...]
    """Falling. Each adds a band on either side, so that a finer approximation shares the larger jumps.
    A cutoff of 0 keeps every jump of a model that has finitely many."""
    scheme: Scheme = "pathwise"
    normal_correction: bool = True
    small_jump_density: float | None = None
    """The truncated density's G. None is the one that matches the variance."""

    @cached_property
    def _moments(self) -> Array:
        return Law(self.model, 1.0).mean_and_variance

    @cached_property
    def _diffusion(self) -> Array:
        return _with_slopes(self.model, lambda moving: moving.diffusion_variance())

    @cached_property
    def _small_variance(self) -> Array:
        """Of the jumps under a fixed cutoff. It is integrated directly: as what the large jumps leave, it would cancel."""
        cutoff = self.cutoffs[-1]
        if not cutoff or not self.model.has_jump_density():
            return sum((each.moment(2) for each in _families(self.model, 0.0, cutoff) if cutoff), 0 * self._diffusion)
        step, sizes = 0.02, cutoff * np.exp(-0.02 * np.arange(1001))
        simpson = np.array([1, *[4, 2] * 499, 4, 1]) * step / 3

        def integral(model: Levy[Any]) -> Number:
            weight = (model.levy_density(sizes) + model.levy_density(-sizes)) * sizes**3 + 1e-200 * sizes
            return (weight * simpson).sum(0) + weight[-1] * step / np.log(
                weight[-2] / weight[-1]
            )  # the rest is a power law

        return _with_slopes(self.model, integral)

    @cached_property
    def _large_bands(self) -> list[Band]:
        ends = zip(self.cutoffs, (math.inf, *self.cutoffs), strict=False)
        if not self.cutoffs[-1] or not self.model.has_jump_density():
            return [each for low, high in ends for each in _families(self.model, low, high)]
        found = [band(self.model, side, low, high, self.scheme) for low, high in ends for side in (1.0, -1.0)]
        return [each for each in found if each]

    @cached_property
    def bands(self) -> list[Band]:
        small = [self._small_band()] if self.scheme == "pathwise_truncated_density" else []
        return self._large_bands + small

    def _small_band(self) -> Band:
        """§5.3: a constant density G inside the cutoff, which moves as in eq. (32) to keep the total rate."""
        cutoff, large = self.cutoffs[-1], self._large_bands
        up, down = self.model.levy_density(np.array([cutoff, -cutoff]))
        rising, falling = (
            sum((each.rate_slopes for each in large if side * each.sizes[0] > 0), 0 * self._diffusion[1:])
            for side in (1, -1)
        )
        if self.small_jump_density is None:
            matched = 1.5 * self._small_variance / cutoff**3
            level = max(matched[0], 1e-300)
            cutoff_slope = -(rising + falling + 2 * cutoff * matched[1:]) / (2 * (up + down - 2 * level))
            level_slope = matched[1:] + (1.5 * (up + down) - 3 * level) / cutoff * cutoff_slope
        else:
            level, level_slope = self.small_jump_density, 0 * rising
            cutoff_slope = (rising + falling) / (up + down - 2 * level)
        sizes = cutoff * (2 * _CHANCES - 1)
        tangents = ((rising + (level - up) * cutoff_slope)[:, None] + np.outer(level_slope, cutoff - sizes)) / level
        return Band(2 * cutoff * level, sizes, tangents, 0 * tangents)

    @property
    def rate(self) -> float:
        return sum(each.rate for each in self.bands)

    @cached_property
    def drift(self) -> Array:
        """It keeps the mean of X, as in §5.1."""
        drift: Array = self._moments[0] - sum(each.moment(1) for each in self.bands)
        return drift

    @cached_property
    def variance(self) -> Array:
        matched = self.scheme == "pathwise_truncated_density" and self.small_jump_density is None
        if matched or not self.normal_correction or not self.cutoffs[-1]:
            return self._diffusion
        moving_ends = sum((each.rate_slopes for each in self._large_bands), 0 * self._diffusion[1:])  # eq. (28)
        inside = sum(each.moment(2) for each in self.bands[len(self._large_bands) :])
        variance: Array = (
            self._diffusion + self._small_variance + np.append(0.0, self.cutoffs[-1] ** 2 * moving_ends) - inside
        )
        return variance

    def exponent(self, s: Array) -> Array:
        """A row for each s."""
        total = np.outer(s, self.drift) + np.outer(s * s / 2, self.variance)
        for each in self.bands:
            grown = np.exp(s[:, None] * each.sizes)
            total[:, 0] += each.mean(grown - 1)
            total[:, 1:] += each.mean(
                (s[:, None] * grown)[:, None] * each.tangents + (grown - 1)[:, None] * each.scores
            )
        found: Array = total
        return found


def approximation_for(model: Levy[Any], method: Simulation, cutoff: float) -> Approximation:
    scheme = method.estimator if method.estimator in get_args(Scheme) else "pathwise"
    density = method.option("small_jump_density")
    correction = method.option("normal_correction")
    return Approximation(model, (cutoff,), cast(Scheme, scheme), correction, None if density == "matched" else density)
