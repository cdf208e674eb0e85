"""One exact step of the variance and its integral, with their tangents."""

import numpy as np

from saltus.methods.simulation.samplers.base import Traced
from saltus.methods.simulation.samplers.gamma_expansion import Expansion
from saltus.methods.simulation.samplers.variance_inversion import invert
from saltus.numerics.arrays import Array
from saltus.numerics.shape_slopes import ShiftedGammaSlopes
from saltus.numerics.streams import Stream

_MANY_ARRIVALS = 4.0  # from this Poisson mean on, the count's tangent is less noisy than its score
_NEARLY_NORMAL = 1e6  # the transform loses its digits here, and two moments fix the law


class Span:
    """What a step needs that depends on its length alone."""

    def __init__(self, lengths: Array, kappa: float, terms: int) -> None:
        self.lengths, x = lengths, kappa * lengths
        self.expansion = Expansion(x, terms)
        grown = np.expm1(np.minimum(x, 600))
        self.arrivals, self.scale = 2 * x / grown, grown / (2 * x * (1 + grown))
        self.scale_by_x = 1 / grown - 1 / x  # of its logarithm


class SquareRoot:
    """dV = κ(θ − V)dt + σ√V dW. Each parameter's slopes are a column, with a row for each direction."""

    def __init__(self, kappa: Traced, theta: Traced, sigma: Traced, damping: float | None) -> None:
        self._square = sigma.value**2
        self._shape = 2 * kappa.value * theta.value / self._square
        self._log_kappa, self._log_square = kappa.slopes / kappa.value, 2 * sigma.slopes / sigma.value
        self._shape_slopes = self._shape * (self._log_kappa + theta.slopes / theta.value - self._log_square)
        self._damping = damping  # None for the gamma expansion
        self._gamma_slopes = ShiftedGammaSlopes(float(self._shape) if self._shape_slopes.any() else None)

    def step(self, stream: Stream, variance: Traced, span: Span, log_length: Array) -> tuple[Traced, Traced, Array]:
        """The variance at the end, its integral, and the score. `log_length` holds the slopes of the log length."""
        unit = self._square * span.lengths
        start = variance.value / unit
        expected = start * span.arrivals
        counts = stream.poissons(expected)
        drawn = stream.gammas(self._shape + counts)
        end, shape = drawn * span.scale, self._shape + 2 * counts
        traced = len(variance.slopes) > 0 and self._damping is None
        integral, slopes = span.expansion.draw(stream, start + end, shape, self._gamma_slopes if traced else None)
        if self._damping:
            mean, spread = span.expansion.rest.moments(start + end, shape)
            path, wide = np.array([span.expansion.x, start, end, counts, mean, np.sqrt(spread)]), mean < _NEARLY_NORMAL
            uniforms = stream.uniforms(len(start))
            integral[wide] = invert(uniforms[wide], path[:, wide].copy(), float(self._shape), self._damping)
        if slopes is None:
            still = np.zeros((3, *variance.slopes.shape))
            return Traced(unit * end, still[0]), Traced(unit * span.lengths * integral, still[1]), still[2]

        log_unit, d_x = self._log_square + log_length, span.expansion.x * (self._log_kappa + log_length)
        d_start = variance.slopes / unit - start * log_unit
        d_expected = span.arrivals * d_start - (expected * (1 + span.scale_by_x)) * d_x
        many = expected >= _MANY_ARRIVALS
        raised = many * drawn / (self._shape + counts)
        by_shape = end * self._gamma_slopes(drawn, self._shape + counts)
        d_end = by_shape * self._shape_slopes + (span.scale * raised) * d_expected + (end * span.scale_by_x) * d_x
        d_integral = slopes.by_ends * (d_start + d_end) + slopes.by_x * d_x + slopes.by_shape * self._shape_slopes
        d_integral += np.where(many, raised * slopes.by_count, 0.0) * d_expected + integral * (log_unit + log_length)
        return (
            Traced(unit * end, unit * (d_end + end * log_unit)),
            Traced(unit * span.lengths * integral, (unit * span.lengths) * d_integral),
            (~many * (counts / np.maximum(expected, 1e-300) - 1)) * d_expected,
        )
