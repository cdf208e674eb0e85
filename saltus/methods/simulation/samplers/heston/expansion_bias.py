"""Bounds on the bias of cutting the gamma expansion short, from which its number of terms is chosen.

Each bound is an integral of the error in the transform of the log price's longest step. That error is averaged over a
fixed sample of the variance's ends, because it comes mostly from the paths on which the variance is stuck near 0.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from saltus.methods.simulation.samplers.base import ROUGHNESS
from saltus.methods.simulation.samplers.heston.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.heston.gamma_expansion import Expansion
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_FREQUENCIES = np.geomspace(0.25, 256, 21)  # in units of one over the step's standard deviation
_SAMPLE_SIZE = 96  # small, because every new model and schedule pays for it
_EXACT_TERMS = 256  # an expansion this long stands for the exact law
_LEAST_LEAD = 1e-6  # of the step's length: the time that is run before a first step, since a draw needs some
_KEPT = 8  # a risk run asks again, for the same model and steps, in every market


def expansion_bias(parameters: AffineParameters, steps: Array) -> Callable[[int], Array]:
    """Returns a function from a number of terms to bounds on the errors in the step's law, at each ROUGHNESS."""
    return _kept_bias(parameters, steps.tobytes())


@lru_cache(_KEPT)
def _kept_bias(parameters: AffineParameters, step_bytes: bytes) -> Callable[[int], Array]:
    steps = np.frombuffer(step_bytes)
    last_longest = len(steps) - 1 - int(np.argmax(steps[::-1]))
    length = steps[last_longest]
    ends, shape = _sample_ends(parameters, steps[:last_longest].sum(), length)
    x = np.array([parameters.kappa * length])
    loads = _loads_on_integral(parameters, length)

    def transform(terms: int) -> Array:
        return np.exp(Expansion(x, terms).log_transform(loads, ends, shape))

    exact = transform(_EXACT_TERMS)
    log_spacing = math.log(_FREQUENCIES[1] / _FREQUENCIES[0])
    weights = _FREQUENCIES ** np.array(ROUGHNESS)[:, None] * log_spacing / math.pi

    @cache
    def bias_with(terms: int) -> Array:
        errors = np.abs(transform(terms) - exact).mean(1)
        bounds: Array = (weights * errors).sum(1)
        return bounds

    return bias_with


def _sample_ends(parameters: AffineParameters, start_time: float, length: float) -> tuple[Array, Array]:
    """Returns a fixed sample of the sum of a step's ends, and of its shape, in the units of `Expansion`."""
    kappa = parameters.kappa
    sigma_squared = parameters.sigma_v**2
    base_shape = parameters.shape
    stream = Stream(0)

    def advance(variance: Array, time: float) -> tuple[Array, Array]:
        """Returns the variance after this time, and the Poisson count that drew it."""
        scale = sigma_squared * -math.expm1(-kappa * time) / (2 * kappa)
        counts = stream.poissons(variance * math.exp(-kappa * time) / scale)
        return scale * stream.gammas(base_shape + counts), counts

    start, _ = advance(np.full(_SAMPLE_SIZE, parameters.v0), max(start_time, _LEAST_LEAD * length))
    end, counts = advance(start, length)
    return (start + end) / (sigma_squared * length), base_shape + 2 * counts


def _loads_on_integral(parameters: AffineParameters, length: float) -> Array:
    """Returns, for each frequency, the z for which the log price's transform has the factor exp(z·integral)."""
    kappa = parameters.kappa
    theta = parameters.theta
    sigma = parameters.sigma_v
    rho = parameters.rho
    mean_integral = theta * length + (parameters.v0 - theta) * -math.expm1(-kappa * length) / kappa
    u = _FREQUENCIES / math.sqrt(mean_integral)
    loads: Array = (sigma * length) ** 2 * (1j * u * (rho * kappa / sigma - 0.5) - 0.5 * u * u * (1 - rho**2))
    return loads
