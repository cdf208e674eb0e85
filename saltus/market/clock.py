"""The clock on which a model runs: τ(t) = ∫ scale² dt. Rates and dividends stay on the calendar."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.numerics.arrays import Array, Number

_SAME_LENGTH = 1e-13  # as a share of the horizon: steps that differ by less differ only by rounding


def steps_between(times: Array) -> Array:
    """Returns the length of the step that ends at each time. The first starts at 0."""
    if len(times) == 1:
        return times
    steps = times.copy()
    steps[1:] -= times[:-1]
    if steps.max() - steps.min() < _SAME_LENGTH * times[-1]:
        return np.full_like(steps, steps[0])  # equal steps share their tables, so rounding must not tell them apart
    return steps


@dataclass(frozen=True, eq=False)
class Clock:
    """It runs at `speeds[k]` from `starts[k]` on. The first start is today."""

    starts: Array
    """In years from today."""
    speeds: Array
    """Years of the model in a year of the calendar."""

    @classmethod
    def of(cls, ends: Array, scales: Array) -> "Clock":
        """Returns the clock on which each scale holds up to its end, and the last beyond. Past ends are dropped."""
        is_to_come = ends[:-1] > 0
        speeds = np.append(scales[:-1][is_to_come], scales[-1]) ** 2
        starts = np.append(0.0, ends[:-1][is_to_come])
        changes = np.diff(speeds, prepend=np.nan) != 0
        return cls(starts[changes], speeds[changes])

    @property
    def speed_today(self) -> float:
        return float(self.speeds[0])

    @cached_property
    def _at_starts(self) -> Array:
        return np.append(0.0, np.cumsum(self.speeds[:-1] * np.diff(self.starts)))

    def at(self, time: Number) -> Number:
        """Returns the model's time, for one time in years from today or an array of them."""
        if len(self.speeds) == 1:
            return self.speed_today * time
        period = np.maximum(np.searchsorted(self.starts, time, side="right") - 1, 0)
        return self._at_starts[period] + self.speeds[period] * (time - self.starts[period])

    def steps(self, times: Array) -> Array:
        """Returns for how long the model runs before each of these rising times, from the one before or from today."""
        return steps_between(self.at(times))

    def is_calendar_until(self, horizon: float) -> bool:
        return bool((self.speeds[self.starts < horizon] == 1).all())


CALENDAR_CLOCK = Clock(np.zeros(1), np.ones(1))
"""The clock of a model with no term structure."""
