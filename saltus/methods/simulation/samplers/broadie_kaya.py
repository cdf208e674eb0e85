"""Heston, Bates and SVCJ with no time stepping: Broadie and Kaya, §2 and §3.

Given the variance path and the jumps, a step of the log price is Gaussian, as in their eq. (9).
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from saltus.contracts.methods import BroadieKaya
from saltus.methods.simulation.samplers.base import (
    UNKNOWN_BIAS,
    Sampler,
    SamplerSpec,
    Steps,
    Tangent,
    Traced,
    count_score,
    total,
)
from saltus.methods.simulation.samplers.gamma_expansion import truncation_errors
from saltus.methods.simulation.samplers.square_root import Span, SquareRoot
from saltus.models.base import TIME
from saltus.models.heston import Affine
from saltus.numerics.arrays import Array
from saltus.numerics.streams import Stream

_LEAST_SIGMA = 1e-6  # recovering ∫√V dW divides by sigma_v; at this size the law is its limit to seven digits
_TERMS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_MOST_TERMS = 127
_NO_JUMPS = dict.fromkeys(("intensity", "jump_mean", "jump_std", "variance_jump_mean", "jump_correlation"), 0.0)
_DAMPING = 18.4  # Abate and Whitt's: the CDF is right to exp(−damping)


@lru_cache(8)
def _errors(parameters: tuple[tuple[str, float], ...], steps: bytes) -> Callable[[int], Array]:
    """Kept, because a risk run asks again in every market."""
    return cache(truncation_errors(dict(parameters), np.frombuffer(steps)))


class BroadieKayaSampler(Sampler[Affine[Any]]):
    scores_counts = frozenset({"v0", "kappa", "theta", "sigma_v", "intensity", "variance_jump_mean", TIME})

    def __init__(self, model: Affine[Any], order: SamplerSpec) -> None:
        super().__init__(model, order)
        assert isinstance(order.method, BroadieKaya)
        p = self._p = _NO_JUMPS | model.parameters()
        p["sigma_v"] = max(p["sigma_v"], _LEAST_SIGMA * (1 + order.finer))
        if "sigma_v" in model.without_tangent():  # the counts are then huge, and move smoothly
            self.scores_counts -= {"sigma_v"}
        self._unit = {name: np.array([float(name == each) for each in order.wrt])[:, None] for name in (*p, TIME)}
        inverts = order.method.integrated_variance == "inversion"
        self._terms, self.modelled_bias = (0, UNKNOWN_BIAS) if inverts else self._choose_terms()
        self.diagnostics = {} if inverts else {"gamma_terms": self._terms}
        kappa, theta, sigma = (Traced(np.array(p[name]), self._unit[name]) for name in ("kappa", "theta", "sigma_v"))
        self._process = SquareRoot(kappa, theta, sigma, _DAMPING + 3 * order.finer if inverts else None)
        terms = self._terms  # a closure on self would keep a finished sampler alive
        self._span = lru_cache(16)(lambda step: Span(np.full(order.lanes, step), p["kappa"], terms))
        self._stops_at_jumps = p["intensity"] > 0 and "variance_jump_mean" in model.parameters()
        pieces = 1 + 3 * self._stops_at_jumps * p["intensity"] * order.steps.mean()
        self.nanoseconds = pieces * (40_000.0 if inverts else 60.0 + 22 * self._terms)

    @staticmethod
    def lanes_for(model: Affine[Any], order: SamplerSpec) -> int:
        """The steps are drawn one after another, so each must be wide enough to be worth its calls."""
        if isinstance(order.method, BroadieKaya) and order.method.integrated_variance == "inversion":
            return Sampler.lanes_within(512, len(order.steps))
        return Sampler.lanes_within(2**18, len(order.steps) + int(model.expected_stops(order.steps.sum())))

    def _choose_terms(self) -> tuple[int, Array]:
        if isinstance(self.order.like, BroadieKayaSampler):
            return self.order.like._terms, UNKNOWN_BIAS
        errors, order = _errors(tuple(self._p.items()), self.order.steps.tobytes()), self.order
        terms = next((each for each in _TERMS if (errors(each) < 0.3 * order.precision).all()), _TERMS[-1])
        if (
            "sigma_v" in self.model.without_tangent()
        ):  # its Greek is a difference, and the rest's draw jumps as it moves
            terms = max(terms, 12)
        terms = min((terms + 1) * 2**order.level - 1, _MOST_TERMS)
        terms += order.finer * (terms + 8)
        return terms, errors(terms)

    def draw(self, stream: Stream) -> Steps:
        p, order = self._p, self.order
        size, count = (len(order.steps), order.lanes), len(order.wrt)
        expected = p["intensity"] * order.steps[:, None]
        jumps = stream.poissons(self.spread_out(expected)) if p["intensity"] else np.zeros((size[0], 1))
        variances, integrals, leaps = (np.empty((size[0] + extra, size[1])) for extra in (1, 0, 0))
        d_variances, d_integrals = np.empty((size[0] + 1, count, size[1])), np.empty((size[0], count, size[1]))
        variances[0], d_variances[0], scores = p["v0"], self._unit["v0"], np.zeros((count, size[1]))
        for j, step in enumerate(order.steps):
            start, log_length = Traced(variances[j], d_variances[j]), -self._unit[TIME] * (j == 0) / step
            if self._stops_at_jumps:
                end, integral, score, leaps[j] = self._through_jumps(
                    stream.branch(j), start, np.full(size[1], step), log_length, jumps[j]
                )
            else:
                end, integral, score = self._process.step(stream.branch(j), start, self._span(step), log_length)
            (variances[j + 1], d_variances[j + 1]), (integrals[j], d_integrals[j]) = end, integral
            scores += score

        sigma, rho, kappa, leap_size = p["sigma_v"], p["rho"], p["kappa"], p["variance_jump_mean"]
        noise = (
            variances[1:] - variances[:-1] + kappa * (integrals - p["theta"] * order.steps[:, None])
        )  # σ∫√V dW: eq. (4)
        mean, variance = -0.5 * integrals, (1 - rho**2) * integrals
        if self._stops_at_jumps:
            noise -= leap_size * leaps
            mean += p["jump_correlation"] * leap_size * leaps
        if p["intensity"]:
            mean += p["jump_mean"] * jumps
            variance += p["jump_std"] ** 2 * jumps
        deviation = np.sqrt(variance)

        tangents = {}
        for k, name in enumerate(order.wrt):
            d_steps = -1.0 * (name == TIME) * (np.arange(size[0]) == 0)[:, None]
            d_integral, d_noise = d_integrals[:, k], np.diff(d_variances[:, k], axis=0)
            d_mean = (rho / sigma) * (d_noise + kappa * (d_integral - p["theta"] * d_steps)) - 0.5 * d_integral
            d_variance = (1 - rho**2) * d_integral
            match name:  # where a parameter stands in the formulas above
                case "kappa":
                    d_mean += (rho / sigma) * (integrals - p["theta"] * order.steps[:, None])
                case "theta":
                    d_mean -= (rho / sigma) * kappa * order.steps[:, None]
                case "sigma_v":
                    d_mean -= (rho / sigma**2) * noise
                case "rho":
                    d_mean, d_variance = noise / sigma, -2 * rho * integrals
                case "jump_mean":
                    d_mean += jumps
                case "jump_std":
                    d_variance += 2 * p["jump_std"] * jumps
                case "variance_jump_mean" if self._stops_at_jumps:
                    d_mean += (p["jump_correlation"] - rho / sigma) * leaps
                case "jump_correlation" if self._stops_at_jumps:
                    d_mean += leap_size * leaps
            d_expected = order.steps[:, None] * (name == "intensity") + p["intensity"] * d_steps
            scored = total(scores[k] if scores[k].any() else None, count_score(jumps, expected, d_expected))
            tangents[name] = Tangent(d_mean, 0.5 * d_variance / np.maximum(deviation, 1e-150), scored)
        last = Traced(variances[-1], d_variances[-1])
        return Steps(mean + (rho / sigma) * noise, deviation, tangents, last, diffusion=integrals)

    def _through_jumps(
        self, stream: Stream, start: Traced, time_left: Array, log_length: Array, jumps: Array
    ) -> tuple[Traced, Traced, Array, Array]:
        """As one step, but stopping at each jump time. Also gives the sum of the variance's jumps, over their mean."""
        streams = stream, stream.branch(0)
        end, integral, score, leaps, time_left = self._to_next_jump(streams, start, time_left, log_length, jumps)
        paths, passed = np.flatnonzero(jumps), 1
        while len(paths):
            here, ahead = Traced(end.value[paths], end.slopes.take(paths, 1)), jumps[paths] - passed
            there, piece, more, leap, time_left[paths] = self._to_next_jump(
                streams, here, time_left[paths], log_length, ahead
            )
            end.value[paths] = there.value
            integral.value[paths] += piece.value
            leaps[paths] += leap
            for k in range(len(score)):  # row by row is several times faster than indexing columns
                end.slopes[k][paths] = there.slopes[k]
                integral.slopes[k][paths] += piece.slopes[k]
                score[k][paths] += more[k]
            paths, passed = paths[ahead > 0], passed + 1
        return end, integral, score, leaps

    def _to_next_jump(
        self, streams: tuple[Stream, Stream], start: Traced, time_left: Array, log_length: Array, ahead: Array
    ) -> tuple[Traced, Traced, Array, Array, Array]:
        """To just after the first of the jumps ahead; or to the step's end, if there is none.

        The jumps have a stream of their own, so that the variance's draws are the same with and without them.
        """
        place, size = np.log(streams[1].uniforms(2, len(ahead)))
        # The first of n uniform times leaves a share U^(1/n) of the time.
        left = time_left * np.exp(place / np.maximum(ahead, 1)) * (ahead > 0)
        span = Span(np.maximum(time_left - left, 1e-14), self._p["kappa"], self._terms)
        end, integral, score = self._process.step(streams[0], start, span, log_length)
        leap = -size * (ahead > 0)
        end = Traced(
            end.value + self._p["variance_jump_mean"] * leap, end.slopes + self._unit["variance_jump_mean"] * leap
        )
        return end, integral, score, leap, left
