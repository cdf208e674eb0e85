"""Forms in which a claim may be stated, each of which some method can value."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from saltus.claims.linear import Linear
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.dividends import DividendBump
from saltus.numerics.arrays import Array, Number


class Quantity(Enum):
    """What is kept of the prices on a claim's dates."""

    SUM = auto()
    MAXIMUM = auto()
    MINIMUM = auto()


@dataclass(frozen=True, eq=False)
class Running:
    """A payoff that is an option on the quantity's last value, plus a linear amount."""

    quantity: Quantity
    option: StrikePayoff
    """A multiple of a call or of a put."""
    rest: Linear
    weights: Array | None = None
    """For a sum: what each date's price is multiplied by, if not by 1. They are positive, with a mean of 1."""


class Extreme(NamedTuple):
    """Pays how far the price's continuous path goes beyond `start`, plus a linear amount."""

    side: float
    """+1 for the maximum, and −1 for the minimum."""
    start: float
    follows_spot: bool
    """Whether `start` is the spot, and moves with it. The cash in `rest` then moves by `side` times as much."""
    rest: Linear


class OfExtremeAndEnd(NamedTuple):
    """Under continuous monitoring, the claim's `payoff` takes two log prices in place of a path: an extreme, and the end."""

    side: float
    """+1 for the maximum, and −1 for the minimum."""


class American(NamedTuple):
    """The right to exercise a call or a put at any time."""

    option: StrikePayoff


class OnePrice(NamedTuple):
    """A call, a put or a digital on the last price, where prices do not scale with the spot."""

    option: StrikePayoff


class SquaredReturns(NamedTuple):
    """Pays cash + weight·Σ (log return)², over the returns from each date to the next."""

    cash: float
    weight: float
    base: float | None
    """The close from which a return runs to the first date. None if the first date only starts the returns."""
    shifts: Callable[[DividendBump | None], Number]
    """Gives what is added to the log return that ends on each date, for the dividends as they are or after a bump."""
