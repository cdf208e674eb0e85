"""The bands over which a script's conditions are blended, from a pilot on a stream of its own.

A condition's *margin* is what must be above 0 for it to be true. If that varies continuously, its band is narrow and
centred on 0, which costs a bias of second order. If it takes a few values, as a counter does, its band spans the gap
between the two that are nearest to 0, which costs none. If it does both near 0, as max(x, 0) does, no band is right.
"""

from dataclasses import replace

import numpy as np

from saltus.claims.program_payoff import ProgramPayoff
from saltus.numerics.arrays import Array
from saltus.programs.operations import CONDITIONS, Code
from saltus.programs.tape import CODE, ROW, A, B, Bands

WIDER = 4
"""How many times as wide the bands are where their bias is measured."""

PILOT_PATHS = 512
STRETCH = 3.0
"""Each of the pilot's paths is also run with its moves so many times as large, to meet the values that are rare."""

_WIDTH = 0.12  # of the margin's spread. A digital's delta is then off by 0.06%, and its vega by up to 0.2%
_NORMAL_QUARTILES = 1.349  # apart, in deviations
_SAME = 1e-9  # of the largest margin: two that differ by less are one value
_INSIDE = 1e-6  # of a gap: its band stays clear of both ends, whatever their rounding


def _margins(payoff: ProgramPayoff, log_prices: Array) -> Array:
    """Returns a row for each condition."""
    tape = payoff.tape
    places = tape.places(*CONDITIONS)
    operations = tape.operations[places]
    margins = payoff.read(log_prices)[operations[:, ROW]] - tape.numbers[places, :1]
    margins[operations[:, CODE] == Code.BELOW] *= -1
    is_general = operations[:, CODE] == Code.GREATER
    _, sides = payoff.watched(log_prices, places[is_general], [operations[is_general, A], operations[is_general, B]])
    margins[is_general] = sides[:, 0] - sides[:, 1]
    return margins


def _spreads(margins: Array) -> Array:
    """Returns the scale on which each margin's density changes near 0. A sharp peak sets it only if it is near."""
    margins = np.sort(margins, axis=1)  # any that is no number comes last
    counts = np.isfinite(margins).sum(1)
    low, middle, high = (margins[np.arange(len(margins)), counts * quarter // 4] for quarter in (1, 2, 3))
    deviations = np.sqrt(np.square(np.nan_to_num(margins - middle[:, None], posinf=0, neginf=0)).mean(1))
    spreads = np.minimum(deviations, np.maximum((high - low) / _NORMAL_QUARTILES, np.abs(middle)))
    return np.where(spreads > 0, spreads, np.where(deviations > 0, deviations, 1.0))


def _gap_or_narrow(margins: Array, width: float, true_at_tie: bool) -> tuple[float, float, bool] | None:
    """Returns the edges of one comparison's band and whether it is narrow, or None if no band is right."""
    margins = np.sort(margins[np.isfinite(margins)])
    if not len(margins):
        return -width / 2, width / 2, True
    same = _SAME * max(np.abs(margins).max(), 1e-300)
    least_true = -same if true_at_tie else same
    steps = margins - margins[0]
    if np.abs(steps - steps.round()).max() <= min(same, _INSIDE):  # it counts, or never moves
        above = margins[0] + np.ceil(least_true - margins[0])
        return above - 1 + _INSIDE, above - _INSIDE, False
    repeats = margins[1:][np.diff(margins) <= same]
    first_true = np.searchsorted(margins, least_true)
    neighbours = margins[max(first_true - 1, 0) : first_true + 1]
    if len(neighbours) == 2 and all((np.abs(repeats - each) <= same).any() for each in neighbours):
        clearance = _INSIDE * (neighbours[1] - neighbours[0])
        return neighbours[0] + clearance, neighbours[1] - clearance, False
    return None if (np.abs(repeats) <= WIDER * width / 2).any() else (-width / 2, width / 2, True)


def pilot_bands(payoff: ProgramPayoff, usual: Array, stretched: Array) -> Bands | None:
    """Returns the bands, or None if blending would be wrong: a value is taken often within a band, or gives no number."""
    log_prices = np.hstack([usual, stretched])
    margins, tape = _margins(payoff, log_prices), payoff.tape
    widths = _WIDTH * _spreads(margins[:, : usual.shape[1]])
    bands = Bands(np.column_stack([-widths / 2, widths / 2]), np.ones(len(widths), bool))
    places = tape.places(*CONDITIONS)
    for rank in np.flatnonzero(tape.operations[places, CODE] == Code.GREATER).tolist():
        band = _gap_or_narrow(margins[rank], widths[rank], true_at_tie=tape.numbers[places[rank], 0] > 0)
        if band is None:
            return None
        bands.edges[rank], bands.is_narrow[rank] = band[:2], band[2]
    value, gradient = replace(payoff, bands=bands.scaled(WIDER)).value_and_gradient(log_prices)
    return bands if (np.isfinite(value + gradient.sum(0)) | ~np.isfinite(payoff.value(log_prices))).all() else None
