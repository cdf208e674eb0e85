"""Amounts that are linear in the price, and so are valued from forwards alone."""

from dataclasses import dataclass, field

import numpy as np

from saltus.numerics.arrays import Array
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program


@dataclass(frozen=True, eq=False)
class Linear:
    """The amount cash + Σ units[i]·S(times[i]). A time of 0 reads the spot."""

    cash: float = 0.0
    times: Array = field(default_factory=lambda: np.empty(0))
    units: Array = field(default_factory=lambda: np.empty(0))

    @property
    def is_never_negative(self) -> bool:
        return self.cash >= 0 and bool((self.units >= 0).all())

    def program(self, floor: float | None = None) -> Program:
        """Returns the program that pays this on its last date, or the floor if that is more."""
        events = [
            Event(range(len(self.times)), "total += units[n] * price"),
            Event([len(self.times) - 1], "pay(total)" if floor is None else f"pay(max(total, {floor}))"),
        ]
        return compiled(Source(self.times, events, {"units": self.units}, {"total": self.cash}))

    @classmethod
    def holding(cls, units: float, time: float, cash: float = 0.0) -> "Linear":
        """Returns cash + units·S(time)."""
        return cls(cash, np.array([time]), np.array([units]))


@dataclass(frozen=True, eq=False)
class CashFlow:
    """An amount that is paid whatever the price does."""

    time: float
    """When it is paid, in years from today."""
    amount: Linear
    error: float = 0.0
    """The most that the forwards leave out, as a price cannot drop under 0."""
