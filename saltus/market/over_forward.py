"""The price over its forward, in which the solves that run forward in time work. Its law stays near 1 as dividends pass."""

from typing import NamedTuple

import numpy as np

from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array

_LEAST_KEPT = 0.02  # of the forward, by one dividend. If less is left, the price is taken over so much of it


class OverForward(NamedTuple):
    """The arrays have an entry for each of a timeline's dates."""

    log_shares: Array
    """Of what the price is divided by, over the modelled price's forward."""
    scales: Array
    cash: Array
    """On the date, the drop turns a price y into (scale·y − cash)⁺."""
    means: Array
    """Of y, but for that floor. It is 1 unless the dividends take nearly all."""

    @classmethod
    def of(cls, timeline: Timeline) -> "OverForward":
        taken = timeline.cash * np.exp(-timeline.log_forwards)
        left = 1 - taken.cumsum()
        shares = np.append(1.0, left)
        for date in range(len(taken)) if left.min() < _LEAST_KEPT else ():
            shares[date + 1] = max(left[date], _LEAST_KEPT * shares[date]) if taken[date] else shares[date]
        return cls(np.log(shares[1:]), shares[:-1] / shares[1:], taken / shares[1:], left / shares[1:])
