"""Sticks with increments of the true law. The remainder counts as one more stick, so its error falls geometrically."""

import numpy as np

from saltus.methods.multilevel.extremes.increments import Tabulated, TimeChange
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
from saltus.numerics.streams import Stream


class ExactSampler(ExtremesSampler):
    def __init__(
        self, setting: ExtremesSetup, increments: TimeChange | Tabulated, sticks: int, coarse: int | None
    ) -> None:
        self._setting, self._increments, self._sticks, self._coarse = setting, increments, sticks, coarse
        self._drift = setting.drift
        self.nanoseconds = 40 + (sticks + 1) * increments.nanoseconds * (1 + 0.5 * len(setting.wrt))
        self.lanes = 32 * (1536 // (sticks + 1) | 1)
        self.description = {"cutoff": None, "sticks": sticks}

    def draw(self, stream: Stream, side: float) -> list[Extremes]:
        lengths = break_sticks(stream.uniforms(self._sticks, self.lanes), self._setting.horizon)
        rows = self._increments.draw(stream, lengths)
        self.log_error = self._increments.log_error
        rows[0] += self._drift * lengths
        samples = [self._extremes(rows, lengths, side)]
        if (last := self._coarse) is not None:  # its remainder is all the later sticks together
            rows[:, last], lengths[last] = rows[:, last:].sum(1), lengths[last:].sum(0)
            samples.append(self._extremes(np.ascontiguousarray(rows[:, : last + 1]), lengths[: last + 1], side))
        return samples

    @staticmethod
    def _extremes(rows: Array, lengths: Array, side: float) -> Extremes:
        end, extreme = fold(rows[0], lengths, rows[1:], side)
        return Extremes(
            end[LOG_PRICE], extreme[LOG_PRICE], extreme[TIME], end[JUMPS:], extreme[JUMPS:], 0 * end[JUMPS:]
        )
