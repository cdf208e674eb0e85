"""What a forward solve finds, and from that the value of any option on one price. Prices are over their forwards."""

from typing import NamedTuple

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array


class Puts(NamedTuple):
    """The arrays have an entry for each option."""

    values: Array
    """Of the put at its strike."""
    slopes: Array
    """In the strike, which are the chances of ending under it."""
    means: Array
    """Of the price."""

    def of_payoffs(self, payoffs: StrikePayoff, forwards: Array, chance: float = 1.0) -> Array:
        """Returns each payoff's value. For a difference of two laws, the `chance` of ending anywhere is 0."""
        cash, units, strikes, sides = payoffs
        below = (cash + units * strikes) * self.slopes - units * forwards * self.values
        return np.where(sides < 0, below, cash * chance + units * forwards * self.means - below)
