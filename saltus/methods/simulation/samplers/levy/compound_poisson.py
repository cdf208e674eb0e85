"""The compound Poisson approximation, with or without its normal correction.

Glasserman and Liu, "Estimating Greeks in simulating Lévy-driven models", §5.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts.methods import CompoundPoisson
from saltus.laws.bands import Band
from saltus.laws.jumps import Approximation, approximation_for
from saltus.laws.law import Law
from saltus.methods.simulation.samplers.base import ROUGHNESS, Sampler, SamplerSpec, StepBlock, Tangent
from saltus.models.base import OF_LENGTHS
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.random.jump_sums import jump_sums
from saltus.numerics.random.streams import Stream

# The search for a cutoff starts at the standard deviation over the horizon, and cuts it again and again.
_CUT_RATIO = math.sqrt(2)
_CUTS_PER_REFINEMENT = 2  # so that a refinement halves the cutoff
_MOST_CUTS = 24  # ends the search if neither the precision nor the cost does
_MOST_JUMPS = 2000  # on a path, to bound its cost when the cutoff is ours to choose
_PROBE_RATIO = 3  # a bias probe adds the jumps down to the cutoff over this
_PROBE_POWERS = range(1, 10)

# The transforms are compared at these frequencies, in units of one over the law's standard deviation.
_FREQUENCIES = np.geomspace(0.25, 32, 15)
_TYPICAL_FREQUENCIES = slice(4, 7)  # from 1 to 2, where a slope has its typical size
_EARLY_SHARE = 0.25  # of the horizon; the law is checked there too, as small jumps matter more over a short time

# The modelled costs, for one step of one path.
_BAND_NANOSECONDS = 15.0
_JUMP_NANOSECONDS = 5


def _bias_bounds(approximation: Approximation, spec: SamplerSpec) -> Array:
    """Returns bounds on the errors in the law and in its slopes, at each ROUGHNESS."""
    horizon = spec.steps.sum()
    early = max(_EARLY_SHARE * horizon, spec.steps[0])
    worst = np.zeros(len(ROUGHNESS))
    parameters = [name for name in spec.wrt if name not in spec.length_slopes]
    for time in {horizon, early}:
        worst = np.maximum(worst, _bias_bounds_at(time, approximation, parameters))
    return worst


def _bias_bounds_at(time: float, approximation: Approximation, parameters: list[str]) -> Array:
    """Returns those bounds for the law at one time, each as an integral of the error in the transform."""
    law = Law(approximation.model, time)
    s = 1j * _FREQUENCIES / law.deviation
    # Both have a row for each frequency. Column 0 is the cumulant, and its slopes follow.
    exact = law.cumulants(s)
    approximate = time * approximation.exponent(s)
    law_errors = np.abs(np.exp(exact[:, 0]) - np.exp(approximate[:, 0]))

    columns = [1 + law.wrt.index(name) for name in parameters]
    exact_slopes = np.exp(exact[:, :1]) * exact[:, columns]
    approximate_slopes = np.exp(approximate[:, :1]) * approximate[:, columns]
    typical_slopes = np.maximum(np.abs(exact[_TYPICAL_FREQUENCIES, columns]).max(0), 1e-300)
    # A Greek in a parameter counts as one order rougher than its price. Dividing by the frequency takes that back.
    slope_errors = np.abs(exact_slopes - approximate_slopes) / typical_slopes / _FREQUENCIES[:, None]
    worst_errors = np.maximum(law_errors, slope_errors.max(1, initial=0.0))

    roughness = np.array(ROUGHNESS)[:, None]
    errors = np.where(roughness >= 0, worst_errors, law_errors)  # so no such Greek is as smooth as a call's price
    log_spacing = math.log(_FREQUENCIES[1] / _FREQUENCIES[0])
    bounds: Array = (errors * _FREQUENCIES**roughness).sum(1) * log_spacing / math.pi
    return bounds


def _choose_approximation(model: Levy[Any], method: CompoundPoisson, spec: SamplerSpec) -> Approximation:
    """Lowers the cutoff until the bias fits the precision, and then once more for each refinement."""
    horizon = spec.steps.sum()
    approximation = approximation_for(model, method, model.deviation(horizon))
    extra_cuts = _CUTS_PER_REFINEMENT * spec.refinement
    for _ in range(_MOST_CUTS):
        finer = replace(approximation, cutoffs=(approximation.cutoffs[0] / _CUT_RATIO,))
        # A constant density of small jumps can hold more variance than there is.
        is_valid = approximation.small_jump_density is None or approximation.variance[0] > 0
        if is_valid and finer.rate * horizon > _MOST_JUMPS:
            break
        if is_valid and spec.tolerates(_bias_bounds(approximation, spec)):
            if extra_cuts == 0:
                break
            extra_cuts -= 1
        approximation = finer
    return _probe_of(approximation) if spec.is_bias_probe else approximation


def _probe_of(approximation: Approximation) -> Approximation:
    """Adds smaller jumps, as bands of their own, so that the larger ones stay the same.

    Where sizes lie far apart it reaches down to the next, since a probe that adds no jumps would show no bias.
    """
    cutoff = approximation.cutoffs[0]
    probes = [replace(approximation, cutoffs=(cutoff, cutoff / _PROBE_RATIO**power)) for power in _PROBE_POWERS]
    return next((probe for probe in probes if probe.rate > approximation.rate), probes[0])


class _JumpSums(NamedTuple):
    """Blocks of sums over the jumps of each step. Tangents and scores have a block for each parameter."""

    sizes: Array
    tangents: Array
    scores: Array


class CompoundPoissonSampler(Sampler[Levy[Any]]):
    """Draws the jumps above a cutoff one by one. A drift, and perhaps a Brownian motion, stand in for the others."""

    _approximation: Approximation

    def __init__(self, model: Levy[Any], spec: SamplerSpec) -> None:
        super().__init__(model, spec)
        method = spec.method
        assert isinstance(method, CompoundPoisson)
        if isinstance(spec.bumped_from, CompoundPoissonSampler):
            self._approximation = replace(spec.bumped_from._approximation, model=model)
        elif method.epsilon is not None:
            self._approximation = approximation_for(model, method, method.epsilon)
        else:
            self._approximation = _choose_approximation(model, method, spec)
            self.modelled_bias = _bias_bounds(self._approximation, spec)

        bands = self._approximation.bands
        self._parameter_rows = spec.columns_in(Law(model, 1.0))
        self._has_scores = any(band.scores[self._parameter_rows].any() for band in bands)
        self._tables = [self._table(band) for band in bands]
        if self._has_scores:
            self.scores_counts = frozenset(spec.wrt).union(OF_LENGTHS if spec.length_slopes else ())

        jumps_per_step = self._approximation.rate * spec.steps.mean()
        self.nanoseconds = _BAND_NANOSECONDS * max(len(bands), 1) + _JUMP_NANOSECONDS * jumps_per_step
        self.diagnostics = {
            "epsilon": self._approximation.cutoffs[-1],
            "jumps_per_path": jumps_per_step * len(spec.steps),
        }

    def _table(self, band: Band) -> Array:
        """Returns the rows to sum over a band's jumps: their sizes, their tangents, and any scores."""
        rows = [band.sizes, band.tangents[self._parameter_rows]]
        if self._has_scores:
            rows.append(band.scores[self._parameter_rows])
        return np.vstack(rows)

    def draw(self, stream: Stream) -> StepBlock:
        lengths = self.spec.steps[:, None]
        jumps = self._draw_jumps(stream)
        variance = self._approximation.variance[0]
        deviation = self.spread_out(np.sqrt(variance * lengths)) if variance > 0 else None
        tangents = {name: self._tangent(k, name, jumps, deviation) for k, name in enumerate(self.spec.wrt)}
        return StepBlock(jumps.sizes + self._approximation.drift[0] * lengths, deviation, tangents)

    def _draw_jumps(self, stream: Stream) -> _JumpSums:
        lengths = self.spec.steps[:, None]
        parameter_count = len(self.spec.wrt)
        is_bumped = self.spec.bumped_from is not None
        sums = np.zeros((1 + 2 * parameter_count, len(lengths), self.spec.lanes))
        for band, table in zip(self._approximation.bands, self._tables, strict=True):
            counts = stream.poissons(self.spread_out(band.rate * lengths))
            band_sums = jump_sums(stream.next_key(), counts.ravel(), table, is_bumped)
            sums[: len(table)] += band_sums.reshape(-1, *counts.shape)
        return _JumpSums(sums[0], sums[1 : 1 + parameter_count], sums[1 + parameter_count :])

    def _tangent(self, k: int, name: str, jumps: _JumpSums, deviation: Array | None) -> Tangent:
        """Returns the tangent in the k-th direction of `spec.wrt`, which has this name."""
        approximation = self._approximation
        lengths = self.spec.steps[:, None]
        row = self._parameter_rows[k]

        weight: Array | float = 1.0
        if (rates := self.shrink_rates(name)) is not None:  # the approximation's slopes are for a unit of time
            weight = rates / lengths

        mean_slope = weight * (jumps.tangents[k] + approximation.drift[1 + row] * lengths)
        deviation_slope = None
        if deviation is not None:
            log_deviation_slope = 0.5 * weight * approximation.variance[1 + row] / approximation.variance[0]
            deviation_slope = log_deviation_slope * deviation
        score = None
        if self._has_scores:
            expected_scores = lengths * sum(band.mean(band.scores[row]) for band in approximation.bands)
            score = (weight * (jumps.scores[k] - expected_scores)).sum(0)
        return Tangent(mean_slope, deviation_slope, score)
