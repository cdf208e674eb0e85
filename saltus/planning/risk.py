"""The plan for a risk run: each underlying's marks in every state of the world."""

from dataclasses import dataclass
from typing import Any

from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks, Portfolio, Position, RiskRequest, Scenario, Shock
from saltus.errors import InvalidRequest, refusal
from saltus.models import MODELS, model_of
from saltus.planning.greeks import MARKET_GREEKS

_MARKET_FIELDS = ("spot", "rate", "dividend_yield")


def _applies(shock: Shock, name: str, marks: Marks) -> bool:
    has_field = shock.field in _MARKET_FIELDS or shock.field in [
        f"model.{each}" for each in model_of(marks.model).parameters()
    ]
    return has_field and shock.underlying in (None, name)


def shocked(name: str, marks: Marks, scenario: Scenario) -> Marks:
    """The same object if no shock touches it."""
    shocks = [shock for shock in scenario.shocks if shock.underlying in (None, name) and _applies(shock, name, marks)]
    if not shocks:
        return marks
    data = marks.model_dump(exclude={"market": {"history"}})
    for shock in shocks:
        *path, last = ["market", shock.field] if shock.field in _MARKET_FIELDS else shock.field.split(".")
        node: Any = data
        for part in path:
            node = node[part]
        values = node[last]["zero_rates"] if isinstance(node[last], dict) else [node[last]]
        moved = [value * (1 + (shock.relative or 0.0)) + (shock.absolute or 0.0) for value in values]
        node[last] = node[last] | {"zero_rates": moved} if isinstance(node[last], dict) else moved[0]
    found = Marks.parse(data)
    return found.model_copy(update={"market": found.market.model_copy(update={"history": marks.market.history})})


@dataclass(frozen=True, eq=False)
class RiskPlan:
    request: RiskRequest
    trades: list[Position]
    warnings: list[Notice]

    @property
    def days(self) -> int:
        asked = self.request.value_at_risk
        return len(next(iter(asked.returns.values()))) if asked else 0

    def states(self, name: str) -> list[Marks]:
        """Under each scenario, and then each day's return."""
        request, marks = self.request, self.request.underlyings[name]
        returns = request.value_at_risk.returns.get(name, [0.0] * self.days) if request.value_at_risk else []
        markets = (
            marks.market.model_copy(update={"spot": marks.market.spot * (1 + each)}) if each else None
            for each in returns
        )
        days = [marks.model_copy(update={"market": market}) if market else marks for market in markets]
        return [shocked(name, marks, scenario) for scenario in request.scenarios] + days


def check_greeks(request: RiskRequest) -> None:
    parameters = {name for kind in MODELS.values() for name in kind(kind.typical).parameters()}
    known = {
        *MARKET_GREEKS,
        "vega",
        "model.*",
        *(f"model.{prefix}{name}" for name in parameters for prefix in ("", "driver.")),
    }
    for name in request.greeks:
        if name not in known:
            raise refusal("greeks", f"{name!r} is no Greek of any model: check its spelling")
    for name in request.accuracy.greek_tolerances:
        if name not in request.greeks and not (
            name in known and name.startswith("model.") and "model.*" in request.greeks
        ):
            raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")


def _check_scenarios(request: RiskRequest) -> None:
    for k, scenario in enumerate(request.scenarios):
        for j, shock in enumerate(scenario.shocks):
            if shock.underlying and shock.underlying not in request.underlyings:
                raise refusal(
                    f"scenarios.{k}.shocks.{j}.underlying",
                    f"There are no marks for {shock.underlying!r}: check its spelling",
                )
            if request.underlyings and not any(
                _applies(shock, *each) for each in request.underlyings.items() if shock.underlying in (None, each[0])
            ):
                raise refusal(
                    f"scenarios.{k}.shocks.{j}.field",
                    "Use spot, rate, dividend_yield, or model.<parameter> of a model that is shocked",
                )
        for name, marks in request.underlyings.items():
            try:
                shocked(name, marks, scenario)
            except InvalidRequest as error:
                raise refusal(
                    f"scenarios.{k}", f"It takes {name} out of its domain, so make it smaller. {error}"
                ) from None


def plan_risk(request: RiskRequest) -> RiskPlan:
    if not isinstance(request.portfolio, Portfolio):
        raise refusal("portfolio", "Only the service stores portfolios: give the trades")
    check_greeks(request)
    _check_scenarios(request)
    held, warnings = sorted({trade.underlying for trade in request.portfolio.trades} & request.underlyings.keys()), []
    dates = {name: request.underlyings[name].market.valuation_date for name in held}
    latest = max(filter(None, (request.date, *dates.values())), default=None)
    if stale := [f"{name} ({day})" for name, day in dates.items() if day and latest and day < latest]:
        warnings.append(Notice(code="stale_marks", message=f"Marks older than {latest}: {', '.join(stale[:20])}."))
    if request.value_at_risk and (still := [name for name in held if name not in request.value_at_risk.returns]):
        warnings.append(
            Notice(
                code="no_returns",
                message=f"Value at risk holds these still, having no returns: {', '.join(still[:20])}.",
            )
        )
    return RiskPlan(request, request.portfolio.trades, warnings)
