"""The plan for a risk run: its trades, and the world today and in every other state."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

from saltus.contracts.base import suggestion
from saltus.contracts.buckets import BucketKind
from saltus.contracts.results import Notice, by_code, listed
from saltus.contracts.risk import EarlierRun, Portfolio, Position, RiskRequest, ValueAtRisk
from saltus.errors import InvalidRequest, refusal
from saltus.market.bump import bump
from saltus.market.factors import Kind, RiskFactor
from saltus.market.named_greeks import (
    DESK_GREEKS,
    EVERY_PARAMETER,
    MARKET_GREEKS,
    greek_names,
    lacking_greeks,
    spelt_out,
)
from saltus.market.past import carried_on
from saltus.market.world import Underlying, World
from saltus.models import MODELS
from saltus.models.base import Model
from saltus.planning.currencies import Currencies, check_currencies, currencies_of
from saltus.planning.greeks import check_tolerances
from saltus.planning.price import Question
from saltus.planning.scenarios import (
    MOST_DAYS,
    ShocksByUnderlying,
    check_scenarios,
    out_of_domain,
    percentage_warnings,
    shocked,
)

MAX_FIGURES = 2_500_000  # a worker needs about a kilobyte for each
_PARAMETERS_OF_A_MODEL = 7  # about
_SEED_BYTES = 7  # a seed must fit a signed 64-bit integer


@dataclass(frozen=True, eq=False)
class RiskPlan:
    request: RiskRequest
    trades: list[Position]
    currencies: Currencies
    warnings: list[Notice]

    @property
    def value_at_risk(self) -> ValueAtRisk | None:
        """What was asked, unless an underlying in the book has no returns: the book's losses are then unknown."""
        asked = self.request.value_at_risk
        return asked if asked and asked.returns.keys() >= self.currencies.rates.keys() else None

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

    def world(self, names: Iterable[str]) -> World:
        """Returns the part of today's world that holds these underlyings, or refuses one that has no marks."""
        for name in names:
            if name not in self.request.underlyings:
                cure = "check its spelling and letter case, store them, or give them in underlyings"
                by_then = f" of {self.request.date} or before" if self.request.date else ""
                raise refusal("underlying", f"There are no marks for {name!r}{by_then}: {cure}")
        return World({name: Underlying.of(self.request.underlyings[name]) for name in names})

    @cached_property
    def _shocks(self) -> ShocksByUnderlying:
        return ShocksByUnderlying(self.request.scenarios)

    def states(self, today: World) -> dict[int, World]:
        """Returns the states in which a world has moved, by place: the scenarios, and then the days of returns."""
        states = []
        for place in range(len(self.request.scenarios)):
            try:
                states.append(shocked(today, self._shocks.of(place, today.underlyings)))
            except InvalidRequest as error:
                raise out_of_domain(place, ", ".join(today.underlyings), error) from None
        returns = self.value_at_risk.returns if self.value_at_risk else {}
        for day in range(self.day_count):
            world = today
            for name in today.underlyings:
                if name in returns and returns[name][day]:
                    world = bump(world, RiskFactor(Kind.SPOT, underlying=name), returns[name][day], relative=True)
            states.append(world)
        return {place: world for place, world in enumerate(states) if world is not today}

    def question(self, model: Model[Any]) -> Question:
        """Returns what is asked of a trade today: those of the Greeks that its model has."""
        request, known = self.request, greek_names(model)
        greeks = [name for name in spelt_out(request.greeks, model) if name in known]
        tolerances = {
            name: tolerance
            for name, tolerance in request.accuracy.greek_tolerances.items()
            if name in (*known, EVERY_PARAMETER, *self.bucket_kinds)
        }
        accuracy = request.accuracy.model_copy(update={"greek_tolerances": tolerances})
        return Question.of(request)._replace(greeks=greeks, accuracy=accuracy)

    def seed_of(self, trade: Position) -> int:
        """Returns the seed of a trade's own random numbers."""
        return int.from_bytes(hashlib.sha256(f"{self.request.seed} {trade.id}".encode()).digest()[:_SEED_BYTES])

    def missing_greeks(self, model: Model[Any]) -> dict[str, str]:
        """Returns the reason for each Greek that was asked for and that this model lacks."""
        known = greek_names(model)
        missing = [name for name in spelt_out(self.request.greeks, model) if name not in known]
        return {
            name: lacking_greeks(model).get(name, f"{model.name} has no {name}: ask for model.*") for name in missing
        }


def check_greeks(request: RiskRequest) -> None:
    """Refuses a Greek that no model has, and a tolerance for one that is not asked for."""
    parameters = {name for kind in MODELS.values() for name in kind(kind.typical).parameters()}
    of_parameters = {f"model.{prefix}{name}" for name in parameters for prefix in ("", "driver.")}
    known = [*MARKET_GREEKS, *DESK_GREEKS, "vega", EVERY_PARAMETER, *sorted(of_parameters)]
    for name in request.greeks:
        if name not in known:
            raise refusal("greeks", f"{name!r} is no Greek of any model. {suggestion(name, known)}Check its spelling")
    asked = {*request.greeks, *(of_parameters if EVERY_PARAMETER in request.greeks else ())}
    check_tolerances(request.accuracy.greek_tolerances, asked.union(request.buckets.of if request.buckets else ()))


def with_earlier_past(request: RiskRequest) -> tuple[RiskRequest, list[Notice]]:
    """Returns the request with the past that its marks had in the run that it explains the change since, and any warnings.

    That run's spot is so a close, and a dividend whose day has come has gone ex, as they would be in stored marks.
    """
    earlier = request.explain_since
    if not isinstance(earlier, EarlierRun):
        return request, []
    underlyings, warnings = dict(request.underlyings), list[Notice]()
    for name, marks in request.underlyings.items():
        before, today = earlier.underlyings.get(name), marks.market.valuation_date
        if before and today and (before.market.valuation_date or date.max) <= today:
            with suppress(InvalidRequest):  # the run fails the trades on such marks, and says why
                underlyings[name], own = carried_on(before, marks)
                warnings += [each.about(name) for each in own]
    return request.model_copy(update={"underlyings": underlyings}), by_code(warnings)


def plan_risk(request: RiskRequest, input_warnings: Sequence[Notice] = ()) -> RiskPlan:
    """Returns the plan for a request, or refuses it. A trade that cannot be valued fails alone, in the run."""
    if not isinstance(request.portfolio, Portfolio):
        raise refusal("portfolio", "Only the service stores portfolios: give the trades")
    check_greeks(request)
    check_scenarios(request)
    trades = request.portfolio.trades
    currencies = currencies_of(request, trades)
    check_currencies(request, currencies)
    _check_earlier(request, currencies)
    for name in request.group_by:
        if trades and not any(trade.tag(name) for trade in trades):
            known = {own for trade in trades for own in trade.tags}
            raise refusal("group_by", f"No trade has the tag {name!r}. {suggestion(name, known)}Check its spelling")
    _check_size_of_result(request, trades, len(currencies.rates))
    warnings = [*input_warnings, *_warnings(request, sorted(currencies.rates))]
    return RiskPlan(request, trades, currencies, warnings)


def _check_size_of_result(request: RiskRequest, trades: list[Position], underlyings: int) -> None:
    greeks = len(request.greeks) + _PARAMETERS_OF_A_MODEL * (EVERY_PARAMETER in request.greeks)
    groups = sum(len({trade.tag(name) for trade in trades}) for name in request.group_by)
    buckets = request.buckets
    dividends = max((len(marks.market.dividends) for marks in request.underlyings.values()), default=0)
    nodes = sum(dividends if of == "dividends" else len(buckets.times) for of in set(buckets.of)) if buckets else 0
    counts = {
        "portfolio": len(trades) * (1 + greeks),
        "group_by": groups * (1 + greeks),
        "buckets": (len(trades) + groups) * nodes,
        "scenarios": len(request.scenarios) * underlyings * (2 + greeks * request.scenario_greeks),
    }
    if (count := sum(counts.values())) > MAX_FIGURES:
        message = f"The result would have {count:,} figures, and may have {MAX_FIGURES:,}"
        raise refusal(max(counts, key=counts.__getitem__), f"{message}: split the run, or ask for fewer Greeks")


def _check_earlier(request: RiskRequest, currencies: Currencies) -> None:
    earlier = request.explain_since
    if earlier is None:
        return
    if isinstance(earlier, str):
        raise refusal("explain_since", "Only the service keeps jobs: give the earlier result itself")
    before = currencies_of(earlier, earlier.portfolio.trades).reported
    if before and currencies.reported and before != currencies.reported:
        raise refusal("explain_since", f"That run is in {before}: report this one in {before} too, or remove this")
    for name in sorted(earlier.underlyings.keys() & request.underlyings.keys()):
        then, now = (run.underlyings[name].market.valuation_date for run in (earlier, request))
        if then and now and not 0 <= (now - then).days <= MOST_DAYS:
            raise refusal(
                "explain_since",
                f"Its marks of {name} are of {then}, and this run's of {now}: name a run shortly before",
            )


def _warnings(request: RiskRequest, held: list[str]) -> list[Notice]:
    warnings = []
    dates = {name: request.underlyings[name].market.valuation_date for name in held}
    latest = max(filter(None, (request.date, *dates.values())), default=None)
    stale = [f"{name} ({day})" for name, day in dates.items() if day and latest and day < latest]
    if stale:
        message = f"Marks older than {latest}: {listed(stale)}."
        warnings.append(Notice(code="stale_marks", message=message))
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
