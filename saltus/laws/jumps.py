"""A Lévy process as a Brownian motion and bands of compound Poisson jumps: Glasserman and Liu, "Estimating Greeks", §5.

The bands hold each jump's derivatives in the parameters. Those of the drift and of the Brownian variance follow from
keeping the process's mean and variance, which gives each of the paper's formulas.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saltus.contracts.methods import CompoundPoisson
from saltus.laws.bands import TAIL_PROBABILITIES, Band, Scheme, band_from_density, bands_from_families, with_slopes
from saltus.laws.law import Law
from saltus.models.levy import Levy
from saltus.numerics.arrays import TINY, Array, Number

# A rough rate needs only a coarse rule, out to a size that no log price jumps by.
_ROUGH_POINTS = 400
_ROUGH_LARGEST_SIZE = 1e3

# The small jumps' variance is integrated by Simpson's rule in the log size, from the cutoff down to exp(−20) of it.
# By then a Lévy density is a power law, whose integral is known.
_SMALL_STEP = 0.02
_SMALL_PANELS = 500
_SMALL_SIZE_SHARES = np.exp(-_SMALL_STEP * np.arange(2 * _SMALL_PANELS + 1))
_SMALL_WEIGHTS = np.array([1, *[4, 2] * (_SMALL_PANELS - 1), 4, 1]) * _SMALL_STEP / 3
_VANISHING_WEIGHT = 1e-200  # times the size, it keeps that power defined where the density is 0


@dataclass(frozen=True, eq=False)
class Approximation:
    """A Lévy model with only its jumps above a cutoff, and a drift and a Brownian motion in place of the rest.

    Drifts, variances and exponents are per year, and come with slopes: each is a value, followed by its slope in each
    of the model's parameters and then in calendar time.
    """

    model: Levy[Any]
    cutoffs: tuple[float, ...]
    """Falling sizes of jumps. Each adds a band on either side, so that a finer approximation shares the larger jumps.
    A cutoff of 0 keeps every jump of a model that has finitely many."""
    scheme: Scheme = "pathwise"
    normal_correction: bool = True
    """Whether a Brownian motion makes up the variance that the bands lack."""
    small_jump_density: float | None = None
    """Under `pathwise_truncated_density`, the constant Lévy density G that stands for the jumps below the cutoff, per
    year and unit of size. None takes the one that matches their variance."""

    @cached_property
    def bands(self) -> list[Band]:
        """All the jumps that are drawn, in the order of the cutoffs. Those of a truncated density come last."""
        return self._large_bands + self._small_bands

    @property
    def rate(self) -> float:
        """The expected number of jumps that are drawn in a year."""
        return sum(band.rate for band in self.bands)

    @cached_property
    def drift(self) -> Array:
        """The drift that keeps the mean of X, as in §5.1, with slopes."""
        mean = Law(self.model, 1.0).mean_and_variance[0]
        drift: Array = mean - sum(band.moment(1) for band in self.bands)
        return drift

    @cached_property
    def variance(self) -> Array:
        """The variance of the Brownian motion, with slopes: the model's own, and any normal correction."""
        small_band_matches = self.scheme == "pathwise_truncated_density" and self.small_jump_density is None
        if small_band_matches or not self.normal_correction or not self._cutoff:
            return self._diffusion_variance
        # Eq. (28): as the bands' ends move to keep their rates, jumps of the cutoff's size join the small ones.
        from_moving_ends = np.append(0.0, self._cutoff**2 * self._total_rate_slopes(self._large_bands))
        already_drawn = sum(band.moment(2) for band in self._small_bands)
        variance: Array = self._diffusion_variance + self._small_variance + from_moving_ends - already_drawn
        return variance

    def exponent(self, s: Array) -> Array:
        """Returns the approximation's own log E[exp(s·X(1))] with slopes, as a row for each s."""
        exponent: Array = np.outer(s, self.drift) + np.outer(s * s / 2, self.variance)
        for band in self.bands:
            growth = np.exp(s[:, None] * band.sizes)
            exponent[:, 0] += band.mean(growth - 1)
            by_tangents = (s[:, None] * growth)[:, None] * band.tangents
            by_scores = (growth - 1)[:, None] * band.scores
            exponent[:, 1:] += band.mean(by_tangents + by_scores)
        return exponent

    @property
    def _cutoff(self) -> float:
        """The size below which a jump is small."""
        return self.cutoffs[-1]

    @cached_property
    def _diffusion_variance(self) -> Array:
        return with_slopes(self.model, lambda model: model.diffusion_variance())

    @cached_property
    def _small_variance(self) -> Array:
        """The variance of the jumps under the cutoff, with slopes that hold the cutoff fixed.

        It is integrated directly: as what the large jumps leave, it would cancel.
        """
        zeros = np.zeros_like(self._diffusion_variance)
        if not self._cutoff:
            return zeros
        if not self.model.has_jump_density():
            return sum((band.moment(2) for band in bands_from_families(self.model, 0.0, self._cutoff)), zeros)
        return with_slopes(self.model, lambda model: _variance_below(model, self._cutoff))

    @cached_property
    def _large_bands(self) -> list[Band]:
        bands: list[Band] = []
        upper_ends = (math.inf, *self.cutoffs[:-1])
        for low, high in zip(self.cutoffs, upper_ends, strict=True):
            if not self._cutoff or not self.model.has_jump_density():
                bands += bands_from_families(self.model, low, high)
                continue
            for side in (1.0, -1.0):
                band = band_from_density(self.model, side, low, high, self.scheme)
                if band is not None:
                    bands.append(band)
        return bands

    @cached_property
    def _small_bands(self) -> list[Band]:
        if self.scheme == "pathwise_truncated_density":
            return [self._truncated_density_band()]
        return []

    def _total_rate_slopes(self, bands: list[Band]) -> Array:
        return np.zeros_like(self._diffusion_variance[1:]) + sum(band.rate_slopes for band in bands)

    def _truncated_density_band(self) -> Band:
        """Returns §5.3's band of constant density G inside the cutoff, which moves as in eq. (32) to keep the rate."""
        cutoff = self._cutoff
        density_above, density_below = self.model.levy_density(np.array([cutoff, -cutoff]))
        edge_density = density_above + density_below
        upward_slopes = self._total_rate_slopes([band for band in self._large_bands if band.sizes[0] > 0])
        downward_slopes = self._total_rate_slopes([band for band in self._large_bands if band.sizes[0] < 0])
        rate_slopes = upward_slopes + downward_slopes

        if self.small_jump_density is None:
            # The band's variance is 2G·cutoff³/3, so a matched G moves with the cutoff too.
            matched = 1.5 * self._small_variance / cutoff**3
            density = max(matched[0], TINY)
            cutoff_slopes = -(rate_slopes + 2 * cutoff * matched[1:]) / (2 * (edge_density - 2 * density))
            density_slopes = matched[1:] + (1.5 * edge_density - 3 * density) / cutoff * cutoff_slopes
        else:
            density = self.small_jump_density
            cutoff_slopes = rate_slopes / (edge_density - 2 * density)
            density_slopes = np.zeros_like(rate_slopes)

        # Each jump moves so as to keep the rate of the jumps above it.
        sizes = cutoff * (2 * TAIL_PROBABILITIES - 1)
        at_cutoff = upward_slopes + (density - density_above) * cutoff_slopes
        tangents = (at_cutoff[:, None] + np.outer(density_slopes, cutoff - sizes)) / density
        return Band(2 * cutoff * density, sizes, tangents, scores=np.zeros_like(tangents))


def _variance_below(model: Levy[Any], cutoff: float) -> Number:
    """Returns the integral of x² times the Lévy density, over |x| < cutoff."""
    sizes = cutoff * _SMALL_SIZE_SHARES
    integrand = _two_sided_density(model, sizes) * sizes**3 + _VANISHING_WEIGHT * sizes
    power_law_rest = integrand[-1] * _SMALL_STEP / np.log(integrand[-2] / integrand[-1])
    return (integrand * _SMALL_WEIGHTS).sum(0) + power_law_rest


def _two_sided_density(model: Levy[Any], sizes: Array) -> Number:
    return model.levy_density(sizes) + model.levy_density(-sizes)


def jump_rate(model: Levy[Any], cutoff: float) -> float:
    """Returns roughly how many jumps a year are larger than the cutoff. It builds no band, so it is cheap."""
    if not model.has_jump_density():
        return float(sum(family.rate for family in model.jump_families(cutoff, math.inf, np.zeros(1))))
    sizes = np.geomspace(cutoff, _ROUGH_LARGEST_SIZE, _ROUGH_POINTS)
    return float(np.trapezoid(_two_sided_density(model, sizes) * sizes, np.log(sizes)))


def approximation_for(model: Levy[Any], method: CompoundPoisson, cutoff: float) -> Approximation:
    """Returns the approximation that the method's options ask for, at this cutoff."""
    estimator = method.estimator
    scheme: Scheme = "pathwise" if estimator in ("auto", "finite_difference") else estimator
    density = None if method.small_jump_density == "matched" else method.small_jump_density
    return Approximation(model, (cutoff,), scheme, method.normal_correction, density)
