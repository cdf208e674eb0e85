"""The error of a multilevel price's change between two states of the world.

Each state is a run of its own, but on the same seed. So as far as both go, a level's paths are paired.
"""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from saltus.numerics.arrays import Array
from saltus.numerics.moments import FEW_HITS, Moments

_MOST_PAIRS = 4096  # of a level, that are drawn again to see how much the two states differ


class PriceLevel(NamedTuple):
    """One level's part in a price."""

    paths: int
    variance: float
    """Of one path."""
    layout: tuple[int, int]
    """The refinement and the lanes of a block. Two levels have the same draws only if these agree."""
    samples: Callable[[int], Array]
    """Draws one row, given the number of its block."""

    @property
    def error_variance(self) -> float:
        return self.variance / max(self.paths, 1)


def _paired_variance(first: PriceLevel, second: PriceLevel) -> float | None:
    """Returns the variance of one path's change between two levels, or None if a short sample cannot show it."""
    if first.layout != second.layout or not (first.variance and second.variance):
        return None
    _, lanes = first.layout
    changes = Moments.empty(1)
    for block in range(math.ceil(min(first.paths, second.paths, _MOST_PAIRS) / lanes)):
        changes.add(first.samples(block) - second.samples(block), lanes)
    return float(changes.variance[0]) if changes.hits[0] >= FEW_HITS else None


def change_error(today: Sequence[PriceLevel], state: Sequence[PriceLevel]) -> float:
    """Returns the standard error of one price less the other. Levels that cannot be paired count as independent."""
    variance = 0.0
    for pair in zip_longest(today, state):
        levels = sorted(filter(None, pair), key=lambda level: level.paths)
        paired = _paired_variance(*levels) if len(levels) == 2 else None
        if paired is None:
            variance += sum(level.error_variance for level in levels)
        else:
            fewer, more = levels
            variance += paired / more.paths + fewer.variance * (1 / fewer.paths - 1 / more.paths)
    return math.sqrt(variance)
