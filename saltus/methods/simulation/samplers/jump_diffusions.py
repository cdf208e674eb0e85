"""Black–Scholes, Merton and Kou, exactly."""

import numpy as np

from saltus.methods.simulation.samplers.base import Sampler, SamplerSpec, Steps, Tangent, count_score, total
from saltus.models.base import TIME
from saltus.models.black_scholes import BlackScholes
from saltus.models.kou import Kou
from saltus.models.merton import Merton, log_jump_transform
from saltus.numerics.streams import Stream


class BlackScholesSampler(Sampler[BlackScholes]):
    nanoseconds = 5.0

    def __init__(self, model: BlackScholes | Kou, order: SamplerSpec) -> None:
        moving, steps = model.differentiated(order.steps, order.wrt)
        self.order = order
        deviation, slopes = self.by_step(moving.terms.sigma * np.sqrt(steps))
        tangents = {name: Tangent(deviation=self.spread_out(slope)) for name, slope in slopes.items() if slope.any()}
        self._steps = Steps(self.spread_out(0 * deviation), self.spread_out(deviation), tangents)

    def draw(self, stream: Stream) -> Steps:
        return self._steps


class MertonSampler(Sampler[Merton]):
    """Given their number, the jumps of a step are part of its Gaussian."""

    nanoseconds, coordinates = 15.0, 2
    scores_counts = frozenset({"intensity", TIME})

    def __init__(self, model: Merton, order: SamplerSpec) -> None:
        super().__init__(model, order)
        moving, steps = model.differentiated(order.steps, order.wrt)
        self._diffusion, self._diffusion_slopes = self.by_step(moving.terms.sigma**2 * steps)
        self._expected, self._expected_slopes = self.by_step(moving.terms.intensity * steps)
        self._sampled = self._expected * np.exp(log_jump_transform(model.terms, self.tilt))

    def draw(self, stream: Stream) -> Steps:
        p, counts = self.model.terms, self.counts(stream, self._sampled)
        deviation = np.sqrt(self._diffusion + p.jump_std**2 * counts)
        tangents = {}
        for name in self.order.wrt:
            variance_slope = 2 * p.jump_std * counts if name == "jump_std" else self._diffusion_slopes[name]
            tangents[name] = Tangent(
                counts if name == "jump_mean" else None,
                0.5 * variance_slope / deviation if variance_slope.any() else None,
                count_score(counts, self._expected, self._expected_slopes[name]),
            )
        return Steps(p.jump_mean * counts, deviation, tangents)


class KouSampler(Sampler[Kou]):
    """Upward and downward jumps arrive independently, and on each side their sum is a gamma variate."""

    nanoseconds, coordinates = 40.0, 3
    scores_counts = frozenset({"intensity", "p_up", TIME})

    def __init__(self, model: Kou, order: SamplerSpec) -> None:
        super().__init__(model, order)
        moving, steps = model.differentiated(order.steps, order.wrt)
        self._diffusion = BlackScholesSampler(model, order)
        expected = moving.terms.intensity * steps
        self._sides = {
            "eta_up": (model.terms.eta_up, *self.by_step(expected * moving.terms.p_up)),
            "eta_down": (-model.terms.eta_down, *self.by_step(expected * (1 - moving.terms.p_up))),
        }

    def draw(self, stream: Stream) -> Steps:
        mean, deviation, diffusion, *_ = self._diffusion.draw(stream)
        tangents = {name: diffusion.get(name, Tangent()) for name in self.order.wrt}
        for rate_name, (rate, expected, slopes) in self._sides.items():
            stretch = rate / (rate - self.tilt)
            counts = self.counts(stream, expected * stretch)
            sums = stream.gammas(counts) * stretch
            mean = mean + sums / rate
            for name, tangent in tangents.items():
                score = total(tangent.score, count_score(counts, expected, slopes[name]))
                tangents[name] = tangent._replace(score=score)
            if rate_name in tangents and self.order.scored:
                tangents[rate_name] = Tangent(score=(counts - sums).sum(0) / abs(rate))
            elif rate_name in tangents:
                tangents[rate_name] = Tangent(mean=sums / (-rate * abs(rate)))
        return Steps(mean, deviation, tangents)
