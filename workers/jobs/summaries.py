"""One-line summaries of requests and results, for the list of jobs and the top of a job's page."""

from typing import Any

from saltus.contracts.base import Contract
from saltus.contracts.books import Marks, Portfolio
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.market import Curve, Market
from saltus.contracts.prices import PricesRequest, PricesResult
from saltus.contracts.requests import OnMarks, PriceRequest
from saltus.contracts.results import Computed, PriceResult, format_estimate
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult
from saltus.planning.held_baskets import underlyings_of

_MOST_ITEMS = 3  # of a list, that are spelt out
_FIRST_WORDS = ("direction", "knock", "type", "right")
_MODEL_NAMES = {
    "black_scholes": "Black–Scholes",
    "levy_ou": "Lévy-driven OU",
    "nig": "NIG",
    "cgmy": "CGMY",
    "svcj": "SVCJ",
}


def counted(count: int, noun: str) -> str:
    """Returns a phrase such as "1 trade" or "1,200 trades"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.6g}"
    if isinstance(value, list | tuple):
        if len(value) > _MOST_ITEMS:
            return f"{describe_value(value[0])} … {describe_value(value[-1])} ({len(value):,})"
        return " ".join(map(describe_value, value))
    if isinstance(value, dict):
        return f"({_fields(value)})"
    return str(value).replace("_", " ")


def _fields(fields: dict[str, Any]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {describe_value(value)}" for name, value in fields.items())


def describe_product(terms: Contract) -> str:
    """Returns a line such as "Up-and-out barrier call: maturity 2027-12-17, barrier 120, strike 100"."""
    fields = {**terms.model_dump(exclude_defaults=True), "type": vars(terms)["type"]}
    if events := fields.pop("events", None):  # their text is too long for a line
        fields |= {} if "template" in fields else {"events": len(events)}
    if basket := vars(terms).get("basket"):
        weights = {name: basket.weights.get(name, 1.0) for name in basket.members}
        parts = [name if weight == 1 else f"{weight:g} × {name}" for name, weight in weights.items()]
        fields["basket"] = f"{basket.take} of {' and '.join(parts) or 'all'}"
    if "direction" in fields and "knock" in fields:
        fields["direction"] += f"-and-{fields.pop('knock')}"
    name = " ".join(describe_value(fields.pop(word)) for word in _FIRST_WORDS if word in fields).capitalize()
    if isinstance(fields.get("maturity"), float):
        fields["maturity"] = f"{fields['maturity']:.4g} y"
    return f"{name}: {_fields(fields)}" if fields else name


def model_name(model: Contract) -> str:
    name: str = vars(model)["type"]
    return _MODEL_NAMES.get(name, name.replace("_", " ").capitalize())


def describe_model(model: Contract) -> str:
    return f"{model_name(model)}: {_fields(model.model_dump(exclude={'type'}, exclude_none=True))}"


def _rate(rate: float | Curve) -> str:
    if isinstance(rate, Curve):
        return f"{min(rate.zero_rates):.2%} to {max(rate.zero_rates):.2%} on {counted(len(rate.times), 'pillar')}"
    return f"{rate:.2%}"


def describe_market(market: Market) -> str:
    parts = [f"Spot {describe_value(market.spot)} {market.currency or ''}".strip(), f"rate {_rate(market.rate)}"]
    if market.dividend_yield:
        parts.append(f"yield {_rate(market.dividend_yield)}")
    if market.dividends:
        parts.append(counted(len(market.dividends), "dividend"))
    if market.splits:
        parts.append(counted(len(market.splits), "split"))
    if market.valuation_date:
        parts.append(f"on {market.valuation_date}")
    if market.time_of_day:
        parts.append(f"at {market.time_of_day}")
    return ", ".join(parts)


def describe_request(request: Contract, name: str | None = None) -> list[str]:
    """Returns a line for what is asked, and lines for the model and the market. `name` is that of what is stored."""
    of = f"{name}: " if name else ""
    match request:
        case PriceRequest():
            first = of + describe_product(request.product)
        case PricesRequest():
            kinds = dict.fromkeys(describe_value(terms.type) for terms in request.products)
            first = f"{of}{counted(len(request.products), 'product')}: {', '.join(kinds)}"
        case PathsRequest():
            first = f"{counted(request.paths, 'path')} on {counted(len(request.times), 'date')}"
        case DistributionRequest():
            return [f"The law of the log return over {request.time:.4g} y", describe_model(request.model)]
        case DrawdownRequest():
            return [f"The {request.side} over {request.horizon:.4g} y", describe_model(request.model)]
        case CalibrationRequest():
            first = f"{of}{model_name(request.model)} fitted to {counted(len(request.quotes), 'quote')}"
            return [
                first + (f", to mark {request.store_as}" if request.store_as else ""),
                describe_market(request.market),
            ]
        case RiskRequest(portfolio=Portfolio() as book):
            return _describe_risk(request, book, of)
        case _:
            raise TypeError(type(request))
    if isinstance(request, OnMarks) and isinstance(request.underlyings, dict):
        return [first, *_describe_marks(request.underlyings)]
    assert request.market
    assert request.model
    return [first, describe_model(request.model), describe_market(request.market)]


def _describe_risk(request: RiskRequest, book: Portfolio, of: str) -> list[str]:
    held = sorted({name for trade in book.trades for name in underlyings_of(trade)})
    first = f"{of}{counted(len(book.trades), 'trade')} on {counted(len(held), 'underlying')}"
    if request.scenarios:
        first += f", in {counted(len(request.scenarios), 'scenario')}"
    if request.date:
        first += f", for {request.date}"
    return [first, *_describe_marks({name: request.underlyings[name] for name in held if name in request.underlyings})]


def _describe_marks(marks: dict[str, Marks]) -> list[str]:
    if len(marks) > _MOST_ITEMS:
        return [f"Models: {', '.join(dict.fromkeys(model_name(each.model) for each in marks.values()))}"]
    return [f"{name}: {model_name(each.model)}. {describe_market(each.market)}" for name, each in marks.items()]


def describe_result(result: Computed) -> str:
    """Returns the one figure that a list of jobs shows."""
    match result:
        case PriceResult():
            return f"solved {format_estimate(result.solved)}" if result.solved else format_estimate(result.price)
        case PricesResult():
            failed = sum(not isinstance(each, PriceResult) for each in result.prices)
            return counted(len(result.prices) - failed, "price") + (f", {failed:,} failed" if failed else "")
        case DrawdownResult():
            return format_estimate(result.measures.expected_drawdown)
        case CalibrationResult():
            return f"error {result.rmse_volatility:.2%}" + (", stored" if result.stored_as else "")
        case RiskResult(totals=totals):
            value = f"{format_estimate(totals.value)} {totals.currency or ''}".strip()
            return value if totals.complete else f"{value}, incomplete"
        case PathsResult():
            return counted(len(result.prices), "path")
        case DistributionResult():
            return counted(len(result.points), "point")
    raise TypeError(type(result))
