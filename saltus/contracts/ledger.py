"""The ledger: what one run hands on to the next, and the profit between the two."""

from typing import Any, Self

from pydantic import model_validator

from saltus.contracts.base import Name, Price, Real, absent, invalid, none_listed
from saltus.contracts.baskets import Correlations, SharedJumps
from saltus.contracts.books import Marks, Portfolio
from saltus.contracts.market import Currency, RateOrCurve
from saltus.contracts.results import Answer, Estimate
from saltus.contracts.times import Day

PARTS_OF_CHANGE = ("time", "corrections", "spot", "rates", "dividends", "model", "correlation", "fx", "trades")
_NOTHING = Estimate(value=0.0, std_error=0.0, bias=0.0, estimator="sum")


class Profit(Answer):
    """What some trades have made since an earlier run, in the currency of the totals.

    The parts from `time` to `trades` add up to `change`. Each is the effect of making one more thing today's, in order.
    """

    pnl: Estimate
    """The profit: `change`, less what the new, changed and removed trades cost."""
    dealing: Estimate
    """`trades`, less the same. With the other parts, it adds up to `pnl`."""
    value_before: Estimate
    """When each was last valued."""
    cash_paid: Estimate
    """What they have paid since."""
    change: Estimate
    """Today's value and the cash paid, less the value before."""
    time: Estimate
    """The time passing, with the earlier spot as each close. It drops by each dividend that goes ex."""
    corrections: Estimate
    """Corrected closes, dividends and splits of days that were reported; and all that a trade did while it failed."""
    spot: Estimate
    """The spots, and the closes between."""
    rates: Estimate
    """The interest rates."""
    dividends: Estimate
    """The yields and the dividends."""
    model: Estimate
    """The models' parameters."""
    correlation: Estimate = _NOTHING
    """The baskets' correlations and shared jumps, and the quantos' terms."""
    fx: Estimate
    """The exchange rates."""
    trades: Estimate
    """Trades that are new, changed or removed."""


class RemovedTrade(Answer):
    """A trade that has left the book since the earlier run."""

    id: str
    """The trade's."""
    underlying: str
    """The name of its marks."""
    tags: dict[str, str]
    """By which it is in its groups."""
    explain: Profit
    """What it made until it left."""


class ToDate(Answer):
    """The sums of `pnl` along a chain of runs."""

    month: Estimate
    """Over the runs whose marks are of this calendar month."""
    year: Estimate
    """And of this calendar year."""
    month_opening: Estimate | None = absent()
    """The value from which the month's sum runs, with that of each deal that had no price. It bounds the sum's error."""
    year_opening: Estimate | None = absent()
    """The same for the year."""


class Explanation(Profit):
    """The book's profit since an earlier run. The trades' and the removed trades' add up to it."""

    since: str | None
    """The earlier job's id."""
    to_date: ToDate
    """With this run's."""
    not_explained: list[str] = []
    """The ids of the trades that failed today. They are in no part, until a later run can value them."""
    unpriced: list[str] = []
    """The ids of the deals that have no price. Each is taken to have cost what it is worth."""
    removed: list[RemovedTrade] = []
    """The trades that have left the book."""

    @model_validator(mode="before")
    @classmethod
    def _from_format_2(cls, data: Any) -> Any:
        """A result that was stored in format 2 has no profit. Its deals had no prices, so that follows from its parts."""
        if not isinstance(data, dict) or "pnl" in data or "change" not in data:
            return data
        pnl = data["change"] | {"value": data["change"]["value"] - data["trades"]["value"]}
        nothing = dict(_NOTHING)
        return data | {"pnl": pnl, "dealing": nothing, "corrections": nothing, "to_date": {"month": pnl, "year": pnl}}


class Account(Answer):
    """What the ledger keeps of a trade, from run to run. The amounts are in its own currency."""

    held_since: Day | None = absent()
    """The day from which its cash counts: its `trade_date`, or else that of the first run that held it."""
    cost: Real | None = absent()
    """What it cost, or was taken to have cost. That is not known of one with no price that was held before the first run."""
    paid: Real | None = absent()
    """What it has paid since that day, but for a dividend yield. A result of format 2 does not say."""
    yield_paid: Real = 0.0
    """What it has been booked of that."""


class Departure(Answer):
    """A trade with a price that has lately left the book. If it comes back, it goes on from here."""

    day: Day
    """When it left."""
    account: Account
    """With the cost of its deal."""
    value: Real
    """At which it was taken to be sold, in its own currency."""


class Snapshot(Answer):
    """What the run worked on. Posted as a request, it gives the same values again."""

    portfolio: Portfolio
    """The trades."""
    underlyings: dict[Name, Marks]
    """Their marks."""
    date: Day | None
    """The run's date."""
    currency: Currency | None = None
    """The one that was asked for."""
    fx: dict[Currency, Price] = {}
    """The rates that were given."""
    discount_rates: dict[Currency, RateOrCurve] = none_listed({})
    """Likewise."""
    correlations: Correlations | None = absent()
    shared_jumps: SharedJumps | None = absent()


class ValuedBook(Snapshot):
    """Some trades, as one run valued them."""

    values: list[Estimate | None]
    """Of each position, or null for one that the run did not book."""
    accounts: list[Account] = []
    """Of each position, or of none."""

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        trades = self.portfolio.trades
        for name, own in (("values", self.values), ("accounts", self.accounts or trades)):
            if len(own) != len(trades):
                raise invalid("Give one for each of the trades", name)
        if any(
            value and trade.underlying not in self.underlyings for trade, value in zip(trades, self.values, strict=True)
        ):
            raise invalid("Give the marks of every trade that has a value", "underlyings")
        return self


class EarlierRun(ValuedBook):
    """A run to explain a change since. The service writes this in, in place of the run's id."""

    job_id: str | None = None
    """Its id, if it was a job."""
    overdue: list[ValuedBook] = none_listed()
    """The trades that it could not book, as they were last valued."""
    departed: dict[Name, Departure] = none_listed({})
    """By their ids."""
    to_date: ToDate | None = absent()
    """Its own sums."""

    @property
    def books(self) -> list[ValuedBook]:
        """Its own, and then the older ones."""
        return [self, *self.overdue]
