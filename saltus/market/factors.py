"""Risk factors: the things in the world that can move. A Greek, a shock and a part of a profit are each about one."""

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Number


class Kind(Enum):
    """Where a scenario can shock a kind, its value is that shock's `field`."""

    SPOT = "spot"
    RATE = "rate"
    DIVIDEND_YIELD = "dividend_yield"
    DIVIDEND = "dividends"
    VOLATILITY = "volatility"
    SKEW = "skew"
    TIME = "valuation_date"
    PARAMETER = "model"
    FX = "fx"
    CORRELATION = "correlation"


class Bucket(NamedTuple):
    """A part of a curve, in years. Its weight is 1 at its node, and falls linearly to 0 at its neighbours."""

    before: float
    """The node before it, or −∞ for the first bucket, whose weight stays 1 on that side."""
    node: float
    after: float
    """The node after it, or ∞ for the last."""

    @classmethod
    def at_nodes(cls, nodes: Sequence[float]) -> list["Bucket"]:
        """Returns a bucket for each of these rising nodes. Their weights add up to 1 at every time."""
        return list(map(cls, [-math.inf, *nodes], nodes, [*nodes[1:], math.inf]))

    @property
    def kinks(self) -> list[float]:
        """The times at which its weight changes slope."""
        return [time for time in self if math.isfinite(time)]

    def weights(self, times: Number) -> Number:
        """Returns its weight at one time, or at each of an array of them."""
        return np.interp(times, self.kinks, [float(time == self.node) for time in self.kinks])


class Patch(NamedTuple):
    """A part of a surface. Its weight is that of a bucket in time, times that of one in strike over spot."""

    time: Bucket
    nodes: tuple[float, ...] = ()
    """Those of all the buckets in strike over spot. With none, it takes in every strike."""
    node: float = 1.0


class RiskFactor(NamedTuple):
    """One thing that can move."""

    kind: Kind
    key: str | int | Bucket | Patch | None = None
    """Which one of its kind: a parameter's name, a dividend's place in its list, a currency, a bucket, a patch, or the
    other underlying of a pair. None stands for all."""
    underlying: str | None = None
    """Whose it is. None stands for every underlying that has it."""
