"""What a risk run gives."""

from typing import Literal

from saltus.contracts.base import absent, none_listed
from saltus.contracts.ledger import Account, Departure, EarlierRun, Explanation, Profit, Snapshot, ValuedBook
from saltus.contracts.results import (
    Answer,
    BucketValues,
    ByPair,
    ByUnderlying,
    Computed,
    Estimate,
    Notice,
    TemplateUsed,
    TradeFailure,
)
from saltus.contracts.risk import Shock
from saltus.contracts.status import Status


class PositionResult(Answer):
    """One position's value and Greeks, or its failure."""

    id: str
    """The trade's."""
    underlying: str
    """The name of its marks, or one for its basket, such as `basket of ACME, BOLT`."""
    quantity: float
    """In units of the underlying, after any splits."""
    status: Status | None = absent()
    """What has become of it, unless it failed."""
    currency: str | None = None
    """That of its figures, if anything says."""
    value: Estimate | None = None
    """The quantity times the unit's price. Null if the trade failed."""
    greeks: dict[str, Estimate] = {}
    """The quantity times the unit's."""
    by_underlying: ByUnderlying = none_listed({})
    """Likewise, for each member of a basket."""
    by_pair: ByPair = none_listed({})
    """Likewise, for each pair of them."""
    buckets: BucketValues = {}
    """Likewise."""
    greek_errors: dict[str, str] = {}
    """The Greeks that this trade's model lacks."""
    method: str | None = None
    """The type of the method that ran."""
    template: TemplateUsed | None = absent()
    """For a live script that names one."""
    warnings: list[str] = []
    """The codes of its warnings."""
    error: TradeFailure | None = None
    """Why the trade failed, if it did."""
    explain: Profit | None = absent()
    """With `explain_since`: its profit, in the currency of the totals."""
    account: Account | None = absent()
    """What the next run needs of it, to explain a change since this one."""


class Exposure(Answer):
    """The sums over some positions."""

    value: Estimate
    """In currency units."""
    greeks: dict[str, Estimate]
    """Over several underlyings, only those that add up."""
    buckets: BucketValues = {}
    """By the names in the request's `buckets.of`."""
    currency: str | None = None
    """An underlying's own, if anything says. A group is in that of the totals."""
    explain: Profit | None = absent()
    """With `explain_since`: the profit of its trades and its removed trades, in the currency of the totals."""
    expected_shortfall: Estimate | None = absent()
    """With a value at risk: its mean loss on the book's worst days, in the currency of the totals. These add up."""


class Totals(Answer):
    """The sums over the book."""

    value: Estimate
    """Of the trades that did not fail, in currency units."""
    by_underlying: dict[str, Exposure]
    """A basket's value, profit, theta and rho are counted once, under the basket's own name. Its members' Greeks are added
    to theirs."""
    by_pair: ByPair = none_listed({})
    """The baskets' Greeks by pair, in the currency of the totals."""
    complete: bool
    """False if any trade failed."""
    currency: str | None = None
    """That of every total but an underlying's, if anything says."""
    greeks: dict[str, Estimate] = {}
    """The whole book's, for those that add up across underlyings: the ones in cash, and not delta or gamma."""
    by_tag: dict[str, dict[str, Exposure]] = {}
    """By the name of each tag in `group_by`, and then by its text. Trades without the tag have an empty text."""


class ScenarioExposure(Answer):
    """One underlying's positions in a scenario, in its own currency."""

    value: Estimate
    """With what they paid, if days pass."""
    pnl: Estimate
    """That, less today's value."""
    greeks: dict[str, Estimate] = {}
    """With `scenario_greeks`."""


class ScenarioResult(Answer):
    """The book under one scenario."""

    name: str
    """The scenario's."""
    value: Estimate
    """The book's value under it, in currency units."""
    pnl: Estimate
    """That, less today's value."""
    greeks: dict[str, Estimate] = {}
    """With `scenario_greeks`: those that add up across underlyings."""
    by_underlying: dict[str, ScenarioExposure] = {}
    """Each in its own currency."""
    by_pair: ByPair = none_listed({})
    """With `scenario_greeks`, as in the totals."""
    converged: bool | None = None
    """Whether every trade reached its accuracy in this scenario."""
    warnings: list[Notice] | None = None
    """Those of the trades in this scenario."""
    shocks: list[Shock] = []
    """As they were asked for."""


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
    factors: dict[str, list[Literal["spot", "volatility"]]] = {}
    """By underlying, what moved on any of the days. All else was held still."""


class RiskFigures(Computed):
    """The fields of a `RiskResult`."""

    trades: list[PositionResult]
    """In the portfolio's order."""
    totals: Totals
    """Over the book, and by underlying."""
    buckets: BucketValues = {}
    """The whole book's, in the currency of the totals. The dividends are listed by underlying."""
    scenarios: list[ScenarioResult]
    """In the request's order."""
    value_at_risk: ValueAtRiskResult | None
    """If it was asked for, and every underlying in the book has returns."""
    snapshot: Snapshot
    """The book and the marks as they were when the run was accepted."""
    seed: int
    """The request's seed."""
    converged: bool
    """Whether every trade reached its accuracy."""
    explain: Explanation | None = None
    """If `explain_since` asked for it."""
    left_out: list[str] = none_listed()
    """The ids of the trades that were dealt after the run's day."""
    overdue: list[ValuedBook] = none_listed()
    """The trades in `explain.not_explained`, as they were last valued. The next run books them from there."""
    departed: dict[str, Departure] = none_listed({})
    """By id, the trades with prices that have left the book in the last five weeks."""

    def as_earlier_run(self, job_id: str | None = None) -> EarlierRun:
        """Returns what a later run needs of this one, to explain the change since."""
        unbooked = set(self.explain.not_explained if self.explain else ())
        return EarlierRun(
            **dict(self.snapshot),
            values=[None if row.account and row.id in unbooked else row.value for row in self.trades],
            accounts=[row.account or Account() for row in self.trades],
            job_id=job_id,
            overdue=self.overdue,
            departed=self.departed,
            to_date=self.explain.to_date if self.explain else None,
        )

    def currencies(self) -> dict[str, str]:
        """Returns the currency of each underlying's figures, where anything says."""
        return {name: each.currency for name, each in self.totals.by_underlying.items() if each.currency}

    def rate_of(self, underlying: str) -> float:
        """Returns what a unit of an underlying's figures is worth in the currency of the totals."""
        return self.snapshot.fx.get(self.totals.by_underlying[underlying].currency or "", 1.0)
