"""SBG: the stick-breaking Gaussian approximation, their Algorithm 3. With finitely many jumps it is exact."""

import math

import numpy as np

from saltus.laws.jumps import CELLS, Approximation
from saltus.methods.multilevel.extremes.jump_by_jump import jump_by_jump
from saltus.methods.multilevel.extremes.sticks import (
    JUMPS,
    LOG_PRICE,
    TIME,
    Extremes,
    ExtremesSampler,
    ExtremesSetup,
    break_sticks,
    fold,
)
from saltus.numerics.arrays import Array
from saltus.numerics.jump_sums import jump_sums
from saltus.numerics.streams import Stream


class GaussianSampler(ExtremesSampler):
    """The last cutoff is the fine one. If `coupled`, the one before is the coarse one."""

    def __init__(self, setting: ExtremesSetup, cutoffs: tuple[float, ...], coupled: bool, sticks: int | None) -> None:
        self._setting = setting
        self._levels = [Approximation(setting.model, cutoffs[: len(cutoffs) - k]) for k in range(1 + coupled)]
        bands, jumps = self._levels[0].bands, self._levels[0].rate * setting.horizon
        # Each stick halves the remainder, on average, until it seldom holds a jump.
        self._sticks = (
            (math.ceil(math.log2(jumps)) + 1 if jumps > 4 or (coupled and jumps > 1) else 0)
            if sticks is None
            else sticks
        )
        self._rates = np.array([band.rate for band in bands])
        # Time moves everything that a unit of time holds: the drift, the variance and the jumps' rates.
        self._per = np.array([1 / setting.horizon if name == "time" else 1.0 for name in setting.wrt])[:, None]
        self._scored = any(band.scores[setting.columns].any() for band in bands)
        rows = [
            [band.sizes, *band.tangents[setting.columns], *band.scores[setting.columns * self._scored]]
            for band in bands
        ]
        self._tables = np.array(rows).reshape(len(bands), 1 + len(setting.wrt) * (1 + self._scored), CELLS + 1)
        self._expected_score = setting.horizon * sum(
            (band.mean(band.scores[setting.columns]) for band in bands), 0 * self._per[:, 0]
        )
        on_sticks = self._sticks * (10 + 15 * len(bands)) + jumps * (1 + self._tables.shape[1])
        self.nanoseconds = on_sticks + len(self._levels) * (80 + 50 * jumps * 0.5**self._sticks)
        self.lanes = 32 * (int(min(max(2e6 / self.nanoseconds, 1), 63)) | 1)
        self.description = {"cutoff": cutoffs[-1], "sticks": self._sticks}

    def draw(self, stream: Stream, side: float) -> list[Extremes]:
        lengths = break_sticks(stream.uniforms(self._sticks, self.lanes), self._setting.horizon)
        sticks, key = lengths[:-1], stream.next_key()
        brownian = np.sqrt(sticks) * stream.normals(*sticks.shape)
        jumps, drawn, samples = np.zeros((self._tables.shape[1], *sticks.shape)), 0, []
        for level in reversed(self._levels):  # Algorithm 1: one normal, and the fine level adds its smaller jumps
            count = len(level.bands)
            for rate, table in (
                zip(self._rates[drawn:count], self._tables[drawn:count], strict=True) if len(sticks) else ()
            ):
                counts = stream.poissons(rate * sticks).ravel()
                jumps += jump_sums(stream.next_key(), counts, table, self.common).reshape(jumps.shape)
            drawn, drift = count, self._setting.drift + level.drift[0]
            volatility = math.sqrt(max(level.variance[0], 1e-30))
            sums = jump_by_jump(key, lengths[-1], self._rates[:count], self._tables[:count], drift, volatility, side)
            if len(sticks):
                sums += fold(drift * sticks + volatility * brownian + jumps[0], sticks, jumps, side)
            samples.append(self._extremes(level, sums, drift))
        # The finer jumps are independent of the coarse sample, so both may take the fine score; it then cancels.
        return [sample._replace(scores=samples[-1].scores) for sample in reversed(samples)]

    def _extremes(self, level: Approximation, sums: Array, drift: float) -> Extremes:
        count, columns = len(self._setting.wrt), [1 + column for column in self._setting.columns]
        log_prices, times = sums[:, LOG_PRICE], sums[:, TIME]
        tangents, scores = sums[:, JUMPS + 1 : JUMPS + 1 + count], sums[0, JUMPS + 1 + count :]
        if count:  # the extreme moves as the path does at the extreme's time
            brownian = log_prices - drift * times - sums[:, JUMPS]
            stretch = 0.5 * level.variance[columns, None] / max(level.variance[0], 1e-30)
            tangents = self._per * (
                tangents + level.drift[columns, None] * times[:, None] + stretch * brownian[:, None]
            )
        scores = self._per * (scores - self._expected_score[:, None]) if self._scored else 0 * tangents[0]
        return Extremes(log_prices[0], log_prices[1], times[1], tangents[0], tangents[1], scores)
