"""The payoff of a call, a put or a digital on one number."""

from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from saltus.numerics.arrays import Array

_Prices = TypeVar("_Prices", float, Array)
Right: TypeAlias = Literal["call", "put"]


def side_of(right: Right) -> float:
    """Returns +1 for a call and −1 for a put."""
    return 1.0 if right == "call" else -1.0


class StrikePayoff(NamedTuple):
    """Pays cash + units·S where side·(S − strike) > 0, and nothing elsewhere."""

    cash: float
    units: float
    strike: float
    side: float

    @classmethod
    @lru_cache(1024, typed=True)  # a ladder has the same strikes on every expiry
    def option(cls, right: Right, strike: float) -> "StrikePayoff":
        """Returns a call or a put on one unit."""
        side = side_of(right)
        return cls._make((-side * strike, side, strike, side))

    @classmethod
    def digital_put(cls, strike: float) -> "StrikePayoff":
        """Returns the payoff that pays 1 below the strike."""
        return cls(1.0, 0.0, strike, -1.0)

    @property
    def jump(self) -> float:
        """What it pays just inside the money. It is 0 for a call or a put."""
        return self.exercised(self.strike)

    @property
    def is_never_negative(self) -> bool:
        """Whether it pays at least 0 at both ends of the prices that are in the money."""
        return self.jump >= 0 and (self.units if self.side > 0 else self.cash) >= 0

    def exercised(self, prices: _Prices) -> _Prices:
        """Returns what taking it pays at these prices, which is negative out of the money."""
        return self.cash + self.units * prices

    def in_the_money(self, price: float) -> bool:
        return self.side * (price - self.strike) > 0

    def pays(self, price: float) -> float:
        """Returns its payoff at this price."""
        return self.exercised(price) if self.in_the_money(price) else 0.0
