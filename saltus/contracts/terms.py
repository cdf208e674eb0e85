"""The terms that products of several families share."""

from datetime import date
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from saltus.contracts.base import Contract, Price, Real, absent, invalid
from saltus.contracts.baskets import Basket
from saltus.contracts.times import Day, TimeOfDay, TimeOrPast

FundingSpread = Annotated[Real, Field(gt=-1, lt=1)]
Strike = Annotated[
    Real,
    Field(ge=-1e15, le=1e15, description="In currency units. It is positive, unless a basket has a negative weight."),
]


class Terms(Contract):
    """What every product has."""

    reads_prices: ClassVar[bool] = True
    """Whether what it pays depends on an underlying."""

    @property
    def needs_underlying(self) -> bool:
        """Whether a book must say what it is on."""
        return self.reads_prices and not vars(self).get("basket")

    def why_it_cannot_end_on(self, day: date) -> str | None:
        """Returns why no party can have chosen to end it on a day, and the cure; or None if these terms allow that."""
        cure = "remove it. A sale is another trade, and the closes show a knock-out, a call or an expiry"
        return f"No one may choose to end this {vars(self)['type']}: {cure}"


class Product(Terms):
    """What every product but the stock and cash has."""

    least_strike: ClassVar[float] = 1e-12
    """Where it has a `strike`, and reads a level that cannot be negative."""

    maturity: TimeOrPast
    """In years from today or as a date. A trade that has matured, and been paid, is worth 0."""
    expiry_time: TimeOfDay | None = absent()
    """When it expires on that date, on the exchange's clock. Absent, at the close."""
    funding_spread: FundingSpread | None = absent()
    """Added to the rate at which its cash is discounted: 0.008 is 80 basis points. No forward moves."""
    basket: Basket | None = absent()
    """A level of several underlyings, which it reads wherever it would read the price."""

    @model_validator(mode="after")
    def _suits_its_maturity_and_level(self) -> Self:
        strike = vars(self).get("strike")
        if strike is not None and strike < self.least_strike and not (self.basket and self.basket.can_be_negative):
            least = f"be positive, and at least {self.least_strike:g}" if self.least_strike else "not be negative"
            raise invalid(f"Input should {least}", "strike")
        if self.expiry_time and not isinstance(self.maturity, date):
            raise invalid("A maturity in years has its time of day in it: give a date, or remove this", "expiry_time")
        return self


class PaidAfterMaturity(Product):
    """A product whose last payment may be delayed."""

    payment_date: TimeOrPast | None = None
    """When what is due at the maturity is paid, in years from today or as a date. Absent, at the maturity."""


class PathDependent(Product):
    """A product with a schedule."""

    start_date: Day | None = None
    """From when a count or a period is spread, and a continuous schedule, an extreme or a return runs. Default: today."""


class Exercisable(Product):
    """An option that its holder may end."""

    def why_it_cannot_end_on(self, day: date) -> str | None:
        if isinstance(self.maturity, date) and day > self.maturity:
            return "It is after the maturity: correct it, or remove it if the option expired"
        listed = getattr(self, "exercise", None)
        times = [*listed, self.maturity] if isinstance(listed, list) else []
        if times and all(isinstance(each, date) for each in times) and day not in times:
            return "It could not be exercised that day: give one of its dates"
        return None


class OnAmount(PathDependent, PaidAfterMaturity):
    """A product that pays in proportion to an amount of cash."""

    amount: Price = 1.0
    """The notional, in currency units."""
