"""Lewis's (2001) integral for an option on a weighted sum of log prices.

With Y that sum less the log of the strike, N the payoff's scaling and M(s) = E[N·exp(sY)], the option is worth

    side·(1/2πi)∫ M(s)·(cash/s + units·strike/(s − 1)) ds,

plus the residue of each pole that the contour has crossed. The Greeks are taken under the integral.
`own_contour` integrates it for one option, and `shared_contour` for many at once.
"""

import numpy as np

from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array, Number

POLES = np.array([0.0, 1.0])


def numerator(payoff: StrikePayoff) -> tuple[Number, Number]:
    """Returns a and b, such that the payoff's factor in the integrand is (a + b·s)/denominator(s).

    Over one denominator, the two poles' terms do not cancel far out. The payoff's fields may be arrays.
    """
    return -payoff.side * payoff.cash, payoff.side * payoff.jump


def denominator(s: Array) -> Array:
    """Returns the denominator of a payoff's transform, whose zeros are the two poles."""
    poles: Array = s * (s - 1)
    return poles


def residue_weights(payoff: StrikePayoff, crossing: float) -> Array:
    """Returns what M at each of the POLES is multiplied by, for a contour that crosses the real axis here."""
    return np.array(
        [
            payoff.cash * (payoff.side * (POLES[0] - crossing) > 0),
            payoff.units * payoff.strike * (payoff.side * (POLES[1] - crossing) > 0),
        ]
    )
