"""The axis of the variance."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.models.heston import Affine
from saltus.numerics.arrays import Array

_TAIL = 14.0  # the variance passes the top of its axis with a chance of about exp(−14), and even then little is lost
_HEADROOM = 1.5  # above the variance's mean, where nothing else lifts the top
_FEWEST_CELLS = 5


class VarianceDensity(NamedTuple):
    """How the nodes lie in y = asinh √(variance/its typical size)."""

    spacing: float
    """On the coarsest level: in y or, for a thin tail, in asinh y."""
    typical_share: float
    """Of the mean variance. Under that typical size the nodes are even in the volatility."""
    has_thin_tail: bool
    """Whether nodes move from the high variances to the low ones."""


PLAIN_VARIANCES = VarianceDensity(spacing=0.4, typical_share=0.5, has_thin_tail=False)


@lru_cache(64)
def variance_axis(model: Affine[Any], duration: float, density: VarianceDensity, fineness: float, level: int) -> Array:
    """Returns nodes from 0 up. They crowd there as squares do, and today's variance is a node unless it is very low."""
    terms, rise = model.terms, model.variance_jump()
    memory = -math.expm1(-terms.kappa * duration) / terms.kappa
    jumps = sum(jump.intensity for jump in model.normal_jumps()) * memory
    highest_mean = max(terms.v0, terms.v0 + (terms.theta - terms.v0) * terms.kappa * memory) + jumps * rise.mean
    tail_scale = terms.sigma_v**2 * memory / 2 + (rise.mean if jumps else 0.0)
    top = (math.sqrt(_HEADROOM * highest_mean) + math.sqrt(_TAIL * tail_scale)) ** 2

    typical = density.typical_share * highest_mean
    highest, todays = (math.asinh(math.sqrt(variance / typical)) for variance in (top, terms.v0))
    evened = math.asinh if density.has_thin_tail else float
    spacing = min(density.spacing, evened(highest) / _FEWEST_CELLS) / fineness
    below = round(evened(todays) / spacing)
    first_cell = todays / below if below else spacing
    if density.has_thin_tail:
        # y is an odd cubic in a node's number, which passes through today's variance and reaches the top.
        cells = max(math.ceil(evened(highest) / spacing), below + 1)
        widening = max((highest / cells - first_cell) / (cells**2 - below**2), 0.0)
    else:
        cells, widening = math.ceil(highest / first_cell), 0.0
    numbers = np.linspace(0, cells, cells * 2**level + 1)
    variances: Array = typical * np.sinh(numbers * (first_cell + widening * (numbers**2 - below**2))) ** 2
    return variances
