"""Marks, books and risk runs."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Contract, Flag, Name, Price, Real, invalid
from saltus.contracts.buckets import Buckets
from saltus.contracts.market import Currency, Market
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.models import AnyModel
from saltus.contracts.plain import Request
from saltus.contracts.products import AnyProduct
from saltus.contracts.requests import Accuracy, GreekName, Seed
from saltus.contracts.results import Answer, Estimate
from saltus.contracts.times import Day

MAX_SCENARIOS = 1000
MAX_RETURNS = 10_000
MAX_TAGS = 200
MAX_TAG_LENGTH = 10_000


class Marks(Contract):
    """Today's market and model for one underlying."""

    market: Market
    """Spot, rates, the valuation date and past closes."""
    model: AnyModel
    """The law of the underlying."""


class Position(Contract):
    """A quantity of one product on one underlying."""

    id: Name
    """Unique within the portfolio."""
    underlying: Name
    """The name of its marks."""
    quantity: Annotated[Real, Field(ge=-1e15, le=1e15)]
    """In units of the underlying. Negative if sold."""
    product: AnyProduct
    """The terms of one unit."""
    tags: Annotated[dict[Name, Annotated[str, Field(max_length=MAX_TAG_LENGTH)]], Field(max_length=MAX_TAGS)] = {}
    """Names and texts, such as its book, by which totals may be grouped."""
    currency: Currency | None = None
    """That of its terms. The trade fails if its underlying's marks are in another."""

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of the underlyings whose marks it needs."""
        return (self.underlying,)

    def tag(self, name: str) -> str:
        """Returns the text of a tag whose name is this in any letter case, or an empty one."""
        folded = name.casefold()
        return self.tags.get(name) or next((text for own, text in self.tags.items() if own.casefold() == folded), "")


def tag_columns(trades: Iterable[Position], most: int) -> Callable[[dict[str, str]], dict[str, str]]:
    """Returns what makes a row's cells of a trade's tags: one for each, or if the trades have too many names, one for all."""
    if len({name for trade in trades for name in trade.tags}) > most:
        return lambda tags: {"tags": json.dumps(tags, ensure_ascii=False)}
    return lambda tags: {f"tags.{name}": text for name, text in tags.items()}


class Portfolio(Contract):
    """A book of positions."""

    trades: list[Position]
    """The positions."""

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        for name, count in Counter(trade.id for trade in self.trades).most_common(1):
            if count > 1:
                raise invalid(f"{count} trades have the id {name!r}: give each its own", "trades")
        return self


class Shock(Contract):
    """A move in one field of the marks."""

    underlying: Name | None = None
    """Absent, every underlying that has the field is shocked."""
    field: Annotated[str, Field(max_length=60)]
    """`spot`, `rate`, `dividend_yield`, `volatility`, `valuation_date` or `model.<parameter>`. A curve moves at every
    pillar. `volatility` is the at-the-money implied one, for any model. `valuation_date` moves by `absolute` days,
    and the spot drops by each discrete dividend that passes."""
    relative: Annotated[Real, Field(ge=-1e6, le=1e6)] | None = None
    """As a share: -0.1 is 10% down."""
    absolute: Annotated[Real, Field(ge=-1e15, le=1e15)] | None = None
    """In the field's own units."""

    @model_validator(mode="after")
    def _moves_one_way(self) -> Self:
        if (self.relative is None) == (self.absolute is None):
            raise invalid("Give either relative or absolute", "relative")
        return self

    @property
    def size(self) -> float:
        return self.relative or self.absolute or 0.0


class Scenario(Contract):
    """A named set of shocks."""

    name: Name
    """Shown beside its result."""
    shocks: Annotated[list[Shock], Field(max_length=10_000)]
    """Applied in order."""


class ValueAtRisk(Contract):
    """Historical simulation, by full revaluation."""

    confidence: Annotated[Real, Field(gt=0, lt=1)]
    """0.99 is 99%."""
    returns: Annotated[
        dict[Name, Annotated[list[Annotated[Real, Field(gt=-1, le=100)]], Field(min_length=1, max_length=MAX_RETURNS)]],
        Field(min_length=1),
    ]
    """Simple returns of each underlying's spot, on the same days. Zeros hold one still."""

    @model_validator(mode="after")
    def _same_days(self) -> Self:
        if len({len(each) for each in self.returns.values()}) > 1:
            raise invalid("Give every underlying the same number of returns", "returns")
        return self

    @property
    def day_count(self) -> int:
        return len(next(iter(self.returns.values())))

    @property
    def tail_share(self) -> Fraction:
        """1 - confidence, in decimals, so that 100 days at 0.99 have a tail of exactly one."""
        return 1 - Fraction(repr(self.confidence))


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


class EarlierRun(Snapshot):
    """A run to explain a change since. The service writes this in, in place of the run's id."""

    values: list[Estimate | None]
    """Of each of its positions, or null for one that failed."""
    job_id: str | None = None
    """Its id, if it was a job."""

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        trades = self.portfolio.trades
        if len(self.values) != len(trades):
            raise invalid("Give one for each of the trades", "values")
        if any(
            value and trade.underlying not in self.underlyings for trade, value in zip(trades, self.values, strict=True)
        ):
            raise invalid("Give the marks of every trade that has a value", "underlyings")
        return self


def _as_earlier_run(value: Any) -> Any:
    return value.as_earlier_run() if hasattr(value, "as_earlier_run") else value


class RiskRequest(Request):
    """Values a book, today and under scenarios."""

    portfolio: Annotated[
        Annotated[Name, Tag("[name]")] | Annotated[Portfolio, Tag("[trades]")],
        Discriminator(lambda value: "[name]" if isinstance(value, str) else "[trades]"),
    ]
    """The name of a stored one, or its trades."""
    underlyings: dict[Name, Marks] = {}
    """Marks that override the stored ones."""
    greeks: Annotated[list[GreekName], Field(max_length=64)] = []
    """As for one trade. One that a model lacks is listed, and fails nothing else."""
    buckets: Buckets | None = None
    """Greeks by time, as for one trade. Scenarios have none."""
    scenarios: Annotated[list[Scenario], Field(max_length=MAX_SCENARIOS)] = []
    """Each is a full revaluation."""
    value_at_risk: ValueAtRisk | None = None
    """Historical value at risk, and expected shortfall."""
    accuracy: Accuracy = Accuracy()
    """For each unit price."""
    seed: Seed = 0
    """Each trade's random numbers come from this and its id."""
    date: Day | None = None
    """The run's date. It takes each underlying's latest stored marks that are not after it, and older ones give a
    warning. Absent, it takes the marks that were last written, and the service fills in today's date."""
    method: AnyMethod = Auto()
    """How to compute. A trade that a named method cannot value fails alone."""
    currency: Currency | None = None
    """The currency to report totals in. A trade's and an underlying's figures stay in their own."""
    fx: dict[Currency, Price] = {}
    """The price in `currency` of one unit of each other currency."""
    group_by: Annotated[list[Name], Field(max_length=16)] = []
    """The tags by which to total the trades."""
    scenario_greeks: Flag = False
    """Whether each scenario has the Greeks too, so that a list of scenarios is a ladder."""
    explain_since: Annotated[
        Annotated[
            Annotated[Name, Tag("[id]")] | Annotated[EarlierRun, Tag("[run]")],
            Discriminator(lambda value: "[id]" if isinstance(value, str) else "[run]"),
        ]
        | None,
        BeforeValidator(_as_earlier_run),
    ] = None
    """The id of an earlier risk job, or in a schedule `previous`. The library takes the earlier result itself."""
