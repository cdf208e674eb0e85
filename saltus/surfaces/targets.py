"""What one expiry's fit is to reach: a range for the option that is out of the money at each of some strikes."""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.surfaces.quotes import Quotes

LEAST_VALUE = 2e-7
"""Of the forward. Under this a price counts by its difference, and above it by its ratio, which is nearer to linear."""

_IN_VOLATILITY, _IN_PRICE = 1e-4, 1e-5  # by which a quote with no spread may be missed: the less of the two
_PULL, _WALL, _INSIDE = 0.4, 12.0, 0.75  # towards a spread's middle; and back from beyond this share of its half


class Targets(NamedTuple):
    """The arrays have an entry for each strike. Prices are as `compressed` gives them."""

    strikes: Array
    middles: Array
    half_widths: Array
    pulls: Array
    walls: Array
    """The weights of a miss from the middle, and of one that nears or passes an end. With no pull, only the top counts."""

    @classmethod
    def of(
        cls, quotes: Quotes, bids: Array | None = None, asks: Array | None = None, weights: Array | float = 1.0
    ) -> "Targets":
        """Returns those of every quote. Where it has a bid and an ask, as values, any price between them will do."""
        values = quotes.values(quotes.deviations)
        tolerances = tolerances_of(quotes.vegas)
        middles, half_widths = compressed(values), tolerances / np.hypot(values, LEAST_VALUE)
        has_spread = np.zeros(len(values), bool)
        if bids is not None and asks is not None:
            has_spread = asks - bids > 2 * tolerances
            lows, highs = compressed(bids), compressed(asks)
            middles, half_widths = np.where(
                has_spread, [(lows + highs) / 2, (highs - lows) / 2], [middles, half_widths]
            )
        roots = np.sqrt(weights)
        return cls(
            quotes.strikes, middles, half_widths, roots * np.where(has_spread, _PULL, 1.0), roots * _WALL * has_spread
        )

    def only(self, which: Array | slice) -> "Targets":
        return Targets(*(column[which] for column in self))

    def joined(self, other: "Targets") -> "Targets":
        return Targets(*map(np.concatenate, zip(self, other, strict=True)))

    def as_ceilings(self) -> "Targets":
        """Returns targets that any price under the tops of these will meet."""
        return self._replace(pulls=0 * self.pulls, walls=np.maximum(self.walls, self.pulls))

    def misses(self, values: Array) -> Array:
        """Returns how far each lane of values is from the middles, in half widths."""
        misses: Array = (compressed(values) - self.middles[:, None]) / self.half_widths[:, None]
        return misses

    def residuals(self, misses: Array, outlier: float) -> tuple[Array, Array]:
        """Returns what is to be squared and summed, and its slope in the miss. Beyond `outlier` it grows as a log."""
        beyond = misses - np.clip(misses, np.where(self.pulls, -_INSIDE, -np.inf), _INSIDE)
        weighted = (self.pulls * misses + self.walls * beyond) / outlier
        return outlier * np.arcsinh(weighted), (self.pulls + self.walls * (beyond != 0)) / np.hypot(weighted, 1.0)


def tolerances_of(vegas: Array) -> Array:
    """Returns by how much the values of options that have these vegas, and no spread, may be missed."""
    return np.asarray(LEAST_VALUE / 2 + 1 / (1 / _IN_PRICE + 1 / (_IN_VOLATILITY * np.abs(vegas) + 1e-30)))


def compressed(values: Array) -> Array:
    return np.asarray(np.arcsinh(values / LEAST_VALUE))
