"""What a scenario does to an underlying's marks."""

from typing import Any

from saltus.contracts.risk import Marks, RiskRequest, Scenario, Shock
from saltus.errors import InvalidRequest, refusal
from saltus.market.greeks import EVERY_PARAMETER, spelt_out
from saltus.models import model_of

_MARKET_FIELDS = ("spot", "rate", "dividend_yield")


def _applies(shock: Shock, underlying: str, marks: Marks) -> bool:
    if shock.underlying not in (None, underlying):
        return False
    return shock.field in _MARKET_FIELDS or shock.field in spelt_out([EVERY_PARAMETER], model_of(marks.model))


def _apply(shock: Shock, marks: dict[str, Any]) -> None:
    """Moves one field of dumped marks. Every pillar of a curve moves."""

    def moved(value: float) -> float:
        return value * (1 + (shock.relative or 0.0)) + (shock.absolute or 0.0)

    *parents, name = ["market", shock.field] if shock.field in _MARKET_FIELDS else shock.field.split(".")
    holder = marks
    for parent in parents:
        holder = holder[parent]
    if isinstance(holder[name], dict):
        holder[name]["zero_rates"] = [moved(rate) for rate in holder[name]["zero_rates"]]
    else:
        holder[name] = moved(holder[name])


def shocked(underlying: str, marks: Marks, scenario: Scenario) -> Marks | None:
    """Returns an underlying's marks in a scenario, or None if no shock touches them."""
    shocks = [shock for shock in scenario.shocks if _applies(shock, underlying, marks)]
    if not shocks:
        return None
    dumped = marks.model_dump(exclude={"market": {"history"}})  # the history is long, and does not move
    for shock in shocks:
        _apply(shock, dumped)
    moved = Marks.parse(dumped)
    return moved.model_copy(update={"market": moved.market.model_copy(update={"history": marks.market.history})})


def after_return(marks: Marks, simple_return: float) -> Marks | None:
    """Returns the marks after the spot has made this return, or None if it is 0."""
    if not simple_return:
        return None
    market = marks.market.model_copy(update={"spot": marks.market.spot * (1 + simple_return)})
    return marks.model_copy(update={"market": market})


def check_scenarios(request: RiskRequest) -> None:
    """Refuses a shock that moves nothing, and a scenario that takes any marks out of their domain."""
    for place, scenario in enumerate(request.scenarios):
        for rank, shock in enumerate(scenario.shocks):
            _check_shock(shock, request.underlyings, f"scenarios.{place}.shocks.{rank}")
        for underlying, marks in request.underlyings.items():
            try:
                shocked(underlying, marks, scenario)
            except InvalidRequest as error:
                message = f"It takes {underlying} out of its domain, so make it smaller. {error}"
                raise refusal(f"scenarios.{place}", message) from None


def _check_shock(shock: Shock, underlyings: dict[str, Marks], field: str) -> None:
    if shock.underlying and shock.underlying not in underlyings:
        raise refusal(f"{field}.underlying", f"There are no marks for {shock.underlying!r}: check its spelling")
    if underlyings and not any(_applies(shock, name, marks) for name, marks in underlyings.items()):
        raise refusal(
            f"{field}.field", "Use spot, rate, dividend_yield, or model.<parameter> of a model that is shocked"
        )
