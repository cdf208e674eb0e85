"""How precise an approximate sampler must be for a problem, and what its bound means for each output."""

import math

import numpy as np

from saltus.methods.core.problem import PRICE, Problem
from saltus.methods.core.scales import output_sizes
from saltus.methods.core.usable import usable_error
from saltus.methods.simulation.planning.estimators import is_faint
from saltus.methods.simulation.samplers.base import ROUGHNESS
from saltus.numerics.arrays import Array

_DEVIATION_OF_SIZE = 0.2  # about the least standard deviation of one path's value, as a share of its size
_NOISIER_BY_ROUGHNESS = 3.0  # each derivative of the CDF makes an output about this much noisier


def _places(problem: Problem) -> list[int]:
    """Returns each output's place in ROUGHNESS."""
    of_price = 0 if problem.claim.hints.is_lipschitz else 1
    return [of_price, *(of_price + greek.order for greek in problem.greeks)]


def precision_for(problem: Problem) -> Array:
    """Returns a sampler's `precision`. A Greek with no tolerance of its own is held to about its standard error."""
    tolerances, paths = problem.goal.tolerances, problem.goal.paths
    sizes = problem.discount * output_sizes(problem)
    of_price = _DEVIATION_OF_SIZE / math.sqrt(paths) if paths else tolerances[PRICE] / sizes[0]
    precision = np.full(len(ROUGHNESS), np.inf)
    faint = {greek.name: greek for greek in problem.greeks if is_faint(greek) and problem.goal.seeks_usable_greeks}
    for name, place, size in zip(problem.outputs, _places(problem), sizes, strict=True):
        wanted = tolerances[name] / size if name in tolerances else of_price * _NOISIER_BY_ROUGHNESS**place
        if name in faint and name not in tolerances:  # no number of paths would make it usable on a coarser sampler
            wanted = min(wanted, usable_error(problem, faint[name], 0.0) / size)
        precision[place] = min(precision[place], wanted)
    return precision


def bias_in_outputs(problem: Problem, modelled_bias: Array, sizes: Array) -> Array:
    """Returns a sampler's bound on its bias as one on each output, given the outputs' sizes."""
    bias: Array = modelled_bias[_places(problem)] * sizes
    return bias
