"""Exact increments of variance gamma and NIG, as a Brownian motion on a random clock.

Over a length ℓ the increment is drift·G + volatility·√G·Z, and G is a scale times the clock. Under variance gamma the
clock is a standard gamma variate; under NIG it is ℓ times an inverse Gaussian of mean 1. Each has the shape
ℓ·shape_per_year.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.multilevel.extremes.exact import Increments
from saltus.methods.multilevel.extremes.sticks import ExtremesSetup
from saltus.models.nig import Nig
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array, Number
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.random.shape_slopes import gammas_with_log_slopes, inverse_gaussian_log_slopes
from saltus.numerics.random.streams import Stream

_LEAST_SHAPE = 1e-100  # a late stick may be of almost no length, and a shape must be positive


class _ClockTerms(NamedTuple):
    """The four terms of an increment."""

    drift: Number
    volatility: Number
    scale: Number
    shape_per_year: Number


_DRIFT, _VOLATILITY, _SCALE, _SHAPE_PER_YEAR = range(4)
"""Where each term stands in an array of their values, or in a row of their slopes."""


def _dual_terms(setup: ExtremesSetup) -> _ClockTerms:
    """Returns the terms, with their derivatives in `setup.wrt`."""
    model, horizon = setup.model.differentiated(np.array([setup.horizon]), setup.wrt)
    # As time passes, every stick shrinks alike. This is 1, and carries that derivative.
    shrinkage = horizon[0] / setup.horizon
    if isinstance(model, VarianceGamma):
        return _ClockTerms(
            drift=model.terms.theta,
            volatility=model.terms.sigma,
            scale=model.terms.nu,
            shape_per_year=shrinkage / model.terms.nu,
        )
    assert isinstance(model, Nig)
    delta = shrinkage * model.terms.delta
    gamma = model.gamma()
    return _ClockTerms(drift=model.terms.beta, volatility=1.0, scale=delta / gamma, shape_per_year=delta * gamma)


class ClockIncrements(Increments):
    """Draws the clock over each stick, and then the Brownian motion on it."""

    nanoseconds = 20.0

    def __init__(self, setup: ExtremesSetup) -> None:
        terms = _dual_terms(setup)
        self._is_gamma = isinstance(setup.model, VarianceGamma)
        self._has_tangents = bool(setup.wrt)
        self._terms = np.array([float(value_of(term)) for term in terms])
        self._term_slopes = np.array([slopes_of(term, len(setup.wrt)) for term in terms]).T.copy()
        self._shape_moves = self._term_slopes[:, _SHAPE_PER_YEAR].any()

    def draw(self, stream: Stream, lengths: Array) -> Array:
        shapes = np.maximum(self._terms[_SHAPE_PER_YEAR] * lengths, _LEAST_SHAPE)
        normals = stream.normals(*lengths.shape)
        clock, log_clock_by_shape = self._draw_clock(stream, shapes, lengths)
        return _run_clock(clock, log_clock_by_shape, normals, lengths, self._terms, self._term_slopes)

    def _draw_clock(self, stream: Stream, shapes: Array, lengths: Array) -> tuple[Array, Array]:
        """Returns the clock, and the derivative of its logarithm in its shape.

        Where no tangent needs that derivative, the shapes stand in for it: it is then unread, or multiplied by 0.
        """
        if self._is_gamma and self._shape_moves:
            return gammas_with_log_slopes(stream, shapes)
        if self._is_gamma:
            return stream.gammas(shapes), shapes
        precisions = np.sqrt(shapes)
        roots = stream.inverse_gaussian_roots(precisions)
        log_by_shape = inverse_gaussian_log_slopes(roots, precisions) if self._has_tangents else shapes
        return roots**2 * lengths, log_by_shape


@kernel
def _run_clock(
    clock: Array, log_clock_by_shape: Array, brownian: Array, lengths: Array, terms: Array, term_slopes: Array
) -> Array:
    """Returns the increments, and then their tangent for each row of `term_slopes`.

    `brownian` comes in as the normals Z, and is overwritten with √G·Z.
    """
    drift = terms[_DRIFT]
    volatility = terms[_VOLATILITY]
    scale = terms[_SCALE]
    stack = np.empty((1 + len(term_slopes), *brownian.shape))
    for j in range(brownian.shape[0]):
        for i in range(brownian.shape[1]):
            brownian[j, i] *= math.sqrt(scale * clock[j, i])
            stack[0, j, i] = drift * scale * clock[j, i] + volatility * brownian[j, i]
        for k in range(len(term_slopes)):
            drift_slope = term_slopes[k, _DRIFT]
            volatility_slope = term_slopes[k, _VOLATILITY]
            log_scale_slope = term_slopes[k, _SCALE] / scale
            shape_slope = term_slopes[k, _SHAPE_PER_YEAR]
            for i in range(brownian.shape[1]):
                log_g_slope = log_scale_slope + shape_slope * lengths[j, i] * log_clock_by_shape[j, i]
                increment_by_log_g = stack[0, j, i] - 0.5 * volatility * brownian[j, i]
                through_g = log_g_slope * increment_by_log_g
                stack[1 + k, j, i] = drift_slope * scale * clock[j, i] + volatility_slope * brownian[j, i] + through_g
    return stack
