"""A risk run. Each chunk is a few trades on one underlying or one basket, and the state is the book's running totals."""

import json
from collections.abc import Iterator
from datetime import date
from functools import lru_cache, partial
from typing import Any

import numpy as np

from saltus.batch.failures import attempt
from saltus.batch.rounds import PUT_OFF, SLOW, Allowance, Rounds
from saltus.computation import Chunk, Computation, Outcome
from saltus.contracts.books import Portfolio, Position
from saltus.contracts.bulk import in_bulk
from saltus.contracts.ledger import Account, Snapshot
from saltus.contracts.results import Progress, TradeFailure
from saltus.contracts.risk_figures import PositionResult
from saltus.contracts.risk_results import RiskResult
from saltus.laws.cache import TableCache, TableStore
from saltus.market.world import World
from saltus.numerics.arrays import Array
from saltus.planning.book import marks_day
from saltus.planning.positions import Held, held
from saltus.planning.risk import RiskPlan
from saltus.risk.batches import batches
from saltus.risk.cash import opened_account, unbooked_account
from saltus.risk.explanation import STEPS, Explainer, Finding
from saltus.risk.figures import VARIANCE, as_numbers, converted, summed
from saltus.risk.ledger import with_profits
from saltus.risk.revaluation import Limit, Revaluation, UnitFigures
from saltus.risk.rows import Shape, failed_row, valued_row
from saltus.risk.states import RunWorlds
from saltus.risk.totals import (
    BatchResult,
    by_group,
    scenario_results,
    totals_of,
    troubles,
    whole_books_buckets,
    with_each_groups,
)
from saltus.risk.value_at_risk import value_at_risk
from saltus.version import ENGINE_VERSION

# The cheap chunks come in the order of their underlyings, and then the others do. So a run with few states keeps them all.
_KEPT_UNDERLYINGS, _KEPT_STATES = 4, 2000
_TRADES, _EXPLANATION = range(2)  # the first number in a chunk's name


class _Totals(Rounds):
    value: list[float] = [0.0, 0.0, 0.0]
    """The book's value, its variance and its bias."""
    days: dict[str, list[list[float]]] = {}
    """The same of each group's profit on each day of returns, by the group as JSON."""
    days_lack_bias: bool = False
    """Whether any of those biases is not known, and so is left out of its sum."""


class RiskRun(Computation[_Totals, RiskResult]):
    """Its ledger holds each chunk's kind and what that found."""

    @in_bulk()
    def __init__(self, plan: RiskPlan, cache: TableCache | None) -> None:
        self._cache = cache
        states = len(plan.request.scenarios) + STEPS * bool(plan.earlier)
        self._batches = list(batches(plan.trades, states, plan.day_count, plan.has_columns))
        # A worker keeps many runs at once, and as text a book takes a tenth of the memory.
        self._trades_json = [trade.model_dump_json() for trade in plan.trades]
        self._explainer = Explainer(plan) if plan.earlier else None
        self._plan = plan.without_trades()
        self._worlds = lru_cache(max(_KEPT_UNDERLYINGS, _KEPT_STATES // (1 + plan.state_count)))(
            partial(RunWorlds.of, self._plan)
        )
        self._chunks = [(_TRADES, batch) for batch in range(len(self._batches))]
        self._chunks += [
            (_EXPLANATION, batch) for batch in range(self._explainer.batch_count if self._explainer else 0)
        ]
        super().__init__(_Totals(), None)

    def pending(self) -> Iterator[Chunk]:
        return self.state.pending(self._chunks)

    @property
    def has_estimate(self) -> bool:
        return True

    def compute(self, chunk: Chunk) -> Outcome:
        (kind, number), limit = chunk, Allowance(chunk, self.max_seconds)
        if kind == _EXPLANATION and self._explainer:
            return self._explainer.compute(number, TableStore(self._cache), limit)
        places = [number] if kind == SLOW else self._batches[number]
        trades = [Position.model_validate_json(self._trades_json[place]) for place in places]
        found = attempt(self._valued, places, trades, limit)
        if isinstance(found, TradeFailure):
            return BatchResult(
                trades[0].marks_name,
                places,
                [failed_row(trade, self._plan.faults.get(trade.id, found)) for trade in trades],
                [],
                [],
                [],
                [],
            ), {}
        return found

    def _valued(self, places: list[int], trades: list[Position], limit: Limit) -> tuple[BatchResult, dict[str, Any]]:
        """Returns what is found of some trades, and their profit on each day of returns, by group. Bad marks fail them all."""
        plan, underlying, tables = self._plan, trades[0].marks_name, TableStore(self._cache)
        worlds = self._worlds(underlying)
        question, missing = plan.question(worlds.today), plan.missing_greeks(worlds.today)
        shape = Shape.of(question, worlds.today)
        positions = [self._fault_in(trade, worlds.today) or attempt(held, trade, worlds.today) for trade in trades]
        units = Revaluation(worlds, question, tables, limit).units(positions, [plan.seed_of(trade) for trade in trades])

        rows, valued, scenarios = [], [], len(plan.request.scenarios)
        for trade, position, unit in zip(trades, positions, units, strict=True):
            if isinstance(unit, TradeFailure):
                rows.append(failed_row(trade, unit))
            elif isinstance(position, Held):
                row = valued_row(trade, position.quantity, unit, shape, missing)
                account = opened_account(trade, position, worlds.today, self._held_since(trade))
                rows.append(row | {"account": account.model_dump(mode="json")})
                valued.append((trade, position, unit))
        figures, profits = _in_every_state(
            [(each.quantity, unit) for _, each, unit in valued], list(worlds.states), plan
        )
        warned = [
            (at, code, trade.id)
            for trade, _, unit in valued
            for at, codes in unit.state_warnings.items()
            for code in codes
        ]
        warned = [each for each in warned if each[0] < scenarios]
        warned += worlds.capped()
        found = BatchResult(
            underlying,
            places,
            rows,
            figures[:, : 1 + len(shape.greeks) * plan.request.scenario_greeks].tolist(),
            profits[:, :scenarios].sum(0).tolist(),
            warned,
            self._explainer.beside_today(valued, worlds.today, tables, limit) if self._explainer else [],
        )
        days = by_group([trade for trade, _, _ in valued], profits[:, scenarios:], plan) if plan.day_count else {}
        return found, {json.dumps(group): own.tolist() for group, own in days.items()}

    def _fault_in(self, trade: Position, world: World) -> TradeFailure | None:
        if trade.id in self._plan.faults:
            return self._plan.faults[trade.id]
        currency = self._plan.currencies.of_underlying[trade.marks_name]
        if trade.currency not in (None, currency):
            message = f"It is in {trade.currency}, and {trade.underlying} in {currency}: correct one, or give its market a quanto"
            return TradeFailure(field="currency", message=message)
        return self._explainer.fault_in(trade, world) if self._explainer else None

    def _held_since(self, trade: Position) -> date | None:
        return self._explainer.held_since(trade) if self._explainer else trade.trade_date

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        state, kind = self.state, chunk[0]
        if kind == _EXPLANATION:
            state.count(chunk, [])
            self.ledger.append((kind, outcome))
            return
        fields, days = outcome
        found = BatchResult(*fields)
        state.count(
            chunk, [at for at, row in zip(found.places, found.rows, strict=True) if row.get("error") == vars(PUT_OFF)]
        )
        rate = self._plan.currencies.rates.get(found.underlying, 1.0)
        if values := [row["value"] for row in found.rows if "value" in row]:
            state.value = (state.value + converted(np.nan_to_num(as_numbers(values)).sum(0), rate)).tolist()
        for group, profits in days.items():
            own = np.array(profits, dtype=float)
            state.days_lack_bias |= bool(np.isnan(own).any())
            state.days[group] = (state.days.get(group, 0.0) + converted(np.nan_to_num(own), rate)).tolist()
        self.ledger.append((_TRADES, fields))

    def progress(self) -> Progress:
        return self._progress(self.state.share_done(self._chunks), 0, summed(self.state.value))

    @in_bulk()
    def result(self) -> RiskResult:
        plan, request = self._plan, self._plan.request
        trades = [Position.model_validate_json(trade) for trade in self._trades_json]
        batch_results = [BatchResult(*fields) for kind, fields in self.ledger if kind == _TRADES]
        rows = self._rows(trades, batch_results)
        totals = totals_of(rows, trades, plan)
        result = RiskResult(
            trades=rows,
            totals=totals,
            buckets=whole_books_buckets(totals, plan),
            scenarios=scenario_results(batch_results, totals, plan),
            value_at_risk=None,
            left_out=plan.left_out,
            snapshot=Snapshot(
                portfolio=Portfolio.model_construct(trades=trades),
                underlyings=request.underlyings,
                date=request.date,
                currency=request.currency,
                fx=request.fx,
                discount_rates=request.discount_rates,
                correlations=request.correlations,
                shared_jumps=request.shared_jumps,
            ),
            seed=request.seed,
            converged=not self.state.cut_short and not any("not_converged" in row.warnings for row in rows),
            warnings=plan.warnings + troubles(rows, batch_results),
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )
        result = self._with_value_at_risk(result) if plan.value_at_risk else result
        return with_profits(result, plan, self._explainer, self._findings(batch_results)) if self._explainer else result

    def _rows(self, trades: list[Position], batch_results: list[BatchResult]) -> list[PositionResult]:
        """A run that was cut short fails the trades that it never reached."""
        reached = {place: row for found in batch_results for place, row in zip(found.places, found.rows, strict=True)}
        currencies, unreached = (
            self._plan.currencies.of_underlying,
            self.state.unreached(lambda place: trades[place].id),
        )
        rows = [reached.get(place) or failed_row(trade, unreached) for place, trade in enumerate(trades)]
        return [
            PositionResult(
                **{"account": self._unvalued_account(trade)} | row if "error" in row else row,
                currency=currencies.get(trade.marks_name),
            )
            for trade, row in zip(trades, rows, strict=True)
        ]

    def _unvalued_account(self, trade: Position) -> Account:
        return unbooked_account(trade, trade.trade_date or marks_day(self._plan.request))

    def _with_value_at_risk(self, result: RiskResult) -> RiskResult:
        profits = {tuple(json.loads(group)): np.array(days) for group, days in self.state.days.items()}
        measures, shares = value_at_risk(self._plan, profits, self.state.days_lack_bias)
        totals = with_each_groups(result.totals, "expected_shortfall", shares)
        return result.model_copy(update={"value_at_risk": measures, "totals": totals})

    def _findings(self, batch_results: list[BatchResult]) -> dict[str, Finding]:
        of_their_own = (each for kind, found in self.ledger if kind == _EXPLANATION for each in found)
        return Finding.by_id([*(each for found in batch_results for each in found.findings), *of_their_own])


def _in_every_state(
    positions: list[tuple[float, UnitFigures]], moved: list[int], plan: RiskPlan
) -> tuple[Array, Array]:
    """Returns the sum of the positions' figures in each scenario, and each one's profit in every state.

    In a state that is not `moved`, the figures are today's.
    """
    quantities, units = [quantity for quantity, _ in positions], [unit for _, unit in positions]
    scenarios, profits = len(plan.request.scenarios), np.zeros((len(units), plan.state_count, 3))
    if not (units and plan.state_count):
        return np.zeros((scenarios, 1, 3)), profits
    today, there = np.array([unit.today for unit in units]), np.array([unit.figures for unit in units])
    weights = np.column_stack([quantities, np.square(quantities), np.abs(quantities)])
    changes = there[:, :, 0] + today[:, None, 0] * [-1, 1, 1]
    measured = np.array([unit.change_variances for unit in units])
    changes[:, :, VARIANCE] = np.where(np.isnan(measured), changes[:, :, VARIANCE], measured)
    profits[:, moved] = weights[:, None] * changes
    figures = np.tile((weights[:, None] * today).sum(0), (scenarios, 1, 1))
    of_scenarios = [place for place in moved if place < scenarios]
    figures[of_scenarios] = (weights[:, None, None] * there[:, : len(of_scenarios)]).sum(0)
    return figures, profits
