"""SBG, the stick-breaking Gaussian approximation: González Cázares and Mijatović's Algorithm 3.

A Brownian motion stands in for the jumps under a cutoff. The sticks take increments of that approximation, and the
remainder is run jump by jump. With finitely many jumps, and a cutoff of 0, it is exact.
"""

import math

import numpy as np

from saltus.laws.bands import CELLS
from saltus.laws.jumps import Approximation
from saltus.methods.multilevel.extremes.jump_by_jump import jump_by_jump
from saltus.methods.multilevel.extremes.sticks import (
    FIRST_EXTRA_ROW,
    LANE_MULTIPLE,
    LOG_PRICE_ROW,
    TIME_ROW,
    TO_END,
    TO_EXTREME,
    Extremes,
    ExtremesSampler,
    ExtremesSetup,
    break_sticks,
    sum_over_sticks,
)
from saltus.models.base import TIME
from saltus.numerics.arrays import Array
from saltus.numerics.random.jump_sums import jump_sums
from saltus.numerics.random.streams import Stream

# The extra rows of the path sums are those of the jumps' tables: the sizes, the tangents, and then any scores.
_JUMP_SIZE_ROW = FIRST_EXTRA_ROW
_FIRST_TANGENT_ROW = FIRST_EXTRA_ROW + 1

_LEAST_VARIANCE = 1e-30  # the time of the extreme, and the tangents, divide by the Brownian part's size

# With no more jumps than this on a path, it is run jump by jump, with no sticks.
_FEW_JUMPS = 4
_FEW_COUPLED_JUMPS = 1  # fewer, because only sticks give two samples the same Brownian motion

# The modelled costs, for one path.
_STICK_NANOSECONDS = 10
_STICK_BAND_NANOSECONDS = 15
_REMAINDER_NANOSECONDS = 80
_REMAINDER_JUMP_NANOSECONDS = 50

_NANOSECONDS_PER_LANE = 2e6  # a block has LANE_MULTIPLE paths for each that fits in this, so a costly level is narrow
_MOST_LANE_MULTIPLES = 63  # keeps a cheap level's block in cache


def _default_sticks(mean_jumps: float, is_coupled: bool) -> int:
    """Returns enough sticks that the remainder seldom holds a jump. Each halves it, on average."""
    few_jumps = _FEW_COUPLED_JUMPS if is_coupled else _FEW_JUMPS
    if mean_jumps > few_jumps:
        return math.ceil(math.log2(mean_jumps)) + 1
    return 0


class GaussianSampler(ExtremesSampler):
    """A level of SBG. Its coarse sample has the same sticks, the same normals on them, and the same large jumps."""

    def __init__(self, setup: ExtremesSetup, cutoffs: tuple[float, ...], is_coupled: bool, sticks: int | None) -> None:
        """The cutoffs fall, and the last is the fine sample's. If `is_coupled`, the one before is the coarse one's.

        With `sticks` None, their number follows from the rate of the jumps.
        """
        self._setup = setup
        self._parameter_indices = setup.parameter_indices
        fine = Approximation(setup.model, cutoffs)
        # A coarser approximation's bands are the first of a finer one's.
        self._coarse_to_fine = [Approximation(setup.model, cutoffs[:-1]), fine] if is_coupled else [fine]
        self._rates = np.array([band.rate for band in fine.bands])
        self._has_scores = any(band.scores[self._parameter_indices].any() for band in fine.bands)
        self._tables = self._jump_tables(fine)
        self._expected_scores = setup.horizon * self._expected_scores_per_year(fine)
        # An approximation's slopes in time are for a unit of time that shrinks, with its drift, variance and jumps.
        # The whole horizon shrinks at rate 1, so each unit of it does at the rate 1/horizon.
        self._slope_weights = np.array([1 / setup.horizon if name == TIME else 1.0 for name in setup.wrt])[:, None]

        mean_jumps = fine.rate * setup.horizon
        self.sticks = _default_sticks(mean_jumps, is_coupled) if sticks is None else sticks
        self.description = {"cutoff": cutoffs[-1], "sticks": self.sticks}
        self.nanoseconds = self._modelled_nanoseconds(mean_jumps)
        multiples = int(min(max(_NANOSECONDS_PER_LANE / self.nanoseconds, 1), _MOST_LANE_MULTIPLES))
        self.lanes = LANE_MULTIPLE * (multiples | 1)

    def _jump_tables(self, fine: Approximation) -> Array:
        """Returns, for each band, the rows to sum over its jumps: their sizes, their tangents, and any scores."""
        indices = self._parameter_indices
        first_score_row = 1 + len(indices)
        rows = first_score_row + len(indices) if self._has_scores else first_score_row
        tables = np.empty((len(fine.bands), rows, CELLS + 1))
        for table, band in zip(tables, fine.bands, strict=True):
            table[0] = band.sizes
            table[1:first_score_row] = band.tangents[indices]
            if self._has_scores:
                table[first_score_row:] = band.scores[indices]
        return tables

    def _expected_scores_per_year(self, fine: Approximation) -> Array:
        """Returns the mean of the sum of the jumps' scores over a year, for each parameter."""
        expected = np.zeros(len(self._parameter_indices))
        for band in fine.bands:
            expected += band.mean(band.scores[self._parameter_indices])
        return expected

    def _modelled_nanoseconds(self, mean_jumps: float) -> float:
        bands, rows, _ = self._tables.shape
        for_sticks = self.sticks * (_STICK_NANOSECONDS + _STICK_BAND_NANOSECONDS * bands)
        for_jumps = mean_jumps * (1 + rows)  # a nanosecond to draw a jump, and one for each row that is summed
        for_remainder = _REMAINDER_NANOSECONDS + _REMAINDER_JUMP_NANOSECONDS * mean_jumps * 0.5**self.sticks
        return float(for_sticks + for_jumps + len(self._coarse_to_fine) * for_remainder)

    def draw(self, stream: Stream, side: float) -> list[Extremes]:
        lengths = break_sticks(stream.uniforms(self.sticks, self.lanes), self._setup.horizon)
        sticks, remainder = lengths[:-1], lengths[-1]
        remainder_key = stream.next_key()
        # Algorithm 1: the samples share one normal on each stick, and the fine one adds its smaller jumps.
        brownian = np.sqrt(sticks) * stream.normals(*sticks.shape)
        stick_jumps = np.zeros((self._tables.shape[1], *sticks.shape))
        bands_drawn = 0
        samples = []
        for approximation in self._coarse_to_fine:
            bands = len(approximation.bands)
            drift = self._setup.drift + approximation.drift[0]
            volatility = math.sqrt(max(approximation.variance[0], _LEAST_VARIANCE))
            rates, tables = self._rates[:bands], self._tables[:bands]
            sums = jump_by_jump(remainder_key, remainder, rates, tables, drift, volatility, side)
            if self.sticks:
                for band in range(bands_drawn, bands):
                    stick_jumps += self._draw_band(stream, band, sticks)
                bands_drawn = bands
                increments = drift * sticks + volatility * brownian + stick_jumps[0]
                sums += sum_over_sticks(increments, sticks, stick_jumps, side)
            samples.append(self._extremes(approximation, sums, drift))
        if len(samples) == 1:
            return samples
        coarse, fine = samples
        # The finer jumps are independent of the coarse sample, so both may take the fine score; it then cancels.
        return [fine, coarse._replace(scores=fine.scores)]

    def _draw_band(self, stream: Stream, band: int, sticks: Array) -> Array:
        """Returns the sums over one band's jumps. The axes are the row of its table, the stick, and the path."""
        counts = stream.poissons(self._rates[band] * sticks)
        sums = jump_sums(stream.next_key(), counts.ravel(), self._tables[band], self.is_bumped)
        return sums.reshape(-1, *sticks.shape)

    def _extremes(self, approximation: Approximation, sums: Array, drift: float) -> Extremes:
        """Turns one approximation's path sums into a sample."""
        first_score_row = _FIRST_TANGENT_ROW + len(self._setup.wrt)
        tangents = sums[:, _FIRST_TANGENT_ROW:first_score_row]
        if self._setup.wrt:
            tangents = self._whole_tangents(tangents, approximation, sums, drift)
        if self._has_scores:
            scores = self._slope_weights * (sums[TO_END, first_score_row:] - self._expected_scores[:, None])
        else:
            scores = np.zeros(tangents[TO_END].shape)
        return Extremes(
            end=sums[TO_END, LOG_PRICE_ROW],
            extreme=sums[TO_EXTREME, LOG_PRICE_ROW],
            time=sums[TO_EXTREME, TIME_ROW],
            end_tangents=tangents[TO_END],
            extreme_tangents=tangents[TO_EXTREME],
            scores=scores,
        )

    def _whole_tangents(self, jump_tangents: Array, approximation: Approximation, sums: Array, drift: float) -> Array:
        """Adds the tangents of the approximation's drift and Brownian part to those of its jumps.

        The extreme moves as the path does at the extreme's time, so one formula serves it and the end.
        """
        slope_rows = [1 + index for index in self._parameter_indices]  # row 0 is the value itself
        times = sums[:, TIME_ROW]
        brownian_part = sums[:, LOG_PRICE_ROW] - drift * times - sums[:, _JUMP_SIZE_ROW]
        drift_slopes = approximation.drift[slope_rows, None]
        variance = max(approximation.variance[0], _LEAST_VARIANCE)
        log_volatility_slopes = 0.5 * approximation.variance[slope_rows, None] / variance
        tangents: Array = self._slope_weights * (
            jump_tangents + drift_slopes * times[:, None] + log_volatility_slopes * brownian_part[:, None]
        )
        return tangents
