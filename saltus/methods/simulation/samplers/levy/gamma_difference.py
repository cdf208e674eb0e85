"""Variance gamma as the difference of two gamma processes: Fu, "Variance-Gamma and Monte Carlo", eq. (3)."""

from typing import NamedTuple

import numpy as np

from saltus.contracts.methods import VarianceGammaChange
from saltus.methods.simulation.samplers.base import Sampler, SamplerSpec, StepBlock, StepColumn, Tangent
from saltus.methods.simulation.samplers.levy.draws import standard_gammas
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array, Number
from saltus.numerics.random.shape_slopes import GammaSlopes
from saltus.numerics.random.streams import Stream


class _GammaProcess(NamedTuple):
    """The rising gamma process, or the falling one."""

    scale: StepColumn
    """Negative for the falling process."""
    stretch: Number
    """What importance sampling multiplies the scale by."""


class _SideSteps(NamedTuple):
    """A block of one side's steps, and a block of their derivatives in each parameter, by name."""

    value: Array
    slopes: dict[str, Array]


class GammaDifferenceSampler(Sampler[VarianceGamma]):
    """Draws a gamma step up and a gamma step down, both of shape t/ν. The steps have no Gaussian part."""

    nanoseconds = 22.0
    coordinates = 3

    def __init__(self, model: VarianceGamma, spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        dual_model, dual_steps = spec.differentiated(model)
        self._shape = self.by_step(dual_steps / dual_model.terms.nu)
        self._shape_block = self.spread_out(self._shape.value)
        self._gamma_slopes = GammaSlopes(self._shape_block) if self._shape.has_slope else None
        up_scale, down_scale = dual_model.jump_scales()
        scales = [self.by_step(up_scale), self.by_step(-down_scale)]
        self._rising, self._falling = map(_GammaProcess, scales, self._stretches(scales))

    def _stretches(self, scales: list[StepColumn]) -> list[Number]:
        """Returns each side's stretch, under Fu's change of measure (§2.3) or under the spec's tilt."""
        change = self.spec.method.importance_sampling
        if isinstance(change, VarianceGammaChange):
            sampled_model = self.model.replaced(change.model_dump())
            return list(np.divide(sampled_model.jump_scales(), self.model.jump_scales()))
        return [1 / (1 - self.tilt * scale.value) for scale in scales]

    def draw(self, stream: Stream) -> StepBlock:
        log_weight = np.zeros(self.spec.lanes)
        up = self._draw_side(stream, self._rising, log_weight)
        down = self._draw_side(stream, self._falling, log_weight)
        tangents = {name: Tangent(mean=up.slopes[name] + down.slopes[name]) for name in self.spec.wrt}
        return StepBlock(up.value + down.value, None, tangents, log_weight=log_weight)

    def _draw_side(self, stream: Stream, side: _GammaProcess, log_weight: Array) -> _SideSteps:
        """Draws one side's steps. Under importance sampling, adds its log likelihood ratio to `log_weight`."""
        gammas = standard_gammas(stream, self._shape_block, self.bridged)
        if self.spec.method.importance_sampling:  # the weight is the ratio of the two gamma densities
            log_weight += (gammas * (1 - side.stretch) + self._shape_block * np.log(side.stretch)).sum(0)
            gammas *= side.stretch
        # If the shape stays still then this is multiplied by 0, and any block will do.
        log_gamma_by_shape = self._gamma_slopes(gammas) if self._gamma_slopes else gammas
        scale = side.scale
        slopes = {
            name: gammas * (scale.slopes[name] + scale.value * shape_slope * log_gamma_by_shape)
            for name, shape_slope in self._shape.slopes.items()
        }
        return _SideSteps(scale.value * gammas, slopes)
