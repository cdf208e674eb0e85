"""The plan for a risk run: its trades, and each underlying's world today and in every other state."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from saltus.contracts.methods import Auto
from saltus.contracts.results import Notice
from saltus.contracts.risk import Portfolio, Position, RiskRequest
from saltus.errors import refusal
from saltus.market.greeks import DESK_GREEKS, EVERY_PARAMETER, MARKET_GREEKS, greek_names, spelt_out
from saltus.methods.problem import World
from saltus.models import MODELS
from saltus.models.base import Model
from saltus.planning.price import Question
from saltus.planning.scenarios import after_return, check_scenarios, shocked

MOST_LISTED = 20
"""How many names a warning gives."""

_SEED_BYTES = 7  # a seed must fit a signed 64-bit integer
_AUTO = Auto()


class Worlds(NamedTuple):
    """One underlying."""

    today: World
    states: dict[int, World]
    """The states in which it has moved, by their place: the scenarios come first, and then the days' returns."""


@dataclass(frozen=True, eq=False)
class RiskPlan:
    request: RiskRequest
    trades: list[Position]
    warnings: list[Notice]

    @property
    def _days(self) -> int:
        asked = self.request.value_at_risk
        return len(next(iter(asked.returns.values()))) if asked else 0

    @property
    def state_count(self) -> int:
        """How many scenarios and days of returns there are."""
        return len(self.request.scenarios) + self._days

    def without_trades(self) -> "RiskPlan":
        """Returns the same plan for an empty book, which keeps none of this one's trades alive."""
        return RiskPlan(self.request.model_copy(update={"portfolio": Portfolio(trades=[])}), [], self.warnings)

    def worlds(self, underlying: str) -> Worlds:
        """Returns an underlying's worlds, or refuses one that has no marks."""
        request = self.request
        if underlying not in request.underlyings:
            message = f"There are no marks for {underlying!r}: store them, or give them in underlyings"
            raise refusal("underlying", message)
        marks = request.underlyings[underlying]
        returns = request.value_at_risk.returns.get(underlying) if request.value_at_risk else None
        moved = [shocked(underlying, marks, scenario) for scenario in request.scenarios]
        moved += [after_return(marks, returns[day] if returns else 0.0) for day in range(self._days)]

        today = World.of(marks.market, marks.model)
        states = {}
        for place, state in enumerate(moved):
            if state is not None:
                states[place] = World.of(state.market, state.model, todays_close=marks.market.spot)
        return Worlds(today, states)

    def question(self, trade: Position, model: Model[Any]) -> Question:
        """Returns what is asked of a trade today: those of the Greeks that its model has, on a seed of its own."""
        request, known = self.request, greek_names(model)
        greeks = [name for name in spelt_out(request.greeks, model) if name in known]
        tolerances = {
            name: tolerance
            for name, tolerance in request.accuracy.greek_tolerances.items()
            if name in known or name == EVERY_PARAMETER
        }
        seed = int.from_bytes(hashlib.sha256(f"{request.seed} {trade.id}".encode()).digest()[:_SEED_BYTES])
        return Question(greeks, request.accuracy.model_copy(update={"greek_tolerances": tolerances}), seed, _AUTO)

    def missing_greeks(self, model: Model[Any]) -> dict[str, str]:
        """Returns the reason for each Greek that was asked for and that this model lacks."""
        known = greek_names(model)
        missing = [name for name in spelt_out(self.request.greeks, model) if name not in known]
        return {name: f"{model.name} has no {name}: ask for implied_vega, or model.*" for name in missing}


def check_greeks(request: RiskRequest) -> None:
    """Refuses a Greek that no model has, and a tolerance for one that is not asked for."""
    parameters = {name for kind in MODELS.values() for name in kind(kind.typical).parameters()}
    of_parameters = {f"model.{prefix}{name}" for name in parameters for prefix in ("", "driver.")}
    for name in request.greeks:
        if name not in {*MARKET_GREEKS, *DESK_GREEKS, "vega", EVERY_PARAMETER, *of_parameters}:
            raise refusal("greeks", f"{name!r} is no Greek of any model: check its spelling")
    asked = {*request.greeks, *(of_parameters if EVERY_PARAMETER in request.greeks else ())}
    for name in request.accuracy.greek_tolerances:
        if name not in asked:
            raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")


def plan_risk(request: RiskRequest) -> RiskPlan:
    """Returns the plan for a request, or refuses it. A trade that cannot be valued fails alone, in the run."""
    if not isinstance(request.portfolio, Portfolio):
        raise refusal("portfolio", "Only the service stores portfolios: give the trades")
    check_greeks(request)
    check_scenarios(request)
    trades = request.portfolio.trades
    held = sorted({trade.underlying for trade in trades} & request.underlyings.keys())
    currencies = sorted(filter(None, {request.underlyings[name].market.currency for name in held}))
    if len(currencies) > 1:
        raise refusal("underlyings", f"The marks are in {' and '.join(currencies)}: run a book for each currency")
    return RiskPlan(request, trades, _warnings(request, held))


def _warnings(request: RiskRequest, held: list[str]) -> list[Notice]:
    warnings = []
    dates = {name: request.underlyings[name].market.valuation_date for name in held}
    latest = max(filter(None, (request.date, *dates.values())), default=None)
    stale = [f"{name} ({day})" for name, day in dates.items() if day and latest and day < latest]
    if stale:
        message = f"Marks older than {latest}: {', '.join(stale[:MOST_LISTED])}."
        warnings.append(Notice(code="stale_marks", message=message))
    still = [name for name in held if request.value_at_risk and name not in request.value_at_risk.returns]
    if still:
        message = f"Value at risk holds these still, having no returns: {', '.join(still[:MOST_LISTED])}."
        warnings.append(Notice(code="no_returns", message=message))
    return warnings
