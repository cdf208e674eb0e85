"""Methods follow the *modelled price*, which is what the model moves. A map turns it into the price itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from saltus.numerics.arrays import Array, Number

_LEAST_MODELLED_PRICE = 1e-200  # stands for a level that is under the offset, which no price reaches


@dataclass(frozen=True, eq=False)
class PriceMap:
    """The price as a rising, affine function of the modelled price, on each of some dates. It is indexed like an array."""

    _offsets: Number

    @classmethod
    def stacked(cls, maps: Sequence["PriceMap"]) -> Self:
        """Returns one map, with a row for each of these."""
        return cls(np.array([each._offsets for each in maps]))

    def __getitem__(self, dates: Any) -> Self:
        return type(self)(self._offsets[dates])

    @property
    def is_identity(self) -> bool:
        return not np.any(self._offsets)

    @property
    def key(self) -> bytes:
        """Is the same for equal maps."""
        return np.asarray(self._offsets).tobytes()

    def prices(self, modelled: Number) -> Number:
        return modelled + self._offsets

    def modelled(self, prices: Number) -> Number:
        return prices - self._offsets

    def log_prices(self, log_modelled: Array) -> Array:
        log_prices: Array = np.log(self.prices(np.exp(log_modelled)))
        return log_prices

    def log_modelled(self, level: float) -> Array:
        """Returns the log of the modelled price at which the price is at a level."""
        log_levels: Array = np.log(np.maximum(self.modelled(level), _LEAST_MODELLED_PRICE))
        return log_levels

    def scaled(self, factor: float) -> Self:
        """Returns the map if every cash dividend were this many times as large."""
        return type(self)(factor * self._offsets)

    def shifted(self, changes: Array) -> Self:
        """Returns the map that gives prices which are higher by so much."""
        return type(self)(self._offsets + changes)
