"""Increments from CDF tables over a grid of log lengths, for any law whose transform can be inverted.

A table has three axes: what is tabulated (the quantile, and then its tangents), the log length, and the normal score.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from saltus.laws import tables
from saltus.laws.law import Law
from saltus.laws.tables import MAX_NORMAL
from saltus.methods.multilevel.extremes.exact import Increments
from saltus.methods.multilevel.extremes.sticks import ExtremesSetup
from saltus.models.base import TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import exp, larger, log, smaller
from saltus.numerics.random.streams import Stream

# The transform is inverted at a few lengths, which is slow, and a spline fills in enough for a linear look-up.
_LOG_SPACING = 0.35
_INVERTED_LENGTHS = 42  # so the shortest is under a millionth of the longest
_SPLINE_DEGREE = 5
_SUBDIVISIONS = 4  # of each spacing, by the spline
_SCORE_CELLS = 512
_TOP_MULTIPLE = 4  # of the spacing: the longest length is rounded up to this, so that nearby horizons share a table
_HALVING_GAIN = 16  # how much closer the spline is taken to be than one through every second length

# Below the table an increment shrinks like a power of its length, which is read from the middle of the law.
_MIDDLE_NODES = slice(_SCORE_CELLS // 2 - 40, _SCORE_CELLS // 2 + 40)  # about one normal score on each side
_POWER_SPACINGS = 2  # the widths are compared at the shortest length, and so many spacings above it
_LEAST_POWER = 0.5  # that of a Brownian motion
_MOST_POWER = 1.0  # that of a drift


class _IncrementTable(NamedTuple):
    """The part of a stored table that one setup reads."""

    nodes: Array
    """The quantile, and then its tangent in each of `wrt`."""
    short_power: float
    """Below the table, an increment is in proportion to its length to this power."""
    extreme_error: float


class TabulatedIncrements(Increments):
    """Reads each increment off a table, at its length and at a normal variate."""

    nanoseconds = 15.0

    def __init__(self, setup: ExtremesSetup) -> None:
        self._setup = setup
        spacings_to_clear = math.log(setup.horizon) / _LOG_SPACING + 1
        top = _TOP_MULTIPLE * math.ceil(spacings_to_clear / _TOP_MULTIPLE)
        self._log_lengths = _LOG_SPACING * np.arange(top - _INVERTED_LENGTHS + 1, top + 1)

    @cached_property
    def _table(self) -> _IncrementTable:
        setup = self._setup
        name = f"{setup.model.terms.canonical()} sticks {self._log_lengths[0]!r}"
        stored = setup.tables.fetch(name, partial(_build_table, setup.model, self._log_lengths))
        tangent_rows = [1 + index for index in setup.parameter_indices]
        nodes = stored[[0, *tangent_rows]]
        if TIME in setup.wrt:  # as time passes, every stick's log length falls at the rate 1/horizon
            nodes[1 + setup.wrt.index(TIME)] /= setup.horizon
        return _IncrementTable(nodes, _short_power(stored[0]), extreme_error=float(stored[-1, 0, 0]))

    @property
    def extreme_error(self) -> float:
        return self._table.extreme_error

    def draw(self, stream: Stream, lengths: Array) -> Array:
        table = self._table
        shortest = math.exp(self._log_lengths[0])
        stack = _look_up(table.nodes, stream.normals(lengths.size), lengths.ravel(), shortest, table.short_power)
        return stack.reshape(-1, *lengths.shape)


def _build_table(model: Levy[Any], log_lengths: Array) -> Array:
    """Returns the table to store: the quantile, its tangents in every parameter and in time, and the error.

    The store keeps a single array, so the error in the extreme fills a last row of its own.
    """
    tangent_rows = [tables.tangent_row(index) for index in range(len(model.parameters()) + 1)]
    rows = [tables.QUANTILE, *tangent_rows]
    laws = [Law(model, math.exp(log_length)) for log_length in log_lengths]
    # Until the last line the length is the first axis.
    inverted = np.array([tables.normal_table(law, 0, _SCORE_CELLS)[rows] for law in laws])
    inverted[:, -1] *= np.exp(log_lengths)[:, None]  # the tangent in time becomes one in the log length

    fine_log_lengths = np.linspace(log_lengths[0], log_lengths[-1], (len(log_lengths) - 1) * _SUBDIVISIONS + 1)
    splined = make_interp_spline(log_lengths, inverted, _SPLINE_DEGREE)(fine_log_lengths)
    _offset_chords(splined, axis=0)
    _offset_chords(splined, axis=2)

    error_row = np.full((1, *splined[:, 0].shape), _spline_error(log_lengths, inverted[:, 0]))
    return np.concatenate([np.moveaxis(splined, 1, 0), error_row]).astype(np.float32)


def _offset_chords(nodes: Array, axis: int) -> None:
    """Moves the inner nodes, in place, so that linear interpolation along an axis is right on average.

    A chord lies above a convex curve by a twelfth of its second difference, on average.
    """
    along = np.moveaxis(nodes, axis, 0)
    along[1:-1] -= np.diff(along, 2, axis=0) / 12


def _spline_error(log_lengths: Array, quantiles: Array) -> float:
    """Estimates the error that the spline in the log length leaves in the mean of the extreme.

    By Spitzer's identity E[sup X] = ∫ E[X(t)⁺] d(log t). A spline through every second length shows its error at the
    lengths that it skips. `quantiles` has a row for each length.
    """
    normal_weights = np.exp(-0.5 * np.linspace(-MAX_NORMAL, MAX_NORMAL, _SCORE_CELLS + 1) ** 2)
    predicted = make_interp_spline(log_lengths[1::2], quantiles[1::2], _SPLINE_DEGREE)(log_lengths[2::2])
    errors_by_length = ((np.abs(predicted) - np.abs(quantiles[2::2])) * normal_weights).sum(1)
    return float(np.abs(errors_by_length).sum() * _LOG_SPACING / normal_weights.sum() / _HALVING_GAIN)


def _short_power(quantiles: Array) -> float:
    """Returns the power of the length with which the law's width grows, at the table's shortest lengths."""
    middles = quantiles[[0, _POWER_SPACINGS * _SUBDIVISIONS], _MIDDLE_NODES]
    shortest_width, longer_width = np.ptp(middles, axis=1).astype(float) + 1e-30
    power = math.log(longer_width / shortest_width) / (_POWER_SPACINGS * _LOG_SPACING)
    return min(max(power, _LEAST_POWER), _MOST_POWER)


@kernel
def _look_up(table: Array, normals: Array, lengths: Array, shortest: float, short_power: float) -> Array:
    """Returns each of a table's rows at each pair of a normal and a length, bilinear in the normal and the log length.

    Below the table's `shortest` length, a value shrinks like the length to `short_power`.
    """
    values = np.empty((table.shape[0], normals.size))
    # A place is a cell's number plus the share of the way through it. It stops just short of the last node.
    score_places = np.empty(normals.size)
    length_places = np.empty(normals.size)
    shrinkage = np.empty(normals.size)
    for i in range(normals.size):
        log_ratio = log(larger(lengths[i], 1e-300) / shortest)
        length_places[i] = smaller(larger(log_ratio, 0.0) * (_SUBDIVISIONS / _LOG_SPACING), table.shape[1] - 1.000001)
        shrinkage[i] = exp(short_power * smaller(log_ratio, 0.0))
        score_place = (normals[i] + MAX_NORMAL) * (_SCORE_CELLS / (2 * MAX_NORMAL))
        score_places[i] = smaller(larger(score_place, 0.0), _SCORE_CELLS - 1e-6)
    for row in range(table.shape[0]):
        nodes = table[row].ravel()
        for i in range(normals.size):
            length_cell = np.int32(length_places[i])
            score_cell = np.int32(score_places[i])
            # An unsigned index needs no test for wrapping round.
            shorter = np.uint32(length_cell * (_SCORE_CELLS + 1) + score_cell)
            longer = np.uint32((length_cell + 1) * (_SCORE_CELLS + 1) + score_cell)
            score_share = score_places[i] - score_cell
            at_shorter = nodes[shorter] + score_share * (nodes[shorter + np.uint32(1)] - nodes[shorter])
            at_longer = nodes[longer] + score_share * (nodes[longer + np.uint32(1)] - nodes[longer])
            length_share = length_places[i] - length_cell
            values[row, i] = shrinkage[i] * (at_shorter + length_share * (at_longer - at_shorter))
    return values
