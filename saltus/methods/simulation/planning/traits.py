"""What a sampler can do, and what it needs to know of a model. Planning reads this, and so loads no kernel."""

import math
from typing import Any, NamedTuple

from saltus.models.base import OF_LENGTHS
from saltus.models.black_scholes import BlackScholes
from saltus.models.heston import Affine
from saltus.models.kou import Kou
from saltus.models.levy_ou import LevyOu
from saltus.models.svcj import Svcj
from saltus.models.tempered_stable import Cgmy, TemperedStable
from saltus.models.transform import TransformModel
from saltus.models.variance_gamma import VarianceGamma

VARIANCE_DIRECTIONS = frozenset({"v0", "kappa", "theta", "sigma_v", "variance_jump_mean", *OF_LENGTHS})
"""Those on which the path of a square-root variance depends."""

_RATES = ("intensity", "c_up", "c_down", "v0")  # each sets the mean of a Poisson count, which has no score at 0
_GAMMA_LIKE_INDEX = 0.02  # at index 0 a side is a gamma process, and up to here no simulation could tell it apart
_LEAST_SIGMA_V_WITH_TANGENT = 0.003  # the noise of a tangent in sigma_v grows like 1/sigma_v


class SamplerTraits(NamedTuple):
    """What a simulation's sampler offers the estimators, for one problem. Its sets hold values of `Greek.wrt`."""

    has_gaussian_part: bool = False
    """Whether a step is Gaussian given the other draws, so that it can be scored or integrated out."""
    has_tables: bool = False
    """Whether each length of step has a table of its law, which holds its scores too."""
    draws_jumps: bool = False
    """Whether it draws jumps one by one, so that only a Brownian part is left to score."""
    has_slopes: bool = True
    """Whether anything is differentiated by path. If not, every Greek is a difference of values."""
    shifts_along_tangents: bool = False
    """Whether a path can be shifted along its own tangent, in place of being drawn again."""
    untraced: frozenset[str] = frozenset()
    """The directions in which its paths have neither a tangent nor a score, besides the model's `without_tangent`."""
    scored_on_every_step: frozenset[str] = frozenset()
    """The directions whose score has a term for each step, so that its noise grows with their number."""


def is_brownian(model: TransformModel[Any]) -> bool:
    """Returns whether nothing is random but one Brownian motion."""
    return isinstance(model, BlackScholes)


def variance_jump_rate(model: TransformModel[Any]) -> float:
    """Returns how often the variance jumps in a year. An exact sampler must stop at each such jump."""
    return model.terms.intensity if isinstance(model, Svcj) else 0.0


def clock_power(model: TransformModel[Any], step: float) -> float:
    """Returns the p below which E[V^−p] is finite, where V is the variance of the step's Gaussian part.

    It is 0 if there is no such part. The step's density behaves like |x|^(2p − 1) at its peak, or is smooth.
    """
    match model:
        case LevyOu():
            return clock_power(model.driver, step)
        case VarianceGamma():  # the shape of the clock's gamma step
            return step / model.terms.nu
        case Cgmy() | TemperedStable():  # the density is smooth, unless the process is variance gamma or nearly so
            sides = [side for side in model.sides() if side.activity]
            if model.terms.sigma == 0 and all(side.index <= _GAMMA_LIKE_INDEX for side in sides):
                return float(step * sum(side.activity for side in sides) / 2)
        case Affine() if abs(model.terms.rho) == 1:  # the variance's path then fixes the price's
            return 0.0
    return math.inf


def without_tangent(model: TransformModel[Any]) -> set[str]:
    """Returns the parameters in which, at these values, a sampled path has no derivative or score."""
    if isinstance(model, LevyOu):
        return {f"driver.{name}" for name in without_tangent(model.driver)}
    values = model.parameters()
    names = {name for name in _RATES if values.get(name) == 0}
    if isinstance(model, Kou) and values["intensity"] and values["p_up"] in (0, 1):
        names.add("p_up")
    if isinstance(model, Affine) and abs(values["rho"]) == 1:
        names.add("rho")
    if isinstance(model, Affine) and values["sigma_v"] < _LEAST_SIGMA_V_WITH_TANGENT:
        names.add("sigma_v")
    return names
