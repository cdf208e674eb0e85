"""Today's market for one underlying."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import MAX_DATES, Contract, Price, Real, invalid
from saltus.contracts.times import Day, Times

Rate = Annotated[Real, Field(ge=-2, le=2)]


class Curve(Contract):
    """Log-linear in the discount factor between its pillars, with a flat zero rate outside them."""

    times: Times
    """The pillars: years or dates, in increasing order."""
    zero_rates: Annotated[list[Rate], Field(min_length=1, max_length=MAX_DATES)]
    """Per year, continuously compounded, one for each pillar."""

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        if len(self.times) != len(self.zero_rates):
            raise invalid("Give one zero rate for each of the times", "zero_rates")
        return self


RateOrCurve = Annotated[
    Annotated[Rate, Tag("[number]")] | Annotated[Curve, Tag("[curve]")],
    Discriminator(lambda value: "[curve]" if isinstance(value, dict | Curve) else "[number]"),
]


class Market(Contract):
    """Spot and rates. Under every model, the mean of the price is the forward that these give."""

    spot: Price
    """Price of the underlying today, in currency units."""
    rate: RateOrCurve
    """Interest rate per year, continuously compounded: 0.05 is 5%. Or a curve."""
    dividend_yield: RateOrCurve = 0.0
    """Dividend yield per year, continuously compounded. Or a curve."""
    valuation_date: Day | None = None
    """Today. Needed once any time is a date."""
    day_count: Literal["ACT/365F", "ACT/360"] = "ACT/365F"
    """How days become years."""
    history: Annotated[dict[Day, Price], Field(max_length=2 * MAX_DATES)] = {}
    """Past closes by date, in currency units. A schedule's past dates are read from here."""
