"""Why a book's value has changed since an earlier run.

The earlier book is valued again as one thing after another becomes today's: the time, the spot, the rates, the
dividends and the model. The chain starts at the earlier run's own value and ends at today's, so its links add up.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from saltus.batch.failures import attempt
from saltus.batch.summaries import summaries
from saltus.computation import Outcome
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Notice, TradeFailure
from saltus.contracts.risk import Marks, Position
from saltus.contracts.risk_figures import Explanation, PositionResult
from saltus.errors import InvalidRequest
from saltus.laws.cache import TableStore
from saltus.market import Market
from saltus.market.bump import bump_to, days_between
from saltus.market.factors import Kind
from saltus.market.later import dated
from saltus.market.world import World
from saltus.planning.currencies import currencies_of
from saltus.planning.price import Question
from saltus.planning.risk import RiskPlan
from saltus.products import resolve, terms_after
from saltus.risk.batches import batches
from saltus.risk.revaluation import Limit, Revaluation, RunWorlds, UnitFigures
from saltus.risk.totals import converted, figure_of, summed

_STEPS = {
    "time": (Kind.TIME,),
    "spot": (Kind.SPOT,),
    "rates": (Kind.RATE,),
    "dividends": (Kind.DIVIDEND_YIELD, Kind.DIVIDEND),
    "model": (Kind.PARAMETER,),
}
_MINUS = np.array([-1.0, 1.0, 1.0])  # errors add when a figure is taken away


def _chain(marks: Marks, now: Marks) -> dict[str, Marks]:
    """Returns the marks after each step that changes them."""
    chain = {}
    for step, kinds in _STEPS.items():
        before = marks
        for kind in kinds:
            marks = bump_to(marks, kind, now)
        if (dict(marks.market), marks.model) != (dict(before.market), before.model):
            chain[step] = marks
    return chain


class Explainer:
    def __init__(self, plan: RiskPlan) -> None:
        assert plan.earlier is not None
        self._plan = plan.without_trades()
        self._earlier = earlier = plan.earlier
        trades = earlier.portfolio.trades
        self._old_rates = currencies_of(earlier, trades).rates
        self._batches = list(batches(trades, len(_STEPS) ** 2, plan.has_columns))
        self.batch_count = len(self._batches)

    def compute(self, batch: int, tables: TableStore, limit: Limit) -> Outcome:
        """Returns, for each earlier trade, its place and a unit's figure and cash after each step that could value it."""
        earlier, plan = self._earlier, self._plan
        places = [place for place in self._batches[batch] if earlier.values[place]]
        trades = [earlier.portfolio.trades[place] for place in places]
        if not trades or trades[0].underlying not in plan.request.underlyings:
            return []
        seeds = [plan.seed_of(trade) for trade in trades]
        found = attempt(self._along_the_chain, trades, seeds, tables, limit)
        return [] if isinstance(found, TradeFailure) else list(zip(places, found, strict=True))

    def _along_the_chain(
        self, trades: list[Position], seeds: list[int], tables: TableStore, limit: Limit
    ) -> list[dict[str, Any]]:
        plan = self._plan
        before, now = self._earlier.underlyings[trades[0].underlying], plan.world(trades[0].reads).only.marks
        days, start = days_between(before, now), Market(dated(before).market)
        products = [terms_after(trade.product, days, start) if days else trade.product for trade in trades]
        found: list[dict[str, Any]] = [{} for _ in trades]
        for step, marks in _chain(before, now).items():
            with suppress(InvalidRequest):
                world = World.of_one(marks.market, marks.model)
                valuer = Revaluation(
                    RunWorlds(world, world.only.market, {}), Question.of(plan.request).price_alone(), tables, limit
                )
                for own, terms, unit in zip(found, products, valuer.units(products, seeds), strict=True):
                    own[step] = _with_cash(unit, terms, world, start if days else None)
        return found

    def explanation(
        self, outcomes: Sequence[Outcome], trades: Sequence[Position], rows: Sequence[PositionResult]
    ) -> tuple[Explanation, list[Notice]]:
        """Returns the parts of the change, given the outcomes of all its chunks and today's rows."""
        earlier, rates = self._earlier, self._plan.currencies.rates
        steps_of = {place: steps for outcome in outcomes for place, steps in outcome}
        # A trade that failed in either run has a change that is not known, and is no gain or loss of its whole value.
        failed = {row.id for row in rows if row.error}
        pairs = list(zip(earlier.portfolio.trades, earlier.values, strict=True))
        failed |= {trade.id for trade, value in pairs if value is None}
        not_explained = [row.id for row in rows if row.id in failed]
        today = {
            trade.id: (trade, row.value)
            for trade, row in zip(trades, rows, strict=True)
            if row.value and row.id not in failed
        }
        total = sum(
            (converted(np.array(figure_of(value)), rates[trade.underlying]) for trade, value in today.values()),
            np.zeros(3),
        )
        parts = {name: np.zeros(3) for name in (*_STEPS, "fx", "trades", "value_before", "cash_paid")}
        in_part = []
        for place, (trade, value) in enumerate(pairs):
            if value is None or trade.id in failed:
                continue
            old_rate = self._old_rates[trade.underlying]
            new_rate = rates.get(trade.underlying, old_rate)
            steps = steps_of.get(place, {})
            if None in steps.values() or (place not in steps_of and trade.underlying in self._plan.request.underlyings):
                in_part.append(trade.id)
            links = {
                step: (converted(np.array(each[0]), trade.quantity), each[1]) for step, each in steps.items() if each
            }
            same, value_now = today.get(trade.id, (None, None))
            goes_on = same and (same.underlying, same.product, same.quantity) == (
                trade.underlying,
                trade.product,
                trade.quantity,
            )
            if goes_on and value_now:  # the chain ends at today's own figure
                last = next(reversed(steps), "model")
                if steps or value_now.value != value.value:
                    paid = next((cash for _, cash in reversed(links.values())), 0.0)
                    links[last] = np.array(figure_of(value_now)), paid
                del today[trade.id]

            figure, cash = np.array(figure_of(value)), 0.0
            parts["value_before"] += converted(figure, old_rate)
            for step, (after, unit_cash) in links.items():
                change = after + _MINUS * figure + [trade.quantity * unit_cash - cash, 0.0, 0.0]
                parts[step] += converted(change, old_rate)
                figure, cash = after, trade.quantity * unit_cash
            parts["fx"] += converted(figure + np.array([cash, 0.0, 0.0]), new_rate - old_rate)
            parts["cash_paid"][0] += new_rate * cash
            if not goes_on:
                parts["trades"] += converted(figure, -new_rate)
        for trade, value_now in today.values():
            parts["trades"] += converted(np.array(figure_of(value_now)), rates[trade.underlying])
        change = total + _MINUS * parts["value_before"] + parts["cash_paid"]
        estimates = {name: summed(figure) for name, figure in parts.items()}
        explanation = Explanation(since=earlier.job_id, change=summed(change), not_explained=not_explained, **estimates)
        return explanation, _notices(in_part, not_explained)


def _with_cash(unit: object, terms: AnyProduct, world: World, since: Market | None) -> tuple[list[float], float] | None:
    """Returns a unit's figure and what it has paid since an earlier day, or None if either cannot be found."""
    if not isinstance(unit, UnitFigures):
        return None
    if since is None:
        return unit.today[0].tolist(), 0.0
    trade = attempt(resolve, terms, world, since)
    return None if isinstance(trade, TradeFailure) else (unit.today[0].tolist(), trade.cash_paid)


def _notices(in_part: list[str], not_explained: list[str]) -> list[Notice]:
    return summaries(
        [*((name, "explained_in_part") for name in in_part), *((name, "not_explained") for name in not_explained)]
    )
