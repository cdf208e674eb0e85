"""Black and Scholes (1973)."""

from saltus.contracts import models as terms
from saltus.models.base import Levy
from saltus.numerics.arrays import Number


class BlackScholes(Levy[terms.BlackScholes]):
    typical = terms.BlackScholes(sigma=0.2)
    samplers = ("exact", *Levy.samplers)
    has_jumps = is_mixture = False
    has_finite_activity = True
    vega_parameter = "sigma"

    def exponent(self, s: Number) -> Number:
        return 0.5 * self.terms.sigma**2 * (s * s)

    def diffusion_variance(self) -> Number:
        return self.terms.sigma**2
