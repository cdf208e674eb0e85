"""How the steps of Heston, Bates and SVCJ depend on the parameters. `broadie_kaya.py` has their law."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.methods.simulation.samplers.base import Adjoint, Response, SamplerSpec, poisson_score
from saltus.methods.simulation.samplers.heston.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.heston.variance_paths import VariancePaths
from saltus.methods.simulation.samplers.heston.variance_sweep import SweepSlopes, sweep_back
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import larger
from saltus.numerics.linear.blocks import sum_of_products, weighted_sum

_LEAST_DEVIATION = 1e-150  # a correlation of ±1 leaves none


@kernel
def _through_gaussians(
    by_mean: Array, by_deviation: Array, deviation: Array, noise_weight: float, kappa: float, rho: float
) -> tuple[Array, Array, Array]:
    """Returns a value's slopes in each Gaussian's variance, in V at each step's end, and in each step's ∫V dt."""
    count, lanes = by_mean.shape
    by_spread, by_variance, by_integral = np.empty((count, lanes)), np.empty((count, lanes)), np.empty((count, lanes))
    for j in range(count):
        by_next_mean, has_next = by_mean[min(j + 1, count - 1)], 1.0 * (j + 1 < count)
        for i in range(lanes):
            own, in_spread = by_mean[j, i], 0.5 * by_deviation[j, i] / larger(deviation[j, i], _LEAST_DEVIATION)
            by_variance[j, i] = noise_weight * (own - has_next * by_next_mean[i])
            by_integral[j, i] = (noise_weight * kappa - 0.5) * own + (1 - rho * rho) * in_spread
            by_spread[j, i] = in_spread
    return by_spread, by_variance, by_integral


@dataclass(frozen=True, eq=False)
class AffineAdjoint(Adjoint):
    """Goes backwards through one block: from its Gaussians to the variance's path, and along that to its start."""

    parameters: AffineParameters
    spec: SamplerSpec
    paths: VariancePaths
    jump_counts: Array
    noise: Array
    """σ∫√V dW over each step, where W drives the variance."""
    deviation: Array

    def slopes(self, response: Response) -> dict[str, Array]:
        parameters, (by_mean, by_deviation) = self.parameters, response
        assert by_deviation is not None
        by_spread, by_variance, by_integral = _through_gaussians(
            by_mean, by_deviation, self.deviation, self._noise_weight, parameters.kappa, parameters.rho
        )
        slopes = self._by_name(sweep_back(parameters, self.paths, by_variance, by_integral))
        for name in self.spec.wrt:
            direct = self._direct_slope(name, by_mean, by_spread)
            if direct is not None:
                slopes[name] = slopes[name] + direct if name in slopes else direct
        return slopes

    def score(self, name: str) -> Array | None:
        if name == "intensity":
            lengths = self.spec.steps[:, None]
            return poisson_score(self.jump_counts, self.parameters.intensity * lengths, lengths)
        return self._scores.get(name)

    def last_variance_slopes(self) -> dict[str, Array]:
        """Returns the derivatives of the variance at the end of the last step, in the parameters that move it."""
        by_variance = np.zeros(self.noise.shape)
        by_variance[-1] = 1.0
        return self._by_name(sweep_back(self.parameters, self.paths, by_variance, np.zeros(self.noise.shape)))

    @cached_property
    def _scores(self) -> dict[str, Array]:
        """Those of the variance's Poisson counts, and in the lengths also those of the jumps' counts."""
        if not self.paths.pieces:
            return {}
        nothing = np.zeros(self.noise.shape)
        by_parameter, by_log_length = sweep_back(self.parameters, self.paths, nothing, nothing, of_score=1.0)
        if self.parameters.intensity:
            by_log_length += self.jump_counts
            by_log_length -= self.parameters.intensity * self.spec.steps[:, None]
        return self._by_name(SweepSlopes(by_parameter, by_log_length))

    def _by_name(self, slopes: SweepSlopes) -> dict[str, Array]:
        """Returns the slopes that are wanted, with those in the lengths summed along each direction in those."""
        steps, wrt = self.spec.steps, self.spec.wrt
        named = {name: slope for name, slope in slopes.by_parameter.items() if name in wrt}
        for name, length_slopes in self.spec.length_slopes.items():
            named[name] = weighted_sum(length_slopes / steps, slopes.by_log_length)
        return named

    @property
    def _noise_weight(self) -> float:
        return self.parameters.rho / self.parameters.sigma_v

    def _direct_slope(self, name: str, by_mean: Array, by_spread: Array) -> Array | None:
        """Returns a value's slope from where a parameter itself stands in the Gaussians' means and variances."""
        parameters, paths, weight, lengths = self.parameters, self.paths, self._noise_weight, self.spec.steps
        match name:
            case "v0":  # the first step's noise starts from it
                slope: Array = -weight * by_mean[0]
            case "kappa":
                slope = sum_of_products(by_mean, paths.integrals) - weighted_sum(parameters.theta * lengths, by_mean)
                slope *= weight
            case "theta":
                slope = weighted_sum(-weight * parameters.kappa * lengths, by_mean)
            case "sigma_v":
                slope = -weight / parameters.sigma_v * sum_of_products(by_mean, self.noise)
            case "rho":
                slope = sum_of_products(by_mean, self.noise) / parameters.sigma_v
                slope -= 2 * parameters.rho * sum_of_products(by_spread, paths.integrals)
            case "jump_mean":
                slope = sum_of_products(by_mean, self.jump_counts)
            case "jump_std":
                slope = 2 * parameters.jump_std * sum_of_products(by_spread, self.jump_counts)
            case "variance_jump_mean":
                slope = (parameters.jump_correlation - weight) * sum_of_products(by_mean, paths.standard_jumps)
            case "jump_correlation":
                slope = parameters.variance_jump_mean * sum_of_products(by_mean, paths.standard_jumps)
            case _ if name in self.spec.length_slopes:
                drift = -weight * parameters.kappa * parameters.theta
                slope = weighted_sum(drift * self.spec.length_slopes[name], by_mean)
            case _:
                return None
        return slope
