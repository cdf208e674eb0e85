"""Variance gamma and NIG, as a Brownian motion on a random clock.

Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", §3.4; and Fu, "Variance-Gamma and Monte
Carlo", §2.1. A step is drift·G + volatility·√G·Z, where the clock's step G is a scale times a standard variate: a
gamma of scale 1, or an inverse Gaussian of mean 1. Below, `clock` is a block of those standard variates.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from saltus.methods.simulation.samplers.base import Adjoint, M, Response, Sampler, SamplerSpec, StepBlock, Tangent
from saltus.methods.simulation.samplers.levy.draws import inverse_gaussian_roots, standard_gammas
from saltus.models.nig import Nig
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array, Number
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.blocks import decrements
from saltus.numerics.random.shape_slopes import GammaSlopes, inverse_gaussian_log_slopes
from saltus.numerics.random.streams import Stream


class _ClockScores(NamedTuple):
    """The derivatives of each clock step's log density."""

    in_log_scale: Array
    in_shape: Array


@kernel
def _run_clock(draws: Array, are_roots: bool, drift: Array, volatility: Array) -> Array:
    """Returns the steps' means, and overwrites `draws` with their deviations: one array less has to stay in cache.

    `draws` holds the clock, or its square roots. `drift` and `volatility` are columns, for a unit of the clock.
    """
    mean = np.empty(draws.shape)
    for j in range(draws.shape[0]):
        step_drift = drift[j, 0]
        step_volatility = volatility[j, 0]
        if are_roots:
            for i in range(draws.shape[1]):
                root = draws[j, i]
                mean[j, i] = step_drift * root * root
                draws[j, i] = step_volatility * root
        else:
            for i in range(draws.shape[1]):
                clock = draws[j, i]
                mean[j, i] = step_drift * clock
                draws[j, i] = step_volatility * math.sqrt(clock)
    return mean


@kernel
def _through_clock(
    response: Response, clock: Array, deviation: Array, log_clock_by_shape: Array, drift: Array, slope_decrements: Array
) -> Array:
    """Returns a row of slopes for each parameter. `drift` is a column, and `slope_decrements` is `_ClockAdjoint.slope_decrements`.

    It sums by parts. Steps of one length move alike, so the parameters are gone through only where the length changes.
    """
    count, lanes = clock.shape
    slopes = np.zeros((slope_decrements.shape[2], lanes))
    by_drift, by_log_volatility, by_shape = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for j in range(count):
        step_drift = drift[j, 0]
        for i in range(lanes):
            in_drift = response.by_mean[j, i] * clock[j, i]
            in_volatility = response.by_deviation[j, i] * deviation[j, i]  # type: ignore[index]
            by_shape[i] += (step_drift * in_drift + 0.5 * in_volatility) * log_clock_by_shape[j, i]
            by_drift[i] += in_drift
            by_log_volatility[i] += in_volatility
        for k in range(len(slopes)):
            of_drift, of_volatility, of_shape = (
                slope_decrements[0, j, k],
                slope_decrements[1, j, k],
                slope_decrements[2, j, k],
            )
            for i in range(lanes if of_drift or of_volatility or of_shape else 0):
                slopes[k, i] += of_drift * by_drift[i] + of_volatility * by_log_volatility[i] + of_shape * by_shape[i]
    return slopes


@dataclass(frozen=True, eq=False)
class _ClockAdjoint(Adjoint):
    """Moves the clock with the parameters, each variate at its own quantile."""

    wrt: tuple[str, ...]
    clock: Array
    deviation: Array
    log_clock_by_shape: Array
    drift: Array
    slope_decrements: Array
    """The `decrements` of the slopes of the drift, the log volatility and the shape. Axes: these, step, parameter."""

    def slopes(self, response: Response) -> dict[str, Array]:
        rows = _through_clock(
            response, self.clock, self.deviation, self.log_clock_by_shape, self.drift, self.slope_decrements
        )
        return dict(zip(self.wrt, rows, strict=True))


class _TimeChangeSampler(Sampler[M]):
    """Turns a clock into steps and their tangents. A subclass brings the clock's law."""

    _draws_roots = False
    """Whether `_draw_clock` gives square roots, which saves taking them."""

    def __init__(
        self, model: M, spec: SamplerSpec, *, drift: Number, volatility: Number, scale: Number, shape: Number
    ) -> None:
        """The last four are Duals in `spec.wrt`, or constants. `shape` is that of the standard variate."""
        super().__init__(model, spec)
        self._shape = self.by_step(shape)
        self._shape_block = self.spread_out(self._shape.value)
        self._shape_has_slope = self._shape.has_slope
        self._log_scale_slopes = self.by_step(np.log(scale)).slopes
        # The scale is folded into these, so that they apply to the standard variate.
        self._drift = self.by_step(drift * scale)
        self._volatility = self.by_step(volatility * np.sqrt(scale)).value
        self._log_volatility_slopes = self.by_step(np.log(volatility) + 0.5 * np.log(scale)).slopes

    @abstractmethod
    def _draw_clock(self, stream: Stream) -> Array:
        """Returns a new block of the standard variates, or of their square roots, under any tilt."""

    @abstractmethod
    def _log_clock_by_shape(self, draws: Array) -> Array:
        """Returns d(log clock)/d(shape) at a fixed quantile, for a block as `_draw_clock` gives it."""

    @abstractmethod
    def _clock_scores(self, clock: Array) -> _ClockScores: ...

    def draw(self, stream: Stream) -> StepBlock:
        draws = self._draw_clock(stream)
        if not self.spec.wrt:
            mean, deviation = self._mean_and_deviation(draws)
            return StepBlock(mean, deviation, {})
        # If the shape stays still then its slope is multiplied by 0, and any block will do.
        by_shape = (
            self._log_clock_by_shape(draws) if self._shape_has_slope and not self.spec.scores_everything else draws
        )
        clock = draws * draws if self._draws_roots else draws.copy()
        mean, deviation = self._mean_and_deviation(draws)
        if self.spec.scores_everything:
            return StepBlock(mean, deviation, self._scored_tangents(clock, deviation))
        adjoint = _ClockAdjoint(
            tuple(self.spec.wrt), clock, deviation, by_shape, self._drift.value, self._slope_decrements
        )
        return StepBlock(mean, deviation, adjoint)

    @cached_property
    def _slope_decrements(self) -> Array:
        by_quantity = self._drift.slopes, self._log_volatility_slopes, self._shape.slopes
        return np.array([decrements(np.hstack(list(slopes.values()))) for slopes in by_quantity])

    def _mean_and_deviation(self, draws: Array) -> tuple[Array, Array]:
        """Returns the steps' means and deviations. The deviations take over the memory of `draws`."""
        mean = _run_clock(draws, self._draws_roots, self._drift.value, self._volatility)
        return mean, draws

    def _scored_tangents(self, clock: Array, deviation: Array) -> dict[str, Tangent]:
        """Holds the clock's steps G where they are, and scores their law: Glasserman and Liu, §3.4.2."""
        scores = self._clock_scores(clock)
        return {
            name: Tangent(
                mean=clock * (self._drift.slopes[name] - self._drift.value * log_scale_slope),
                deviation=deviation * (self._log_volatility_slopes[name] - 0.5 * log_scale_slope),
                score=(scores.in_log_scale * log_scale_slope + scores.in_shape * self._shape.slopes[name]).sum(0),
            )
            for name, log_scale_slope in self._log_scale_slopes.items()
        }


class VarianceGammaSampler(_TimeChangeSampler[VarianceGamma]):
    """Over a step t the clock is gamma, of shape t/ν and scale ν."""

    nanoseconds = 15.0
    coordinates = 2

    def __init__(self, model: VarianceGamma, spec: SamplerSpec) -> None:
        dual_model, dual_steps = spec.differentiated(model)
        terms = dual_model.terms
        shape = dual_steps / terms.nu
        super().__init__(model, spec, drift=terms.theta, volatility=terms.sigma, scale=terms.nu, shape=shape)
        if self._shape_has_slope and not spec.scores_everything:
            self._gamma_slopes = GammaSlopes(self._shape_block)

    def _draw_clock(self, stream: Stream) -> Array:
        clock = standard_gammas(stream, self._shape_block, self.bridged)
        tilt = self.spec.tilt
        if tilt is None:
            return clock
        terms = self.model.terms
        tilted_rate: Array = 1 - terms.nu * tilt * (terms.theta + 0.5 * terms.sigma**2 * tilt)
        return clock / tilted_rate

    def _log_clock_by_shape(self, draws: Array) -> Array:
        return self._gamma_slopes(draws)

    def _clock_scores(self, clock: Array) -> _ClockScores:
        shape = self._shape.value
        return _ClockScores(in_log_scale=clock - shape, in_shape=np.log(clock) - special.psi(shape))


class NigSampler(_TimeChangeSampler[Nig]):
    """Over a step t the clock is δt/γ times an inverse Gaussian of mean 1 and shape δtγ, where γ² = α² − β²."""

    coordinates = 3
    _draws_roots = True

    def __init__(self, model: Nig, spec: SamplerSpec) -> None:
        dual_model, dual_steps = spec.differentiated(model)
        beta = dual_model.terms.beta
        gamma = dual_model.gamma()
        delta_t = dual_model.terms.delta * dual_steps
        super().__init__(model, spec, drift=beta, volatility=1.0, scale=delta_t / gamma, shape=delta_t * gamma)
        # A tilt is a change of β, and so of γ. It multiplies the shape by this ratio, and divides the scale by it.
        self._gamma_ratio = model.gamma(self.tilt) / model.gamma()
        self._own_root_shapes = self.spread_out(np.sqrt(self._shape.value))
        self._root_shapes = (
            self._own_root_shapes if spec.tilt is None else np.sqrt(self._shape_block * self._gamma_ratio)
        )

    def _draw_clock(self, stream: Stream) -> Array:
        roots = inverse_gaussian_roots(stream, self._root_shapes, self.bridged)
        if self.spec.tilt is None:
            return roots
        tilted_roots: Array = roots / np.sqrt(self._gamma_ratio)
        return tilted_roots

    def _log_clock_by_shape(self, draws: Array) -> Array:
        return inverse_gaussian_log_slopes(draws, self._own_root_shapes)

    def _clock_scores(self, clock: Array) -> _ClockScores:
        shape = self._shape.value
        return _ClockScores(
            in_log_scale=0.5 + 0.5 * shape * (clock - 1 / clock),
            in_shape=0.5 / shape - 0.5 * (clock - 1) ** 2 / clock,
        )
