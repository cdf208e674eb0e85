"""What a scarcity of small jumps does on a grid: between them, a path with no diffusion only drifts."""

import math

import numpy as np

from saltus.market.dividends import EVE
from saltus.methods.common.periods import period_ends
from saltus.methods.core.problem import Problem
from saltus.models.levy import Levy

_SMALL_JUMP = 1e-4  # in deviations by the horizon: about the finest cell of a grid
_GAMMA_LIKE_INDEX = 0.3  # from here on the value is so near 0 beside a barrier that a drift layer does not show
_FINITE_VARIATION_INDEX = 0.995  # NIG and Meixner, whose index is 1, lie above it


def _activity_index(problem: Problem) -> float:
    """Returns the power with which the exponent grows at a fine cell's frequency: 0 for gamma jumps, 2 for a diffusion."""
    if not isinstance(problem.model, Levy):
        return 2.0
    own, finer = problem.model.exponent(np.array([1j, 10j]) / (_SMALL_JUMP * problem.deviation)).real
    return math.log10(finer / own)


def may_lack_smooth_fit(problem: Problem) -> bool:
    """Returns whether an American's value may meet its payoff at an angle, as it can with finite variation."""
    return _activity_index(problem) < _FINITE_VARIATION_INDEX


def drift_layer(problem: Problem) -> float:
    """Returns the least distance that the log price drifts from one small jump to the next.

    Within that distance of a barrier, a path creeps into it or away from it. However thin the layer is, a Greek that
    changes the drift shifts it. Where small jumps are many there is no such layer, and the result is infinite.
    """
    model, market = problem.model, problem.market
    if not isinstance(model, Levy) or _activity_index(problem) > _GAMMA_LIKE_INDEX:
        return math.inf
    frequency = 1 / (_SMALL_JUMP * problem.deviation)
    exponent = model.exponent(np.array([1j * frequency]))[0]
    times = np.union1d(market.breaks_in_forward(problem.horizon), [0.0, *period_ends(problem)])
    lengths = np.diff(market.clock.at(times))
    drifts = np.diff(market.accrued_carry(times)) + lengths * (exponent.imag / frequency - model.exponent(1.0))
    jumps = -lengths * exponent.real
    return float((np.abs(drifts) / (1 + jumps)).min(where=np.diff(times) > EVE, initial=np.inf))
