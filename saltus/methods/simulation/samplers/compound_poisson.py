"""The compound Poisson approximation, with or without its normal correction: Glasserman and Liu, §5."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from saltus.laws.jumps import Approximation, approximation_for
from saltus.laws.law import Law
from saltus.methods.simulation.samplers.base import ROUGHNESS, Sampler, SamplerSpec, Steps, Tangent
from saltus.models.base import TIME, Levy
from saltus.numerics.arrays import Array
from saltus.numerics.jump_sums import jump_sums
from saltus.numerics.streams import Stream

_MOST_JUMPS = 2000  # for each path, when the cutoff is ours to choose


def _errors(approximation: Approximation, order: SamplerSpec) -> Array:
    """Bounds on the errors in the law and in its slopes, by ROUGHNESS, from the errors in the transform."""
    model, horizon, worst = approximation.model, order.steps.sum(), np.zeros(len(ROUGHNESS))
    columns = [1 + list(model.parameters()).index(name) for name in order.wrt if name != TIME]
    waves = np.geomspace(0.25, 32, 15)
    for time in {horizon, max(horizon / 4, order.steps[0])}:
        law = Law(model, time)
        s = 1j * waves / law.deviation
        exact, near = law.cumulants(s), time * approximation.exponent(s)
        missed = np.exp(exact[:, :1]) * exact[:, columns] - np.exp(near[:, :1]) * near[:, columns]
        # A slope's error counts against that slope's size at a wave or two, and an output in it is one order rougher.
        in_slopes = np.abs(missed) / np.maximum(np.abs(exact[4:7, columns]).max(0), 1e-300) / waves[:, None]
        in_law = np.abs(np.exp(exact[:, 0]) - np.exp(near[:, 0]))
        gaps = np.array([np.maximum(in_law, in_slopes.max(1, initial=0.0) * (power >= 0)) for power in ROUGHNESS])
        bounds = (gaps * waves ** np.array(ROUGHNESS)[:, None]).sum(1) * math.log(waves[1] / waves[0]) / math.pi
        worst = np.maximum(worst, bounds)
    return worst


class CompoundPoissonSampler(Sampler[Levy[Any]]):
    _approximation: Approximation

    def __init__(self, model: Levy[Any], order: SamplerSpec) -> None:
        super().__init__(model, order)
        if isinstance(order.like, CompoundPoissonSampler):
            self._approximation = replace(order.like._approximation, model=model)
        elif epsilon := order.method.option("epsilon"):
            self._approximation = approximation_for(model, order.method, epsilon)
        else:
            self._approximation = self._choose()
            self.modelled_bias = _errors(self._approximation, order)
        approximation = self._approximation
        chosen = self._rows = [Law(model, 1.0).wrt.index(name) for name in order.wrt]
        scores = any(band.scores[chosen].any() for band in approximation.bands)
        self._tables = [
            np.vstack([b.sizes, b.tangents[chosen], *[b.scores[chosen]] * scores]) for b in approximation.bands
        ]
        self.scores_counts = frozenset(order.wrt if scores else ())
        jumps = approximation.rate * order.steps.mean()
        self.nanoseconds = 15.0 * len(approximation.bands) + 5 * jumps
        self.diagnostics = {"epsilon": approximation.cutoffs[-1], "jumps_per_path": jumps * len(order.steps)}

    def _choose(self) -> Approximation:
        order, horizon = self.order, self.order.steps.sum()
        approximation = approximation_for(self.model, order.method, self.model.deviation(horizon))
        refinements, density = order.level, approximation.small_jump_density
        for _ in range(24):
            finer = replace(approximation, cutoffs=(approximation.cutoffs[0] / math.sqrt(2),))
            valid = density is None or approximation.variance[0] > 0  # a constant density can hold too much variance
            if valid and (
                finer.rate * horizon > _MOST_JUMPS or (_errors(approximation, order) < 0.3 * order.precision).all()
            ):
                if refinements <= 0 or finer.rate * horizon > _MOST_JUMPS:
                    break
                refinements -= 0.5  # type: ignore[assignment]
            approximation = finer
        cutoff = approximation.cutoffs[0]
        return replace(approximation, cutoffs=(cutoff, cutoff / 3)) if order.finer else approximation

    def draw(self, stream: Stream) -> Steps:
        approximation, lengths, count = self._approximation, self.order.steps[:, None], len(self._rows)
        sums = np.zeros((1 + 2 * count, len(lengths), self.order.lanes))
        for band, table in zip(approximation.bands, self._tables, strict=True):
            counts = stream.poissons(self.spread_out(band.rate * lengths))
            sums[: len(table)] += jump_sums(stream.next_key(), counts.ravel(), table, bool(self.order.like)).reshape(
                -1, *counts.shape
            )
        drift, variance, tangents = approximation.drift, approximation.variance, {}
        deviation = self.spread_out(np.sqrt(variance[0] * lengths)) if variance[0] > 0 else None
        for k, (name, row) in enumerate(zip(self.order.wrt, self._rows, strict=True)):
            share = (
                (np.arange(len(lengths)) == 0)[:, None] / lengths if name == TIME else 1.0
            )  # only the first step shrinks
            expected = lengths * sum(band.mean(band.scores[row]) for band in approximation.bands)
            tangents[name] = Tangent(
                share * (sums[1 + k] + drift[1 + row] * lengths),
                None if deviation is None else (0.5 * share * variance[1 + row] / variance[0]) * deviation,
                (share * (sums[1 + count + k] - expected)).sum(0) if self.scores_counts else None,
            )
        return Steps(sums[0] + drift[0] * lengths, deviation, tangents)
