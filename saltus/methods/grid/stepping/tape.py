"""What a rollback keeps for the adjoint."""

import math

import numpy as np

from saltus.methods.grid.stepping.schedule import Stage
from saltus.numerics.arrays import Array

_MOST_TAPED_NUMBERS = 2**25  # 256 MiB, which holds a year of daily dates at the default accuracy


class TapeIsFull(Exception):
    """A rollback is too large to be kept."""


class Tape:
    """What a rollback has passed through, from the maturity back, for a solve that then runs the other way."""

    def __init__(self) -> None:
        self.before_last_date = np.empty(0)
        self.dates: list[tuple[int, Stage, Array, Array]] = []
        """For each other date, its number, the stage that it starts, and the values just after it and just before it."""
        self.middles: list[tuple[int, Array]] = []
        """For each batch of a stage, its first step, and the values half-way through each of its steps."""
        self._numbers = 0

    def _count(self, numbers: int) -> None:
        self._numbers += numbers
        if self._numbers > _MOST_TAPED_NUMBERS:
            raise TapeIsFull

    def add_date(self, date: int, stage: Stage, after: Array, before: Array) -> None:
        self._count(after.size + before.size)
        self.dates.append((date, stage, after.copy(), before))

    def room_for_batch(self, first: int, shape: tuple[int, ...]) -> Array:
        self._count(math.prod(shape))
        self.middles.append((first, np.empty(shape)))
        return self.middles[-1][1]
