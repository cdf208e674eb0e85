"""Fitting a model to quotes."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from saltus.contracts.base import Amount, Contract, Price, Real, invalid
from saltus.contracts.market import Market
from saltus.contracts.models import AnyModel
from saltus.contracts.requests import GreekName
from saltus.contracts.results import Answer, Computed
from saltus.contracts.times import Time

MAX_QUOTES = 5000


class ModelGuess(Contract):
    """A model's `type`, with any of its parameters as starting values."""

    model_config = ConfigDict(extra="allow")
    type: Annotated[str, Field(max_length=60)]


class Quote(Contract):
    """A European option's implied volatility, or its price."""

    maturity: Time
    """In years, or a date."""
    strike: Price
    """In currency units."""
    implied_volatility: Annotated[Real, Field(ge=0, le=20)] | None = None
    """Per square root of a year: 0.2 is 20%."""
    price: Amount | None = None
    """In currency units. It needs `right`."""
    right: Literal["call", "put"] | None = None
    """Which option the price is of."""
    weight: Annotated[Real, Field(ge=0, le=1e12)] = 1.0
    """Multiplies its squared error in volatility."""

    @model_validator(mode="after")
    def _quoted_one_way(self) -> Self:
        if (self.implied_volatility is None) == (self.price is None):
            raise invalid("Give either implied_volatility or price", "implied_volatility")
        if self.price is not None and not self.right:
            raise invalid("Say whether the price is of a call or a put", "right")
        return self


class CalibrationRequest(Contract):
    """Finds the parameters with the least weighted squared error in implied volatility."""

    market: Market
    """Spot and rates."""
    model: ModelGuess
    """Which model. A parameter with a default, such as CGMY's sigma, is fitted only if it is given."""
    fixed: Annotated[list[GreekName], Field(max_length=64)] = []
    """Parameters to hold at their given values."""
    quotes: Annotated[list[Quote], Field(min_length=1, max_length=MAX_QUOTES)]
    """The market's options."""


class QuoteFit(Answer):
    maturity: float
    """In years."""
    strike: float
    """In currency units."""
    market_volatility: float | None
    """Per square root of a year. Null if no volatility fits the quote, which is then left out."""
    model_volatility: float | None
    """The fitted model's, per square root of a year."""
    error: float | None
    """The model's volatility less the market's."""


class CalibrationResult(Computed):
    """A fitted model."""

    model: AnyModel
    """Ready to price with."""
    rmse_volatility: float
    """The root of the weighted mean squared error, per square root of a year."""
    quotes: list[QuoteFit]
    """In the order of the request."""
    converged: bool
    """Whether the search came to rest, on prices that finer quadrature confirms."""
