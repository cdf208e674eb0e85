"""What a scenario does to an underlying's marks."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from saltus.contracts.base import MAX_YEARS, suggestion
from saltus.contracts.results import Notice, listed
from saltus.contracts.risk import Marks, RiskRequest, Scenario, Shock
from saltus.errors import InvalidRequest, refusal
from saltus.market import Market
from saltus.market.greeks import EVERY_PARAMETER, spelt_out
from saltus.market.later import after_days
from saltus.methods.core.problem import World
from saltus.models import model_of

_MARKET_FIELDS = ("spot", "rate", "dividend_yield")
_VOLATILITY, _DAYS = "volatility", "valuation_date"
_COMMON_FIELDS = (*_MARKET_FIELDS, _VOLATILITY, _DAYS)
MOST_DAYS = 365 * MAX_YEARS // 10
MOST_DAYS_IN_ALL = 200_000  # a ladder of every day for a year and a half
_MOST_TRIES, _DATES_A_TRY = 3000, 40  # shocks that planning applies, in about 0.2 s

# By field: the size from which a shock may have been meant as a percentage, and that from which it can only have been.
_RELATIVE_LIMITS = {"spot": (2, 5), _VOLATILITY: (5, 10)}
_ABSOLUTE_LIMITS = {"rate": (0.25, 1), "dividend_yield": (0.25, 1), _VOLATILITY: (1, 5)}

LEAST_VOLATILITY_LEFT = 0.1
"""The share of a tenor's volatility that no shock takes away."""

AddVolatility = Callable[[Marks, float], tuple[Marks, list[float]]]
"""Returns the marks with this much more at-the-money volatility, and the tenors that could not move by all of it."""


class Moved(NamedTuple):
    """An underlying in one state of the world."""

    marks: Marks
    todays_close: float
    """A shock moves the spot, but not a close that has been made."""
    days: int = 0
    """How many have passed."""
    capped: tuple[float, ...] = ()
    """The tenors, in years, whose volatility could not move by the whole of a shock."""

    @property
    def world(self) -> World:
        return World.of(self.marks.market, self.marks.model, self.todays_close)


class ShocksByUnderlying:
    """Finds the shocks that may touch an underlying, without going through every other's."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = scenarios
        self._ranks: dict[int, dict[str | None, list[int]]] = {}

    def of(self, place: int, underlying: str) -> list[Shock]:
        """Returns those of one scenario, in their order."""
        shocks = self._scenarios[place].shocks
        if place not in self._ranks:
            self._ranks[place] = {}
            for rank, shock in enumerate(shocks):
                self._ranks[place].setdefault(shock.underlying, []).append(rank)
        ranks = self._ranks[place]
        return [shocks[rank] for rank in sorted(ranks.get(None, []) + ranks.get(underlying, []))]


def _fields_of(marks: Marks) -> set[str]:
    return {*_COMMON_FIELDS, *spelt_out([EVERY_PARAMETER], model_of(marks.model))}


def _apply(shock: Shock, marks: dict[str, Any]) -> None:
    """Moves one field of dumped marks. Every pillar of a curve moves, and every scale of a term structure."""

    def moved(value: float) -> float:
        return value * (1 + (shock.relative or 0.0)) + (shock.absolute or 0.0)

    if shock.field == _VOLATILITY:
        structure = marks["model"].setdefault("term_structure", {"times": [1.0], "scales": [1.0]})
        structure["scales"] = list(map(moved, structure["scales"]))
        return
    *parents, name = ["market", shock.field] if shock.field in _MARKET_FIELDS else shock.field.split(".")
    holder = marks
    for parent in parents:
        holder = holder[parent]
    if isinstance(holder[name], dict):
        holder[name]["zero_rates"] = [moved(rate) for rate in holder[name]["zero_rates"]]
    else:
        holder[name] = moved(holder[name])


def _with_shock(marks: Marks, shock: Shock) -> Marks:
    dumped = marks.model_dump(exclude={"market": {"history"}})  # the history is long, and does not move
    _apply(shock, dumped)
    moved = Marks.parse(dumped)
    return moved.model_copy(update={"market": moved.market.model_copy(update={"history": marks.market.history})})


def shocked(marks: Marks, given: Sequence[Shock], add_volatility: AddVolatility) -> Moved | None:
    """Returns an underlying after those of these shocks whose fields it has, or None if none moves it."""
    shocks = [each for each in given if each.size and (each.field in _COMMON_FIELDS or each.field in _fields_of(marks))]
    close, days, capped = marks.market.spot, 0, list[float]()
    for shock in shocks:
        if shock.field == _DAYS:
            marks = after_days(marks, int(shock.size), close)
            close, days = marks.market.spot, days + int(shock.size)
        elif shock.field == _VOLATILITY and shock.absolute:
            marks, tenors = add_volatility(marks, shock.absolute)
            capped += tenors
        else:
            marks = _with_shock(marks, shock)
    return Moved(marks, close, days, tuple(capped)) if shocks else None


def after_return(marks: Marks, simple_return: float) -> Moved | None:
    """Returns the underlying after its spot has made this return, or None if that is 0."""
    if not simple_return:
        return None
    market = marks.market.model_copy(update={"spot": marks.market.spot * (1 + simple_return)})
    return Moved(marks.model_copy(update={"market": market}), marks.market.spot)


def _roughly_add_volatility(marks: Marks, amount: float) -> tuple[Marks, list[float]]:
    """Only checks that a year has so much volatility to lose. To add it needs a method, and is left to the run."""
    volatility = model_of(marks.model).deviation(Market(marks.market, marks.model.term_structure).clock.at(1.0))
    if volatility + amount < LEAST_VOLATILITY_LEFT * volatility:
        raise refusal("volatility", f"It is {volatility:.3g}, and a tenth of it must be left: use a relative shock")
    return marks, []


def check_scenarios(request: RiskRequest) -> None:
    """Refuses a shock that moves nothing, and a scenario that takes any marks out of their domain.

    Only so many are tried here, the largest shocks first. In the run, any other that does so fails that underlying's trades.
    """
    if not request.scenarios:
        return
    fields: dict[str | None, set[str]] = {name: _fields_of(marks) for name, marks in request.underlyings.items()}
    fields[None] = set(_COMMON_FIELDS).union(*fields.values())
    for place, scenario in enumerate(request.scenarios):
        for rank, shock in enumerate(scenario.shocks):
            if fault := _fault_in(shock, fields):
                raise refusal(f"scenarios.{place}.shocks.{rank}.{fault[0]}", fault[1])
    _check_days(request.scenarios)
    work, by_underlying = 0.0, ShocksByUnderlying(request.scenarios)
    for place, underlying in _likeliest_to_fail(request):
        shocks = by_underlying.of(place, underlying)
        days = sum(shock.size for shock in shocks if shock.field == _DAYS)
        work += 1 + len(shocks) + (days + len(shocks) * _count_dates(request.underlyings[underlying])) / _DATES_A_TRY
        if work > _MOST_TRIES:
            return
        try:
            shocked(request.underlyings[underlying], shocks, _roughly_add_volatility)
        except InvalidRequest as error:
            raise out_of_domain(place, underlying, error) from None


def _count_dates(marks: Marks) -> int:
    """Returns how many pillars, dividends, holidays and closes a shock has to copy."""
    market = marks.market
    curves = (market.rate, market.dividend_yield, marks.model.term_structure)
    pillars = sum(len(getattr(curve, "times", ())) for curve in curves)
    return pillars + len(market.dividends) + len(getattr(market.calendar, "holidays", ())) + len(market.history) // 10


def out_of_domain(place: int, underlying: str, error: InvalidRequest) -> InvalidRequest:
    message = f"It takes {underlying} out of its domain, so make it smaller (-20% is -0.2). {error}"
    return refusal(f"scenarios.{place}", message)


def _likeliest_to_fail(request: RiskRequest) -> Iterator[tuple[int, str]]:
    """Yields the place of each scenario with each underlying. The least and the greatest shock of each kind come first."""
    sizes: dict[tuple[str, bool], list[tuple[float, int, str]]] = defaultdict(list)
    for place, scenario in enumerate(request.scenarios):
        for shock in scenario.shocks:
            sizes[shock.field, shock.relative is None].append((shock.size, place, shock.underlying or ""))
    extremes = sorted({extreme(own)[1:] for own in sizes.values() for extreme in (min, max)})
    yield from ((place, name) for place, name in extremes if name)
    yield from ((place, name) for name in request.underlyings for place, named in extremes if not named)
    yield from product(range(len(request.scenarios)), request.underlyings)


def _check_days(scenarios: Sequence[Scenario]) -> None:
    """Each day that passes makes a close, which the run holds."""
    in_all = 0.0
    for place, scenario in enumerate(scenarios):
        by_name = Counter[str | None]()
        for shock in scenario.shocks:
            by_name[shock.underlying] += int(shock.size) if shock.field == _DAYS else 0
        days = by_name.pop(None, 0) + max(by_name.values(), default=0)
        if days > MOST_DAYS:
            raise refusal(f"scenarios.{place}", f"At most {MOST_DAYS:,} days may pass in one scenario: give fewer")
        in_all += days
    if in_all > MOST_DAYS_IN_ALL:
        raise refusal(
            "scenarios", f"At most {MOST_DAYS_IN_ALL:,} days may pass, over all of them: split them among runs"
        )


def _percentage_limits(shock: Shock) -> tuple[float, float]:
    return (_RELATIVE_LIMITS if shock.relative else _ABSOLUTE_LIMITS).get(shock.field, (math.inf, math.inf))


def percentage_warnings(scenarios: Sequence[Scenario]) -> list[Notice]:
    """Returns a warning that names the scenarios with a shock so large that it may have been meant as a percentage."""
    names = [
        scenario.name
        for scenario in scenarios
        if any(abs(shock.size) >= _percentage_limits(shock)[0] for shock in scenario.shocks)
    ]
    message = (
        f"These scenarios have a shock of hundreds of percent, or of 25 points or more in a rate: {listed(names)}."
    )
    return [Notice(code="looks_like_percent", message=f"{message} Write 5% or 5 points as 0.05.")] if names else []


def _fault_in(shock: Shock, fields: dict[str | None, set[str]]) -> tuple[str, str] | None:
    """Returns a shock's faulty field and why. `fields` has those that each underlying has, and under None those of any."""
    if shock.underlying not in fields:
        return "underlying", f"There are no marks for {shock.underlying!r}: check its spelling"
    if len(fields) > 1 and shock.field not in fields[shock.underlying]:
        cure = f"Use {', '.join(_COMMON_FIELDS)}, or model.<parameter> of a model that is shocked"
        return "field", suggestion(shock.field, _COMMON_FIELDS) + cure
    if abs(shock.size) >= _percentage_limits(shock)[1]:
        message = f"This is a move of {shock.size:,.0%}: write {shock.size:g}% as {shock.size / 100:g}"
        return "relative" if shock.relative else "absolute", message
    days = shock.absolute
    if shock.field == _DAYS and not (days is not None and days.is_integer() and 0 <= days <= MOST_DAYS):
        return "absolute", f"Give the days that pass, as a whole number from 0 to {MOST_DAYS:,}"
    return None
