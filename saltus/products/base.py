"""A product, once its past is known, is a trade: a claim on future prices, plus a part that is linear in them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.numerics.arrays import Array

Aged: TypeAlias = Any
"""A product's contract after `ageing.aged`: every time is in years, and the past is stated."""

TODAY = 1e-12
"""Times closer than this, in years, are the same time."""


@dataclass(frozen=True, eq=False)
class Linear:
    """Pays cash + Σ units[i]·S(times[i]), which needs no model."""

    cash: float = 0.0
    times: Array = field(default_factory=lambda: np.empty(0))
    units: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Claim:
    """What the methods know of a payoff without evaluating it."""

    times: Array
    """The future times at which it reads the price."""

    always: bool = field(default=False, kw_only=True)
    """Whether it reads the price continuously, up to its one time."""

    @property
    def side_watched(self) -> float:
        """+1 if it depends on the path through its maximum, −1 through its minimum, and 0 if through neither."""
        return 0.0

    @cached_property
    def steps(self) -> Array:
        steps = np.diff(self.times, prepend=0.0)
        # Equal steps share their tables, so rounding must not tell them apart.
        return np.full_like(steps, steps[0]) if np.ptp(steps) < 1e-13 * self.times[-1] else steps

    @property
    def continuous(self) -> bool:
        """Whether it is Lipschitz in the prices, as pathwise estimators need."""
        return True

    @property
    def cheap_to_integrate(self) -> bool:
        """Whether integrating out the Gaussian factor saves more paths than it costs."""
        return True

    def log_distances(self, log_prices: Array) -> Array:
        """How far one path is from each jump or kink of the payoff. The last axis runs over the times."""
        raise NotImplementedError

    @property
    def growth(self) -> Array | None:
        """It grows no faster than exp(Σⱼ growth[j]·ΔXⱼ). None if it is bounded."""
        raise NotImplementedError

    @property
    def cash_at_stake(self) -> float:
        """The cash by which it jumps."""
        return 0.0

    @property
    def units_at_stake(self) -> float:
        """How many units of the underlying it is an option on."""
        return 1.0

    @property
    def spot_tie(self) -> tuple[float, float]:
        """(w, c): for a share w of a move in the spot, the payoff plus c scales with the spot."""
        return 0.0, 0.0

    @property
    def arithmetic(self) -> bool:
        """For a continuous average: whether it is of the prices, or of their logs."""
        return False

    def on_dates(self, count: int) -> "Claim":
        """For a continuous claim: a discrete one that tends to it."""
        raise NotImplementedError

    def by_parity(self) -> "tuple[Claim, Linear] | None":
        """The same payoff as a bounded claim and a linear part, if there is such a split."""
        return None


@dataclass(frozen=True, eq=False)
class Trade:
    claim: Claim | None = None
    linear: Linear = field(default_factory=Linear)
    notional: float | None = None
    """What the default tolerance is a basis point of, if not the spot."""
    warnings: tuple[Notice, ...] = ()


def schedule_times(schedule: int | list[float] | str, maturity: float, name: str) -> tuple[int, Array]:
    """How many of its times are today, and its future times."""
    if isinstance(schedule, str):
        return 1, np.array([maturity] if maturity > TODAY else [])
    if isinstance(schedule, int):
        times = maturity * (np.arange(1, schedule + 1) / schedule)
    else:
        times = np.array(schedule, dtype=float)
    if len(times) and times[-1] > maturity + TODAY:
        raise refusal(f"product.{name}", f"The time {times[-1]:g} is after the maturity: drop it, or move the maturity")
    future = times[times > TODAY]
    if (np.diff(future) <= TODAY).any():
        raise refusal(f"product.{name}", f"Two times are within {TODAY:g} years of each other: drop one")
    return len(times) - len(future), future


def ending_at(times: Array, maturity: float) -> Array:
    return times if len(times) and times[-1] >= maturity - TODAY else np.append(times, maturity)


def side_of(right: str) -> float:
    return 1.0 if right == "call" else -1.0


def midpoints(horizon: float, count: int) -> Array:
    return horizon * (np.arange(count) + 0.5) / count
