"""A risk run. Each chunk is a few trades on one underlying; the state is the book's running totals."""

import hashlib
import math
import time
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Computation, Outcome, State
from saltus.contracts import risk as terms
from saltus.contracts.results import Estimate, Notice, Progress
from saltus.contracts.risk import Position, PositionResult, RiskResult
from saltus.errors import FieldError, InvalidRequest, NumericalError, refusal
from saltus.laws.cache import TableCache
from saltus.models import model_of
from saltus.numerics.arrays import Array
from saltus.planning.greeks import greeks_of_model, spelt_out
from saltus.planning.risk import RiskPlan
from saltus.risk.revaluation import PNL, PNL_BIAS, PNL_ERROR, VALUE_BIAS, VALUE_ERROR, Underlying, Unit
from saltus.version import ENGINE_VERSION

_VANILLAS = ("european", "digital")
_LATE = "The time limit was reached first: widen the tolerance, split the book, or raise SALTUS_MAX_JOB_SECONDS"
_TROUBLES = {
    "trades_failed": "Trades that failed, and are in no total",
    "greeks_missing": "Trades whose model lacks a Greek that was asked for",
    "not_converged": "Trades that did not reach the accuracy",
    "infinite_variance": "Trades whose standard errors are not reliable",
}


class _Totals(State):
    done: int = 0
    """Chunks."""
    value: list[float] = [0.0, 0.0, 0.0]
    """The book's: the sum, its variance, its bias."""
    states: list[list[float]] = []
    """As a revaluation, with variances in place of standard errors."""


def _total(estimates: list[Estimate]) -> Estimate:
    """Each trade has its own random numbers, so their variances add."""
    value, bias = math.fsum(each.value for each in estimates), sum(each.bias or 0.0 for each in estimates)
    return _estimate(value, sum(each.std_error**2 for each in estimates), bias)


def _estimate(value: float, variance: float, bias: float) -> Estimate:
    return Estimate(value=value, std_error=math.sqrt(variance), bias=bias, estimator="sum")


def _times(estimate: Estimate, quantity: float) -> Estimate:
    errors = {"std_error": abs(quantity) * estimate.std_error, "bias": abs(quantity) * (estimate.bias or 0.0)}
    return estimate.model_copy(update={"value": quantity * estimate.value, **errors})


def _row(trade: Position, **fields: Any) -> PositionResult:
    return PositionResult(id=trade.id, underlying=trade.underlying, quantity=trade.quantity, **fields)


def _failed(trade: Position, error: Exception) -> PositionResult:
    first = error.errors[0] if isinstance(error, InvalidRequest) else FieldError("product", str(error))
    return _row(trade, error=terms.TradeFailure(field=first.field, message=first.message))


class RiskRun(Computation[_Totals, RiskResult]):
    def __init__(self, plan: RiskPlan, cache: TableCache | None) -> None:
        count = len(plan.request.scenarios) + plan.days
        super().__init__(_Totals(states=np.zeros((5, count)).tolist()), None)
        self._plan, self._request, self._chunks = plan, plan.request, list(self._divide(plan.trades, count))
        self._underlying = lru_cache(4)(
            lambda name: Underlying(plan.request.underlyings[name], plan.states(name), cache)
        )

    @staticmethod
    def _divide(trades: list[Position], states: int) -> Iterator[list[int]]:
        def kind(index: int) -> tuple[str, bool]:
            return trades[index].underlying, trades[index].product.type in _VANILLAS

        for (_, vanilla), group in groupby(sorted(range(len(trades)), key=kind), kind):
            indices, size = (
                list(group),
                math.ceil(CHUNK_NANOSECONDS / (3e6 + 8e4 * states if vanilla else 2e7 + 8e6 * states)),
            )
            yield from (indices[start : start + size] for start in range(0, len(indices), size))

    def pending(self) -> Iterator[Chunk]:
        return ((k,) for k in range(self.state.done, len(self._chunks)))

    def _unit(self, trade: Position) -> tuple[Unit, dict[str, str]]:
        """Also the Greeks that its model lacks."""
        request, deadline = self._request, time.monotonic() + (self.max_seconds or math.inf)

        def poll() -> None:
            self.poll()
            if time.monotonic() > deadline:
                raise NumericalError(_LATE)

        if trade.underlying not in request.underlyings:
            raise refusal(
                "underlying", f"There are no marks for {trade.underlying!r}: store them, or give them in underlyings"
            )
        model = model_of(request.underlyings[trade.underlying].model)
        known, wanted = greeks_of_model(model), spelt_out(request.greeks, model)
        tolerances = {
            name: each for name, each in request.accuracy.greek_tolerances.items() if name in (*known, "model.*")
        }
        seed = int.from_bytes(hashlib.sha256(f"{request.seed} {trade.id}".encode()).digest()[:7])
        accuracy = request.accuracy.model_copy(update={"greek_tolerances": tolerances})
        unit = self._underlying(trade.underlying).unit(
            trade.product, [name for name in wanted if name in known], accuracy, seed, poll
        )
        return unit, {name: f"{model.name} has no {name}: ask for model.*" for name in wanted if name not in known}

    def compute(self, chunk: Chunk) -> Outcome:
        trades = {index: self._plan.trades[index] for index in self._chunks[chunk[0]]}
        rows, units, tables, sums = {}, {}, {}, np.zeros((5, len(self._request.scenarios) + self._plan.days))
        for index, trade in trades.items():
            try:
                unit, lacking = self._unit(trade)
                if not unit.is_vanilla:
                    tables[index] = unit.revalue(self._underlying(trade.underlying).states)
                units[index] = unit, lacking
            except (InvalidRequest, NumericalError) as error:
                rows[index] = _failed(trade, error)
        if (vanillas := [index for index in units if index not in tables]) and sums.size:
            underlying = self._underlying(trades[vanillas[0]].underlying)
            for index, found in zip(
                vanillas, underlying.revalue_vanillas([units[k][0] for k in vanillas]), strict=True
            ):
                try:
                    tables[index] = found()
                except (InvalidRequest, NumericalError) as error:
                    rows[index] = _failed(trades[index], error)
                    del units[index]
        for index, (unit, lacking) in units.items():
            quantity, today = trades[index].quantity, unit.today
            greeks = {name: _times(each, quantity) for name, each in today.greeks.items()}
            about = {
                "method": today.method.type,
                "warnings": [each.code for each in today.warnings],
                "greek_errors": lacking,
            }
            rows[index] = _row(trades[index], value=_times(today.price, quantity), greeks=greeks, **about)
            scaled = tables.get(index, 0 * sums) * np.array([quantity, *[abs(quantity)] * 4])[:, None]
            scaled[[VALUE_ERROR, PNL_ERROR]] **= 2
            sums += scaled
        return [[index, row.model_dump()] for index, row in rows.items()], sums.tolist()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        state, (rows, sums) = self.state, outcome
        for value in (row["value"] for _, row in rows if row["value"]):
            state.value = np.add(state.value, [value["value"], value["std_error"] ** 2, value["bias"]]).tolist()
        state.done, state.states = state.done + 1, np.add(state.states, sums).tolist()
        self.ledger.append(rows)

    def progress(self) -> Progress:
        return self._progress(self.state.done / max(len(self._chunks), 1), 0, _estimate(*self.state.value))

    def _value_at_risk(self, days: Array) -> terms.ValueAtRiskResult | None:
        if not (asked := self._request.value_at_risk):
            return None
        losses, count = 0.0 - days[PNL], math.ceil(days.shape[1] * (1 - Fraction(repr(asked.confidence))))
        tail = np.sort(losses)[-count:]
        # A ranked loss is off by no more than the worst error among the days that could be in the tail.
        reach = 4 * np.sqrt(days[PNL_ERROR]) + days[PNL_BIAS]
        errors = days[[PNL_ERROR, PNL_BIAS]][:, losses + reach >= np.sort(losses - reach)[-count]].max(1)
        var, shortfall = (_estimate(float(each), *errors.tolist()) for each in (tail[0], tail.mean()))
        return terms.ValueAtRiskResult(
            confidence=asked.confidence, var=var, expected_shortfall=shortfall, losses=losses.tolist()
        )

    def result(self) -> RiskResult:
        request, trades, states = self._request, self._plan.trades, np.array(self.state.states)
        found = {index: PositionResult.model_validate(row) for rows in self.ledger for index, row in rows}
        rows = [found.get(index) or _failed(trade, NumericalError(_LATE)) for index, trade in enumerate(trades)]
        valued = sorted((row for row in rows if row.value), key=lambda row: row.underlying)
        exposures = {name: _exposure(list(group)) for name, group in groupby(valued, lambda row: row.underlying)}
        value = _total([each.value for each in exposures.values()])
        scenarios = [
            terms.ScenarioResult(
                name=scenario.name,
                value=_estimate(value.value + column[PNL], column[VALUE_ERROR], column[VALUE_BIAS]),
                pnl=_estimate(column[PNL], column[PNL_ERROR], column[PNL_BIAS]),
            )
            for scenario, column in zip(request.scenarios, states.T.tolist(), strict=False)
        ]
        listed = {
            "trades_failed": [row.id for row in rows if row.error],
            "greeks_missing": [row.id for row in rows if row.greek_errors],
        } | {code: [row.id for row in rows if code in row.warnings] for code in ("not_converged", "infinite_variance")}
        notices = [
            Notice(code=code, message=f"{_TROUBLES[code]} ({len(ids)}): {', '.join(ids[:20])}.")
            for code, ids in listed.items()
            if ids
        ]
        portfolio = terms.Portfolio.model_construct(trades=trades)
        return RiskResult(
            trades=rows,
            totals=terms.Totals(value=value, by_underlying=exposures, complete=not listed["trades_failed"]),
            scenarios=scenarios,
            value_at_risk=self._value_at_risk(states[:, len(scenarios) :]),
            snapshot=terms.Snapshot(portfolio=portfolio, underlyings=request.underlyings, date=request.date),
            seed=request.seed,
            converged=not listed["not_converged"] and not self.state.cut_short,
            warnings=self._plan.warnings + notices,
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )


def _exposure(rows: list[PositionResult]) -> terms.Exposure:
    greeks = {name: _total([row.greeks[name] for row in rows]) for name in rows[0].greeks}
    return terms.Exposure(value=_total([row.value for row in rows if row.value]), greeks=greeks)
