"""Samplers that take another sampler's steps and rework them."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.laws.table_sizes import rounded_lengths
from saltus.methods.simulation.samplers.base import M, Sampler, SamplerSpec, StepBlock, Tangent, sum_of_present
from saltus.models.levy_ou import LevyOu
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.blocks import reverse_cumulative_sums
from saltus.numerics.random.streams import Stream

# The modelled costs, for one step of one path, on top of the inner sampler's.
_WRAPPING_NANOSECONDS = 10
_SPLINE_NANOSECONDS = 60


class _Wrapper(Sampler[M]):
    """A sampler whose bias and diagnostics are those of the one inside it."""

    def __init__(self, model: M, spec: SamplerSpec, inner: Sampler[Any]) -> None:
        super().__init__(model, spec)
        self._inner = inner
        self.modelled_bias = inner.modelled_bias
        self.diagnostics = inner.diagnostics
        self.nanoseconds = inner.nanoseconds + _WRAPPING_NANOSECONDS


class _ScoreSpline(NamedTuple):
    """The saddlepoint scores of all the steps of one length."""

    rows: Array
    """A mask of those steps."""
    spline: CubicSpline
    """From a step's value to its score in each parameter."""


class SaddlepointSampler(_Wrapper[TransformModel[Any]]):
    """Scores each step of the driftless process by its saddlepoint density. The drift is differentiated by path.

    Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", §4.
    """

    def __init__(
        self, model: TransformModel[Any], spec: SamplerSpec, inner_class: type[Sampler[Any]], saddlepoint_order: int
    ) -> None:
        super().__init__(model, spec, inner_class(model, replace(spec, wrt={})))
        self.nanoseconds += _SPLINE_NANOSECONDS
        self._lengths = rounded_lengths(spec.steps)
        self._splines: list[_ScoreSpline] = []
        if spec.wrt:
            self._splines = [
                self._score_spline(float(length), saddlepoint_order) for length in np.unique(self._lengths)
            ]

    def _score_spline(self, length: float, saddlepoint_order: int) -> _ScoreSpline:
        law = Law(self.model, length)
        saddlepoint = Saddlepoint(law, saddlepoint_order)
        columns = self.spec.columns_in(law)
        return _ScoreSpline(self._lengths == length, CubicSpline(saddlepoint.x, saddlepoint.slopes[:, columns]))

    def draw(self, stream: Stream) -> StepBlock:
        # The score is a function of the whole step, so its Gaussian part is drawn here.
        inner = self._inner.draw(stream.branch(0))
        values = inner.mean
        if inner.deviation is not None:
            values = inner.mean + inner.deviation * stream.normals(*inner.mean.shape)

        scores = np.empty((*values.shape, len(self.spec.wrt)))
        for rows, spline in self._splines:
            # Beyond the spline's ends there is no saddlepoint.
            scores[rows] = spline(np.clip(values[rows], spline.x[0], spline.x[-1]))

        tangents = {}
        for k, name in enumerate(self.spec.wrt):
            rates = self.shrink_rates(name)
            tangents[name] = Tangent(score=(scores[:, :, k] if rates is None else rates * scores[:, :, k]).sum(0))
        return StepBlock(values, None, tangents)


@kernel
def _revert(innovations: Array, loss: Array) -> tuple[Array, Array]:
    """Returns the steps of a process Y that starts at 0, and Y before each step.

    Each step is its innovation, less the share `loss` of Y. That is a column.
    """
    steps = np.empty(innovations.shape)
    before = np.empty(innovations.shape)
    current = np.zeros(innovations.shape[1])
    for j in range(steps.shape[0]):
        for i in range(current.size):
            value = current[i]
            step = innovations[j, i] - loss[j, 0] * value
            before[j, i] = value
            steps[j, i] = step
            current[i] += step
    return steps, before


class RevertingSampler(_Wrapper[LevyOu]):
    """Turns the independent innovations of an Ornstein–Uhlenbeck process into its steps."""

    def __init__(self, model: LevyOu, spec: SamplerSpec, inner: Sampler[Any]) -> None:
        super().__init__(model, spec, inner)
        dual_model, dual_steps = spec.differentiated(model)
        self._diffusion = self.spread_out(model.driver.diffusion_variance() * spec.steps[:, None])
        self._loss = self.by_step(1 - dual_model.retention(dual_steps))

    def draw(self, stream: Stream) -> StepBlock:
        innovations = self._inner.draw(stream)
        steps, before = _revert(innovations.mean, self._loss.value)
        assert isinstance(innovations.tangents, dict)
        tangents = {name: self._tangent(name, tangent, before) for name, tangent in innovations.tangents.items()}
        shift_scores = partial(self._shift_scores, innovations)
        return StepBlock(steps, None, tangents, shift_scores=shift_scores, diffusion=self._diffusion)

    def _tangent(self, name: str, innovation_tangent: Tangent, before: Array) -> Tangent:
        """A tangent reverts as the process does. A bump of the loss acts on it like one more innovation."""
        loss_slope = self._loss.slopes[name]
        through_loss = -loss_slope * before if loss_slope.any() else None
        innovation_slopes = sum_of_present(innovation_tangent.mean, through_loss)
        if innovation_slopes is None:
            return innovation_tangent
        step_slopes, _ = _revert(innovation_slopes, self._loss.value)
        return innovation_tangent._replace(mean=step_slopes)

    def _shift_scores(self, innovations: StepBlock) -> tuple[Array, Array]:
        """Shifting one step moves its own innovation, and each later one by what reversion takes off the shift."""
        assert innovations.shift_scores
        first, second = innovations.shift_scores()
        first_through_loss = self._loss.value * first
        second_through_loss = self._loss.value**2 * second
        return (
            first + reverse_cumulative_sums(first_through_loss) - first_through_loss,
            second + reverse_cumulative_sums(second_through_loss) - second_through_loss,
        )
