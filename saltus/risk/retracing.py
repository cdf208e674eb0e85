"""How an earlier position came to today's value: it is valued again as one thing after another becomes today's.

The chain starts at the earlier run's own figure and ends at today's, so its links add up. All is in the trade's currency.
"""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from saltus.batch.columns import value_in_columns
from saltus.batch.failures import attempt
from saltus.contracts.books import Marks
from saltus.contracts.methods import Auto, MonteCarlo
from saltus.contracts.results import TradeFailure
from saltus.laws.cache import TableStore
from saltus.market import Market
from saltus.market.steps import days_between, steps_between
from saltus.market.world import World
from saltus.methods.core.method import Plan, Pricing
from saltus.methods.core.problem import PathRule
from saltus.methods.simulation.run.weighted_sums import std_error_of_sum
from saltus.methods.start import start_pricings
from saltus.numerics.arrays import Array
from saltus.planning.positions import Held, held
from saltus.planning.price import Question, plan_trade
from saltus.products import resolve, terms_after
from saltus.risk.figures import VALUE, VARIANCE, converted, figure_of
from saltus.risk.holdings import Holding
from saltus.risk.revaluation import Limit, UnitFigures

_MINUS = np.array([-1.0, 1.0, 1.0])  # errors add when a figure is taken away


class Move(NamedTuple):
    """What a position did from its last valuation to today, had it been left alone. It is stored as JSON."""

    links: dict[str, list[float]]
    """The figure of each step's change in its value and its cash."""
    change: list[float]
    """The figure of their sum."""
    value: list[float]
    """Today's."""
    cash: float
    """Paid since, with any correction of what it paid before."""
    has_ended: bool
    is_whole: bool
    """False if a step could not be valued, so that a later link holds its change."""


class _Point(NamedTuple):
    """A position after one step."""

    figure: Array
    cash: float = 0.0
    simulation: Pricing | None = None
    quantity: float = 0.0
    """The multiple of the simulation's price that the figure is."""
    offset: float = 0.0
    """By how much a reported figure differs from that multiple, as it was found on other paths."""


def cash_since(position: Held, world: World, day: date | None) -> float:
    """Returns what a position has paid from a day on, but for a dividend yield; or refuses a history that cannot say."""
    return position.quantity * resolve(position.terms, world, day).cash_paid if day else 0.0


def cash_to_date(position: Held, world: World, day: date | None) -> float:
    """Returns what `cash_since` does, with any dividend yield at today's spot."""
    market = world.only.market
    if day is None or day >= market.today:
        return 0.0
    trade = resolve(position.terms, world, day)
    return position.quantity * (trade.cash_paid + trade.shares_held * market.yield_over((market.today - day).days))


class Retracing:
    """From one underlying's earlier marks to today's."""

    def __init__(self, before: Marks, today: World) -> None:
        self._before = World.of_one(before.market, before.model)
        self._days = days_between(before, today.only.marks)
        self.today = today
        steps = steps_between(before, today.only.marks)
        self._last = next(reversed(steps), "model")
        self._steps = {
            name: World.of_one(marks.market, marks.model) for name, marks in steps.items() if name != self._last
        }
        self._uncorrected = self._steps.get("time", self._before) if "corrections" in steps else None
        self._is_unchanged = not steps

    def position(self, holding: Holding, world: World) -> Held:
        """Returns an earlier position at today's date, in the shares of today's world or of a step's."""
        market = world.only.market
        position = held(holding.stated if market.shares.ratios else holding.trade, market)
        if position.is_exercised or not self._days:
            return position
        return position._replace(terms=terms_after(position.terms, self._days, self._start(market)))

    def _start(self, market: Market) -> Market:
        """Returns the earlier market, with its spot in this one's shares."""
        before = self._before.only
        ratio = market.shares.between(before.market.today, market.today)
        return before.market if ratio == 1 else Market(before.marks.with_market(spot=before.market.spot / ratio).market)

    def moves(
        self,
        holdings: Sequence[Holding],
        units: Sequence[UnitFigures],
        questions: Sequence[Question],
        tables: TableStore,
        limit: Limit,
    ) -> list[Move | TradeFailure]:
        """Returns each holding's move, or why its cash is not known. `units` are their figures today."""
        quick = attempt(self._in_columns, holdings, questions[0])
        found = [None] * len(holdings) if isinstance(quick, TradeFailure) else quick
        return [attempt(self._move, *own, tables, limit) for own in zip(holdings, units, questions, found, strict=True)]

    def _in_columns(self, holdings: Sequence[Holding], question: Question) -> list[dict[str, _Point] | None]:
        """Returns the steps of those that are live options on one price. These have paid nothing."""
        found: list[dict[str, _Point] | None] = [None] * len(holdings)
        worlds, today = list(self._steps.values()), self.today.only.market
        markets = [world.only.market for world in worlds]
        if not worlds or any(
            (each.shares.ratios, each.days_a_year) != (today.shares.ratios, today.days_a_year) for each in markets
        ):
            return found
        positions = [self.position(holding, self.today) for holding in holdings]
        for columns in value_in_columns([each.terms for each in positions], worlds[0], question.price_alone()):
            values, biases = columns.prices_in(worlds)
            for place, own in zip(columns.places, np.stack([values, np.zeros_like(values), biases], -1), strict=True):
                if np.isfinite(own).all():
                    found[place] = dict(
                        zip(self._steps, map(_Point, converted(own, positions[place].quantity)), strict=True)
                    )
        return found

    def _move(
        self,
        holding: Holding,
        unit: UnitFigures,
        question: Question,
        steps: dict[str, _Point] | None,
        tables: TableStore,
        limit: Limit,
    ) -> Move:
        quantity = (
            self.position(holding, self.today).quantity
            if self.today.only.market.shares.ratios
            else holding.trade.quantity
        )
        start = _Point(np.array(figure_of(holding.value)))
        end = _Point(converted(unit.today[0], quantity), 0.0, unit.simulation, quantity)
        if steps is None:
            correction = self._correction_of_cash(holding)
            end = end._replace(cash=self._cash(holding, self.today) + correction)
            if self._is_unchanged and end.figure[VALUE] == holding.value.value:
                return Move({}, [0.0] * 3, end.figure.tolist(), 0.0, unit.status.has_ended, is_whole=True)
            with limit():
                found = attempt(self._one_by_one, holding, unit, question, correction, tables)
            start, steps = (start, {}) if isinstance(found, TradeFailure) else found
        points = [start, *steps.values(), end]
        links = dict(zip([*steps, self._last], map(_link, points, points[1:]), strict=True))
        change = _link(start, end) if len(links) > 1 else links[self._last]
        return Move(
            _within_their_sum(links, change) if unit.simulation else links,
            change,
            end.figure.tolist(),
            end.cash,
            unit.status.has_ended,
            len(steps) == len(self._steps),
        )

    def _cash(self, holding: Holding, world: World) -> float:
        """Returns what a position has paid since it was last valued. A yield is paid at the earlier spot."""
        if not self._days:
            return 0.0
        position = self.position(holding, world)
        trade = resolve(position.terms, world, holding.day)
        return position.quantity * (
            trade.cash_paid + trade.shares_held * self._start(world.only.market).yield_over(self._days)
        )

    def cash_to_date(self, holding: Holding, since: date | None) -> float:
        """Returns what an earlier position has paid from a day on, by today's past."""
        return cash_to_date(self.position(holding, self.today), self.today, since)

    def _correction_of_cash(self, holding: Holding) -> float:
        """Returns by how much today's past changes what a position paid before it was last valued."""
        if self._uncorrected is None:
            return 0.0

        def paid_before(world: World) -> float:
            position = self.position(holding, world)
            return cash_since(position, world, holding.account.held_since) - cash_since(position, world, holding.day)

        booked = attempt(paid_before, self._uncorrected)  # if that past cannot say, nothing of it was booked
        return 0.0 if isinstance(booked, TradeFailure) else paid_before(self.today) - booked

    def _one_by_one(
        self, holding: Holding, unit: UnitFigures, question: Question, correction: float, tables: TableStore
    ) -> tuple[_Point, dict[str, _Point]]:
        """Returns the start, and each step that can be valued. They share transforms, grids and today's random numbers."""
        worlds = dict(self._steps)
        positions = {name: self.position(holding, world) for name, world in worlds.items()}
        if holding.value.std_error:  # its earlier paths are drawn again, to measure the noise of the change
            worlds[""], positions[""] = self._before, held(holding.trade, self._before.only.market)
        question = question.price_alone()._replace(paths=PathRule.AS_TODAY)
        if unit.simulation and isinstance(
            question.method, Auto
        ):  # a price alone might be taken off today's paths, to a grid
            question = question._replace(method=MonteCarlo())

        def planned(name: str, position: Held) -> tuple[Plan, float]:
            world = worlds[name]
            cash = self._cash(holding, world) + correction * (name != "time") if name else 0.0
            return plan_trade(resolve(position.terms, world), world, question), cash

        tried = {name: attempt(planned, name, each) for name, each in positions.items()}
        plans = {name: each for name, each in tried.items() if not isinstance(each, TradeFailure)}
        pricings = start_pricings([plan for plan, _ in plans.values()], tables, [unit.simulation] * len(plans))
        points = {}
        for (name, (_, cash)), pricing in zip(plans.items(), pricings, strict=True):
            result, quantity = pricing.run(), positions[name].quantity
            points[name] = _Point(
                converted(np.array(figure_of(result.price)), quantity),
                cash,
                pricing if result.paths else None,
                quantity,
            )
        start = _Point(np.array(figure_of(holding.value)))
        if again := points.pop("", None):
            start = again._replace(figure=start.figure, offset=holding.value.value - again.figure[VALUE])
        return start, points


def _within_their_sum(links: dict[str, list[float]], change: list[float]) -> dict[str, list[float]]:
    """A link is the whole change less the other links, so it has no more noise than they have together."""
    errors = {name: math.sqrt(link[VARIANCE]) for name, link in links.items()}
    in_all = math.sqrt(change[VARIANCE]) + sum(errors.values())
    return {
        name: [value, min(errors[name], in_all - errors[name]) ** 2, bias] for name, (value, _, bias) in links.items()
    }


def _link(first: _Point, last: _Point) -> list[float]:
    """Returns the figure of the change in value and in cash, from one point to another."""
    change = last.figure + _MINUS * first.figure + [last.cash - first.cash, 0.0, 0.0]
    if first.simulation and last.simulation:
        on_same_paths = std_error_of_sum(
            last.simulation, {}, [(last.simulation, last.quantity), (first.simulation, -first.quantity)]
        )
        change[VARIANCE] = on_same_paths**2 + first.offset**2
    figure: list[float] = change.tolist() if change[VALUE] or change[VARIANCE] else [0.0] * 3
    return figure
