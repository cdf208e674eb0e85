"""Heston, Bates and SVCJ with no time stepping.

Broadie and Kaya, "Exact simulation of option Greeks under stochastic volatility and jump diffusion models", §2 and §3.
Given the variance's path and the jumps, a step of the log price is Gaussian, as in their eq. (9). With N jumps in the
step, and J the sum of the variance's jumps:

    mean     = −∫V dt/2 + (ρ/σ)·noise + jump_mean·N + jump_correlation·J
    variance = (1 − ρ²)·∫V dt + jump_std²·N
    noise    = σ∫√V dW = ΔV + κ·(∫V dt − θ·Δt) − J,   by their eq. (4).
"""

from typing import Any, NamedTuple

import numpy as np

from saltus.contracts.methods import BroadieKaya
from saltus.methods.simulation.samplers.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.base import (
    UNKNOWN_BIAS,
    Sampler,
    SamplerSpec,
    Steps,
    Tangent,
    lanes_within,
    poisson_score,
    sum_of_present,
)
from saltus.methods.simulation.samplers.expansion_bias import expansion_bias
from saltus.methods.simulation.samplers.variance_paths import VariancePaths, VarianceSampler
from saltus.models.base import OF_LENGTHS
from saltus.models.heston import Affine
from saltus.numerics.arrays import Array
from saltus.numerics.streams import Stream

_LEAST_SIGMA = 1e-6  # recovering ∫√V dW divides by sigma_v; at this size the law is its limit to seven digits

_TERMS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # the lengths of the gamma expansion to try, in turn
_MOST_TERMS = 127  # bounds the cost of a refined sampler
_LEAST_TERMS_TO_BUMP_SIGMA = 12  # the draw of the expansion's remainder jumps as sigma_v moves, so it must be small
_PROBE_EXTRA_TERMS = 8  # a bias probe has twice the terms and so many more, so it is finer even than 0 terms

_DAMPING = 18.4  # Abate and Whitt's: the inverted CDF is right to exp(−damping)
_PROBE_EXTRA_DAMPING = 3  # so a bias probe's CDF is twenty times closer

_BLOCK_ELEMENTS = 2**18  # the steps are drawn one after another, so each must be wide enough to be worth its calls
_INVERSION_BLOCK_ELEMENTS = 512  # each draw is so slow that a small block is worth its calls

# The modelled costs, for one step of one path.
_STEP_NANOSECONDS = 60.0
_TERM_NANOSECONDS = 22
_INVERSION_NANOSECONDS = 40_000.0
_STEPS_PER_STOP = 3  # stopping at a jump costs as much as so many steps


def _inverts(spec: SamplerSpec) -> bool:
    """Whether the integrated variance is drawn by inversion, rather than by the gamma expansion."""
    return isinstance(spec.method, BroadieKaya) and spec.method.integrated_variance == "inversion"


class _Conditions(NamedTuple):
    """What a block of steps is Gaussian given."""

    paths: VariancePaths
    jump_counts: Array
    noise: Array
    """σ∫√V dW over each step, where W drives the variance."""


class BroadieKayaSampler(Sampler[Affine[Any]]):
    """Draws the jumps and the variance's path, and gives the Gaussian law of each step of the log price."""

    scores_counts = frozenset({"v0", "kappa", "theta", "sigma_v", "intensity", "variance_jump_mean", *OF_LENGTHS})
    _terms: int

    def __init__(self, model: Affine[Any], spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        assert isinstance(spec.method, BroadieKaya)
        parameters = AffineParameters(**model.parameters())
        # A bias probe moves the floor, so that the floor's own effect is measured too.
        least_sigma = 2 * _LEAST_SIGMA if spec.is_bias_probe else _LEAST_SIGMA
        self._parameters = parameters._replace(sigma_v=max(parameters.sigma_v, least_sigma))
        self._lengths = spec.steps[:, None]
        self._variance_jumps = model.expected_stops(1.0) > 0
        self._sigma_is_bumped = "sigma_v" in model.without_tangent()
        if self._sigma_is_bumped:  # the counts are then huge, and move smoothly
            self.scores_counts -= {"sigma_v"}

        if _inverts(spec):
            damping = _DAMPING + _PROBE_EXTRA_DAMPING if spec.is_bias_probe else _DAMPING
            self._terms = 0
            self.modelled_bias = UNKNOWN_BIAS
        else:
            damping = None
            self._terms, self.modelled_bias = self._choose_terms()
            self.diagnostics = {"gamma_terms": self._terms}
        self._variance = VarianceSampler(self._parameters, spec, self._terms, damping, self._variance_jumps)
        self.nanoseconds = self._modelled_nanoseconds()

    @staticmethod
    def lanes_for(model: Affine[Any], spec: SamplerSpec) -> int:
        if _inverts(spec):
            return lanes_within(_INVERSION_BLOCK_ELEMENTS, len(spec.steps))
        stops = int(model.expected_stops(spec.steps.sum()))
        return lanes_within(_BLOCK_ELEMENTS, len(spec.steps) + stops)

    def _choose_terms(self) -> tuple[int, Array]:
        """Returns the number of terms of the gamma expansion to draw, and a bound on the bias that is left."""
        spec = self.spec
        if isinstance(spec.bumped_from, BroadieKayaSampler):
            return spec.bumped_from._terms, UNKNOWN_BIAS
        bias_with = expansion_bias(self._parameters, spec.steps)
        for terms in _TERMS:
            if spec.tolerates(bias_with(terms)):
                break
        if self._sigma_is_bumped:
            terms = max(terms, _LEAST_TERMS_TO_BUMP_SIGMA)
        # Each refinement doubles the number of draws, the remainder's included.
        terms = min((terms + 1) * 2**spec.refinement - 1, _MOST_TERMS)
        if spec.is_bias_probe:
            terms = 2 * terms + _PROBE_EXTRA_TERMS
        return terms, bias_with(terms)

    def _modelled_nanoseconds(self) -> float:
        if _inverts(self.spec):
            nanoseconds = _INVERSION_NANOSECONDS
        else:
            nanoseconds = _STEP_NANOSECONDS + _TERM_NANOSECONDS * self._terms
        if self._variance_jumps:
            nanoseconds *= 1 + _STEPS_PER_STOP * self._parameters.intensity * self.spec.steps.mean()
        return nanoseconds

    def draw(self, stream: Stream) -> Steps:
        jump_counts = self._draw_jump_counts(stream)
        paths = self._variance.draw(stream, jump_counts)
        given = _Conditions(paths, jump_counts, self._noise(paths))
        deviation = self._deviation(given)
        tangents = {name: self._tangent(k, given, deviation) for k, name in enumerate(self.spec.wrt)}
        return Steps(self._mean(given), deviation, tangents, variance=paths.last, diffusion=paths.integrals)

    def _draw_jump_counts(self, stream: Stream) -> Array:
        """Returns the number of jumps in each step: a block, or a column of zeros if the model has none."""
        if not self._parameters.intensity:
            return np.zeros(self._lengths.shape)
        return stream.poissons(self.spread_out(self._parameters.intensity * self._lengths))

    def _noise(self, paths: VariancePaths) -> Array:
        """Recovers σ∫√V dW as the part of the variance's change that is neither its drift nor its jumps."""
        parameters = self._parameters
        noise: Array = paths.variances[1:] - paths.variances[:-1] + parameters.kappa * self._excess_integrals(paths)
        if self._variance_jumps:
            noise -= parameters.variance_jump_mean * paths.standard_jumps
        return noise

    def _excess_integrals(self, paths: VariancePaths) -> Array:
        """Returns ∫(V − θ) dt over each step."""
        return paths.integrals - self._parameters.theta * self._lengths

    def _mean(self, given: _Conditions) -> Array:
        parameters = self._parameters
        mean = -0.5 * given.paths.integrals
        if self._variance_jumps:
            mean += parameters.jump_correlation * parameters.variance_jump_mean * given.paths.standard_jumps
        if parameters.intensity:
            mean += parameters.jump_mean * given.jump_counts
        mean += (parameters.rho / parameters.sigma_v) * given.noise
        return mean

    def _deviation(self, given: _Conditions) -> Array:
        parameters = self._parameters
        variance = (1 - parameters.rho**2) * given.paths.integrals
        if parameters.intensity:
            variance += parameters.jump_std**2 * given.jump_counts
        return np.sqrt(variance)

    def _tangent(self, k: int, given: _Conditions, deviation: Array) -> Tangent:
        """Returns the tangent in the k-th parameter of `spec.wrt`."""
        deviation_slope = 0.5 * self._variance_slope(k, given) / np.maximum(deviation, 1e-150)
        return Tangent(self._mean_slope(k, given), deviation_slope, self._score(k, given))

    def _length_slopes(self, name: str) -> Array:
        """Returns the derivative of each step's length, as a column."""
        return -self.shrink_rates(name)

    def _mean_slope(self, k: int, given: _Conditions) -> Array:
        """Differentiates the mean through the variance's path, and then where the parameter itself stands in it."""
        name = self.spec.wrt[k]
        parameters = self._parameters
        paths = given.paths
        if name == "rho":  # it does not move the variance
            return given.noise / parameters.sigma_v

        noise_weight = parameters.rho / parameters.sigma_v
        integral_slopes = paths.integral_slopes[:, k]
        change_slopes = np.diff(paths.variance_slopes[:, k], axis=0)
        theta_t_slopes = parameters.theta * self._length_slopes(name)
        slope: Array = noise_weight * (change_slopes + parameters.kappa * (integral_slopes - theta_t_slopes))
        slope -= 0.5 * integral_slopes
        match name:
            case "kappa":
                slope += noise_weight * self._excess_integrals(paths)
            case "theta":
                slope -= noise_weight * parameters.kappa * self._lengths
            case "sigma_v":
                slope -= (parameters.rho / parameters.sigma_v**2) * given.noise
            case "jump_mean":
                slope += given.jump_counts
            case "variance_jump_mean" if self._variance_jumps:
                slope += (parameters.jump_correlation - noise_weight) * paths.standard_jumps
            case "jump_correlation" if self._variance_jumps:
                slope += parameters.variance_jump_mean * paths.standard_jumps
        return slope

    def _variance_slope(self, k: int, given: _Conditions) -> Array:
        """Differentiates the variance of each step's Gaussian."""
        name = self.spec.wrt[k]
        parameters = self._parameters
        if name == "rho":
            return -2 * parameters.rho * given.paths.integrals
        slope = (1 - parameters.rho**2) * given.paths.integral_slopes[:, k]
        if name == "jump_std":
            slope += 2 * parameters.jump_std * given.jump_counts
        return slope

    def _score(self, k: int, given: _Conditions) -> Array | None:
        """Adds the score of the variance's Poisson counts to that of the jumps' counts."""
        name = self.spec.wrt[k]
        intensity = self._parameters.intensity
        mean_count_slope = self._lengths if name == "intensity" else intensity * self._length_slopes(name)
        jump_score = poisson_score(given.jump_counts, intensity * self._lengths, mean_count_slope)
        variance_score = given.paths.scores[k]
        return sum_of_present(variance_score if variance_score.any() else None, jump_score)
