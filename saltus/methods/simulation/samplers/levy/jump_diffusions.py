"""Exact steps of the Black–Scholes, Merton and Kou models."""

from typing import NamedTuple

import numpy as np

from saltus.methods.simulation.samplers.base import (
    Sampler,
    SamplerSpec,
    StepBlock,
    StepColumn,
    Tangent,
    poisson_score,
    sum_of_present,
)
from saltus.methods.simulation.samplers.levy.draws import poisson_counts
from saltus.models.base import OF_LENGTHS
from saltus.models.black_scholes import BlackScholes
from saltus.models.kou import Kou
from saltus.models.merton import Merton, log_jump_transform
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream


class BlackScholesSampler(Sampler[BlackScholes | Kou]):
    """Steps of a Brownian motion, which is also the continuous part of Kou's model.

    Only the Gaussian is random, and the caller draws that, so every block is the same.
    """

    nanoseconds = 5.0

    def __init__(self, model: BlackScholes | Kou, spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        dual_model, dual_steps = spec.differentiated(model)
        deviation = self.by_step(dual_model.terms.sigma * np.sqrt(dual_steps))
        self.tangents = {
            name: Tangent(deviation=self.spread_out(slope)) for name, slope in deviation.slopes.items() if slope.any()
        }
        mean = self.spread_out(np.zeros_like(deviation.value))
        self._steps = StepBlock(mean, self.spread_out(deviation.value), self.tangents)

    def draw(self, stream: Stream) -> StepBlock:
        return self._steps


class MertonSampler(Sampler[Merton]):
    """Draws only the number of jumps in each step. Given that, their sum is part of the step's Gaussian."""

    nanoseconds = 15.0
    coordinates = 2
    scores_counts = frozenset({"intensity", *OF_LENGTHS})

    def __init__(self, model: Merton, spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        dual_model, dual_steps = spec.differentiated(model)
        self._diffusion_variance = self.by_step(dual_model.terms.sigma**2 * dual_steps)
        self._mean_count = self.by_step(dual_model.terms.intensity * dual_steps)
        self._tilted_mean_count = self._mean_count.value * np.exp(log_jump_transform(model.terms, self.tilt))

    def draw(self, stream: Stream) -> StepBlock:
        terms = self.model.terms
        counts = poisson_counts(stream, self._tilted_mean_count, self.spec.lanes)
        deviation = np.sqrt(self._diffusion_variance.value + terms.jump_std**2 * counts)
        tangents = {name: self._tangent(name, counts, deviation) for name in self.spec.wrt}
        return StepBlock(terms.jump_mean * counts, deviation, tangents)

    def _tangent(self, name: str, counts: Array, deviation: Array) -> Tangent:
        if name == "jump_std":
            variance_slope = 2 * self.model.terms.jump_std * counts
        else:
            variance_slope = self._diffusion_variance.slopes[name]
        return Tangent(
            mean=counts if name == "jump_mean" else None,
            deviation=0.5 * variance_slope / deviation if variance_slope.any() else None,
            score=poisson_score(counts, self._mean_count.value, self._mean_count.slopes[name]),
        )


class _JumpSide(NamedTuple):
    """Kou's upward jumps, or his downward ones."""

    eta_name: str
    signed_eta: float
    """One over the mean jump, so negative for the downward side."""
    mean_count: StepColumn


class KouSampler(Sampler[Kou]):
    """Draws the upward and the downward jumps independently. On each side, their sum is a gamma variate."""

    nanoseconds = 40.0
    coordinates = 3
    scores_counts = frozenset({"intensity", "p_up", *OF_LENGTHS})

    def __init__(self, model: Kou, spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        self._diffusion = BlackScholesSampler(model, spec)
        dual_model, dual_steps = spec.differentiated(model)
        mean_count = dual_model.terms.intensity * dual_steps
        p_up = dual_model.terms.p_up
        self._sides = (
            _JumpSide("eta_up", model.terms.eta_up, self.by_step(mean_count * p_up)),
            _JumpSide("eta_down", -model.terms.eta_down, self.by_step(mean_count * (1 - p_up))),
        )

    def draw(self, stream: Stream) -> StepBlock:
        diffusion = self._diffusion.draw(stream)
        mean = diffusion.mean
        tangents = {name: self._diffusion.tangents.get(name, Tangent()) for name in self.spec.wrt}
        for side in self._sides:
            # A tilt multiplies both the rate of the jumps and their mean size by this.
            stretch = side.signed_eta / (side.signed_eta - self.tilt)
            counts = poisson_counts(stream, side.mean_count.value * stretch, self.spec.lanes)
            standard_sums = stream.gammas(counts) * stretch
            mean = mean + standard_sums / side.signed_eta
            for name, tangent in tangents.items():
                count_score = poisson_score(counts, side.mean_count.value, side.mean_count.slopes[name])
                tangents[name] = tangent._replace(score=sum_of_present(tangent.score, count_score))
            if side.eta_name in tangents:
                tangents[side.eta_name] = self._eta_tangent(side, counts, standard_sums)
        return StepBlock(mean, diffusion.deviation, tangents)

    def _eta_tangent(self, side: _JumpSide, counts: Array, standard_sums: Array) -> Tangent:
        """Returns the tangent in a side's eta. `standard_sums` holds the sums of its jumps, over the mean jump."""
        eta = abs(side.signed_eta)
        if self.spec.scores_everything:
            return Tangent(score=(counts - standard_sums).sum(0) / eta)
        return Tangent(mean=standard_sums / (-side.signed_eta * eta))
