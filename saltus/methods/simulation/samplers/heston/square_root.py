"""One exact step of the square-root process dV = κ(θ − V)dt + σ√V dW and of its integral, and its derivatives.

Over a step t, with x = κt and the variance in units of σ²t, the step is a Poisson mixture of gammas:

    N ~ Poisson(start·2x/(eˣ − 1)),   end = Gamma(2κθ/σ² + N)·(1 − e⁻ˣ)/(2x).

The integral is then drawn given both ends and N, in units of σ²t². Below, `a_by_b` is the partial derivative of a in b.
"""

from typing import NamedTuple

import numpy as np

from saltus.methods.simulation.planning.traits import VARIANCE_DIRECTIONS
from saltus.methods.simulation.samplers.base import SamplerSpec
from saltus.methods.simulation.samplers.heston.affine_parameters import AffineParameters
from saltus.methods.simulation.samplers.heston.gamma_expansion import (
    Expansion,
    IntegralDraw,
    IntegralPartials,
    Terms,
    draw_integral,
)
from saltus.methods.simulation.samplers.heston.variance_inversion import IntegralConditions, invert_integral
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import choose, larger
from saltus.numerics.random.bits import subkey
from saltus.numerics.random.gammas import gammas
from saltus.numerics.random.poissons import poissons
from saltus.numerics.random.shape_slopes import ShiftedGammaSlopes
from saltus.numerics.random.streams import Stream

_SCORED_COUNT = 2.0  # a Poisson mean. On many short steps this gives the least variance, which is infinite under 1
_NEARLY_NORMAL = 1e6  # for an integral of this mean the transform loses its digits, and two moments fix the law
_LARGEST_EXPONENT = 600  # keeps eˣ finite


class StepPartials(NamedTuple):
    """The derivatives of a step's end and integral, and the score of its Poisson count where that is not differentiated.

    The rows are in the starting variance, in the log of x, and in the shape 2κθ/σ², which has no score. The unit σ²t
    needs no row, as the end and the integral are in proportion to it and the start together.
    """

    end: Array
    integral: Array
    score: Array


class VarianceStep(NamedTuple):
    """One step of the variance, on each path."""

    end: Array
    integral: Array
    """∫V dt over the step."""
    partials: StepPartials | None


class StepCoefficients:
    """The coefficients of a step that depend only on its length, which may differ by path."""

    def __init__(self, lengths: Array, parameters: AffineParameters, terms: int) -> None:
        x = parameters.kappa * lengths
        growth = np.expm1(np.minimum(x, _LARGEST_EXPONENT))
        self.x = x
        self.expansion = Expansion(x, terms)
        unit = parameters.sigma_v**2 * lengths
        self.scales = _Scales(
            unit=unit,
            inverse_unit=1 / unit,
            integral_unit=unit * lengths,
            mean_count_by_start=2 * x / growth,
            gamma_scale=growth / (2 * x * (1 + growth)),
            log_gamma_scale_by_log_x=x / growth - 1,
        )


class _Scales(NamedTuple):
    """The factors that turn a step's standard variates into its variances, on each path."""

    unit: Array
    """σ²t, in which the start and the end are measured."""
    inverse_unit: Array
    integral_unit: Array
    mean_count_by_start: Array
    gamma_scale: Array
    log_gamma_scale_by_log_x: Array


class _Transition(NamedTuple):
    """The draws that take the variance across a step, on each path."""

    start: Array
    mean_count: Array
    poisson_count: Array
    gamma_shape: Array
    gamma: Array
    end: Array


@kernel
def _draw_step(
    key: int, variance: Array, base_shape: float, scales: _Scales, terms: Terms, end: Array, integral: Array
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Sets `end` and `integral`, and returns the fields of the `_Transition` and of the `IntegralDraw` that made them."""
    lanes = variance.size
    start, mean_count, gamma_shape = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for i in range(lanes):
        start[i] = variance[i] * scales.inverse_unit[i]
        mean_count[i] = start[i] * scales.mean_count_by_start[i]
    count = poissons(subkey(key, 0), mean_count)
    for i in range(lanes):
        gamma_shape[i] = base_shape + count[i]
    gamma = gammas(subkey(key, 1), gamma_shape)
    own_end, ends, shape = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for i in range(lanes):
        own_end[i] = gamma[i] * scales.gamma_scale[i]
        ends[i], shape[i] = start[i] + own_end[i], gamma_shape[i] + count[i]
    drawn = draw_integral(subkey(key, 2), terms, ends, shape)
    for i in range(lanes):
        end[i], integral[i] = scales.unit[i] * own_end[i], scales.integral_unit[i] * drawn[0][i]
    return (start, mean_count, count, gamma_shape, gamma, own_end), (ends, shape, *drawn)


@kernel
def _step_partials(
    x: Array, scales: _Scales, transition: _Transition, log_gamma_by_shape: Array, integral: IntegralPartials
) -> tuple[Array, Array, Array]:
    """Returns the fields of `StepPartials`, by the chain rule through the step's own units.

    A count can be differentiated, as the gamma expansion's are, or scored. The nearer the variance is to 0, the more
    is scored. That takes the tangent away before it blows up, and spreads the score over many steps.
    """
    of_end, of_integral, of_score = np.empty((3, x.size)), np.empty((3, x.size)), np.empty((2, x.size))
    for i in range(x.size):
        mean_count, end = transition.mean_count[i], transition.end[i]
        mean_count_by_start = scales.mean_count_by_start[i]
        mean_count_by_log_x = -mean_count * (x[i] + scales.log_gamma_scale_by_log_x[i])
        inverse_mean = 1 / larger(mean_count, TINY)
        scored = choose(mean_count > _SCORED_COUNT, _SCORED_COUNT * inverse_mean, 1.0)
        gamma_by_mean_count = (1 - scored) * transition.gamma[i] / transition.gamma_shape[i]
        score_in_mean_count = scored * (transition.poisson_count[i] * inverse_mean - 1)

        end_by_mean_count = scales.gamma_scale[i] * gamma_by_mean_count
        end_by_start = end_by_mean_count * mean_count_by_start
        end_by_log_x = end_by_mean_count * mean_count_by_log_x + end * scales.log_gamma_scale_by_log_x[i]
        end_by_shape = end * log_gamma_by_shape[i]

        by_ends = integral.by_ends[i]
        by_mean_count = choose(scored < 1, gamma_by_mean_count * integral.by_count[i], 0.0)
        by_start = by_ends * (1 + end_by_start) + by_mean_count * mean_count_by_start
        by_log_x = by_ends * end_by_log_x + by_mean_count * mean_count_by_log_x + integral.by_log_x[i]
        by_shape = by_ends * end_by_shape + integral.by_shape[i]

        unit, inverse_unit, integral_unit = scales.unit[i], scales.inverse_unit[i], scales.integral_unit[i]
        of_end[0, i], of_end[1, i], of_end[2, i] = end_by_start, unit * end_by_log_x, unit * end_by_shape
        of_integral[0, i] = integral_unit * inverse_unit * by_start
        of_integral[1, i] = integral_unit * by_log_x
        of_integral[2, i] = integral_unit * by_shape
        of_score[0, i] = score_in_mean_count * mean_count_by_start * inverse_unit
        of_score[1, i] = score_in_mean_count * mean_count_by_log_x
    return of_end, of_integral, of_score


class SquareRootProcess:
    """Draws steps of the process."""

    def __init__(self, parameters: AffineParameters, spec: SamplerSpec, damping: float | None) -> None:
        """With a `damping` the integral is drawn by inversion, and has no derivatives. Otherwise it is expanded."""
        self._base_shape = parameters.shape
        self._damping = damping
        self._has_partials = bool(spec.length_slopes) or not VARIANCE_DIRECTIONS.isdisjoint(spec.wrt)
        shape_has_slope = not {"kappa", "theta", "sigma_v"}.isdisjoint(spec.wrt)
        self._log_gamma_by_shape = ShiftedGammaSlopes(self._base_shape if shape_has_slope else None)

    def step(
        self, stream: Stream, variance: Array, span: StepCoefficients, end: Array, integral: Array
    ) -> VarianceStep:
        """Draws one step from `variance`, into `end` and `integral`."""
        draws = _draw_step(
            stream.next_key(), variance, self._base_shape, span.scales, span.expansion.terms, end, integral
        )
        if self._damping is None and not self._has_partials:
            return VarianceStep(end, integral, None)
        transition, drawn = _Transition(*draws[0]), IntegralDraw(*draws[1])
        if self._damping is not None:
            self._redraw_by_inversion(stream, drawn, transition, span, self._damping)
            return VarianceStep(end, np.multiply(span.scales.integral_unit, drawn.integral, out=integral), None)
        log_slopes = self._log_gamma_by_shape(transition.gamma, transition.gamma_shape)
        of_integral = span.expansion.partials(drawn, self._log_gamma_by_shape)
        return VarianceStep(
            end, integral, StepPartials(*_step_partials(span.x, span.scales, transition, log_slopes, of_integral))
        )

    def _redraw_by_inversion(
        self, stream: Stream, drawn: IntegralDraw, transition: _Transition, span: StepCoefficients, damping: float
    ) -> None:
        """Overwrites a draw of the expansion with no terms, except where that is as good as exact."""
        mean = drawn.remainder_mean
        uniforms = stream.uniforms(len(mean))
        redrawn = mean < _NEARLY_NORMAL
        given = IntegralConditions(
            x=span.x[redrawn],
            start=transition.start[redrawn],
            end=transition.end[redrawn],
            poisson_count=transition.poisson_count[redrawn],
            mean=mean[redrawn],
            deviation=(mean / drawn.precision)[redrawn],
        )
        drawn.integral[redrawn] = invert_integral(uniforms[redrawn], given, self._base_shape, damping)
