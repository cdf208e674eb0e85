"""Heston, Bates and SVCJ with no time stepping.

Broadie and Kaya, "Exact simulation of option Greeks under stochastic volatility and jump diffusion models", §2 and §3.
Given the variance's path and the jumps, a step of the log price is Gaussian, as in their eq. (9). With N jumps in the
step, and J the sum of the variance's jumps:

    mean     = −∫V dt/2 + (ρ/σ)·noise + jump_mean·N + jump_correlation·J
    variance = (1 − ρ²)·∫V dt + jump_std²·N
    noise    = σ∫√V dW = ΔV + κ·(∫V dt − θ·Δt) − J,   by their eq. (4).
"""

import math
from typing import Any

import numpy as np

from saltus.contracts.methods import BroadieKaya
from saltus.methods.simulation.planning.traits import VARIANCE_DIRECTIONS, variance_jump_rate, without_tangent
from saltus.methods.simulation.samplers.base import UNKNOWN_BIAS, Sampler, SamplerSpec, StepBlock, lanes_within
from saltus.methods.simulation.samplers.heston.affine_adjoint import AffineAdjoint
from saltus.methods.simulation.samplers.heston.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.heston.expansion_bias import expansion_bias
from saltus.methods.simulation.samplers.heston.variance_paths import VarianceSampler
from saltus.models.heston import Affine
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.random.streams import Stream

_LEAST_SIGMA = 1e-6  # recovering ∫√V dW divides by sigma_v; at this size the law is its limit to seven digits

_TERMS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # the lengths of the gamma expansion to try, in turn
_MOST_TERMS = 127  # bounds the cost of a refined sampler
_LEAST_TERMS_TO_BUMP_SIGMA = 12  # the draw of the expansion's remainder jumps as sigma_v moves, so it must be small
_PROBE_EXTRA_TERMS = 8  # a bias probe has twice the terms and so many more, so it is finer even than 0 terms

_DAMPING = 18.4  # Abate and Whitt's: the inverted CDF is right to exp(−damping)
_PROBE_EXTRA_DAMPING = 3  # so a bias probe's CDF is twenty times closer

_BLOCK_ELEMENTS = 2**18  # the steps are drawn one after another, so each must be wide enough to be worth its calls
_WEIGHT_WITH_PARTIALS = 6  # however many parameters they serve
_INVERSION_BLOCK_ELEMENTS = 512  # each draw is so slow that a small block is worth its calls

# The modelled costs, for one step of one path.
_STEP_NANOSECONDS = 60.0
_TERM_NANOSECONDS = 22
_INVERSION_NANOSECONDS = 40_000.0
_STEPS_PER_STOP = 3  # stopping at a jump costs as much as so many steps


def _inverts(spec: SamplerSpec) -> bool:
    """Whether the integrated variance is drawn by inversion, rather than by the gamma expansion."""
    return isinstance(spec.method, BroadieKaya) and spec.method.integrated_variance == "inversion"


@kernel
def _gaussians(
    model: AffineParameters, lengths: Array, variances: Array, integrals: Array, counts: Array, standard_jumps: Array
) -> tuple[Array, Array, Array]:
    """Returns each step's mean, deviation and noise, as at the top of this file."""
    mean, deviation, noise = np.empty(integrals.shape), np.empty(integrals.shape), np.empty(integrals.shape)
    noise_weight, uncorrelated, jump_variance = model.rho / model.sigma_v, 1 - model.rho**2, model.jump_std**2
    for j in range(lengths.size):
        typical_integral = model.theta * lengths[j]
        for i in range(integrals.shape[1]):
            integral, count, jumps = integrals[j, i], counts[j, i], model.variance_jump_mean * standard_jumps[j, i]
            shock = variances[j + 1, i] - variances[j, i] + model.kappa * (integral - typical_integral) - jumps
            mean[j, i] = (
                noise_weight * shock - 0.5 * integral + model.jump_mean * count + model.jump_correlation * jumps
            )
            deviation[j, i] = math.sqrt(uncorrelated * integral + jump_variance * count)
            noise[j, i] = shock
    return mean, deviation, noise


class BroadieKayaSampler(Sampler[Affine[Any]]):
    """Draws the jumps and the variance's path, and gives the Gaussian law of each step of the log price."""

    scores_counts = VARIANCE_DIRECTIONS | {"intensity"}
    centres_named_scores = False  # Broadie and Kaya do not centre theirs
    _terms: int

    def __init__(self, model: Affine[Any], spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        assert isinstance(spec.method, BroadieKaya)
        parameters = AffineParameters(**{name: float(value) for name, value in model.parameters().items()})
        # A bias probe moves the floor, so that the floor's own effect is measured too.
        least_sigma = 2 * _LEAST_SIGMA if spec.is_bias_probe else _LEAST_SIGMA
        self._parameters = parameters._replace(sigma_v=max(parameters.sigma_v, least_sigma))
        self._mean_jump_counts = self.spread_out(parameters.intensity * spec.steps[:, None])
        self._variance_jumps = variance_jump_rate(model) > 0
        self._sigma_is_bumped = "sigma_v" in without_tangent(model)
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
        stops = int(variance_jump_rate(model) * spec.steps.sum())
        return lanes_within(_BLOCK_ELEMENTS, len(spec.steps) + stops)

    @property
    def block_weight(self) -> int:
        return _WEIGHT_WITH_PARTIALS if self.spec.wrt else 1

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

    def draw(self, stream: Stream) -> StepBlock:
        parameters, spec = self._parameters, self.spec
        counts = stream.poissons(self._mean_jump_counts) if parameters.intensity else self._mean_jump_counts
        paths = self._variance.draw(stream, counts)
        variances, integrals, standard_jumps, _ = paths
        mean, deviation, noise = _gaussians(parameters, spec.steps, variances, integrals, counts, standard_jumps)
        adjoint = AffineAdjoint(parameters, spec, paths, counts, noise, deviation) if spec.wrt else None
        return StepBlock(mean, deviation, adjoint or {}, variances=variances[1:], diffusion=integrals)
