"""The mean of a sum of squared log returns, from the first two cumulants of each return."""

from typing import Any

import numpy as np

from saltus.claims.forms import SquaredReturns
from saltus.market.dividends import DividendBump
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Problem
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual, slopes_of, value_of

_FREQUENCIES = np.array([4e-3, 2e-3, 1e-3])  # each half the last: well inside any strip, and clear of rounding
_MARGIN = 4  # on the change between two extrapolations, which rounding may have made small by chance
_DIVIDEND_BUMP = 1e-5  # a shift is the log of a linear function of the dividend, so this is right to ten digits
_ROUNDING = 1e-12  # of the terms that are summed


def _table(number: Number, directions: int) -> Array:
    """Returns a row for each element: its value, and then its slopes."""
    return np.column_stack([value_of(number), slopes_of(number, directions)])


def _cumulants(model: TransformModel[Any], steps: Number, directions: int, frequency: float) -> Array:
    """Returns the `_table` of log E[exp(i·frequency·ΔX)] for each step.

    A step's law depends on the earlier ones only through their total, so each is taken as the second of two.
    """
    first = _table(model.cumulant(np.array([[1j * frequency]]), steps[:1]), directions)
    later = len(value_of(steps)) - 1
    if not later:
        return first
    pairs = np.array([_table(steps.cumsum()[:-1], directions), _table(steps[1:], directions)])
    lengths = Dual(pairs[..., 0], pairs[..., 1:]) if isinstance(steps, Dual) else pairs[..., 0]
    loads = np.array([np.zeros(later), np.full(later, 1j * frequency)])
    return np.vstack([first, _table(model.cumulant(loads, lengths), directions)])


def _outputs(problem: Problem, wrt: tuple[str, ...], means: Array, variances: Array, convexities: Array) -> Array:
    """Returns a row of terms for each output, from the tables of each step's mean and variance of ΔX."""
    terms, timeline = problem.claim.needed_form(SquaredReturns), problem.timeline
    counted = slice(1 if terms.base is None else 0, None)
    centres = timeline.log_forwards - convexities[:, 0]
    returns = np.diff(centres, prepend=np.log(terms.base or 1.0)) + means[:, 0] + terms.shifts(None)
    price = np.append(terms.weight * (variances[:, 0] + returns**2)[counted], terms.cash)
    rows = [price]
    for greek in problem.greeks:
        return_slopes = np.diff(greek.log_forward_slopes(timeline.times), prepend=0.0)
        if isinstance(place := greek.factor.key, int):
            up, down = (terms.shifts(DividendBump(place, way * _DIVIDEND_BUMP)) for way in (1, -1))
            return_slopes += (up - down) / (2 * _DIVIDEND_BUMP)
        slopes = 2 * returns * return_slopes
        if greek.is_gamma:
            slopes = 2 * return_slopes**2 - slopes * greek.forward_slope
        if greek.direction:
            column = 1 + wrt.index(greek.direction)
            mean_slopes = means[:, column] - np.diff(convexities[:, column], prepend=0.0)
            slopes += greek.wrt_slope * (variances[:, column] + 2 * returns * mean_slopes)
        rows.append(np.append(terms.weight * slopes[counted], 0.0) + timeline.discount_slope(greek) * price)
    return np.array(rows)


def from_cumulants(problem: Problem) -> Solution:
    """Returns the outputs of a claim in the form `SquaredReturns`.

    Near 0, the cumulant at iu is iu·mean − u²·variance/2, with errors of order u², which extrapolation removes.
    """
    wrt, model, steps = problem.timeline.differentiated(problem.model, problem.greeks)
    convexities = _table(model.convexity(steps), len(wrt))
    cumulants = np.array([_cumulants(model, steps, len(wrt), frequency) for frequency in _FREQUENCIES])
    frequencies = _FREQUENCIES[:, None, None]
    moments = np.array([cumulants.imag / frequencies, -2 * cumulants.real / frequencies**2]).swapaxes(0, 1)
    extrapolated = moments[1:] + np.diff(moments, axis=0) / 3
    rough, fine = (_outputs(problem, wrt, means, variances, convexities) for means, variances in extrapolated)
    return Solution(fine.sum(1), _MARGIN * np.abs(fine - rough).sum(1) + _ROUNDING * np.abs(fine).sum(1))
