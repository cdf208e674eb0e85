"""Today's market for one underlying."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import MAX_DATES, Amount, Contract, Price, Real, absent, invalid, none_listed
from saltus.contracts.surface import Surface
from saltus.contracts.times import Day, TimeOfDay, TimeOrPast, Times, share_of_day

MAX_CLOSES = 2 * MAX_DATES
MAX_DIVIDENDS = 1200  # monthly, for the longest trade
MAX_SPLITS = 200
_LARGEST_SPLIT = 1e4

Currency = Annotated[str, Field(pattern="^[A-Z]{3}$")]
DayCount = Literal["ACT/365F", "ACT/360"]
DividendModel = Literal["spot", "escrowed"]
Rate = Annotated[Real, Field(ge=-2, le=2)]
Closes = Annotated[dict[Day, Price], Field(max_length=MAX_CLOSES)]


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


class Dividend(Contract):
    """One dividend, in cash or as a fraction of the price."""

    time: TimeOrPast
    """The ex-date: a price read then is already without it. One that is not after today does not count."""
    amount: Amount | None = None
    """In currency units, for one of today's shares or, once it has gone ex, for one of that day's. The market's
    `dividend_model` says what it does to the price."""
    fraction: Annotated[Real, Field(ge=0, lt=1)] | None = None
    """Of the price: 0.01 is 1%."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.amount is None) == (self.fraction is None):
            raise invalid("Give either amount or fraction", "amount")
        return self


Dividends = Annotated[list[Dividend], Field(max_length=MAX_DIVIDENDS)]


class Split(Contract):
    """A split of the shares, or a reverse split."""

    time: TimeOrPast
    """The first day on which the new shares trade."""
    ratio: Real
    """New shares for one old: 2 is two for one, and 0.1 is one for ten. 1 cancels a split that was stored."""

    @model_validator(mode="after")
    def _leaves_shares(self) -> Self:
        if not 1 / _LARGEST_SPLIT <= self.ratio <= _LARGEST_SPLIT:
            cure = "2 for two for one, or 0.1 for one for ten"
            raise invalid(f"Give the new shares for one old, from 0.0001 to 10,000: {cure}", "ratio")
        return self


class Holidays(Contract):
    """A calendar of your own."""

    holidays: Annotated[list[Day], Field(max_length=MAX_DATES)]
    """The days that are closed, besides Saturdays and Sundays."""


CodeOrHolidays = Annotated[
    Annotated[str, Field(max_length=20), Tag("[code]")] | Annotated[Holidays, Tag("[holidays]")],
    Discriminator(lambda value: "[holidays]" if isinstance(value, dict | Holidays) else "[code]"),
]


class Quanto(Contract):
    """The price of an underlying's own currency in another."""

    volatility: Annotated[Real, Field(ge=0, le=5)]
    """Per square root of a year: 0.1 is 10%."""
    correlation: Annotated[Real, Field(ge=-1, le=1)]
    """With the Brownian motion of the underlying's price."""


class Market(Contract):
    """Spot and rates. Under every model, the mean of the price is the forward that these give."""

    spot: Price
    """Price of the underlying today, in currency units."""
    rate: RateOrCurve
    """Interest rate per year, continuously compounded: 0.05 is 5%. Or a curve."""
    dividend_yield: RateOrCurve = 0.0
    """Dividend yield per year, continuously compounded. Or a curve."""
    dividends: Dividends = []
    """Discrete dividends, beside the yield. Those after a trade's maturity do not count for it."""
    dividend_model: DividendModel = "spot"
    """Under `spot` the price drops by each cash dividend, to no less than 0. Under `escrowed` the value of those up to a
    trade's maturity is set aside, and only the rest of the price follows the model."""
    surface: Surface | None = absent()
    """The listed market, which `local_volatility`, and `heston` with `leverage`, reprice. No other model takes one."""
    calendar: CodeOrHolidays | None = None
    """An exchange's code, such as XNYS, XLON or XETR, or a list of holidays. Absent, only weekends are closed."""
    currency: Currency | None = None
    """The ISO code of the currency units, such as USD. A risk run converts by it."""
    quanto: Annotated[dict[Currency, Quanto], Field(max_length=200)] = none_listed({})
    """By each other currency that a trade on it may pay in. The drift then falls by correlation * volatility * the
    volatility of its own diffusion."""
    valuation_date: Day | None = None
    """Today. Needed once any time is a date."""
    day_count: DayCount = "ACT/365F"
    """How days become years."""
    history: Closes = {}
    """Past closes by date, in currency units, each as it was on its day. A schedule's past dates are read from here."""
    splits: Annotated[list[Split], Field(max_length=MAX_SPLITS)] = none_listed()
    """Past closes and dividends, and a book's trades, are adjusted for those that are not after today."""
    time_of_day: TimeOfDay | None = absent()
    """Now, on the exchange's clock. Before the `close`, today's dates are still to come. Absent, it is the close."""
    close: TimeOfDay | None = absent()
    """When the exchange closes, on its own clock. `time_of_day` and a product's `expiry_time` need it."""

    @model_validator(mode="after")
    def _times_are_whole(self) -> Self:
        if self.time_of_day and not self.close:
            raise invalid('With time_of_day, say when the exchange closes, as "16:00"', "close")
        if self.quanto and self.currency in (None, *self.quanto):
            raise invalid("quanto is of its own currency in another: give its own, and list only others", "currency")
        for time, count in Counter(split.time for split in self.splits).most_common(1):
            if count > 1:
                raise invalid(f"{count} are listed for {time}: list each split once", "splits")
        return self

    @property
    def days_to_close(self) -> float:
        """The share of a day until today's close, or 0 once that has been made."""
        return (
            max(share_of_day(self.close) - share_of_day(self.time_of_day), 0.0)
            if self.time_of_day and self.close
            else 0.0
        )
