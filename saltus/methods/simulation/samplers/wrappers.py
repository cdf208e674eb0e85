"""Samplers that are built on another."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.methods.simulation.samplers.base import M, Sampler, SamplerSpec, Steps, Tangent, total
from saltus.models.base import TIME, Model
from saltus.models.levy_ou import LevyOu
from saltus.numerics.arrays import Array
from saltus.numerics.blocks import Scaled, sums_to_come
from saltus.numerics.jit import kernel
from saltus.numerics.streams import Stream


class _Wrapper(Sampler[M]):
    def __init__(self, model: M, order: SamplerSpec, inner: Sampler[Any]) -> None:
        super().__init__(model, order)
        self._inner, self.modelled_bias, self.diagnostics = inner, inner.modelled_bias, inner.diagnostics
        self.nanoseconds = inner.nanoseconds + 10


class SaddlepointScores(_Wrapper[Model[Any]]):
    """Scores each step of the driftless process by Glasserman and Liu's §4. The drift is differentiated by path."""

    def __init__(self, model: Model[Any], order: SamplerSpec, inner: type[Sampler[Any]]) -> None:
        super().__init__(model, order, inner(model, replace(order, wrt=())))
        self.nanoseconds += 60
        self._splines = []
        for length in np.unique(order.steps) if order.wrt else ():
            law = Law(model, float(length))
            saddlepoint = Saddlepoint(law, int(order.method.estimator[-1]))
            columns = saddlepoint.slopes[:, [law.wrt.index(name) for name in order.wrt]]
            self._splines.append((order.steps == length, CubicSpline(saddlepoint.x, columns)))

    def draw(self, stream: Stream) -> Steps:
        steps = self._inner.draw(stream.branch(0))
        x = steps.mean if steps.deviation is None else steps.mean + steps.deviation * stream.normals(*steps.mean.shape)
        scores = np.empty((*x.shape, len(self.order.wrt)))
        for rows, spline in self._splines:
            scores[rows] = spline(np.clip(x[rows], spline.x[0], spline.x[-1]))  # further out there is no saddlepoint
        by_name = zip(self.order.wrt, np.moveaxis(scores, 2, 0), strict=True)
        return Steps(x, None, {name: Tangent(score=each[0] if name == TIME else each.sum(0)) for name, each in by_name})


@kernel
def _revert(innovations: Array, loss: Array) -> tuple[Array, Array]:
    """The steps of Y, and Y before each."""
    steps, before, level = np.empty(innovations.shape), np.empty(innovations.shape), np.zeros(innovations.shape[1])
    for j in range(steps.shape[0]):
        for i in range(level.size):
            before[j, i], steps[j, i] = level[i], innovations[j, i] - loss[j, 0] * level[i]
            level[i] += steps[j, i]
    return steps, before


class Reverting(_Wrapper[LevyOu]):
    """From an Ornstein–Uhlenbeck process's innovations to its steps."""

    def __init__(self, model: LevyOu, order: SamplerSpec, inner: Sampler[Any]) -> None:
        super().__init__(model, order, inner)
        moving, steps = model.differentiated(order.steps, order.wrt)
        self._diffusion = self.spread_out(model.driver.diffusion_variance() * order.steps[:, None])
        self._loss, self._loss_slopes = self.by_step(1 - moving.retention(steps))

    def draw(self, stream: Stream) -> Steps:
        inner = self._inner.draw(stream)
        steps, before = _revert(inner.mean, self._loss)

        def shift_scores() -> tuple[Array, Array]:
            """Moving one step moves every later innovation, by what reversion takes off the move."""
            assert inner.shift_scores
            first, curvature = inner.shift_scores()
            later, later_curvature = self._loss * first, self._loss**2 * curvature
            return first + sums_to_come(later) - later, curvature + sums_to_come(later_curvature) - later_curvature

        tangents = {}
        for name, tangent in inner.tangents.items():
            assert not isinstance(tangent.mean, Scaled)
            pull = -self._loss_slopes[name] * before if self._loss_slopes[name].any() else None
            moved = total(tangent.mean, pull)
            tangents[name] = tangent._replace(mean=None if moved is None else _revert(moved, self._loss)[0])
        return Steps(steps, None, tangents, shift_scores=shift_scores, diffusion=self._diffusion)
