"""From earlier marks to today's, one thing at a time. Every step is at today's date and in today's shares."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from saltus.contracts.books import Marks
from saltus.contracts.ledger import PARTS_OF_CHANGE
from saltus.contracts.market import Dividend
from saltus.market.later import after_days, through_splits
from saltus.market.market import Market
from saltus.market.world import Underlying, World


def days_between(earlier: Marks, later: Marks) -> int:
    """Returns the days from one valuation date to the other, or 0 if either is not given."""
    first, last = earlier.market.valuation_date, later.market.valuation_date
    return (last - first).days if first and last else 0


def steps_between(before: World, now: World) -> dict[str, World]:
    """Returns the world after each step that changes it, by the name of its part of a profit. The last is today's."""
    of_members = {name: _steps(each.marks, now.underlyings[name].marks) for name, each in before.underlyings.items()}
    of_money = _steps(before.money.marks, now.money.marks) if before.money and now.money else {}
    worlds, world = {}, before
    for step in PARTS_OF_CHANGE:
        last = world
        if moved := {
            name: Underlying(own[step], own[step].market.spot) for name, own in of_members.items() if step in own
        }:
            world = replace(world, underlyings={**world.underlyings, **moved})
        if step in of_money and step != "spot":
            world = replace(world, money=Underlying.of(of_money[step]))
        if step == "correlation" and not _are_joined_alike(before, now):
            world = replace(world, dependence=now.dependence)
        if world is not last:
            worlds[step] = world
    return worlds


def _are_joined_alike(one: World, other: World) -> bool:
    first, second = one.dependence, other.dependence
    return (
        first is None
        or second is None
        or (first.shared_jumps == second.shared_jumps and np.array_equal(first.correlations, second.correlations))
    )


def _steps(before: Marks, now: Marks) -> dict[str, Marks]:
    then = before.market.valuation_date if now.market.valuation_date else None
    moves: dict[str, Callable[[Marks], Marks]] = {
        "time": lambda marks: _with_todays(_aged(marks, now, then) if then else marks, now, "time_of_day", "close"),
        "corrections": lambda marks: _corrected(marks, now, then, bool(before.market.days_to_close)) if then else marks,
        "spot": lambda marks: _with_todays(_at_todays_spot(marks, now), now, "history"),
        "rates": lambda marks: _with_todays(marks, now, "rate", "day_count", "calendar"),
        "dividends": lambda marks: _with_todays(marks, now, "dividend_yield", "dividends"),
        "model": lambda marks: _with_todays(marks, now, "surface", "dividend_model").model_copy(
            update={"model": now.model}
        ),
        "correlation": lambda marks: _with_todays(marks, now, "quanto"),
    }
    steps, marks = {}, before
    for name, move in moves.items():
        last, marks = marks, move(marks)
        if _what_counts(marks) != _what_counts(last):
            steps[name] = marks
    return steps


def _at_todays_spot(marks: Marks, now: Marks) -> Marks:
    return marks if marks.market.spot == now.market.spot else marks.at_spot(now.market.spot)


def _with_todays(marks: Marks, now: Marks, *names: str) -> Marks:
    return marks.with_market(**{name: getattr(now.market, name) for name in names})


def _what_counts(marks: Marks) -> tuple[Any, ...]:
    """Returns what is equal for two marks if no value can differ, however their dividends and splits are listed."""
    market = Market(marks.market)
    dividends = sorted(
        (round(market.ex_time(each), 12), each.amount or 0.0, each.fraction or 0.0)
        for each in marks.market.dividends
        if each.amount or each.fraction
    )
    return dict(marks.market) | {"dividends": dividends, "splits": market.shares.ratios}, marks.model


def _aged(before: Marks, now: Marks, then: date) -> Marks:
    """Returns the earlier marks at today's date, through the splits that there have been since."""
    days, day_of = days_between(before, now), Market(now.market).day_of
    if not days:
        return before
    aged = after_days(before, days, before.market.spot)
    splits = aged.market.splits + [each for each in now.market.splits if day_of(each.time) > then]
    return through_splits(aged.with_market(splits=splits), then)


def _corrected(marks: Marks, now: Marks, then: date, was_before_close: bool) -> Marks:
    """Returns the marks with the past as it is known today, up to what the earlier run reported."""
    day_of = Market(now.market).day_of

    def is_reported(dividend: Dividend) -> bool:
        return day_of(dividend.time) <= then

    closes = {
        day: close for day, close in now.market.history.items() if day < then or (day == then and not was_before_close)
    }
    return marks.with_market(
        history=marks.market.history | closes,
        dividends=[
            *filter(is_reported, now.market.dividends),
            *(each for each in marks.market.dividends if not is_reported(each)),
        ],
        splits=now.market.splits,
    )
