"""A risk run. Each chunk is a few trades on one underlying, and the state is the book's running totals."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from saltus.batch.failures import attempt
from saltus.batch.rounds import PUT_OFF, SLOW, Allowance, Rounds
from saltus.computation import Chunk, Computation, Outcome
from saltus.contracts.buckets import BucketKind
from saltus.contracts.bulk import in_bulk
from saltus.contracts.results import Progress, TradeFailure
from saltus.contracts.risk import Portfolio, Position, Snapshot
from saltus.contracts.risk_figures import PositionResult
from saltus.contracts.risk_results import RiskResult
from saltus.laws.cache import TableCache, TableStore
from saltus.market import Market
from saltus.market.buckets import Node, nodes_of
from saltus.market.later import dated
from saltus.numerics.arrays import Array
from saltus.planning.risk import RiskPlan
from saltus.risk import revaluation
from saltus.risk.batches import batches
from saltus.risk.explanation import Explainer
from saltus.risk.revaluation import VARIANCE, Limit, Revaluation, RunWorlds, UnitFigures
from saltus.risk.totals import (
    BatchResult,
    converted,
    scenario_results,
    summed,
    totals_of,
    troubles,
    value_at_risk,
    whole_books_buckets,
)
from saltus.version import ENGINE_VERSION

_KEPT_UNDERLYINGS = 4  # the cheap chunks come in the order of their underlyings, and then the others
_DOUBTS = ("not_converged", "infinite_variance")  # a state's warnings that cast doubt on the whole run
_TRADES, _EXPLANATION = range(2)  # the first number in a chunk's name


class _Totals(Rounds):
    value: list[float] = [0.0, 0.0, 0.0]
    """The book's value, its variance and its bias."""
    days: list[list[float]] = []
    """The same of its profit on each day of returns."""
    days_lack_bias: bool = False
    """Whether any of those biases is not known, and so is left out of its sum."""


class RiskRun(Computation[_Totals, RiskResult]):
    """Its ledger holds each chunk's kind and what that found."""

    def __init__(self, plan: RiskPlan, cache: TableCache | None) -> None:
        self._cache = cache
        self._batches = list(batches(plan.trades, plan.state_count, plan.has_columns))
        # A worker keeps many runs at once, and as text a book takes a tenth of the memory.
        self._trades_json = [trade.model_dump_json() for trade in plan.trades]
        self._explainer = Explainer(plan) if plan.earlier else None
        self._plan = plan.without_trades()
        self._worlds = lru_cache(_KEPT_UNDERLYINGS)(lambda names, plan=self._plan: _worlds_of(plan, names))
        self._chunks = [(_TRADES, batch) for batch in range(len(self._batches))]
        self._chunks += [
            (_EXPLANATION, batch) for batch in range(self._explainer.batch_count if self._explainer else 0)
        ]
        super().__init__(_Totals(days=np.zeros((plan.day_count, 3)).tolist()), None)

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
        return self._valued(places, trades, limit)

    def _valued(self, places: list[int], trades: list[Position], limit: Limit) -> Outcome:
        """Returns the fields of a `BatchResult`, and the trades' profit on each day of returns."""
        plan, underlying = self._plan, trades[0].underlying
        worlds = attempt(self._worlds, trades[0].reads)
        if isinstance(worlds, TradeFailure):
            return BatchResult(underlying, places, [_failed_row(trade, worlds) for trade in trades], [], [], []), []
        model, currency = worlds.today.only.model, plan.currencies.of_underlying[underlying]
        question, missing = plan.question(model), plan.missing_greeks(model)
        nodes = attempt(nodes_of, question.buckets, worlds.today.only.market)
        if isinstance(nodes, TradeFailure):
            return BatchResult(underlying, places, [_failed_row(trade, nodes) for trade in trades], [], [], []), []
        valuer = Revaluation(worlds, question, TableStore(self._cache), limit)
        units = valuer.units([trade.product for trade in trades], [plan.seed_of(trade) for trade in trades])

        rows, held, warned = [], [], []
        for trade, unit in zip(trades, units, strict=True):
            if trade.currency and trade.currency != currency:
                message = f"It is in {trade.currency}, and {underlying} in {currency}: correct one"
                unit = TradeFailure(field="currency", message=message)
            if isinstance(unit, UnitFigures):
                rows.append(_valued_row(trade, unit, list(question.greeks), missing, nodes.values(), plan.bucket_kinds))
                held.append((trade.quantity, unit))
                warned += [(at, code, trade.id) for at, codes in unit.state_warnings.items() for code in codes]
            else:
                rows.append(_failed_row(trade, unit))
        figures, profits = _summed_states(
            held, list(worlds.states), plan.state_count, 1 + len(question.greeks) + len(nodes)
        )
        scenarios = len(plan.request.scenarios)
        figures = figures[:scenarios, : 1 + len(question.greeks) * plan.request.scenario_greeks]
        warned = [each for each in warned if each[0] < scenarios]
        warned += [
            (at, "volatility_capped", f"{underlying} ({_span(tenors)})")
            for at, state in worlds.states.items()
            if (tenors := state.world.only.capped_tenors)
        ]
        return BatchResult(underlying, places, rows, figures.tolist(), profits[:scenarios].tolist(), warned), profits[
            scenarios:
        ].tolist()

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
            state.value = (state.value + converted(np.nan_to_num(revaluation.as_numbers(values)).sum(0), rate)).tolist()
        if days:
            state.days_lack_bias |= bool(np.isnan(np.array(days, dtype=float)).any())
            state.days = (state.days + converted(np.nan_to_num(days), rate)).tolist()
        self.ledger.append((_TRADES, fields))

    def progress(self) -> Progress:
        return self._progress(self.state.share_done(self._chunks), 0, summed(np.array(self.state.value)))

    @in_bulk()
    def result(self) -> RiskResult:
        plan, request = self._plan, self._plan.request
        trades = [Position.model_validate_json(trade) for trade in self._trades_json]
        batch_results = [BatchResult(*fields) for kind, fields in self.ledger if kind == _TRADES]
        reached = {place: row for found in batch_results for place, row in zip(found.places, found.rows, strict=True)}
        currencies, unreached = plan.currencies.of_underlying, self.state.unreached(lambda place: trades[place].id)
        rows = [  # a run that was cut short fails the trades that it never reached
            PositionResult(
                **(reached.get(place) or _failed_row(trade, unreached)), currency=currencies.get(trade.underlying)
            )
            for place, trade in enumerate(trades)
        ]
        totals = totals_of(rows, trades, plan)
        explanation, warnings = None, plan.warnings + troubles(rows, batch_results)
        if self._explainer:
            steps = [outcome for kind, outcome in self.ledger if kind == _EXPLANATION]
            explanation, notices = self._explainer.explanation(steps, trades, rows)
            warnings += notices
        portfolio = Portfolio.model_construct(trades=trades)
        asked = plan.value_at_risk
        return RiskResult(
            trades=rows,
            totals=totals,
            buckets=whole_books_buckets(totals, plan),
            scenarios=scenario_results(batch_results, totals, plan),
            value_at_risk=value_at_risk(asked, np.array(self.state.days), self.state.days_lack_bias) if asked else None,
            explain=explanation,
            snapshot=Snapshot(
                portfolio=portfolio,
                underlyings=request.underlyings,
                date=request.date,
                currency=request.currency,
                fx=request.fx,
            ),
            seed=request.seed,
            converged=not self.state.cut_short and not any("not_converged" in row.warnings for row in rows),
            warnings=warnings,
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )


def _worlds_of(plan: RiskPlan, names: tuple[str, ...]) -> RunWorlds:
    today, scenarios = plan.world(names), len(plan.request.scenarios)
    dated_today = Market(dated(today.only.marks).market, today.only.marks.model.term_structure)
    wants_greeks = plan.request.scenario_greeks and bool(plan.request.greeks)
    states = {
        place: revaluation.WorldState(world, wants_greeks and place < scenarios)
        for place, world in plan.states(today).items()
    }
    return RunWorlds(today, dated_today, states)


def _span(tenors: tuple[float, ...]) -> str:
    """Returns such as: 1 day to 2.5 years."""

    def in_words(years: float) -> str:
        count, unit = (years, "year") if years >= 1 else (round(365 * years), "day")
        return f"{count:.3g} {unit}{'' if count == 1 else 's'}"

    return " to ".join(dict.fromkeys(map(in_words, (min(tenors), max(tenors)))))


def _summed_states(
    held: list[tuple[float, UnitFigures]], moved: list[int], states: int, outputs: int
) -> tuple[Array, Array]:
    """Returns the positions' figures in every state, and their profits. In a state that is not `moved`, they are today's."""
    figures, profits = np.zeros((states, outputs, 3)), np.zeros((states, 3))
    if not held or not states:
        return figures, profits
    quantities, units = np.array([quantity for quantity, _ in held]), [unit for _, unit in held]
    today, there = np.array([unit.today for unit in units]), np.array([unit.figures for unit in units])
    weights = np.column_stack([quantities, quantities**2, np.abs(quantities)])
    changes = there[:, :, 0] + today[:, None, 0] * [-1, 1, 1]
    measured = np.array([unit.change_variances for unit in units])
    changes[:, :, VARIANCE] = np.where(np.isnan(measured), changes[:, :, VARIANCE], measured)
    figures[:] = (weights[:, None] * today).sum(0)
    figures[moved] = (weights[:, None, None] * there).sum(0)
    profits[moved] = (weights[:, None] * changes).sum(0)
    return figures, profits


def _times(estimate: dict[str, Any], quantity: float) -> dict[str, Any]:
    size, bias = abs(quantity), estimate["bias"]
    return {
        "value": quantity * estimate["value"] + 0.0,  # there is no negative zero in a result
        "std_error": size * estimate["std_error"],
        "bias": None if bias is None else size * bias,
        "estimator": estimate["estimator"],
    }


def _valued_row(
    trade: Position,
    unit: UnitFigures,
    greeks: list[str],
    missing_greeks: dict[str, str],
    nodes: Iterable[Node],
    kinds: list[BucketKind],
) -> dict[str, Any]:
    value, *of_greeks = (_times(estimate, trade.quantity) for estimate in unit.estimates)
    buckets = {of: list[dict[str, Any]]() for of in kinds}
    for node, estimate in zip(nodes, of_greeks[len(greeks) :], strict=True):
        whose = trade.underlying if node.of == "dividends" else None
        buckets[node.of].append({"time": node.time, "underlying": whose, "value": estimate})
    doubts = [code for codes in unit.state_warnings.values() for code in codes if code in _DOUBTS]
    return {
        "id": trade.id,
        "underlying": trade.underlying,
        "quantity": trade.quantity,
        "value": value,
        "greeks": dict(zip(greeks, of_greeks, strict=False)),
        "buckets": to_jsonable_python(buckets),
        "method": unit.method,
        "warnings": list(dict.fromkeys(unit.warnings + doubts)),
        "greek_errors": missing_greeks,
    }


def _failed_row(trade: Position, failure: TradeFailure) -> dict[str, Any]:
    return {"id": trade.id, "underlying": trade.underlying, "quantity": trade.quantity, "error": dict(failure)}
