"""Claims that carry a running quantity from date to date."""

from dataclasses import dataclass
from enum import Enum, auto

from saltus.claims.leg import Leg
from saltus.claims.linear import Linear


class Quantity(Enum):
    """What is kept of the prices on a claim's dates."""

    SUM = auto()
    MAXIMUM = auto()
    MINIMUM = auto()


@dataclass(frozen=True, eq=False)
class Running:
    """A payoff that is an option on the quantity's last value, plus a linear amount."""

    quantity: Quantity
    option: Leg
    """A multiple of a call or of a put."""
    rest: Linear
