"""Risk runs."""

from fractions import Fraction
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Contract, Flag, Name, Price, Real, Whole, absent, invalid, none_listed
from saltus.contracts.baskets import Correlations, SharedJumps
from saltus.contracts.books import Marks, Portfolio
from saltus.contracts.buckets import Buckets
from saltus.contracts.ledger import EarlierRun
from saltus.contracts.market import Currency, RateOrCurve
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.plain import Request
from saltus.contracts.requests import Accuracy, GreekName, Seed
from saltus.contracts.times import Day

MAX_SCENARIOS = 1000
MAX_RETURNS = 10_000


class Shock(Contract):
    """A move in one field of the marks."""

    underlying: Name | None = None
    """Absent, every underlying that has the field is shocked."""
    field: Annotated[str, Field(max_length=60)]
    """`spot`, `rate`, `dividend_yield`, `dividends`, `volatility`, `skew`, `valuation_date`, `model.<parameter>`, `fx`
    or `correlation`, which moves every pair, or the underlying's; `correlation.NAME` moves only those with that one. A curve
    moves at every pillar, and `dividends` moves each amount and fraction to come. `volatility` is every quote of a
    surface or, with none, the at-the-money implied one. `skew` adds `absolute` times the log of strike over spot to a
    surface's quotes. `valuation_date` moves by `absolute` days, and the spot drops by each discrete dividend
    that passes. `fx` moves the price of every other currency, or of the underlying's; `fx.EUR` moves that one's."""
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


_Days = Field(min_length=1, max_length=MAX_RETURNS)


class ValueAtRisk(Contract):
    """Historical simulation, by full revaluation."""

    confidence: Annotated[Real, Field(gt=0, lt=1)]
    """0.99 is 99%."""
    returns: dict[Name, Annotated[list[Annotated[Real, Field(gt=-1, le=100)]], _Days]] = {}
    """Simple returns of each underlying's spot, on the same days. Zeros hold one still."""
    volatility_moves: dict[Name, Annotated[list[Annotated[Real, Field(gt=-5, lt=5)]], _Days]] = none_listed({})
    """By underlying, each of those days' absolute `volatility` shock: 0.01 is one point. Absent, it is held still."""
    from_history: Annotated[int, Field(strict=True, ge=1, le=MAX_RETURNS), Whole] | None = absent()
    """How many of the last days to take both from, for each underlying that is not given them above: the returns of its
    closes, net of dividends and splits, and the moves of the three-month volatility in its stored marks."""

    @model_validator(mode="after")
    def _same_days(self) -> Self:
        if not (self.returns or self.from_history):
            raise invalid("Give each underlying's returns, or from_history to take them from its closes", "returns")
        for name in ("returns", "volatility_moves"):
            if any(len(each) != self.day_count for each in getattr(self, name).values()):
                raise invalid(f"Give every underlying the same number of days: {self.day_count:,}", name)
        for name in sorted(() if self.from_history else self.volatility_moves.keys() - self.returns.keys()):
            raise invalid("It has no returns: check its spelling, or give zeros for them", f"volatility_moves.{name}")
        return self

    @property
    def day_count(self) -> int:
        return self.from_history or len(next(iter(self.returns.values())))

    @property
    def tail_share(self) -> Fraction:
        """1 - confidence, in decimals, so that 100 days at 0.99 have a tail of exactly one."""
        return 1 - Fraction(repr(self.confidence))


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
    correlations: Correlations | None = absent()
    shared_jumps: SharedJumps | None = absent()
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
    discount_rates: dict[Currency, RateOrCurve] = {}
    """By currency, the rate or the curve that discounts a basket, a quanto, or `cash` that has no underlying."""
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
