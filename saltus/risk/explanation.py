"""The profit since an earlier run: each earlier position is paired with today's, retraced, and booked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from saltus.batch.failures import attempt
from saltus.batch.summaries import summaries
from saltus.contracts.books import Position
from saltus.contracts.ledger import Account, Explanation, RemovedTrade, ToDate, Valuation
from saltus.contracts.results import Estimate, Notice, TradeFailure
from saltus.laws.cache import TableStore
from saltus.market import Market
from saltus.numerics.arrays import Array
from saltus.planning.book import marks_day
from saltus.planning.positions import held
from saltus.planning.risk import RiskPlan
from saltus.risk import booking
from saltus.risk.batches import batches
from saltus.risk.figures import figure_of
from saltus.risk.holdings import Edit, Holding, accounts_of, edit_of, holdings_of, overdue_valuations
from saltus.risk.retracing import Move, Retracing, cash_to_date
from saltus.risk.revaluation import Limit, Revaluation, UnitFigures
from saltus.risk.states import RunWorlds

STEPS = 4
"""About how many times an earlier position is valued again."""

_KEPT_UNDERLYINGS = 4
_NOT_REACHED = TradeFailure(field="product", message="The time limit was reached first")


class Finding(NamedTuple):
    """What a chunk found of one trade. It is stored as JSON, and a trade may have two."""

    id: str
    move: Move | None = None
    """Of the earlier position."""
    cash: float = 0.0
    """Where a trade's cash is booked from its start: what today's position has paid, or less what the earlier one has."""
    failure: str | None = None


class Ledger(NamedTuple):
    """What the explanation adds to a run's result."""

    explanation: Explanation
    profits: dict[str, Array]
    """Of each trade that was booked, by its id, the removed ones too."""
    removed: list[Position]
    accounts: dict[str, Account]
    overdue: list[Valuation]
    warnings: list[Notice]


class Explainer:
    """A position whose product is unchanged is retraced as today's is valued. Each other one needs a chunk of this."""

    def __init__(self, plan: RiskPlan) -> None:
        assert plan.earlier is not None
        self._earlier, self._plan = plan.earlier, plan.without_trades()
        self._holdings = holdings_of(plan.earlier)
        ids = (trade.id for trade in plan.earlier.portfolio.trades)
        self._accounts = dict(zip(ids, accounts_of(plan.earlier), strict=True))
        self._edits = self._edits_of(plan.trades)
        self._restated = {trade.id: day for trade in plan.trades if (day := self._restated_from(trade))}
        """The trades whose cash is booked from their start, and that day."""
        apart = [each for name, each in self._holdings.items() if not self._edits.get(name, Edit.TERMS).keeps_product]
        places = batches([each.trade for each in apart], STEPS, 0, plan.has_columns)
        self._batches = [[apart[place] for place in own] for own in places]
        self.batch_count = len(self._batches)
        self._retracing = lru_cache(_KEPT_UNDERLYINGS)(self._new_retracing)

    def _edits_of(self, trades: Sequence[Position]) -> dict[str, Edit]:
        """Returns the edit of each of today's trades that was held before."""
        markets = {name: attempt(Market, marks.market) for name, marks in self._plan.request.underlyings.items()}
        return {
            trade.id: edit_of(holding, trade, market)
            if isinstance(market := markets.get(trade.marks_name), Market)
            else Edit.NOTHING
            for trade in trades
            if (holding := self._holdings.get(trade.id))
        }

    def account_of(self, trade: Position) -> Account:
        marks = self._plan.request.underlyings.get(trade.marks_name)
        return booking.account_of(trade, self._accounts.get(trade.id), marks.market.valuation_date if marks else None)

    def _restated_from(self, trade: Position) -> date | None:
        holding = self._holdings.get(trade.id)
        if holding and holding.trade.ended_on != trade.ended_on:
            return min(filter(None, (self.account_of(trade).held_since, trade.ended_on)), default=None)
        if holding is None or booking.is_repriced(holding, trade, self._edits[trade.id]):
            return self.account_of(trade).held_since
        return None

    def _new_retracing(self, valuation: int, name: str) -> Retracing:
        return Retracing(self._earlier.valuations[valuation].underlyings[name], self._plan.world(name))

    def beside_today(
        self, valued: Sequence[tuple[Position, UnitFigures]], tables: TableStore, limit: Limit
    ) -> list[Finding]:
        """Returns what can be found of today's trades on one underlying, given their figures."""
        kept = [
            (self._holdings[trade.id], unit)
            for trade, unit in valued
            if self._edits.get(trade.id, Edit.TERMS).keeps_product
        ]
        findings = self._retraced(kept, tables, limit)
        if restated := [trade for trade, _ in valued if trade.id in self._restated]:
            world = self._plan.world(restated[0].marks_name)
            for trade in restated:
                cash = attempt(
                    lambda own: cash_to_date(held(own, world.only.market), world, self._restated[own.id]), trade
                )
                findings.append(
                    _failed(trade.id, cash) if isinstance(cash, TradeFailure) else Finding(trade.id, cash=cash)
                )
        return findings

    def compute(self, batch: int, tables: TableStore, limit: Limit) -> list[Finding]:
        """Returns what can be found of some earlier positions that today's book has removed, or changed the product of."""
        holdings = self._batches[batch]
        units = attempt(self._todays_units, holdings, tables, limit)
        if isinstance(units, TradeFailure):
            return [_failed(each.trade.id, units) for each in holdings]
        pairs = list(zip(holdings, units, strict=True))
        failures = [_failed(each.trade.id, unit) for each, unit in pairs if isinstance(unit, TradeFailure)]
        return failures + self._retraced(
            [(each, unit) for each, unit in pairs if isinstance(unit, UnitFigures)], tables, limit
        )

    def _todays_units(
        self, holdings: list[Holding], tables: TableStore, limit: Limit
    ) -> list[UnitFigures | TradeFailure]:
        name = holdings[0].trade.marks_name
        world = self._plan.world(name)
        valuer = Revaluation(RunWorlds.alone(world), self._plan.question(world.only.model).price_alone(), tables, limit)
        positions = [attempt(self._retracing(each.valuation, name).position, each, world) for each in holdings]
        return valuer.units(positions, [self._plan.seed_of(each.trade) for each in holdings])

    def _retraced(
        self, pairs: Sequence[tuple[Holding, UnitFigures]], tables: TableStore, limit: Limit
    ) -> list[Finding]:
        by_valuation: dict[int, list[tuple[Holding, UnitFigures]]] = defaultdict(list)
        for holding, unit in pairs:
            by_valuation[holding.valuation].append((holding, unit))
        findings = []
        for valuation, own in by_valuation.items():
            holdings, units = zip(*own, strict=True)
            retracing = attempt(self._retracing, valuation, holdings[0].trade.marks_name)
            if isinstance(retracing, TradeFailure):
                findings += [_failed(each.trade.id, retracing) for each in holdings]
                continue
            question = self._plan.question(retracing.today.only.model)
            questions = [question._replace(seed=self._plan.seed_of(each.trade)) for each in holdings]
            for holding, move in zip(holdings, retracing.moves(holdings, units, questions, tables, limit), strict=True):
                name, since = holding.trade.id, holding.account.held_since
                cash = attempt(retracing.cash_to_date, holding, since) if name in self._restated else 0.0
                if isinstance(move, TradeFailure) or isinstance(cash, TradeFailure):
                    findings.append(_failed(name, move if isinstance(move, TradeFailure) else cash))
                else:
                    findings.append(Finding(name, move, -cash))
        return findings

    def ledger(self, found: Sequence[Any], trades: Sequence[Position], values: Sequence[Estimate | None]) -> Ledger:
        """Returns the profits, given the findings of all chunks, and today's trades with their values."""
        findings = _merged(found)
        bookings: dict[str, booking.Booking] = {}
        waiting: dict[str, str | None] = {}
        for trade, value in zip(trades, values, strict=True):
            holding, finding = self._holdings.get(trade.id), findings.get(trade.id, Finding(trade.id))
            if value is None or finding.failure or (holding and not finding.move):
                waiting[trade.id] = finding.failure if value else None
                continue
            now = booking.Now(trade, value, finding.cash, self._plan.currencies.rates[trade.marks_name])
            if holding and finding.move:
                bookings[trade.id] = booking.kept_trade(self._before(holding, finding.move), now, self._edits[trade.id])
            else:
                bookings[trade.id] = booking.new_trade(now)
        removed, in_part = (
            [],
            [name for name in bookings if (move := findings.get(name, Finding(name)).move) and not move.is_whole],
        )
        for name, holding in self._holdings.items():
            if name in self._edits:
                continue
            finding = findings.get(name, _failed(name, _NOT_REACHED))
            if not finding.move and self._may_have_paid(holding):
                waiting[name] = finding.failure
                continue
            move = finding.move or Move(
                {}, [0.0] * 3, list(figure_of(holding.value)), 0.0, has_ended=False, is_whole=False
            )
            bookings[name] = booking.removed_trade(self._before(holding, move))
            removed.append(holding.trade)
            in_part += [name] * (not move.is_whole)

        whole = booking.as_profit(sum((each.profit for each in bookings.values()), booking.no_profit()))
        explanation = Explanation(
            **dict(whole),
            since=self._earlier.job_id,
            to_date=self._to_date(whole.pnl),
            not_explained=list(waiting),
            unpriced=[name for name, each in bookings.items() if each.is_unpriced],
            removed=[
                RemovedTrade(
                    id=each.id,
                    underlying=each.marks_name,
                    tags=each.tags,
                    explain=booking.as_profit(bookings[each.id].profit),
                )
                for each in removed
            ],
        )
        accounts = {trade.id: self.account_of(trade) for trade in trades}
        accounts |= {
            name: accounts[name].model_copy(update={"cost": each.cost})
            for name, each in bookings.items()
            if name in accounts and each.cost != accounts[name].cost
        }
        warned = [(f"{name} ({why})" if why else name, "not_explained") for name, why in waiting.items()]
        warned += [(name, "explained_in_part") for name in in_part]
        warned += [(trade.id, "backdated") for trade in trades if trade.id in bookings and self._is_backdated(trade)]
        overdue = overdue_valuations(
            self._earlier, [self._holdings[name] for name in waiting if name in self._holdings]
        )
        profits = {name: each.profit for name, each in bookings.items()}
        return Ledger(explanation, profits, removed, accounts, overdue, summaries(warned))

    def _before(self, holding: Holding, move: Move) -> booking.Before:
        """A currency that today's run has no price for keeps the one that it had."""
        return booking.Before(holding, move, self._plan.request.fx.get(holding.currency or "", holding.rate))

    def _may_have_paid(self, holding: Holding) -> bool:
        """Returns whether a removed trade that cannot be valued has reached its maturity, so that a close may yet tell its cash."""
        marks, maturity = (
            self._plan.request.underlyings.get(holding.trade.marks_name),
            getattr(holding.trade.product, "maturity", None),
        )
        today = marks and marks.market.valuation_date
        return bool(today and isinstance(maturity, date) and (holding.trade.ended_on or maturity) <= today)

    def _is_backdated(self, trade: Position) -> bool:
        marks = self._earlier.underlyings.get(trade.marks_name)
        then = (marks and marks.market.valuation_date) or self._earlier.date
        is_new = trade.id not in self._holdings and trade.price is not None
        return bool(is_new and then and trade.trade_date and trade.trade_date < then)

    def _to_date(self, pnl: Estimate) -> ToDate:
        sums, then, today = self._earlier.to_date, marks_day(self._earlier), marks_day(self._plan.request)
        is_same_year = not (then and today) or then.year == today.year
        is_same_month = is_same_year and (not (then and today) or then.month == today.month)
        return ToDate(
            month=_added(sums.month, pnl) if sums and is_same_month else pnl,
            year=_added(sums.year, pnl) if sums and is_same_year else pnl,
        )


def _failed(name: str, failure: Any) -> Finding:
    return Finding(name, failure=f"{failure.field}: {failure.message}")


def _merged(found: Sequence[Any]) -> Mapping[str, Finding]:
    """Returns one finding for each trade, from those of all chunks as JSON gives them back."""
    findings: dict[str, Finding] = {}
    for name, move, cash, failure in found:
        other = findings.get(name, Finding(name))
        findings[name] = Finding(name, Move(*move) if move else other.move, cash + other.cash, failure or other.failure)
    return findings


def _added(earlier: Estimate, later: Estimate) -> Estimate:
    """Returns a sum over runs. They share their random numbers, so their standard errors are added, and not their squares."""
    bias = None if earlier.bias is None or later.bias is None else earlier.bias + later.bias
    return Estimate(
        value=earlier.value + later.value, std_error=earlier.std_error + later.std_error, bias=bias, estimator="sum"
    )
