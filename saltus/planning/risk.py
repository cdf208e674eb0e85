"""The plan for a risk run: its trades, and the world today and in every other state."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat

from saltus.contracts.base import suggestion
from saltus.contracts.books import Portfolio, Position
from saltus.contracts.buckets import BucketKind
from saltus.contracts.bulk import in_bulk
from saltus.contracts.ledger import EarlierRun, Profit
from saltus.contracts.results import Notice, TradeFailure, by_code, listed
from saltus.contracts.risk import RiskRequest, ValueAtRisk
from saltus.errors import InvalidRequest, refusal
from saltus.market import Market
from saltus.market.bump import DayMove
from saltus.market.correlations import among
from saltus.market.named_greeks import (
    DESK_GREEKS,
    EVERY_PARAMETER,
    MARKET_GREEKS,
    PAIR_GREEKS,
    greek_names,
    lacking_greeks,
    spelt_out,
)
from saltus.market.world import Underlying, World
from saltus.methods.core.problem import PathRule
from saltus.models import MODELS
from saltus.planning.basket_greeks import why_basket_lacks
from saltus.planning.book import as_of_its_day, run_day, why_no_marks, with_prices_read
from saltus.planning.currencies import Currencies, check_currencies, currencies_of, shocked_rates
from saltus.planning.earlier import check_earlier
from saltus.planning.greeks import check_tolerances
from saltus.planning.held_baskets import basket_world
from saltus.planning.history import with_days_from_history, with_estimated
from saltus.planning.price import Question
from saltus.planning.scenarios import (
    ShocksByUnderlying,
    check_scenarios,
    idle_shock_warnings,
    moves_correlations,
    out_of_domain,
    percentage_warnings,
    shocked,
)

MAX_FIGURES = 2_500_000  # a worker needs about a kilobyte for each
_PARAMETERS_OF_A_MODEL = 7  # about
_DAYS_A_FIGURE = 4  # a group's loss on a day takes that much less room than a figure
_SEED_BYTES = 7  # a seed must fit a signed 64-bit integer


@dataclass(frozen=True, eq=False)
class RiskPlan:
    request: RiskRequest
    trades: list[Position]
    currencies: Currencies
    moving: list[str]
    """The underlyings that have marks, and whose prices the book depends on."""
    left_out: list[str]
    """The ids of the trades that are dealt after the run's day."""
    warnings: list[Notice]
    baskets: dict[str, tuple[str, ...]]
    faults: dict[str, TradeFailure]
    """Both are as `DealtBook` has them."""

    @property
    def value_at_risk(self) -> ValueAtRisk | None:
        """What was asked, unless an underlying in the book has no returns: the book's losses are then unknown."""
        asked = self.request.value_at_risk
        return asked if asked and asked.returns.keys() >= set(self.moving) else None

    @property
    def day_count(self) -> int:
        """How many days of returns there are."""
        return self.value_at_risk.day_count if self.value_at_risk else 0

    @property
    def state_count(self) -> int:
        """How many scenarios and days of returns there are."""
        return len(self.request.scenarios) + self.day_count

    @property
    def earlier(self) -> EarlierRun | None:
        return self.request.explain_since if isinstance(self.request.explain_since, EarlierRun) else None

    @property
    def has_columns(self) -> bool:
        """Whether options on one price are left to the method that values them together."""
        return self.request.accuracy.paths is None and self.request.method.type in ("auto", "fourier")

    @property
    def bucket_kinds(self) -> list[BucketKind]:
        return list(dict.fromkeys(self.request.buckets.of)) if self.request.buckets else []

    def without_trades(self) -> "RiskPlan":
        """Returns the same plan for an empty book, which keeps none of this one's trades alive."""
        emptied = self.request.model_copy(update={"portfolio": Portfolio(trades=[]), "explain_since": None})
        return replace(self, request=emptied, trades=[])

    def world(self, name: str) -> World:
        """Returns the part of today's world that holds an underlying, or refuses one that has no marks."""
        if name in self.baskets:
            return basket_world(self.request, name, self.baskets[name])
        if name not in self.request.underlyings:
            raise refusal(*why_no_marks(name, self.request.date))
        return World({name: Underlying.of(self.request.underlyings[name])})

    def rates_in(self, scenario: int) -> dict[str, float]:
        """Returns what a unit of each underlying's currency is worth in the run's, in the scenario at this place."""
        try:
            return shocked_rates(self.currencies, self.request.scenarios[scenario].shocks)
        except InvalidRequest as error:
            raise out_of_domain(scenario, "fx", error) from None

    @cached_property
    def _shocks(self) -> ShocksByUnderlying:
        return ShocksByUnderlying(self.request.scenarios)

    def scenario_worlds(self, today: World) -> dict[int, World]:
        """Returns the world in each scenario that moves it, by the scenario's place."""
        worlds = {}
        for place in range(len(self.request.scenarios)):
            try:
                worlds[place] = shocked(today, self._shocks.of(place, today.underlyings))
            except InvalidRequest as error:
                raise out_of_domain(place, ", ".join(today.underlyings), error) from None
        return {place: world for place, world in worlds.items() if world is not today}

    def day_moves(self, name: str) -> dict[int, DayMove]:
        """Returns an underlying's move on each day of the value at risk on which it has one, by the day's place."""
        if not (asked := self.value_at_risk) or name not in self.moving:
            return {}
        moves = map(DayMove, asked.returns[name], asked.volatility_moves.get(name, repeat(0.0)))
        return {day: move for day, move in enumerate(moves) if any(move)}

    def question(self, world: World) -> Question:
        """Returns what is asked of a trade today: those of the Greeks that its models have."""
        request, missing = self.request, self.missing_greeks(world)
        greeks = [name for name in self._greeks_in(world) if name not in missing]
        tolerances = {
            name: tolerance
            for name, tolerance in request.accuracy.greek_tolerances.items()
            if name in (*greeks, EVERY_PARAMETER, *self.bucket_kinds)
        }
        accuracy = request.accuracy.model_copy(update={"greek_tolerances": tolerances})
        return Question.of(request)._replace(greeks=greeks, accuracy=accuracy, paths=PathRule.STEADY)

    def seed_of(self, trade: Position) -> int:
        """Returns the seed of a trade's own random numbers."""
        return int.from_bytes(hashlib.sha256(f"{self.request.seed} {trade.id}".encode()).digest()[:_SEED_BYTES])

    def _greeks_in(self, world: World) -> list[str]:
        """Returns the Greeks that are asked for, spelt out. One underlying has no pair, so it does not lack their Greeks."""
        names = (name for each in world.underlyings.values() for name in spelt_out(self.request.greeks, each.model))
        return [name for name in dict.fromkeys(names) if name not in PAIR_GREEKS or len(world.underlyings) > 1]

    def _worlds_with_greeks(self, today: World) -> list[tuple[str, World]]:
        """Returns a basket today, and at the correlations of each scenario that has Greeks, with words that say which."""
        worlds = [("", today)]
        for place, scenario in enumerate(self.request.scenarios if self.request.scenario_greeks else ()):
            if shocks := list(filter(moves_correlations, self._shocks.of(place, today.underlyings))):
                worlds.append((f"The scenario {scenario.name!r} has none. ", shocked(today, shocks)))
        return worlds

    def missing_greeks(self, world: World) -> dict[str, str]:
        """Returns the reason for each Greek that was asked for and that a world's models lack."""
        if world.dependence:
            return {
                name: f"{where}{reason}"
                for where, own in reversed(self._worlds_with_greeks(world))
                for name in self._greeks_in(world)
                if (reason := why_basket_lacks(name, own))
            }
        model = world.only.model
        missing = [name for name in self._greeks_in(world) if name not in greek_names(model)]
        return {
            name: lacking_greeks(model).get(name, f"{model.name} has no {name}: ask for model.*") for name in missing
        }


def check_greeks(request: RiskRequest) -> None:
    """Refuses a Greek that no model has, and a tolerance for one that is not asked for."""
    parameters = {name for kind in MODELS.values() for name in kind(kind.typical).parameters()}
    of_parameters = {f"model.{prefix}{name}" for name in parameters for prefix in ("", "driver.")}
    known = [*MARKET_GREEKS, *PAIR_GREEKS, *DESK_GREEKS, "vega", EVERY_PARAMETER, *sorted(of_parameters)]
    for name in request.greeks:
        if name not in known:
            raise refusal("greeks", f"{name!r} is no Greek of any model. {suggestion(name, known)}Check its spelling")
    asked = {*request.greeks, *(of_parameters if EVERY_PARAMETER in request.greeks else ())}
    check_tolerances(request.accuracy.greek_tolerances, asked.union(request.buckets.of if request.buckets else ()))


@in_bulk()
def plan_risk(request: RiskRequest, input_warnings: Sequence[Notice] = ()) -> RiskPlan:
    """Returns the plan for a request, or refuses it. A trade that cannot be valued fails alone, in the run."""
    request, trades, left_out, baskets, faults = as_of_its_day(request)
    request = with_correlations_of(request, baskets)
    check_greeks(request)
    check_scenarios(request)
    currencies = currencies_of(request, trades)
    check_currencies(request, currencies)
    check_earlier(request, currencies.reported)
    for name in request.group_by:
        if trades and not any(trade.tag(name) for trade in trades):
            known = {own for trade in trades for own in trade.tags}
            raise refusal("group_by", f"No trade has the tag {name!r}. {suggestion(name, known)}Check its spelling")
    _check_size_of_result(request, trades, len(currencies.rates), baskets)
    moving = sorted(with_prices_read(trades, request) & currencies.rates.keys())
    request, of_history = with_days_from_history(request, moving, volatilities={})
    plan = RiskPlan(request, trades, currencies, moving, left_out, [*input_warnings, *of_history], baskets, faults)
    for place in range(len(request.scenarios)):
        plan.rates_in(place)
    return replace(plan, warnings=plan.warnings + _warnings(plan))


def with_correlations_of(request: RiskRequest, baskets: Mapping[str, Sequence[str]]) -> RiskRequest:
    """Returns the request with its correlations as numbers, and only those of its baskets' members."""
    given, names = request.correlations, list(dict.fromkeys(name for own in baskets.values() for name in own))
    if isinstance(given, str):
        raise refusal("correlations", "Only the service stores matrices: give the correlations themselves")
    given = with_estimated(given, request.underlyings, [name for name in names if name in request.underlyings])
    return request.model_copy(update={"correlations": among(given, names) if isinstance(given, dict) else given})


def _check_size_of_result(
    request: RiskRequest, trades: list[Position], underlyings: int, baskets: Mapping[str, Sequence[str]]
) -> None:
    greeks = len(request.greeks) + _PARAMETERS_OF_A_MODEL * (EVERY_PARAMETER in request.greeks)
    groups = sum(len({trade.tag(name) for trade in trades}) for name in request.group_by)
    buckets = request.buckets
    dividends = max((len(marks.market.dividends) for marks in request.underlyings.values()), default=0)
    nodes = sum(dividends if of == "dividends" else len(buckets.times) for of in set(buckets.of)) if buckets else 0
    of_each = 1 + greeks + len(Profit.model_fields) * bool(request.explain_since)
    days = request.value_at_risk.day_count if request.value_at_risk else 0
    members = [len(baskets[trade.marks_name]) for trade in trades if trade.marks_name in baskets]
    of_pairs = len(set(PAIR_GREEKS).intersection(request.greeks))
    counts = {
        "portfolio": len(trades) * of_each,
        "greeks": sum(count * greeks + count * (count - 1) // 2 * of_pairs for count in members),
        "group_by": groups * of_each + (groups + underlyings) * days // _DAYS_A_FIGURE,
        "buckets": (len(trades) + groups) * nodes,
        "scenarios": len(request.scenarios) * underlyings * (2 + greeks * request.scenario_greeks),
    }
    if (count := sum(counts.values())) > MAX_FIGURES:
        message = f"The result would have {count:,} figures, and may have {MAX_FIGURES:,}"
        raise refusal(max(counts, key=counts.__getitem__), f"{message}: split the run, or ask for fewer Greeks")


def _warnings(plan: RiskPlan) -> list[Notice]:
    request, held, warnings = plan.request, plan.moving, []
    if plan.left_out:
        message = f"Trades that were dealt after {run_day(request)}, and are left out ({len(plan.left_out):,})"
        warnings.append(Notice(code="not_yet_dealt", message=f"{message}: {listed(plan.left_out)}."))
    dates = {name: request.underlyings[name].market.valuation_date for name in held}
    latest = max(filter(None, (request.date, *dates.values())), default=None)
    stale = [f"{name} ({day})" for name, day in dates.items() if day and latest and day < latest]
    if stale:
        message = f"Marks older than {latest}: {listed(stale)}."
        warnings.append(Notice(code="stale_marks", message=message))
    markets = {}
    for name in plan.currencies.rates:
        with suppress(InvalidRequest):  # the run fails the trades on such marks, and says why
            markets[name] = Market(request.underlyings[name].market)
    warnings += by_code(each.about(name) for name, market in markets.items() for each in market.possible_splits())
    warnings += idle_shock_warnings(request, markets, plan.currencies, plan.baskets.values())
    if asked := request.value_at_risk:
        if lacking := [name for name in held if name not in asked.returns]:
            cure = "Give their returns under these very names, or zeros to hold them still."
            message = f"There is no value at risk, as these have no returns: {listed(lacking)}. {cure}"
            warnings.append(Notice(code="no_returns", message=message))
        needed = math.ceil(1 / asked.tail_share)
        if asked.day_count < needed:
            message = f"This confidence needs {needed:,} returns. With {asked.day_count:,}, even the worst day is not that rare."
            warnings.append(Notice(code="few_returns", message=message))
    return warnings + percentage_warnings(request.scenarios)
