"""Marks, books and risk runs."""

from collections import Counter
from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Contract, Real, invalid
from saltus.contracts.market import Market
from saltus.contracts.models import AnyModel
from saltus.contracts.products import AnyProduct
from saltus.contracts.requests import Accuracy, GreekName, Seed
from saltus.contracts.results import Answer, Computed, Estimate
from saltus.contracts.times import Day

MAX_SCENARIOS = 1000
MAX_RETURNS = 10_000

Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]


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
    """`spot`, `rate`, `dividend_yield` or `model.<parameter>`. A curve moves at every pillar."""
    relative: Annotated[Real, Field(ge=-1e6, le=1e6)] | None = None
    """As a share: -0.1 is 10% down."""
    absolute: Annotated[Real, Field(ge=-1e15, le=1e15)] | None = None
    """In the field's own units."""

    @model_validator(mode="after")
    def _moves_one_way(self) -> Self:
        if (self.relative is None) == (self.absolute is None):
            raise invalid("Give either relative or absolute", "relative")
        return self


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
    """Simple returns of each underlying's spot, on the same days."""

    @model_validator(mode="after")
    def _same_days(self) -> Self:
        if len({len(each) for each in self.returns.values()}) > 1:
            raise invalid("Give every underlying the same number of returns", "returns")
        return self


class RiskRequest(Contract):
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
    scenarios: Annotated[list[Scenario], Field(max_length=MAX_SCENARIOS)] = []
    """Each is a full revaluation."""
    value_at_risk: ValueAtRisk | None = None
    """Historical value at risk, and expected shortfall."""
    accuracy: Accuracy = Accuracy()
    """For each unit price."""
    seed: Seed = 0
    """Each trade's random numbers come from this and its id."""
    date: Day | None = None
    """The run's date: marks older than it give a warning. With stored marks, the service fills in today's."""


class TradeFailure(Answer):
    """Why a trade could not be valued."""

    field: str
    """What is at fault."""
    message: str
    """Why, and the cure."""


class PositionResult(Answer):
    """One position's value and Greeks, or its failure."""

    id: str
    """The trade's."""
    underlying: str
    """The name of its marks."""
    quantity: float
    """In units of the underlying."""
    value: Estimate | None = None
    """The quantity times the unit's price. Null if the trade failed."""
    greeks: dict[str, Estimate] = {}
    """The quantity times the unit's."""
    greek_errors: dict[str, str] = {}
    """The Greeks that this trade's model lacks."""
    method: str | None = None
    """The type of the method that ran."""
    warnings: list[str] = []
    """The codes of its warnings."""
    error: TradeFailure | None = None
    """Why the trade failed, if it did."""


class Exposure(Answer):
    """The sums over the positions on one underlying."""

    value: Estimate
    """In currency units."""
    greeks: dict[str, Estimate]
    """Summed over the underlying's trades."""


class Totals(Answer):
    """The sums over the book."""

    value: Estimate
    """Of the trades that did not fail, in currency units."""
    by_underlying: dict[str, Exposure]
    """Greeks add up only within one underlying."""
    complete: bool
    """False if any trade failed."""


class ScenarioResult(Answer):
    """The book under one scenario."""

    name: str
    """The scenario's."""
    value: Estimate
    """The book's value under it, in currency units."""
    pnl: Estimate
    """That, less today's value."""


class ValueAtRiskResult(Answer):
    """The tail of the book's losses over the days of returns."""

    confidence: float
    """As asked."""
    var: Estimate
    """The k-th largest loss, with k = ceil(n*(1 - confidence)), in currency units."""
    expected_shortfall: Estimate
    """The mean of the k largest losses."""
    losses: list[float]
    """On each of the n days, in currency units."""


class Snapshot(Answer):
    """What the run worked on. Posted as a request, it gives the same values again."""

    portfolio: Portfolio
    """The trades."""
    underlyings: dict[str, Marks]
    """Their marks."""
    date: Day | None
    """The run's date."""


class RiskResult(Computed):
    """A book's values and risks."""

    trades: list[PositionResult]
    """In the portfolio's order."""
    totals: Totals
    """Over the book, and by underlying."""
    scenarios: list[ScenarioResult]
    """In the request's order."""
    value_at_risk: ValueAtRiskResult | None
    """If it was asked for."""
    snapshot: Snapshot
    """The book and the marks as they were when the run was accepted."""
    seed: int
    """The request's seed."""
    converged: bool
    """Whether every trade reached its accuracy."""
