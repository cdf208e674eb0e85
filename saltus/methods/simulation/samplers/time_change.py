"""Brownian motion on a random clock: Glasserman and Liu, "Estimating Greeks", §3.4; Fu, §2.1."""

import math
from abc import abstractmethod

import numpy as np
from scipy import special

from saltus.contracts.methods import VarianceGammaChange
from saltus.methods.simulation.samplers.base import M, Sampler, SamplerSpec, Steps, Tangent
from saltus.models.nig import Nig
from saltus.models.variance_gamma import VarianceGamma
from saltus.numerics.arrays import Array, Number
from saltus.numerics.blocks import Scaled
from saltus.numerics.bridges import gamma_bridge, inverse_gaussian_bridge, larger_root, log_gammas
from saltus.numerics.jit import kernel
from saltus.numerics.shape_slopes import GammaSlopes, inverse_gaussian_log_slopes
from saltus.numerics.streams import Stream


@kernel
def _run_clock(draws: Array, are_roots: bool, drift: Array, volatility: Array) -> Array:
    """Returns the means, and turns the draws into the deviations: one array less has to stay in cache."""
    mean = np.empty(draws.shape)
    for j in range(draws.shape[0]):
        a, b = drift[j, 0], volatility[j, 0]
        if are_roots:
            for i in range(draws.shape[1]):
                mean[j, i], draws[j, i] = a * draws[j, i] * draws[j, i], b * draws[j, i]
        else:
            for i in range(draws.shape[1]):
                mean[j, i], draws[j, i] = a * draws[j, i], b * math.sqrt(draws[j, i])
    return mean


def _gamma_ticks(sampler: Sampler[VarianceGamma], stream: Stream, shapes: Array) -> Array:
    """`shapes` is a whole block."""
    if sampler.bridged:
        return gamma_bridge(stream, shapes[:, 0], shapes.shape[1])
    if type(stream) is Stream:
        return stream.gammas(shapes)
    return np.exp(log_gammas(stream, shapes[:, 0], 0 * shapes[:, 0], shapes.shape[1]))


class _TimeChange(Sampler[M]):
    """A step is drift·G + volatility·√G·Z, and the clock's step G is `scale` times a standard variate of `shape`."""

    _draws_roots = False
    """Whether `_ticks` gives square roots, which saves taking them."""

    def _set(self, drift: Number, volatility: Number, scale: Number, shape: Number) -> None:
        self._shape, self._shape_slopes = self.by_step(shape)
        self._shape_block = self.spread_out(self._shape)
        self._scale_slopes = self.by_step(np.log(scale))[1]
        self._drift, self._drift_slopes = self.by_step(drift * scale)
        self._volatility = self.by_step(volatility * np.sqrt(scale))[0]
        self._volatility_slopes = self.by_step(np.log(volatility) + 0.5 * np.log(scale))[1]
        self._shape_moves = any(slope.any() for slope in self._shape_slopes.values())

    @abstractmethod
    def _ticks(self, stream: Stream) -> Array: ...

    @abstractmethod
    def _log_slopes(self, ticks: Array) -> Array:
        """d(log tick)/d(shape), by path."""

    @abstractmethod
    def _scores(self, ticks: Array) -> tuple[Array, Array]:
        """The clock's scores in its log scale and in its shape."""

    def draw(self, stream: Stream) -> Steps:
        deviation = self._ticks(stream)
        ticks = deviation if not self.order.wrt else deviation * deviation if self._draws_roots else deviation.copy()
        mean = _run_clock(deviation, self._draws_roots, self._drift, self._volatility)
        if not self.order.wrt:
            return Steps(mean, deviation, {})
        if self.order.scored:
            return Steps(mean, deviation, self._mixed_scores(ticks, deviation))
        log_slopes = self._log_slopes(ticks) if self._shape_moves else ticks
        tangents = {
            name: Tangent(
                Scaled(ticks, log_slopes, self._drift_slopes[name], self._drift * shape_slope),
                Scaled(deviation, log_slopes, self._volatility_slopes[name], 0.5 * shape_slope),
            )
            for name, shape_slope in self._shape_slopes.items()
        }
        return Steps(mean, deviation, tangents)

    def _mixed_scores(self, ticks: Array, deviation: Array) -> dict[str, Tangent]:
        """§3.4.2: the clock is held where it is, and its own law is scored."""
        in_scale, in_shape = self._scores(ticks)
        return {
            name: Tangent(
                ticks * (self._drift_slopes[name] - self._drift * scale_slope),
                deviation * (self._volatility_slopes[name] - 0.5 * scale_slope),
                (in_scale * scale_slope + in_shape * self._shape_slopes[name]).sum(0),
            )
            for name, scale_slope in self._scale_slopes.items()
        }


class VarianceGammaSampler(_TimeChange[VarianceGamma]):
    nanoseconds, coordinates = 15.0, 2

    def __init__(self, model: VarianceGamma, order: SamplerSpec) -> None:
        super().__init__(model, order)
        moving, steps = model.differentiated(order.steps, order.wrt)
        self._set(moving.terms.theta, moving.terms.sigma, moving.terms.nu, steps / moving.terms.nu)
        if self._shape_moves and not order.scored:
            self._slopes = GammaSlopes(self._shape_block)

    def _ticks(self, stream: Stream) -> Array:
        ticks, p = _gamma_ticks(self, stream, self._shape_block), self.model.terms
        return (
            ticks
            if self.order.tilt is None
            else ticks / (1 - p.nu * self.tilt * (p.theta + 0.5 * p.sigma**2 * self.tilt))
        )

    def _log_slopes(self, ticks: Array) -> Array:
        return self._slopes(ticks)

    def _scores(self, ticks: Array) -> tuple[Array, Array]:
        return ticks - self._shape, np.log(ticks) - special.psi(self._shape)


class NigSampler(_TimeChange[Nig]):
    _draws_roots, coordinates = True, 3

    def __init__(self, model: Nig, order: SamplerSpec) -> None:
        super().__init__(model, order)
        moving, steps = model.differentiated(order.steps, order.wrt)
        reach = moving.terms.delta * steps
        self._set(moving.terms.beta, 1.0, reach / moving.gamma(), reach * moving.gamma())
        self._slowing = model.gamma(self.tilt) / model.gamma()  # a tilt is a change of beta
        self._precision = np.sqrt(self._shape_block * self._slowing)

    def _ticks(self, stream: Stream) -> Array:
        if self.bridged:
            roots = np.sqrt(inverse_gaussian_bridge(stream, self._precision[:, 0] ** 2, self.order.lanes))
        elif type(stream) is Stream:
            roots = stream.inverse_gaussian_roots(self._precision)
        else:
            large = larger_root(stream.normals(*self._precision.shape), self._precision**2)
            roots = np.sqrt(np.where(stream.uniforms(*large.shape) * (1 + large) <= large, 1 / large, large))
        return roots if self.order.tilt is None else roots / np.sqrt(self._slowing)

    def _log_slopes(self, ticks: Array) -> Array:
        return inverse_gaussian_log_slopes(ticks, self._shape_block)

    def _scores(self, ticks: Array) -> tuple[Array, Array]:
        return 0.5 + 0.5 * self._shape * (ticks - 1 / ticks), 0.5 / self._shape - 0.5 * (ticks - 1) ** 2 / ticks


class GammaDifferenceSampler(Sampler[VarianceGamma]):
    """Fu, eq. (3)."""

    nanoseconds, coordinates = 22.0, 3

    def __init__(self, model: VarianceGamma, order: SamplerSpec) -> None:
        super().__init__(model, order)
        moving, steps = model.differentiated(order.steps, order.wrt)
        shape, self._shape_slopes = self.by_step(steps / moving.terms.nu)
        self._shape_block = self.spread_out(shape)
        up, down = moving.jump_scales()
        self._sides = self.by_step(up), self.by_step(-down)
        self._stretches = [1 / (1 - self.tilt * scale) for scale, _ in self._sides]
        if isinstance(change := order.method.importance_sampling, VarianceGammaChange):  # Fu, §2.3
            self._stretches = list(np.divide(model.replaced(change.model_dump()).jump_scales(), model.jump_scales()))
        self._slopes = (
            GammaSlopes(self._shape_block) if any(slope.any() for slope in self._shape_slopes.values()) else None
        )

    def draw(self, stream: Stream) -> Steps:
        sides, log_weight = [], np.zeros(self.order.lanes)
        for (scale, scale_slopes), stretch in zip(self._sides, self._stretches, strict=True):
            ticks = _gamma_ticks(self, stream, self._shape_block)
            if self.order.method.importance_sampling:  # the ratio of the two gamma densities
                log_weight += (ticks * (1 - stretch) + self._shape_block * np.log(stretch)).sum(0)
                ticks *= stretch
            log_slopes = self._slopes(ticks) if self._slopes else ticks
            moves = [ticks * (scale_slopes[x] + scale * self._shape_slopes[x] * log_slopes) for x in self.order.wrt]
            sides.append([scale * ticks, *moves])
        mean, *moves = map(np.add, *sides)
        return Steps(mean, None, dict(zip(self.order.wrt, map(Tangent, moves), strict=True)), log_weight=log_weight)
