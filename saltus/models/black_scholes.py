"""Black and Scholes (1973)."""

from saltus.contracts import models as contracts
from saltus.models.levy import Levy
from saltus.numerics.arrays import Number


class BlackScholes(Levy[contracts.BlackScholes]):
    """A Brownian motion of volatility σ."""

    widening_powers = {"sigma": 1}
    typical = contracts.BlackScholes(sigma=0.2)
    has_jumps = False
    has_finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        return 0.5 * self.diffusion_variance() * (s * s)

    def diffusion_variance(self) -> Number:
        return self.terms.sigma**2
