"""How far the log price may stray under any model, that of a surface included."""

import math

import numpy as np

from saltus.contracts.models import BlackScholes
from saltus.market.surface_model import SurfaceModel
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.reach import LOST_SHARE, MOST_REACH, Tail, tails
from saltus.models import model_of
from saltus.surfaces.fits import fit_of

_DEVIATIONS = math.sqrt(-2 * math.log(LOST_SHARE))
_POINTS = 80


def surface_tails(model: SurfaceModel, horizon: float) -> tuple[Tail, Tail]:
    """Returns those of the constant volatility that goes as far on each side, by Lamperti's measure of distance.

    With leverage the price has the same law at each time, and so about the same tails.
    """
    pieces, fit = model.near.placed(np.array([horizon])).pieces, fit_of(model.near.surface.quotes)
    distances, found = np.append(0.0, np.geomspace(model.deviation(horizon) / 4, MOST_REACH, _POINTS)), []
    lengths = np.bincount(pieces.expiries, pieces.lengths)
    log_prices = np.outer([-1, 1], distances[1:]).ravel() + pieces.shifts[0]
    variances = sum(length * fit.volatilities.variances(expiry, log_prices) for expiry, length in enumerate(lengths))
    for side, own in enumerate(np.reshape(variances, (2, -1))):
        deviations = np.append(0.0, (np.diff(distances) / np.sqrt(own)).cumsum())
        reach = float(np.interp(_DEVIATIONS, deviations, distances))
        found.append(tails(model_of(BlackScholes(sigma=1.0)), (reach / _DEVIATIONS) ** 2)[side])
    return found[0], found[1]


def tails_of(problem: Problem) -> tuple[Tail, Tail]:
    """Returns the lower tail and the upper, at a problem's horizon."""
    model = problem.surface_model
    return surface_tails(model, problem.horizon) if model else tails(problem.model, problem.duration)
