"""A surface as it is fitted. Each price is over its forward, so that it starts at 1 and has a mean of 1."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.black import time_value, time_value_slope

_SAME_DIGITS = 13


class Pieces(NamedTuple):
    """The times from each expiry or ex-date to the next. The arrays have an entry for each."""

    ends: Array
    """In years from today."""
    lengths: Array
    """For how long the model runs. Only theta's bump makes the first shorter than it is on the calendar."""
    expiries: Array
    """The one whose local volatility it has: the next, or else the last."""
    scales: Array
    cash: Array
    """As it ends, a dividend turns a price y into (scale·y − cash)⁺."""
    shifts: Array
    """What to add to a log price, to read the local volatility. It is 0 unless that stays put as the spot moves."""

    def only(self, which: Array | slice) -> "Pieces":
        return Pieces(*(column[which] for column in self))

    @property
    def key(self) -> bytes:
        """Is the same for pieces that differ only by rounding."""
        return (np.round(self, _SAME_DIGITS) + 0.0).tobytes()


class Tent(NamedTuple):
    """A move of the volatilities at every strike, quoted or not. It falls linearly from one node to its neighbours."""

    nodes: tuple[float, ...]
    node: float
    """Both are in strike over spot."""
    spots: tuple[float, ...]
    """The spot, over each expiry's forward."""
    heights: tuple[float, ...]
    """The move at its node, on each expiry."""


@dataclass(frozen=True, eq=False)
class Quotes:
    """The three arrays have an entry for each quote, by expiry and then by strike."""

    pieces: Pieces
    """Up to the last expiry."""
    expiry_of: Array
    strikes: Array
    volatilities: Array
    tent: Tent | None = None

    @cached_property
    def times(self) -> Array:
        """For how long the model runs until each expiry."""
        times: Array = np.bincount(self.pieces.expiries, self.pieces.lengths).cumsum()
        return times

    @cached_property
    def by_expiry(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(np.searchsorted(self.expiry_of, range(len(self.times) + 1)).tolist())]

    @cached_property
    def at_the_money(self) -> Array:
        """Each expiry's volatility at its forward."""
        return np.array([np.interp(1.0, self.strikes[own], self.volatilities[own]) for own in self.by_expiry])

    @property
    def deviations(self) -> Array:
        deviations: Array = self.volatilities * np.sqrt(self.times)[self.expiry_of]
        return deviations

    @cached_property
    def layout(self) -> bytes:
        """Is the same for quotes that differ only in their volatilities."""
        return self.pieces.key + self.expiry_of.tobytes() + np.log(self.strikes).round(_SAME_DIGITS).tobytes()

    @cached_property
    def _key(self) -> tuple[bytes, bytes, Tent | None]:
        return self.layout, self.volatilities.tobytes(), self.tent

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quotes) and self._key == other._key

    def values(self, deviations: Array) -> Array:
        """Returns Black's value of the option that is out of the money at each strike, at these σ√T."""
        with np.errstate(all="ignore"):
            values: Array = np.nan_to_num(np.sqrt(self.strikes) * time_value(np.log(self.strikes), deviations))
        return values

    @cached_property
    def vegas(self) -> Array:
        by_deviation = np.sqrt(self.strikes) * time_value_slope(np.log(self.strikes), self.deviations)
        vegas: Array = by_deviation * np.sqrt(self.times)[self.expiry_of]
        return vegas
