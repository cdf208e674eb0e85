"""The leverage that makes Heston's model reprice a surface: the local volatility over √E[variance | price] (Gyöngy 1986).

That mean is read off the masses of a solve forward in time, which the leverage moves in its turn. Two such solves, one
twice as fine as the other, are extrapolated.
"""

import math
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy.linalg.lapack import dptsv

from saltus.market.surface_model import SurfaceModel
from saltus.methods.common.surfaces import local_volatilities_of
from saltus.methods.grid.common.drops import Landings
from saltus.methods.grid.common.reach import MOST_REACH
from saltus.methods.grid.common.surface_reach import surface_tails
from saltus.methods.grid.stepping.graded_axis import Focus, GradedAxis
from saltus.methods.grid.stepping.variance.axis import PLAIN_VARIANCES, variance_axis
from saltus.methods.grid.stepping.variance.meshes import Masses, levered
from saltus.models.heston import Affine
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import interpolated
from saltus.polling import poll
from saltus.surfaces.fit import REPRICED_WITHIN
from saltus.surfaces.fits import fit_of
from saltus.surfaces.leverage import Leverage, local_volatilities_on, table_nodes
from saltus.surfaces.quotes import Pieces

_SHORTEST_HORIZON = 0.25
_STEPS, _FIRST_STEPS = 32, 4  # on the coarsest level: to the horizon, and at least in the first piece
_SPACING, _FOCUS_WIDTH = 0.3, 0.7  # of the coarsest axis. The second is in deviations by the first expiry
_FIRST_LEVEL, _LAST_LEVEL = 1, 3  # of the finer solve
_BLUR = 0.1  # on the coarsest level, in deviations of the price. Its error is of the second order, and extrapolates
_LOST_SHARE = 1e-7
_LEAST_DENSITY = 3e-5  # in the axis's even coordinate. Where there is less, the mean is that of the prices nearer in
_RANGE = (0.004, 60.0)  # of the mean at a price, over the mean at all
_OF_CHANGE = 0.25  # of the change between two levels: what their extrapolation is taken to leave
_KEPT_LEVERAGES = 192


def _heston(model: SurfaceModel) -> Affine[Any]:
    assert isinstance(model.unlevered, Affine)
    return model.unlevered


def _with_neighbours(of_cells: Array) -> Array:
    """Returns, for each node, the sum over the cells on its two sides."""
    return np.convolve(of_cells, [1.0, 1.0])


class _Solve(NamedTuple):
    """What one level finds on the coarsest steps. The axes are the step, its start or its end, and the node."""

    nodes: Array
    log_means: Array
    masses: Array


class _Layout:
    """The axes and the steps, which slight bumps of a model share with it."""

    def __init__(self, model: SurfaceModel, horizon: float) -> None:
        self._model, self._horizon = model, horizon
        pieces = model.placed(np.array([horizon])).pieces
        below, above = (min(tail.reach(_LOST_SHARE), MOST_REACH) for tail in surface_tails(model, horizon))
        self.width = fit_of(model.surface.quotes).width
        self._axis = GradedAxis(
            -below,
            above + np.log(pieces.scales).sum(),
            [Focus(0.0, _FOCUS_WIDTH * model.deviation(model.surface.times[0]))],
            _SPACING,
            0.0,
        )
        self._counts = np.ceil(_STEPS * np.diff(np.sqrt(pieces.ends / horizon), prepend=0.0) - 1e-6).clip(1).astype(int)
        self._counts[0] = max(self._counts[0], _FIRST_STEPS)

    def step_ends(self, model: SurfaceModel) -> Array:
        """Those of the coarsest level. They are even in the root of the time, or shorter still while the masses leave their node."""
        pieces, ends = model.placed(np.array([self._horizon])).pieces, []
        for piece, (end, length, count) in enumerate(zip(pieces.ends, pieces.lengths, self._counts, strict=True)):
            shares, before = np.arange(1, count + 1) / count, math.sqrt(pieces.ends[piece - 1] / end) if piece else 0.0
            shares = ((before + (1 - before) * shares) ** 2 - before**2) / (1 - before**2) if piece else shares**3
            ends.append(end - length * (1 - shares))
        return np.concatenate(ends)

    def solve(self, model: SurfaceModel, pieces: Pieces, level: int) -> _Solve:
        nodes, parts, unbumped = self._axis.nodes(2**level), 2**level, _heston(self._model)
        variances = variance_axis(unbumped, self._horizon, PLAIN_VARIANCES, 1.0, level + 1)
        masses = Masses(_heston(model), unbumped, variances, nodes, level)
        moments, least = np.array([np.ones(len(variances)), variances]), _LEAST_DENSITY * _SPACING / parts
        stiffness = np.full(len(nodes) - 1, parts**2)

        gaps, cells = np.diff(nodes), np.gradient(nodes)

        def log_mean(time: float) -> Array:
            """Fits a curve that keeps to each node's mean as far as it has mass, and is flat where there is none.

            The masses are blurred first, as the ripples that long steps leave on fine cells would feed on the leverage.
            """
            blur = (_BLUR * self._model.deviation(time) / parts) ** 2 / gaps
            sums = np.einsum("mr,rn->nm", moments, masses.now) / least
            mass, of_variance = cells * dptsv(cells + _with_neighbours(blur), -blur, sums)[2].T
            trust = np.maximum(mass, 0.0)
            diagonal = trust * mass + _with_neighbours(stiffness)
            means = dptsv(diagonal, -stiffness, trust * of_variance)[2]
            overall = max(float(of_variance.sum()) * least, 1e-10)
            return np.asarray(np.log(np.minimum(np.maximum(means, _RANGE[0] * overall), _RANGE[1] * overall)))

        log_means, found = np.empty((2, len(pieces.ends), 2, len(nodes)))
        elapsed = pieces.lengths.cumsum()  # from a today that theta may have moved
        local, latest = local_volatilities_on(nodes, local_volatilities_of([model]), pieces), log_mean(elapsed[0])
        for piece, (length, scale, cash) in enumerate(zip(pieces.lengths, pieces.scales, pieces.cash, strict=True)):
            poll()
            log_means[piece, 0], found[piece, 0], step = latest, masses.now.sum(0), np.array([length / parts])
            for _ in range(parts):
                before, at_start = masses.held.copy(), latest
                for _ in ("foreseen", "corrected"):
                    masses.held[:] = before
                    masses.advance(step, levered(masses.mesh, local[piece] * np.exp(-(at_start + latest) / 4), True))
                    latest = log_mean(elapsed[piece])
            log_means[piece, 1], found[piece, 1] = latest, masses.now.sum(0)
            if cash:
                masses.now[:] = Landings.of(np.maximum(scale * np.exp(nodes) - cash, np.exp(nodes[0])), nodes).spread(
                    masses.now
                )
                latest = log_mean(elapsed[piece])
        return _Solve(nodes, log_means, found)


def _error(coarse: _Solve, fine: _Solve, pieces: Pieces, local: Array) -> float:
    """Returns about the most by which an option's value differs between the means of two solves: its vega times that."""
    changes = np.abs(fine.log_means[..., ::2] - coarse.log_means) * np.abs(coarse.masses)
    variances = pieces.lengths * (local**2 * np.abs(coarse.masses).mean(1)).sum(1)
    of_changes = pieces.lengths * (local**2 * changes.mean(1)).sum(1)
    return float((of_changes.cumsum() / np.sqrt(8 * math.pi * variances.cumsum())).max())


def _key(model: SurfaceModel, horizon: float) -> tuple[object, ...]:
    """Returns all that a model's table depends on. It is in prices over their forwards, so the spot is not among that."""
    pieces = model.placed(np.array([horizon])).pieces
    return model.terms, model.surface.quotes, pieces.key, horizon, model.near is not model and _key(model.near, horizon)


@cached(LRUCache(_KEPT_LEVERAGES), key=_key, lock=Lock())
def _table(model: SurfaceModel, horizon: float) -> tuple[Array, Array, float, int]:
    """Returns the ends of its pieces, its values, its error, and the level that was needed."""
    layout = _Layout(model.near, horizon)
    ends = layout.step_ends(model)
    pieces, volatilities = model.placed(ends).pieces, local_volatilities_of([model])
    first, last = (_FIRST_LEVEL, _LAST_LEVEL) if model.near is model else [_table(model.near, horizon)[3]] * 2
    fine = layout.solve(model, pieces, first - 1)
    for level in range(first, last + 1):
        coarse, fine = fine, layout.solve(model, pieces, level)
        error = _OF_CHANGE * _error(coarse, fine, pieces, local_volatilities_on(coarse.nodes, volatilities, pieces)) / 3
        if error < REPRICED_WITHIN / 2:
            break
    nodes = table_nodes(layout.width)
    of_coarse, of_fine = (interpolated(each.log_means, each.nodes, nodes) for each in (coarse, fine))
    log_means = of_fine + np.tanh(of_fine - of_coarse) / 3  # in the far tails the two may have nothing in common
    return ends, local_volatilities_on(nodes, volatilities, pieces)[:, None] * np.exp(-log_means / 2), error, level


def leverage_of(model: SurfaceModel, horizon: float) -> Leverage:
    """Returns that of either model of a surface, at least up to the horizon."""
    model = model.fitted
    width, ends, error = fit_of(model.near.surface.quotes).width, np.array([horizon]), 0.0
    if model.has_stochastic_variance:
        ends, values, error, _ = _table(model, max(2.0 ** math.ceil(math.log2(horizon) - 1e-9), _SHORTEST_HORIZON))
    pieces, offsets = model.placed(ends)
    if not model.has_stochastic_variance:
        values = local_volatilities_on(table_nodes(width), local_volatilities_of([model]), pieces)[:, None].repeat(
            2, axis=1
        )
    bounds = np.append(pieces.ends[0] - pieces.lengths[0], pieces.ends)
    return Leverage(bounds, width, values, offsets, model.forwards.log_spot, error)
