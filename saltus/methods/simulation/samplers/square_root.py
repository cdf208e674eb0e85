"""One exact step of the square-root process dV = κ(θ − V)dt + σ√V dW and of its integral, with their tangents.

Over a step t, with x = κt and the variance in units of σ²t, the step is a Poisson mixture of gammas:

    N ~ Poisson(start·2x/(eˣ − 1)),   end = Gamma(2κθ/σ² + N)·(1 − e⁻ˣ)/(2x).

The integral is then drawn given both ends and N, in units of σ²t². Below, `a_by_b` is the partial derivative of a in
b, and `a_slopes` holds the derivatives of a in the parameters, with a row for each.
"""

from typing import NamedTuple

import numpy as np

from saltus.methods.simulation.samplers.base import Traced
from saltus.methods.simulation.samplers.gamma_expansion import Expansion, IntegralPartials
from saltus.methods.simulation.samplers.variance_inversion import IntegralConditions, invert_integral
from saltus.numerics.arrays import Array
from saltus.numerics.shape_slopes import ShiftedGammaSlopes
from saltus.numerics.streams import Stream

_SCORED_COUNT = 2.0  # a Poisson mean. On many short steps this gives the least variance, which is infinite under 1
_NEARLY_NORMAL = 1e6  # for an integral of this mean the transform loses its digits, and two moments fix the law
_LARGEST_EXPONENT = 600  # keeps eˣ finite


class VarianceStep(NamedTuple):
    """One step of the variance, on each path."""

    end: Traced
    integral: Traced
    """∫V dt over the step."""
    score: Array
    """For each parameter and path, the score of the Poisson count where that is not differentiated."""


class Span:
    """The coefficients of a step that depend only on its length, which may differ by path."""

    def __init__(self, lengths: Array, kappa: float, terms: int) -> None:
        x = kappa * lengths
        growth = np.expm1(np.minimum(x, _LARGEST_EXPONENT))
        self.lengths = lengths
        self.x = x
        self.expansion = Expansion(x, terms)
        self.mean_count_by_start = 2 * x / growth
        self.gamma_scale = growth / (2 * x * (1 + growth))
        self.log_gamma_scale_by_x = 1 / growth - 1 / x


class _Transition(NamedTuple):
    """The draws that take the variance across a step, on each path."""

    unit: Array
    """σ²t, in which the start and the end are measured."""
    start: Array
    mean_count: Array
    poisson_count: Array
    gamma_shape: Array
    gamma: Array
    end: Array


class SquareRootProcess:
    """Draws steps of the process. Each parameter's slopes are a column, with a row for each direction."""

    def __init__(self, kappa: Traced, theta: Traced, sigma: Traced, damping: float | None) -> None:
        """With a `damping` the integral is drawn by inversion, and has no tangents. Otherwise it is expanded."""
        self._sigma_squared = sigma.value**2
        self._base_shape = 2 * kappa.value * theta.value / self._sigma_squared
        self._damping = damping
        self._log_kappa_slopes = kappa.slopes / kappa.value
        self._log_sigma_squared_slopes = 2 * sigma.slopes / sigma.value
        log_shape_slopes = self._log_kappa_slopes + theta.slopes / theta.value - self._log_sigma_squared_slopes
        self._base_shape_slopes = self._base_shape * log_shape_slopes
        shape_moves = self._base_shape_slopes.any()
        self._log_gamma_by_shape = ShiftedGammaSlopes(float(self._base_shape) if shape_moves else None)

    def step(self, stream: Stream, variance: Traced, span: Span, log_length_slopes: Array) -> VarianceStep:
        """Draws one step from `variance`. `log_length_slopes` is a column, for the logarithm of the step's length."""
        transition = self._draw_transition(stream, variance.value, span)
        ends = transition.start + transition.end
        shape = self._base_shape + 2 * transition.poisson_count
        drawn = span.expansion.draw(stream, ends, shape)
        if self._damping is not None:
            self._redraw_by_inversion(stream, drawn.integral, transition, span, shape, self._damping)
        elif len(variance.slopes):
            partials = span.expansion.partials(drawn, self._log_gamma_by_shape)
            return self._traced_step(variance.slopes, log_length_slopes, span, transition, drawn.integral, partials)

        end_slopes, integral_slopes, score = np.zeros((3, *variance.slopes.shape))
        end = Traced(transition.unit * transition.end, end_slopes)
        integral = Traced(transition.unit * span.lengths * drawn.integral, integral_slopes)
        return VarianceStep(end, integral, score)

    def _draw_transition(self, stream: Stream, variance: Array, span: Span) -> _Transition:
        unit = self._sigma_squared * span.lengths
        start = variance / unit
        mean_count = start * span.mean_count_by_start
        count = stream.poissons(mean_count)
        gamma_shape = self._base_shape + count
        gamma = stream.gammas(gamma_shape)
        return _Transition(unit, start, mean_count, count, gamma_shape, gamma, gamma * span.gamma_scale)

    def _redraw_by_inversion(
        self, stream: Stream, integral: Array, transition: _Transition, span: Span, shape: Array, damping: float
    ) -> None:
        """Overwrites a draw of the expansion with no terms, except where that is as good as exact."""
        mean, variance = span.expansion.remainder.moments(transition.start + transition.end, shape)
        uniforms = stream.uniforms(len(integral))
        redrawn = mean < _NEARLY_NORMAL
        given = IntegralConditions(
            x=span.x[redrawn],
            start=transition.start[redrawn],
            end=transition.end[redrawn],
            poisson_count=transition.poisson_count[redrawn],
            mean=mean[redrawn],
            deviation=np.sqrt(variance[redrawn]),
        )
        integral[redrawn] = invert_integral(uniforms[redrawn], given, float(self._base_shape), damping)

    def _traced_step(
        self,
        variance_slopes: Array,
        log_length_slopes: Array,
        span: Span,
        transition: _Transition,
        integral: Array,
        partials: IntegralPartials,
    ) -> VarianceStep:
        """Returns the step with its tangents, by the chain rule through the step's own units."""
        unit, start, mean_count, count, gamma_shape, gamma, end = transition
        shape_slopes = self._base_shape_slopes
        log_unit_slopes = self._log_sigma_squared_slopes + log_length_slopes
        x_slopes = span.x * (self._log_kappa_slopes + log_length_slopes)
        start_slopes = variance_slopes / unit - start * log_unit_slopes
        mean_count_slopes = (
            span.mean_count_by_start * start_slopes - (mean_count * (1 + span.log_gamma_scale_by_x)) * x_slopes
        )

        # A count can be differentiated, as `Expansion.partials` explains, or scored. The nearer the variance is to 0, the
        # more is scored. That takes the tangent away before it blows up, and spreads the score over many steps.
        scored = _SCORED_COUNT / np.maximum(mean_count, _SCORED_COUNT)
        gamma_by_mean_count = (1 - scored) * gamma / gamma_shape
        integral_by_mean_count = np.where(scored < 1, gamma_by_mean_count * partials.by_count, 0.0)
        score_in_mean_count = scored * (count / np.maximum(mean_count, 1e-300) - 1)

        end_by_shape = end * self._log_gamma_by_shape(gamma, gamma_shape)
        end_by_mean_count = span.gamma_scale * gamma_by_mean_count
        end_by_x = end * span.log_gamma_scale_by_x
        end_slopes = end_by_shape * shape_slopes + end_by_mean_count * mean_count_slopes + end_by_x * x_slopes

        integral_slopes = (
            partials.by_ends * (start_slopes + end_slopes) + partials.by_x * x_slopes + partials.by_shape * shape_slopes
        )
        # The last term is the move in the integral's own unit, σ²t².
        integral_slopes += integral_by_mean_count * mean_count_slopes + integral * (log_unit_slopes + log_length_slopes)
        integral_unit = unit * span.lengths
        return VarianceStep(
            end=Traced(unit * end, unit * (end_slopes + end * log_unit_slopes)),
            integral=Traced(integral_unit * integral, integral_unit * integral_slopes),
            score=score_in_mean_count * mean_count_slopes,
        )
