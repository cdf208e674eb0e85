"""How an earlier position came to today's value: it is valued again as one thing after another becomes today's.

The chain starts at the earlier run's own figure and ends at today's, so its links add up. All is in the trade's currency.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.batch.columns import value_in_columns
from saltus.batch.failures import attempt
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
from saltus.products import market_of, resolve, terms_after
from saltus.risk.booked import Booked
from saltus.risk.cash import paid_since
from saltus.risk.figures import VALUE, VARIANCE, converted, figure_of
from saltus.risk.revaluation import Limit, UnitFigures

_MINUS = np.array([-1.0, 1.0, 1.0])  # errors add when a figure is taken away
_ROUNDING = 1e-12  # of the cash that a position has paid
_BEFORE = "before"  # among the steps: the earlier day's own world


class Trail(NamedTuple):
    """What a position did from its last valuation to today, had it been left alone. It is stored as JSON."""

    links: dict[str, list[float]]
    """The figure of each step's change in its value and its cash."""
    change: list[float]
    """The figure of their sum."""
    value: list[float]
    """Today's."""
    paid: float
    """All that it has paid since its cash began to count, but for a dividend yield."""
    cash: float = 0.0
    """Paid since, with any correction of what it paid before."""
    yield_paid: float = 0.0
    """The part of that which is a dividend yield."""
    has_ended: bool = False
    is_whole: bool = False
    """False if a step could not be valued, so that a later link holds its change."""

    @classmethod
    def unknown(cls, booked: Booked, cash: float = 0.0) -> "Trail":
        """Returns that of a position which cannot be valued today: it is taken to have lost only the cash that it paid."""
        value, variance, bias = figure_of(booked.value) if booked.value else (0.0, 0.0, 0.0)
        return cls({}, [0.0] * 3, [value - cash, variance, bias], (booked.account.paid or 0.0) + cash, cash)


class Retraced(NamedTuple):
    """An earlier position, and what is known of it today."""

    booked: Booked
    unit: UnitFigures
    seed: int
    is_aged: bool
    """Whether its times in years have come closer. They have not if today's book states them again."""


class _Point(NamedTuple):
    """A position after one step."""

    figure: Array
    cash: float = 0.0
    simulation: Pricing | None = None
    quantity: float = 0.0
    """The multiple of the simulation's price that the figure is."""
    offset: float = 0.0
    """By how much a reported figure differs from that multiple, as it was found on other paths."""


class Retracing:
    """From the earlier world of one underlying, or of one basket, to today's."""

    def __init__(self, before: World, today: World, question: Question) -> None:
        self._before = before
        self._days = days_between(before.base.marks, today.base.marks)
        self._today = today
        self._question = question.price_alone()._replace(paths=PathRule.AS_TODAY)
        steps = steps_between(before, today)
        self._is_unchanged, self._last = not steps, next(reversed(steps), "model")
        self._steps = {name: world for name, world in steps.items() if name != self._last}

    def position(self, booked: Booked, is_aged: bool, world: World | None = None) -> Held:
        """Returns an earlier position at today's date, in the shares of a step's world or else of today's."""
        world = world or self._today
        position = held(booked.trade, world)
        if position.is_exercised or not (is_aged and self._days):
            return position
        start = market_of(booked.trade.product, self._before) if world.dependence else self._start(world.only.market)
        return position._replace(terms=terms_after(position.terms, self._days, start))

    def _start(self, market: Market) -> Market:
        """Returns the earlier market, with its spot in this one's shares."""
        before = self._before.base
        ratio = market.shares.between(before.market.today, market.today)
        return before.market if ratio == 1 else Market(before.marks.with_market(spot=before.market.spot / ratio).market)

    def trails(self, retraced: Sequence[Retraced], tables: TableStore, limit: Limit) -> list[Trail | TradeFailure]:
        """Returns each position's trail, or why its cash is not known."""
        quick = attempt(self._in_columns, retraced)
        found = {} if isinstance(quick, TradeFailure) else quick
        return [attempt(self._trail, each, found.get(place), tables, limit) for place, each in enumerate(retraced)]

    def cash_alone(self, booked: Booked) -> float:
        """Returns what an earlier position has paid that the ledger has not booked, but for a dividend yield."""
        return paid_since(self.position(booked, is_aged=True), self._today, booked.account.held_since) - (
            booked.account.paid or 0.0
        )

    def _in_columns(self, retraced: Sequence[Retraced]) -> dict[int, dict[str, _Point]]:
        """Returns the steps of those that are live options on one price, by their places."""
        if self._today.dependence:
            return {}
        worlds, today = list(self._steps.values()), self._today.only.market
        units = {(tuple(each.only.market.shares.ratios.items()), each.only.market.days_a_year) for each in worlds}
        if units != {(tuple(today.shares.ratios.items()), today.days_a_year)}:
            return {}
        positions, found = [self.position(each.booked, each.is_aged) for each in retraced], {}
        for columns in value_in_columns([each.terms for each in positions], worlds[0], self._question):
            values, biases = columns.prices_in(worlds)
            for place, own in zip(columns.places, np.stack([values, np.zeros_like(values), biases], -1), strict=True):
                if np.isfinite(own).all():
                    points = map(_Point, converted(own, positions[place].quantity))
                    found[place] = dict(zip(self._steps, points, strict=True))
        return found

    def _trail(self, retraced: Retraced, steps: dict[str, _Point] | None, tables: TableStore, limit: Limit) -> Trail:
        booked, unit, _, is_aged = retraced
        position = self.position(booked, is_aged)
        paid = paid_since(position, self._today, booked.account.held_since)
        cash, yield_paid = (0.0, 0.0) if steps else self._cash_of_the_days(booked, position, self._today)
        correction = 0.0 if booked.account.paid is None else paid - booked.account.paid - cash
        start = _Point(np.array(figure_of(booked.value) if booked.value else [0.0] * 3))
        end = _Point(converted(unit.today[0], position.quantity), cash + yield_paid, unit.simulation, position.quantity)
        if self._is_unchanged and end.figure[VALUE] == start.figure[VALUE]:
            start = end = _Point(end.figure * [1, 0, 0], end.cash)  # it is the very same estimate
        elif steps is None:
            found = attempt(self._one_by_one, retraced, start, tables, limit)
            start, steps = (start, {}) if isinstance(found, TradeFailure) else found
        steps = steps or {}
        points = [start, *steps.values(), end]
        links = dict(zip([*steps, self._last], map(_link, points, points[1:]), strict=True))
        change = _link(start, end)
        links = _within_their_sum(links, change) if unit.simulation else links
        if abs(correction) > _ROUNDING * abs(paid):
            links.setdefault("corrections", [0.0] * 3)[VALUE] += correction
            change[VALUE] += correction
            end = end._replace(cash=end.cash + correction)
        value = converted(unit.today[0], position.quantity).tolist()
        return Trail(
            links, change, value, paid, end.cash, yield_paid, unit.status.has_ended, len(steps) == len(self._steps)
        )

    def _cash_of_the_days(self, booked: Booked, position: Held, world: World) -> tuple[float, float]:
        """Returns what a position has paid since it was last valued, and its dividend yield apart, at the earlier spot."""
        if not (self._days and booked.day):
            return 0.0, 0.0
        market, since = world.base.market, max(booked.day, booked.account.held_since or booked.day)
        trade = resolve(position.terms, world, since)
        of_yield = trade.shares_held * self._start(market).yield_over(max((market.today - since).days, 0))
        return position.quantity * trade.cash_paid, position.quantity * of_yield

    def _one_by_one(
        self, retraced: Retraced, start: _Point, tables: TableStore, limit: Limit
    ) -> tuple[_Point, dict[str, _Point]]:
        """Returns the start, and each step that can be valued. They share transforms, grids and today's random numbers."""
        booked, unit, seed, is_aged = retraced
        question = self._question._replace(seed=seed)
        if unit.simulation and isinstance(question.method, Auto):
            question = question._replace(method=MonteCarlo())  # or a price alone might go to a grid

        def planned(name: str) -> tuple[Plan, float, float]:
            """Returns a step's plan, and the position's quantity and cash there."""
            if name == _BEFORE:
                world, position, cash = self._before, held(booked.trade, self._before), 0.0
            else:
                world, position = self._steps[name], self.position(booked, is_aged, self._steps[name])
                cash = sum(self._cash_of_the_days(booked, position, world))
            return plan_trade(resolve(position.terms, world), world, question), position.quantity, cash

        # The earlier paths are drawn again, to measure the noise of the change.
        names = [*self._steps, _BEFORE] if start.figure[VARIANCE] else list(self._steps)
        points = {}
        with limit():
            plans = {name: own for name in names if not isinstance(own := attempt(planned, name), TradeFailure)}
            pricings = start_pricings([plan for plan, _, _ in plans.values()], tables, [unit.simulation] * len(plans))
            for (name, (_, quantity, cash)), pricing in zip(plans.items(), pricings, strict=True):
                result = pricing.run()
                figure = converted(np.array(figure_of(result.price)), quantity)
                points[name] = _Point(figure, cash, pricing if result.paths else None, quantity)
        if again := points.pop(_BEFORE, None):
            start = again._replace(figure=start.figure, offset=start.figure[VALUE] - again.figure[VALUE])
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
