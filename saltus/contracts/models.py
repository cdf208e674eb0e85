"""The models' parameters and their domains."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from saltus.contracts.base import Contract, Real, invalid

Volatility = Annotated[Real, Field(ge=1e-8, le=10)]
Intensity = Annotated[Real, Field(ge=0, le=1e5)]
DecayRate = Annotated[Real, Field(ge=1e-4, le=1e6)]
UpperDecayRate = Annotated[Real, Field(gt=1, le=1e6)]  # at 1 and below the forward is infinite


class BlackScholes(Contract):
    """Geometric Brownian motion."""

    type: Literal["black_scholes"] = "black_scholes"
    sigma: Volatility
    """Volatility, per square root of a year: 0.2 is 20%."""


class NormalJumps(Contract):
    intensity: Intensity
    """Expected number of jumps per year."""
    jump_mean: Annotated[Real, Field(ge=-5, le=5)]
    """Mean of a jump in the log price."""
    jump_std: Annotated[Real, Field(ge=0, le=3)]
    """Standard deviation of a jump in the log price."""


class Merton(NormalJumps):
    """Brownian motion with normal jumps in the log price."""

    type: Literal["merton"] = "merton"
    sigma: Volatility
    """Volatility of the diffusion, per square root of a year."""


class Kou(Contract):
    """Brownian motion with double exponential jumps in the log price."""

    type: Literal["kou"] = "kou"
    sigma: Volatility
    """Volatility of the diffusion, per square root of a year."""
    intensity: Intensity
    """Expected number of jumps per year."""
    p_up: Annotated[Real, Field(ge=0, le=1)]
    """Probability that a jump is upward."""
    eta_up: UpperDecayRate
    """One over the mean upward jump in the log price. Above 1, or the forward is infinite."""
    eta_down: DecayRate
    """One over the mean downward jump in the log price."""


class VarianceGamma(Contract):
    """Brownian motion with drift, run on a gamma clock."""

    type: Literal["variance_gamma"] = "variance_gamma"
    sigma: Volatility
    """Volatility of the Brownian motion, per square root of a year."""
    nu: Annotated[Real, Field(ge=1e-6, le=100)]
    """Variance rate of the clock, in years."""
    theta: Annotated[Real, Field(ge=-100, le=100)]
    """Drift of the Brownian motion, per year. Negative values skew the law to the left."""

    @model_validator(mode="after")
    def _has_forward(self) -> Self:
        if self.nu * (self.theta + self.sigma**2 / 2) >= 1:
            raise invalid("The forward is infinite: lower nu, theta or sigma until nu*(theta + sigma^2/2) < 1")
        return self


class Nig(Contract):
    """The normal inverse Gaussian process."""

    type: Literal["nig"] = "nig"
    alpha: Annotated[Real, Field(gt=0.5, le=1e6)]
    """Steepness of the tails, per unit of log price."""
    beta: Real
    """Asymmetry, per unit of log price. Between -alpha and alpha - 1, or the forward is infinite."""
    delta: Annotated[Real, Field(ge=1e-6, le=1e5)]
    """Scale, in log price per year."""

    @model_validator(mode="after")
    def _has_forward(self) -> Self:
        if not -self.alpha < self.beta < self.alpha - 1:
            raise invalid("For a finite forward, beta must lie strictly between -alpha and alpha - 1", "beta")
        return self


class SquareRootVariance(Contract):
    v0: Annotated[Real, Field(ge=0, le=100)]
    """Variance today, per year: 0.04 is a volatility of 20%."""
    kappa: Annotated[Real, Field(ge=1e-6, le=1000)]
    """Rate at which the variance reverts, per year."""
    theta: Annotated[Real, Field(ge=1e-8, le=100)]
    """Long-run variance, per year."""
    sigma_v: Annotated[Real, Field(ge=0, le=20)]
    """Volatility of the variance, per year. The Feller condition is not required."""
    rho: Annotated[Real, Field(ge=-1, le=1)]
    """Correlation of the price with its variance."""


class Heston(SquareRootVariance):
    """A diffusion whose variance is a square-root process."""

    type: Literal["heston"] = "heston"


class Bates(NormalJumps, SquareRootVariance):
    """Heston with normal jumps in the log price."""

    type: Literal["bates"] = "bates"


class Svcj(NormalJumps, SquareRootVariance):
    """Bates with a jump J in the variance at each jump in the price, whose mean it moves by jump_correlation*J."""

    type: Literal["svcj"] = "svcj"
    variance_jump_mean: Annotated[Real, Field(ge=0, le=100)]
    """Mean of the exponential jump in the variance, per year."""
    jump_correlation: Annotated[Real, Field(ge=-1000, le=1000)]
    """How far the log price's jump moves for each unit of the variance's jump, in years."""

    @model_validator(mode="after")
    def _has_forward(self) -> Self:
        if self.jump_correlation * self.variance_jump_mean >= 1:
            raise invalid("For a finite forward, keep jump_correlation*variance_jump_mean below 1", "jump_correlation")
        return self


AnyModel = Annotated[
    BlackScholes | Merton | Kou | VarianceGamma | Nig | Heston | Bates | Svcj, Field(discriminator="type")
]
