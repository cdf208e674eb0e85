"""The models' parameters and their domains."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from saltus.contracts.base import Contract, Flag, Real, Whole, invalid
from saltus.contracts.times import TimeOrPast

MAX_PILLARS = 400

SCALES = (1e-3, 100)
"""The least and the greatest of a term structure."""

Volatility = Annotated[Real, Field(ge=1e-8, le=10)]
Intensity = Annotated[Real, Field(ge=0, le=1e5)]
DecayRate = Annotated[Real, Field(ge=1e-4, le=1e6)]
UpperDecayRate = Annotated[Real, Field(gt=1, le=1e6)]  # at 1 and below the forward is infinite


class TermStructure(Contract):
    """Scales of the volatility over time. The model runs on the clock that is the integral of their squares."""

    times: Annotated[tuple[TimeOrPast, ...], Field(min_length=1, max_length=MAX_PILLARS)]
    """Until when each scale holds, in years or as dates, in increasing order. The last scale also holds beyond."""
    scales: Annotated[tuple[Annotated[Real, Field(ge=SCALES[0], le=SCALES[1])], ...], Field(max_length=MAX_PILLARS)]
    """One for each time. Under Black-Scholes, the volatility is sigma times the scale."""

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        if len(self.times) != len(self.scales):
            raise invalid("Give one scale for each of the times", "scales")
        return self


class ModelTerms(Contract):
    """What every model takes."""

    term_structure: TermStructure | None = None
    """Absent, the model runs on the calendar. Rates and dividends always do."""


class BlackScholes(ModelTerms):
    """Geometric Brownian motion."""

    type: Literal["black_scholes"] = "black_scholes"
    sigma: Volatility
    """Volatility, per square root of a year: 0.2 is 20%."""


class NormalJumps(ModelTerms):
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


class Kou(ModelTerms):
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


class VarianceGamma(ModelTerms):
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


class Nig(ModelTerms):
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


class Meixner(ModelTerms):
    """The Meixner process, in Schoutens's parameters."""

    type: Literal["meixner"] = "meixner"
    alpha: Annotated[Real, Field(ge=1e-4, lt=2 * math.pi)]
    """Scale of the jumps, in log price."""
    beta: Annotated[Real, Field(gt=-math.pi, lt=math.pi)]
    """Asymmetry. Below pi - alpha, or the forward is infinite."""
    delta: Annotated[Real, Field(ge=1e-6, le=1e6)]
    """Activity of the jumps, per year."""

    @model_validator(mode="after")
    def _has_forward(self) -> Self:
        if self.alpha + self.beta >= math.pi:
            raise invalid("For a finite forward, lower alpha or beta until alpha + beta < pi", "beta")
        return self


Index = Annotated[Real, Field(ge=0, lt=2)]
Activity = Annotated[Real, Field(ge=0, le=1e5)]
Diffusion = Annotated[Real, Field(ge=0, le=10)]


class Cgmy(ModelTerms):
    """Jumps of density c*exp(-m*x)/x^(1 + y) upward, and the same with g downward."""

    type: Literal["cgmy"] = "cgmy"
    c: Annotated[Activity, Field(ge=1e-8)]
    """Overall activity of the jumps, per year."""
    g: DecayRate
    """Decay of the downward jumps, per unit of log price."""
    m: UpperDecayRate
    """Decay of the upward jumps, per unit of log price. Above 1, for a finite forward."""
    y: Index
    """Index of the small jumps: 0 is variance gamma, and from 1 the paths have infinite variation."""
    sigma: Diffusion = 0.0
    """Volatility of an added diffusion, per square root of a year."""


class TemperedStable(ModelTerms):
    """Jumps of density c*exp(-lambda*|x|)/|x|^(1 + alpha), with its own parameters on each side."""

    type: Literal["tempered_stable"] = "tempered_stable"
    c_up: Activity
    """Activity of the upward jumps, per year."""
    c_down: Activity
    """Activity of the downward jumps, per year."""
    alpha_up: Index
    """Index of the upward jumps."""
    alpha_down: Index
    """Index of the downward jumps."""
    lambda_up: UpperDecayRate
    """Decay of the upward jumps, per unit of log price. Above 1, for a finite forward."""
    lambda_down: DecayRate
    """Decay of the downward jumps, per unit of log price."""
    sigma: Diffusion = 0.0
    """Volatility of an added diffusion, per square root of a year."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if max(self.c_up, self.c_down, self.sigma) < 1e-8:
            raise invalid("Nothing is random: raise c_up, c_down or sigma")
        return self


class Watanabe(ModelTerms):
    """Jumps of size base^-n and -base^-n in the log price, for each n = 1, 2, ..."""

    type: Literal["watanabe"] = "watanabe"
    base: Annotated[int, Field(strict=True, ge=2, le=1000), Whole]
    """The ratio of one size of jump to the next."""
    c_up: Annotated[Real, Field(ge=0, le=1000)]
    """Rate of each size of upward jump, per year."""
    c_down: Annotated[Real, Field(ge=0, le=1000)]
    """Rate of each size of downward jump, per year."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if max(self.c_up, self.c_down) < 1e-8:
            raise invalid("Nothing is random: raise c_up or c_down")
        return self


Driver = BlackScholes | Merton | Kou | VarianceGamma | Nig | Meixner | Cgmy | TemperedStable


class LevyOu(ModelTerms):
    """The log price reverts to its forward: dY = -mean_reversion*Y dt + dX, from Y(0) = 0."""

    type: Literal["levy_ou"] = "levy_ou"
    mean_reversion: Annotated[Real, Field(ge=0, le=1000)]
    """Rate of reversion, per year."""
    driver: Annotated[Driver, Field(discriminator="type")]
    """The Levy process X. Its Greeks are `model.driver.<parameter>`."""

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if self.driver.term_structure:
            raise invalid("The driver runs on the model's clock: move this beside driver", "driver.term_structure")
        return self


class SquareRootVariance(ModelTerms):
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
    leverage: Annotated[Flag, Field(exclude_if=lambda value: not value)] = False
    """Whether its volatility is scaled by a function of the price and the time, so that it reprices the market's `surface`."""


class LocalVolatility(ModelTerms):
    """A diffusion whose volatility is the function of the price and the time that reprices the market's `surface`."""

    type: Literal["local_volatility"] = "local_volatility"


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


AnyModel = Annotated[Driver | Watanabe | LevyOu | Heston | Bates | Svcj | LocalVolatility, Field(discriminator="type")]


def reads_surface(terms: ModelTerms) -> bool:
    """Returns whether a model is one of the two that reprice a market's surface."""
    return isinstance(terms, LocalVolatility) or (isinstance(terms, Heston) and terms.leverage)
