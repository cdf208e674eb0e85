"""A program: for each event, a short list of operations on registers, with no branches.

Both sides of a condition are computed, and a *weight* picks between them: 1 where it is true and 0 where it is false.
For Greeks, a weight rises from 0 to 1 over a narrow band instead, which blends the two sides (Savine, "Modern
Computational Finance: Scripting for Derivatives and xVA", part IV).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from saltus.numerics.arrays import Array, Number

ALIVE, PAID = 0, 1
"""The first two registers: the weight with which the trade has not ended, and all that it has paid."""

FIRST_VARIABLE = 2
"""The script's state comes next, and then what an event works out. Constants count back from −1."""

HOLDER, ISSUER = 1.0, -1.0
"""The sign of what each party gains by a payment."""

TIE = 1e-12
"""Numbers that differ by this share of themselves are equal, so that a close of 110 is at 1.1 × 100."""


class Code(IntEnum):
    """What an operation puts in its register `out`, from the registers a, b and c and its own `number`."""

    LOAD = auto()
    """The number."""
    PRICE = auto()
    """The number times the price."""
    LOG_PRICE = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    MIN = auto()
    MAX = auto()
    ABS = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    ABOVE = auto()
    """The weight of: the price is above the number. It needs no price, only the log of one."""
    BELOW = auto()
    GREATER = auto()
    """The weight of a > b."""
    BOTH = auto()
    """The lesser of two weights. With the least and the most, and not products, a level that is watched every day is
    blended once, and not again on each day that the price stays near it."""
    EITHER = auto()
    WEIGHT = auto()
    """The weight a, times b. Where a is 0, so is this, even if b is no number."""
    SELECT = auto()
    """a where the weight c is 1, and b where it is 0."""
    PAY = auto()
    """As WEIGHT, and that is paid."""
    CHOOSE = auto()
    """The part of the weight a with which the party `number` ends the trade for the amount b."""
    STORE = auto()
    """a itself, which is not read again. Its `out` is a variable of the state."""
    LEVEL = auto()
    """A tape has these two for PRICE and LOG_PRICE where it is given levels, which may be negative, and not log prices."""
    LOG_LEVEL = auto()


CONDITIONS = (Code.ABOVE, Code.BELOW, Code.GREATER)
READ_THE_PRICE = (Code.PRICE, Code.LOG_PRICE, Code.ABOVE, Code.BELOW)


class Operation(NamedTuple):
    code: Code
    out: int
    a: int = ALIVE
    b: int = ALIVE
    c: int = ALIVE
    number: Number = 0.0
    """One, or an array with one for each of its routine's dates."""
    or_equal: bool = False
    """Whether a condition is true at a tie."""
    features: tuple[int, ...] = ()
    """For a choice: the registers, besides the price, on which the worth of going on may depend."""
    price: int = 0
    """Which one it reads: 0 for the trade's own, and from 1 those of the program's `names`."""


@dataclass(frozen=True, eq=False)
class Routine:
    """What one event does, on those of its dates where it does the same."""

    dates: Array
    """Places among the program's dates, rising."""
    operations: tuple[Operation, ...]
    pays_at_once: bool = False
    """Whether it does so even on the last date. If not, what that date pays waits for the trade's payment time."""

    def has(self, *codes: Code) -> bool:
        return not self._codes.isdisjoint(codes)

    @cached_property
    def _codes(self) -> set[Code]:
        return {each.code for each in self.operations}

    @property
    def can_end(self) -> bool:
        return any(each.code is Code.STORE and each.out == ALIVE for each in self.operations)

    def from_date(self, first: int) -> Self:
        """Returns it on the dates from `first` on, which is then date 0."""
        left = self.dates >= first
        operations = (
            each._replace(number=each.number[left]) if np.ndim(each.number) else each for each in self.operations
        )
        return replace(self, dates=self.dates[left] - first, operations=tuple(operations))


class Run(NamedTuple):
    """A routine on one of its dates."""

    date: int
    routine: Routine
    rank: int
    """The date's place among the routine's."""


@dataclass(frozen=True, eq=False)
class Program:
    """A payoff on some dates, as operations."""

    routines: tuple[Routine, ...]
    """In the order of their events."""
    state: tuple[float, ...]
    """The first registers, as they are before the first date."""
    constants: tuple[float, ...]
    date_count: int
    names: tuple[str, ...] = ()
    """The members of a basket whose own prices it reads."""

    def has(self, *codes: Code) -> bool:
        return any(routine.has(*codes) for routine in self.routines)

    @cached_property
    def size(self) -> int:
        """How many operations one path takes."""
        return sum(len(routine.dates) * len(routine.operations) for routine in self.routines)

    @cached_property
    def _content(self) -> tuple[object, ...]:
        numbered = (
            each._replace(number=np.asarray(each.number).tobytes()) for own in self.routines for each in own.operations
        )
        shapes = ((own.dates.tobytes(), len(own.operations), own.pays_at_once) for own in self.routines)
        return self.state, self.constants, self.date_count, self.names, *shapes, *numbered

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        """A trade's program is the same in most scenarios, and what is worked out from it is kept."""
        return isinstance(other, Program) and self._content == other._content

    @cached_property
    def scratch(self) -> tuple[float, ...]:
        """The registers that follow the state, as they are at the start. The constants end them, the first of those last."""
        used = max((each.out + 1 for routine in self.routines for each in routine.operations), default=0)
        return (0.0,) * max(used - len(self.state), 0) + self.constants[::-1]

    def runs(self, before: int | None = None) -> Iterator[Run]:
        """Yields the runs in order, on every date or on those before one."""
        runs = [
            Run(date, routine, rank)
            for routine in self.routines
            for rank, date in enumerate(routine.dates.tolist())
            if before is None or date < before
        ]
        return iter(sorted(runs, key=lambda run: run.date))

    def on_more_dates(self, places: Array, count: int) -> Self:
        """Returns it among so many dates, at these places of which its own are."""
        routines = tuple(replace(routine, dates=places[routine.dates]) for routine in self.routines)
        return replace(self, routines=routines, date_count=count)

    def from_date(self, first: int, state: tuple[float, ...]) -> Self:
        """Returns what is left of it from a date on, in this state."""
        routines = tuple(routine.from_date(first) for routine in self.routines if routine.dates[-1] >= first)
        return replace(self, routines=routines, state=state, date_count=self.date_count - first)
