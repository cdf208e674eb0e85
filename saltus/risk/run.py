"""A risk run. Each chunk is a few trades on one underlying, and the state is the book's running totals."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import lru_cache
from itertools import groupby

import numpy as np

from saltus.computation import CHUNK_NANOSECONDS, Chunk, Computation, Outcome, State
from saltus.contracts.results import Progress
from saltus.contracts.risk import Portfolio, Position, PositionResult, RiskResult, Snapshot
from saltus.errors import InvalidRequest, NumericalError
from saltus.laws.cache import TableCache, TableStore
from saltus.planning.risk import RiskPlan
from saltus.polling import polling
from saltus.products import product_of
from saltus.risk.revaluation import StateFigures, Unit, quick_prices
from saltus.risk.rows import TOO_LATE, failed_row, valued_row
from saltus.risk.totals import scenario_result, summed, totals_of, troubles, value_at_risk
from saltus.version import ENGINE_VERSION

# The modelled costs of a trade, in nanoseconds: today, and in each state.
_ONE_PRICE_COSTS = (3e6, 8e4)
_PATH_COSTS = (2e7, 8e6)

_KEPT_UNDERLYINGS = 4  # chunks come in the order of their underlyings


class _Totals(State):
    done: int = 0
    """How many chunks."""
    value: list[float] = [0.0, 0.0, 0.0]
    """The book's value, its variance and its bias."""
    states: list[list[float]] = []
    """The book's `StateFigures`."""


def _batches(trades: list[Position], state_count: int) -> Iterator[list[int]]:
    """Yields the places of trades that are valued together: those of like cost, on one underlying."""

    def kind(place: int) -> tuple[str, bool]:
        return trades[place].underlying, product_of(trades[place].product).reads_one_price

    for (_, reads_one_price), group in groupby(sorted(range(len(trades)), key=kind), kind):
        places = list(group)
        today, in_a_state = _ONE_PRICE_COSTS if reads_one_price else _PATH_COSTS
        size = math.ceil(CHUNK_NANOSECONDS / (today + in_a_state * state_count))
        for first in range(0, len(places), size):
            yield places[first : first + size]


class RiskRun(Computation[_Totals, RiskResult]):
    """Its ledger holds each chunk's rows, with their places in the book."""

    def __init__(self, plan: RiskPlan, cache: TableCache | None) -> None:
        self._cache = cache
        self._batches = list(_batches(plan.trades, plan.state_count))
        # A worker keeps many runs at once, and as text a book takes a tenth of the memory.
        self._trades_json = [trade.model_dump_json() for trade in plan.trades]
        self._plan = plan.without_trades()
        self._worlds = lru_cache(_KEPT_UNDERLYINGS)(self._plan.worlds)
        self._no_figures = np.zeros((len(StateFigures._fields), plan.state_count))
        super().__init__(_Totals(states=self._no_figures.tolist()), None)

    def pending(self) -> Iterator[Chunk]:
        return ((batch,) for batch in range(self.state.done, len(self._batches)))

    @property
    def has_estimate(self) -> bool:
        return True

    def _time_limit(self) -> AbstractContextManager[None]:
        """Returns a context that fails one trade, if that alone takes the whole time limit."""
        deadline = time.monotonic() + (self.max_seconds or math.inf)

        def check() -> None:
            if time.monotonic() > deadline:
                raise NumericalError(TOO_LATE)

        return polling(check)

    def compute(self, chunk: Chunk) -> Outcome:
        plan, tables = self._plan, TableStore(self._cache)
        rows: dict[int, PositionResult] = {}
        units: dict[int, Unit] = {}
        trades = {place: Position.model_validate_json(self._trades_json[place]) for place in self._batches[chunk[0]]}
        for place, trade in trades.items():
            try:
                worlds = self._worlds(trade.underlying)
                question = plan.question(trade, worlds.today.model)
                with self._time_limit():
                    units[place] = Unit(trade.product, worlds, question, tables)
            except (InvalidRequest, NumericalError) as error:
                rows[place] = failed_row(trade, error)

        book = self._no_figures.copy()
        known = quick_prices(list(units.values()), worlds) if units else {}
        for place, unit in units.items():
            trade = trades[place]
            try:
                with self._time_limit():
                    today, figures = unit.revalue(known[unit], plan.state_count)
            except (InvalidRequest, NumericalError) as error:
                rows[place] = failed_row(trade, error)
            else:
                rows[place] = valued_row(trade, today, plan.missing_greeks(worlds.today.model))
                book += figures.times(trade.quantity)
        return [[place, row.model_dump()] for place, row in rows.items()], book.tolist()

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        state = self.state
        rows, figures = outcome
        for _, row in rows:
            if value := row["value"]:
                state.value = np.add(state.value, [value["value"], value["std_error"] ** 2, value["bias"]]).tolist()
        state.states = np.add(state.states, figures).tolist()
        state.done += 1
        self.ledger.append(rows)

    def progress(self) -> Progress:
        return self._progress(self.state.done / max(len(self._batches), 1), 0, summed(*self.state.value))

    def _rows(self, trades: list[Position]) -> list[PositionResult]:
        """Returns every trade's row, in the book's order. A run that was cut short fails those that it never reached."""
        reached = {place: PositionResult.model_validate(row) for rows in self.ledger for place, row in rows}
        late = NumericalError(TOO_LATE)
        return [reached.get(place) or failed_row(trade, late) for place, trade in enumerate(trades)]

    def result(self) -> RiskResult:
        trades = [Position.model_validate_json(trade) for trade in self._trades_json]
        request, rows = self._plan.request, self._rows(trades)
        totals = totals_of(rows)
        book = np.array(self.state.states)
        scenarios = [
            scenario_result(scenario.name, totals.value, StateFigures(*book), place)
            for place, scenario in enumerate(request.scenarios)
        ]
        days = StateFigures(*book[:, len(scenarios) :])
        portfolio = Portfolio.model_construct(trades=trades)
        return RiskResult(
            trades=rows,
            totals=totals,
            scenarios=scenarios,
            value_at_risk=value_at_risk(request.value_at_risk.confidence, days) if request.value_at_risk else None,
            snapshot=Snapshot(portfolio=portfolio, underlyings=request.underlyings, date=request.date),
            seed=request.seed,
            converged=not self.state.cut_short and not any("not_converged" in row.warnings for row in rows),
            warnings=self._plan.warnings + troubles(rows),
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )
