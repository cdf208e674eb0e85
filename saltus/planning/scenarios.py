"""From a scenario's shocks to bumps of the world, and the checks on them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import permutations, product

from saltus.contracts.base import MAX_YEARS, suggestion
from saltus.contracts.books import Marks
from saltus.contracts.results import Notice, listed
from saltus.contracts.risk import RiskRequest, Scenario, Shock
from saltus.errors import InvalidRequest, refusal
from saltus.market import TODAY, Market
from saltus.market.bump import bump, is_moved_by
from saltus.market.factors import Kind, RiskFactor
from saltus.market.volatility import LEAST_VOLATILITY_LEFT
from saltus.market.world import Underlying, World
from saltus.models.base import parameters_of
from saltus.planning.currencies import Currencies, currencies_shocked
from saltus.planning.held_baskets import is_basket_name

_VOLATILITY, _DAYS, _CORRELATION = Kind.VOLATILITY.value, Kind.TIME.value, Kind.CORRELATION.value
_SKEW = Kind.SKEW.value
_COMMON_FIELDS = tuple(kind.value for kind in Kind if kind is not Kind.PARAMETER)
MOST_DAYS = 365 * MAX_YEARS // 10
MOST_DAYS_IN_ALL = 200_000  # a ladder of every day for a year and a half
_MOST_TRIES, _DATES_A_TRY = 3000, 40  # shocks that planning applies, in about 0.2 s

# By field: the size from which a shock may have been meant as a percentage, and that from which it can only have been.
_RELATIVE_LIMITS = {"spot": (2, 5), _VOLATILITY: (5, 10), "dividends": (5, 10), "fx": (2, 5), _CORRELATION: (2, 5)}
_ABSOLUTE_LIMITS = {
    "rate": (0.25, 1),
    "dividend_yield": (0.25, 1),
    _VOLATILITY: (1, 5),
    _SKEW: (2, 5),
    _CORRELATION: (1.5, 2.5),
}


class ShocksByUnderlying:
    """Finds the shocks that may touch an underlying, without going through every other's."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self._scenarios = scenarios
        self._ranks: dict[int, dict[str | None, list[int]]] = {}

    def of(self, place: int, underlyings: Iterable[str]) -> list[Shock]:
        """Returns those of one scenario, in their order. A basket has one date, which is its latest member's."""
        shocks = self._scenarios[place].shocks
        if place not in self._ranks:
            self._ranks[place] = {}
            for rank, shock in enumerate(shocks):
                self._ranks[place].setdefault(shock.underlying, []).append(rank)
        ranks = self._ranks[place]
        own = [shocks[rank] for rank in sorted(rank for name in (None, *underlyings) for rank in ranks.get(name, []))]
        days: dict[str, float] = defaultdict(float)
        for shock in own:
            if shock.underlying and shock.field == Kind.TIME.value:
                days[shock.underlying] += shock.size
        earlier = days.keys() - {max(days, key=days.__getitem__, default=None)}
        return [shock for shock in own if shock.field != Kind.TIME.value or shock.underlying not in earlier]


def _parameters(marks: Marks) -> dict[str, float]:
    return {f"model.{name}": value for name, value in parameters_of(marks.model).items()}


def _fields_of(marks: Marks) -> set[str]:
    return {*_COMMON_FIELDS, *_parameters(marks)}


def _factor_of(shock: Shock) -> RiskFactor:
    kind, _, key = shock.field.partition(".")
    return RiskFactor(Kind(kind), key or None, shock.underlying)


def names_in(shock: Shock) -> list[str]:
    """Returns the underlyings that a shock names."""
    kind, _, other = shock.field.partition(".")
    return [name for name in (shock.underlying, other * (kind == _CORRELATION)) if name]


def moves_correlations(shock: Shock) -> bool:
    return _factor_of(shock).kind is Kind.CORRELATION


def shocked(world: World, shocks: Sequence[Shock]) -> World:
    """Returns the world after these shocks, or refuses one that leaves a domain. If none moves it, it is the same object."""
    for shock in shocks:
        factor = _factor_of(shock)
        if shock.size and (moved := [name for name in world.underlyings if is_moved_by(world, name, factor)]):
            world = bump(world, factor, shock.size, relative=shock.relative is not None)
            for name in moved if factor.kind not in (Kind.TIME, Kind.CORRELATION) else ():
                Marks.parse(world.underlyings[name].marks.model_dump(exclude={"market": {"history"}}))
    return world


def _try_shocks(world: World, shocks: Sequence[Shock]) -> None:
    """Refuses as `shocked` does. Adding volatility is slow, so it only checks that a year has so much to lose."""
    for shock in shocks:
        if shock.field == _VOLATILITY and shock.absolute:
            volatility = world.only.model.deviation(world.only.market.clock.at(1.0))
            if volatility + shock.absolute < LEAST_VOLATILITY_LEFT * volatility:
                message = f"It is {volatility:.3g}, and a tenth of it must be left: use a relative shock"
                raise refusal("volatility", message)
        else:
            world = shocked(world, [shock])


def check_scenarios(request: RiskRequest) -> None:
    """Refuses a shock to a field that there is not, and a scenario that takes any marks out of their domain.

    Only so many are tried here, the largest shocks first. In the run, any other that does so fails that underlying's trades.
    """
    if not request.scenarios:
        return
    shockable = {name: marks for name, marks in request.underlyings.items() if not is_basket_name(name)}
    request = request.model_copy(update={"underlyings": shockable})
    fields: dict[str | None, set[str]] = {name: _fields_of(marks) for name, marks in shockable.items()}
    fields[None] = set(_COMMON_FIELDS).union(*fields.values())
    for place, scenario in enumerate(request.scenarios):
        for rank, shock in enumerate(scenario.shocks):
            if fault := _fault_in(shock, fields):
                raise refusal(f"scenarios.{place}.shocks.{rank}.{fault[0]}", fault[1])
    _check_days(request.scenarios)
    work, by_underlying = 0.0, ShocksByUnderlying(request.scenarios)
    for place, underlying in _likeliest_to_fail(request):
        shocks = by_underlying.of(place, [underlying])
        days = sum(shock.size for shock in shocks if shock.field == _DAYS)
        work += 1 + len(shocks) + (days + len(shocks) * _count_dates(request.underlyings[underlying])) / _DATES_A_TRY
        if work > _MOST_TRIES:
            return
        try:
            _try_shocks(World({underlying: Underlying.of(request.underlyings[underlying])}), shocks)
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
    """Yields the place of a scenario with an underlying. The least and the greatest shock of each kind come first.

    A domain is an interval, so a scenario of one shock is left out if it lies between two others on every underlying.
    """
    sizes: dict[tuple[str, bool], list[tuple[float, int, str]]] = defaultdict(list)
    for place, scenario in enumerate(request.scenarios):
        for shock in scenario.shocks:
            sizes[shock.field, shock.relative is None].append((shock.size, place, shock.underlying or ""))
    extremes = sorted({extreme(own)[1:] for own in sizes.values() for extreme in (min, max)})
    yield from ((place, name) for place, name in extremes if name)
    yield from ((place, name) for name in request.underlyings for place, named in extremes if not named)
    ladders = (
        own for own in sizes.values() if all(not name and len(request.scenarios[at].shocks) == 1 for _, at, name in own)
    )
    tried = {place for own in ladders for _, place, _ in own}
    yield from product((place for place in range(len(request.scenarios)) if place not in tried), request.underlyings)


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
    return (_RELATIVE_LIMITS if shock.relative else _ABSOLUTE_LIMITS).get(
        shock.field.partition(".")[0], (math.inf, math.inf)
    )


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


def idle_shock_warnings(
    request: RiskRequest, held: Mapping[str, Market], currencies: Currencies, baskets: Collection[Sequence[str]]
) -> list[Notice]:
    """Returns a warning that names each shock, of a size that is not 0, which moves nothing that the book is valued on."""
    if not request.scenarios:
        return []
    movable: dict[str | None, set[tuple[str, bool]]] = {
        name: _movable(request.underlyings[name], market) for name, market in held.items() if not is_basket_name(name)
    }
    for first, second in (pair for members in baskets for pair in permutations(members, 2)):
        movable.setdefault(first, set()).update(product((_CORRELATION, f"{_CORRELATION}.{second}"), (False, True)))
    movable[None] = set().union(*movable.values())
    idle = {
        f"{shock.field}{f' of {shock.underlying}' * bool(shock.underlying)} in {scenario.name}": None
        for scenario in request.scenarios
        for shock in scenario.shocks
        if shock.size
        and (shock.field, shock.relative is not None) not in movable.get(shock.underlying, ())
        and not currencies_shocked(currencies, shock)
    }
    message = f"These shocks move nothing in the book, as it has none of that or it is 0: {listed(idle)}."
    return [Notice(code="shock_moves_nothing", message=message)] if idle else []


def _movable(marks: Marks, market: Market) -> set[tuple[str, bool]]:
    """Returns the shocks that would move these marks: each is a field, and whether it is relative."""
    sizes = _parameters(marks)
    if market.has_surface:
        sizes[_SKEW] = 1.0
    for name in (Kind.RATE.value, Kind.DIVIDEND_YIELD.value):
        quote = getattr(marks.market, name)
        sizes[name] = max(map(abs, getattr(quote, "zero_rates", [quote])))
    sizes |= dict.fromkeys((Kind.SPOT.value, _VOLATILITY, _DAYS), 1.0)
    if any((each.amount or each.fraction) and market.ex_time(each) > TODAY for each in market.dividends):
        sizes[Kind.DIVIDEND.value] = 1.0
    return {
        (field, is_relative)
        for field, size in sizes.items()
        for is_relative in (False, True)
        if size or not is_relative
    }


def _fault_in(shock: Shock, fields: dict[str | None, set[str]]) -> tuple[str, str] | None:
    """Returns a shock's faulty field and why. `fields` has those that each underlying has, and under None those of any."""
    if shock.underlying not in fields:
        return "underlying", f"There are no marks for {shock.underlying!r}: check its spelling"
    is_of_a_currency = re.fullmatch(r"fx\.[A-Z]{3}", shock.field)
    kind, _, other = shock.field.partition(".")
    if kind == _CORRELATION and other and other not in fields:
        return "field", f"There are no marks for {other!r}: check its spelling"
    if (
        not (is_of_a_currency or (kind == _CORRELATION and other))
        and shock.field not in fields[shock.underlying]
        and (len(fields) > 1 or not shock.field.startswith("model."))
    ):
        cure = f"Use {', '.join(_COMMON_FIELDS)}, or model.<parameter> of a model that is shocked"
        return "field", suggestion(shock.field, _COMMON_FIELDS) + cure
    if abs(shock.size) >= _percentage_limits(shock)[1]:
        message = f"This is a move of {shock.size:,.0%}: write {shock.size:g}% as {shock.size / 100:g}"
        return "relative" if shock.relative else "absolute", message
    if shock.field == _SKEW and shock.absolute is None:
        return "absolute", "Give the volatility to add for each unit of the log of strike over spot, such as -0.05"
    days = shock.absolute
    if shock.field == _DAYS and not (days is not None and days.is_integer() and 0 <= days <= MOST_DAYS):
        return "absolute", f"Give the days that pass, as a whole number from 0 to {MOST_DAYS:,}"
    return None
