"""Increments of the true law over lengths that differ by path. Rows: the increment, then its tangents."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from saltus.laws import tables
from saltus.laws.law import Law
from saltus.methods.multilevel.extremes.sticks import ExtremesSetup
from saltus.models.base import TIME, Levy
from saltus.models.nig import Nig
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import exp, larger, log, smaller
from saltus.numerics.shape_slopes import gammas_with_log_slopes, inverse_gaussian_log_slopes
from saltus.numerics.streams import Stream

_LOG_STEP = 0.35
_TIMES = 42
_REFINE = 4
_CELLS = 512


class TimeChange:
    """drift·G + volatility·√G·Z, where G is scale·length^power times a standard variate of shape·length."""

    nanoseconds, log_error = 20.0, 0.0

    def __init__(self, setting: ExtremesSetup) -> None:
        model, share = setting.model.differentiated(np.array([setting.horizon]), setting.wrt)
        share = share[0] / setting.horizon  # as time passes, every stick shrinks alike
        self._gamma = isinstance(model, VarianceGamma)
        if isinstance(model, VarianceGamma):
            terms: tuple[Number, ...] = model.terms.theta, model.terms.sigma, model.terms.nu, share / model.terms.nu
        else:
            assert isinstance(model, Nig)
            terms = (
                model.terms.beta,
                1.0,
                share * model.terms.delta / model.gamma(),
                share * model.terms.delta * model.gamma(),
            )
        self._terms = [float(value_of(term)) for term in terms]
        self._slopes = np.array([slopes_of(term, len(setting.wrt)) for term in terms]).T.copy()

    def draw(self, stream: Stream, lengths: Array) -> Array:
        drift, volatility, scale, shape = self._terms
        shapes, z = np.maximum(shape * lengths, 1e-100), stream.normals(*lengths.shape)
        if not self._gamma:
            ticks = stream.inverse_gaussian_roots(np.sqrt(shapes)) ** 2
            log_slopes = inverse_gaussian_log_slopes(ticks, shapes) if len(self._slopes) else ticks
            ticks = ticks * lengths
        elif self._slopes[:, 3].any():
            ticks, log_slopes = gammas_with_log_slopes(stream, shapes)
        else:
            ticks, log_slopes = stream.gammas(shapes), shapes
        return _time_changed(ticks, z, lengths, log_slopes, (drift, volatility, scale), self._slopes)


@kernel
def _time_changed(
    ticks: Array, z: Array, lengths: Array, log_slopes: Array, terms: tuple[float, ...], slopes: Array
) -> Array:
    drift, volatility, scale = terms
    out = np.empty((1 + len(slopes), *z.shape))
    for j in range(z.shape[0]):
        for i in range(z.shape[1]):
            z[j, i] *= math.sqrt(scale * ticks[j, i])
            out[0, j, i] = drift * scale * ticks[j, i] + volatility * z[j, i]
        for k in range(len(slopes)):
            d_drift, d_volatility, d_log_scale, d_shape = slopes[k, 0], slopes[k, 1], slopes[k, 2] / scale, slopes[k, 3]
            for i in range(z.shape[1]):
                stretch = (d_log_scale + d_shape * lengths[j, i] * log_slopes[j, i]) * (
                    out[0, j, i] - 0.5 * volatility * z[j, i]
                )
                out[1 + k, j, i] = d_drift * scale * ticks[j, i] + d_volatility * z[j, i] + stretch
    return out


@kernel
def _look_up(table: Array, z: Array, lengths: Array, shortest: float, power: float) -> Array:
    """Bilinear in the log length and the normal score. Below the table, an increment shrinks like length^power."""
    out, across, down, shrink = np.empty((table.shape[0], z.size)), np.empty(z.size), np.empty(z.size), np.empty(z.size)
    for i in range(z.size):
        above = log(larger(lengths[i], 1e-300) / shortest)
        down[i] = smaller(larger(above, 0.0) * (_REFINE / _LOG_STEP), table.shape[1] - 1.000001)
        shrink[i] = exp(power * smaller(above, 0.0))
        across[i] = smaller(larger((z[i] + tables.REACH) * (_CELLS / (2 * tables.REACH)), 0.0), _CELLS - 1e-6)
    for row in range(table.shape[0]):
        nodes = table[row].ravel()
        for i in range(z.size):
            j, k = np.int32(down[i]), np.int32(across[i])
            near, far = np.uint32(j * (_CELLS + 1) + k), np.uint32((j + 1) * (_CELLS + 1) + k)
            first = nodes[near] + (across[i] - k) * (nodes[near + np.uint32(1)] - nodes[near])
            second = nodes[far] + (across[i] - k) * (nodes[far + np.uint32(1)] - nodes[far])
            out[row, i] = shrink[i] * (first + (down[i] - j) * (second - first))
    return out


def _build(model: Levy[Any], logs: Array) -> Array:
    """Axes: the quantile and its tangents, the log length, the normal score. The last row holds only the error."""
    count = len(model.parameters())
    wanted = [tables.QUANTILE, *map(tables.tangent_row, range(count + 1))]
    coarse = np.array([tables.normal_table(Law(model, math.exp(each)), 0, _CELLS)[wanted] for each in logs])
    coarse[:, -1] *= np.exp(logs)[:, None]
    fine = make_interp_spline(logs, coarse, 5)(np.linspace(logs[0], logs[-1], (len(logs) - 1) * _REFINE + 1))
    for axis in (0, 2):  # a chord lies above a convex curve by a twelfth of its second difference, on average
        inner = np.moveaxis(fine, axis, 0)
        inner[1:-1] -= np.diff(inner, 2, axis=0) / 12
    # By Spitzer's identity E[sup X] = ∫ E[X(t)⁺] d(log t). A spline through every second time shows its error.
    weights = np.exp(-0.5 * np.linspace(-tables.REACH, tables.REACH, _CELLS + 1) ** 2)
    halved = make_interp_spline(logs[1::2], coarse[1::2, 0], 5)(logs[2::2])
    error = np.abs(((np.abs(halved) - np.abs(coarse[2::2, 0])) * weights).sum(1)).sum() * _LOG_STEP / weights.sum() / 16
    return np.concatenate([np.moveaxis(fine, 1, 0), np.full((1, *fine[:, 0].shape), error)]).astype(np.float32)


class Tabulated:
    """From CDF tables over a grid of log lengths, for any law whose transform can be inverted."""

    nanoseconds = 15.0

    def __init__(self, setting: ExtremesSetup) -> None:
        self._setting = setting
        top = 4 * math.ceil(math.log(setting.horizon) / _LOG_STEP / 4 + 0.25)  # nearby horizons share a table
        self._logs = _LOG_STEP * np.arange(top - _TIMES + 1, top + 1)

    @cached_property
    def _table(self) -> tuple[Array, float, float]:
        setting, model = self._setting, self._setting.model
        table = setting.tables.fetch(
            f"{model.terms.canonical()} sticks {self._logs[0]!r}", lambda: _build(model, self._logs)
        )
        chosen = table[[0, *(1 + column for column in setting.columns)]]
        chosen[1:][np.array(setting.wrt) == TIME] /= setting.horizon
        widths = np.ptp(table[0, [0, 2 * _REFINE], _CELLS // 2 - 40 : _CELLS // 2 + 40], axis=1).astype(float) + 1e-30
        power = min(max(math.log(widths[1] / widths[0]) / (2 * _LOG_STEP), 0.5), 1.0)
        return chosen, power, float(table[-1, 0, 0])

    @property
    def log_error(self) -> float:
        return self._table[2]

    def draw(self, stream: Stream, lengths: Array) -> Array:
        table, power, _ = self._table
        found = _look_up(table, stream.normals(lengths.size), lengths.ravel(), math.exp(self._logs[0]), power)
        return found.reshape(-1, *lengths.shape)


def increments_for(setting: ExtremesSetup) -> TimeChange | Tabulated:
    kind: Callable[[ExtremesSetup], TimeChange | Tabulated] = (
        TimeChange if isinstance(setting.model, VarianceGamma | Nig) else Tabulated
    )
    return kind(setting)
