"""A few trades in one world, today and in every other state of the world. All figures are for one unit."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from saltus.batch.columns import Columns, value_in_columns
from saltus.batch.failures import attempt
from saltus.claims.trade import Trade
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import PriceResult, TemplateUsed, TradeFailure
from saltus.contracts.status import Status
from saltus.errors import NumericalError
from saltus.hedging.minimum_variance import Hedge, minimum_variance_delta, with_hedge
from saltus.laws.cache import TableStore
from saltus.market.world import World
from saltus.methods.core.deterministic import Solve
from saltus.methods.core.method import Pricing
from saltus.methods.core.problem import PRICE
from saltus.methods.simulation.run.monte_carlo import MonteCarloRun
from saltus.methods.simulation.run.replay import Replayed
from saltus.methods.start import start_pricings
from saltus.numerics.arrays import Array
from saltus.planning.positions import Held
from saltus.planning.price import Question, as_valued, plan_trade
from saltus.products import market_of, resolve, resolve_after_close, resolve_in_bumps, terms_after
from saltus.programs.operations import HOLDER
from saltus.risk.days import prices_after
from saltus.risk.exercise import should_be_exercised
from saltus.risk.figures import BIAS, VALUE, as_numbers
from saltus.risk.states import RunWorlds, WorldState

Limit = Callable[[], AbstractContextManager[None]]
"""Gives a context that fails the trade in it, if that takes too long."""

_LARGEST_FIGURE = 1e250  # times the square of the largest quantity, a book's sum of them is still finite


@dataclass(eq=False)
class UnitFigures:
    """One unit of a trade. Its arrays have a row for each of the worlds' states."""

    estimates: list[dict[str, Any]]
    """The fields of today's price, of each Greek and of each bucket."""
    method: str
    figures: Array
    """By state, then the price and each Greek, and then VALUE, VARIANCE and BIAS. NaN values are still to be found."""
    change_variances: Array
    """Of each state's price less today's, where common random numbers have measured it; and NaN elsewhere."""
    warnings: list[str] = field(default_factory=list)
    state_warnings: dict[int, list[str]] = field(default_factory=dict)
    """By the state's place."""
    status: Status = Status.LIVE
    template: TemplateUsed | None = None
    simulation: Pricing | None = None
    """Today's, if it drew paths, for other worlds to be valued on."""

    @classmethod
    def blank(cls, estimates: list[dict[str, Any]], method: str, states: int) -> "UnitFigures":
        figures = np.zeros((states, len(estimates), 3))
        figures[:, 0, VALUE] = np.nan
        return cls(estimates, method, figures, np.full(states, np.nan))

    @property
    def today(self) -> Array:
        return as_numbers(self.estimates)


def _estimates(result: PriceResult) -> list[dict[str, Any]]:
    return [dict(vars(each)) for each in (result.price, *result.risks.values())]


class Revaluation:
    """Values trades that are asked the same question, but for their seeds."""

    def __init__(self, worlds: RunWorlds, question: Question, tables: TableStore, limit: Limit) -> None:
        """Each trade is valued within a `limit`, which may fail it."""
        self._worlds = worlds
        self._states = list(worlds.states.values())
        self._question = question
        self._tables = tables
        self._limit = limit

    def units(self, positions: Sequence[Held | TradeFailure], seeds: Sequence[int]) -> list[UnitFigures | TradeFailure]:
        """Returns the figures of one unit of each position, or why it has none."""
        places = [place for place, each in enumerate(positions) if isinstance(each, Held)]
        products, quick = [each.terms for each in positions if isinstance(each, Held)], dict[int, UnitFigures]()
        for columns in value_in_columns(products, self._worlds.today, self._question):
            if isinstance(found := attempt(self._in_columns, columns, products), list):
                quick.update(zip((places[rank] for rank in columns.places), found, strict=True))
        return [
            attempt(self._completed, quick.get(place), each, seed) if isinstance(each, Held) else each
            for place, (each, seed) in enumerate(zip(positions, seeds, strict=True))
        ]

    def _completed(self, unit: UnitFigures | None, position: Held, seed: int) -> UnitFigures:
        if unit is None or np.isnan(unit.figures[:, 0, VALUE]).any():
            with self._limit():
                unit = self._alone(position.terms, self._question._replace(seed=seed), unit)
            if (np.abs(np.vstack([unit.today, *unit.figures])) > _LARGEST_FIGURE).any():
                raise NumericalError("Its figures are too large to add up: check its terms and its marks")
        if position.is_exercised and unit.status is not Status.CALLED:
            unit.status, unit.warnings = Status.EXERCISED, []
        return unit

    def _in_columns(self, columns: Columns, products: list[AnyProduct]) -> list[UnitFigures]:
        figures = np.zeros((len(columns.places), len(self._states), columns.values.shape[1], 3))
        figures[:, :, 0, VALUE] = np.nan
        plain = [
            rank for rank, state in enumerate(self._states) if not (state.days or state.wants_greeks or state.move)
        ]
        if plain:
            found = columns.prices_in([self._states[rank].world for rank in plain])
            figures[:, plain, 0, VALUE], figures[:, plain, 0, BIAS] = found
        if days := [rank for rank, state in enumerate(self._states) if state.move]:
            found = prices_after(columns, self._worlds.today, [self._states[rank] for rank in days])
            figures[:, days, 0, VALUE], figures[:, days, 0, BIAS] = found
        for rank, state in enumerate(self._states):
            if state.days or state.wants_greeks:
                aged = [self._terms_in(products[place], state) for place in columns.places]
                question = _in_a_state(self._question, state)
                for own in value_in_columns(aged, state.world, question):
                    figures[own.places, rank, : own.values.shape[1], VALUE] = own.values
                    figures[own.places, rank, : own.values.shape[1], BIAS] = own.biases
        unmeasured, method = np.full(len(self._states), np.nan), columns.plan.method.name
        return [
            UnitFigures(today, method, own, unmeasured.copy())
            for today, own in zip(columns.estimates(), figures, strict=True)
        ]

    def _trade_in(self, terms: AnyProduct, state: WorldState, world: World) -> Trade:
        """Returns the trade as it is in a state, in that state's world or in a bump of it."""
        if not state.days:
            return resolve_after_close(terms, self._worlds.today, world)
        return resolve(self._terms_in(terms, state), world, since=self._worlds.dated_today.base.market.today)

    def _hedge(self, terms: AnyProduct, state: WorldState, question: Question) -> Hedge | None:
        return minimum_variance_delta(partial(self._trade_in, terms, state), state.world, question, self._tables)

    def _terms_in(self, terms: AnyProduct, state: WorldState) -> AnyProduct:
        return terms_after(terms, state.days, market_of(terms, self._worlds.dated_today)) if state.days else terms

    def _alone(self, terms: AnyProduct, question: Question, unit: UnitFigures | None) -> UnitFigures:
        """Returns the trade valued as a single price would be, today and in the states that it still lacks."""
        world = self._worlds.today
        trade = resolve_after_close(terms, world, world)
        plan = plan_trade(trade, world, question)
        (today,) = start_pricings([plan], self._tables)
        hedge = self._hedge(terms, WorldState(world, wants_greeks=True), question)
        if unit is None:
            if isinstance(today, MonteCarloRun) and self._states:
                today.expect_replay()
            result = with_hedge(today.run(), hedge, question, world)
            unit = UnitFigures.blank(_estimates(result), result.method.type, len(self._states))
            unit.warnings = [notice.code for notice in result.warnings]
            unit.status, unit.simulation = trade.status, today if result.paths else None
            unit.template = trade.template
            is_taken = any(right.side == HOLDER and right.amount == result.price.value for right in trade.rights_today)
            if is_taken or (
                not trade.status.has_ended
                and should_be_exercised(terms, result.price, self._worlds, question, self._tables)
            ):
                unit.warnings.append("exercise_now")
        if self._states and isinstance(today, Solve) and today.serves_scenarios:
            self._from_todays_solve(terms, today, unit)
        # A default tolerance follows the spot, but every state is held to today's.
        self._in_states(terms, question, plan.problem.goal.tolerances.get(PRICE), today, unit)
        if np.isfinite(unit.change_variances).any():  # a replay may have given today more paths
            unit.estimates = _estimates(with_hedge(today.result(), hedge, question, world))
        return unit

    def _from_todays_solve(self, terms: AnyProduct, today: Solve, unit: UnitFigures) -> None:
        """Finds those of the states' prices that today's grid can give, with no plan for each."""
        ranks = [rank for rank, state in enumerate(self._states) if not (state.days or state.wants_greeks)]
        worlds, places = [self._states[rank].world for rank in ranks], list(self._worlds.states)
        scenarios = list(map(as_valued, resolve_in_bumps(terms, self._worlds.today, worlds), worlds))
        values, biases = today.scenario_prices(scenarios)
        unit.figures[ranks, 0, VALUE], unit.figures[ranks, 0, BIAS] = values, biases
        for rank, (trade, _) in zip(ranks, scenarios, strict=True):
            if trade.warnings:
                unit.state_warnings[places[rank]] = [notice.code for notice in trade.warnings]

    def _in_states(
        self, terms: AnyProduct, asked: Question, tolerance: float | None, today: Pricing, unit: UnitFigures
    ) -> None:
        """Starts the states together, so that they share transforms, grids and random numbers."""
        asked = asked._replace(accuracy=asked.accuracy.model_copy(update={"tolerance": tolerance}))
        places, plans, paid = list(self._worlds.states), [], []
        ranks = np.flatnonzero(np.isnan(unit.figures[:, 0, VALUE])).tolist()
        for state in (self._states[rank] for rank in ranks):
            trade = self._trade_in(terms, state, state.world)
            plans.append(plan_trade(trade, state.world, _in_a_state(asked, state)))
            paid.append(trade.cash_paid + trade.shares_held * state.start.base.yield_paid)
        bases = [today if today.finished else None for _ in plans]
        for rank, pricing, cash in zip(ranks, start_pricings(plans, self._tables, bases), paid, strict=True):
            state = self._states[rank]
            question = _in_a_state(asked, state)
            result = with_hedge(pricing.run(), self._hedge(terms, state, question), question, state.world)
            numbers = as_numbers(_estimates(result))
            numbers[0, VALUE] += cash
            unit.figures[rank, : len(numbers)] = numbers
            if codes := [notice.code for notice in result.warnings if notice.code != "expired"]:
                unit.state_warnings[places[rank]] = codes
            if isinstance(pricing, Replayed) and pricing.change_error is not None:
                unit.change_variances[rank] = pricing.change_error**2


def _in_a_state(question: Question, state: WorldState) -> Question:
    """Returns what is asked of a trade in another state than today's, which is never buckets."""
    return question.without_buckets() if state.wants_greeks else question.price_alone()
