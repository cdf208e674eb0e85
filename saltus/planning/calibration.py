"""The plan for a calibration: the quotes as volatilities, what is free, and where to start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from saltus.contracts.base import Contract, field_errors
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.models import AnyModel
from saltus.errors import FieldError, InvalidRequest, refusal
from saltus.market import Market
from saltus.models import MODELS, model_of
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation, time_value
from saltus.products.base import side_of

_ANY_MODEL: TypeAdapter[AnyModel] = TypeAdapter(AnyModel)
_CANDIDATES = 24


@dataclass(frozen=True, eq=False)
class CalibrationPlan:
    request: CalibrationRequest
    starts: list[Model[Any]]
    """The caller's own values, if any, are in the first."""
    free: list[str]
    maturities: Array
    log_moneyness: Array
    volatilities: Array
    """NaN where none fits the quote."""
    weights: Array


def _filled(given: dict[str, Any], field: str) -> tuple[dict[str, Any], set[str], set[str]]:
    """With typical values for the rest. Also the names that were given, and those left at a default."""
    kind = MODELS.get(given.get("type")) if isinstance(given.get("type"), str) else None  # type: ignore[arg-type]
    if kind is None or not kind.is_invertible:
        raise refusal(
            f"{field}.type", f"Use one of {', '.join(name for name, each in MODELS.items() if each.is_invertible)}"
        )
    values, named = kind.typical.model_dump() | given, set(given)
    defaults = {name for name, each in type(kind.typical).model_fields.items() if not each.is_required()} - named
    for name, value in kind.typical:
        if isinstance(value, Contract) and isinstance(given.get(name), dict):
            values[name], inner, inner_defaults = _filled(given[name], f"{field}.{name}")
            named, defaults = (
                named | {f"{name}.{each}" for each in inner},
                defaults | {f"{name}.{each}" for each in inner_defaults},
            )
    return values, named, defaults


def _starts(request: CalibrationRequest) -> tuple[list[Model[Any]], list[str]]:
    values, named, defaults = _filled(request.model.model_dump(), "model")
    fixed, random = {name.removeprefix("model.") for name in request.fixed}, np.random.default_rng(0)
    starts: list[Model[Any]] = []
    errors: list[FieldError] = []

    def scattered(node: dict[str, Any], held: set[str], width: float, prefix: str = "") -> dict[str, Any]:
        def one(name: str, value: Any) -> Any:
            if isinstance(value, dict):
                return scattered(value, held, width, f"{prefix}{name}.")
            return (
                value * random.lognormal(0, width)
                if type(value) in (int, float) and prefix + name not in held
                else value
            )

        return {name: one(name, value) for name, value in node.items()}

    for attempt in range(20 * _CANDIDATES):
        candidate = scattered(values, fixed if starts else named, 0.0 if not attempt else 0.8 + attempt / 200)
        try:
            starts.append(model_of(_ANY_MODEL.validate_python(candidate)))
        except ValidationError as error:
            errors = errors or field_errors(
                [{**each, "loc": ("model", *each["loc"])} for each in error.errors()], {"model": candidate}
            )
        if starts and len(starts) >= min(2 + 2 * len(starts[0].parameters()), _CANDIDATES):
            break
    if not starts:
        raise InvalidRequest(*errors)
    for name in fixed - (named | defaults) | fixed - set(starts[0].parameters()):
        raise refusal("fixed", f"To hold {name!r}, it must be a parameter whose value is given in model")
    return starts, [name for name in starts[0].parameters() if name not in fixed | defaults]


def plan_calibration(request: CalibrationRequest) -> CalibrationPlan:
    market, quotes = Market(request.market), request.quotes
    maturities = np.array([market.years(quote.maturity, f"quotes.{k}.maturity") for k, quote in enumerate(quotes)])
    times, strikes = np.maximum(maturities, 1e-9), np.array([quote.strike for quote in quotes])
    forwards, volatilities = (
        np.exp(market.log_forward(times)),
        np.array([quote.implied_volatility or np.nan for quote in quotes]),
    )
    if priced := [k for k, quote in enumerate(quotes) if quote.price is not None]:
        prices = np.array([(quotes[k].price or 0.0) / market.discount(times[k]) for k in priced])
        intrinsic = np.maximum([side_of(quotes[k].right or "") for k in priced] * (forwards - strikes)[priced], 0)
        values = (
            np.where(prices - intrinsic > 1e-12 * prices, prices - intrinsic, 0) / np.sqrt(forwards * strikes)[priced]
        )
        volatilities[priced] = implied_deviation(np.log(strikes / forwards)[priced], values) / np.sqrt(times[priced])
    with np.errstate(all="ignore"):
        sizes = time_value(np.log(strikes / forwards), volatilities * np.sqrt(times))
    volatilities[(maturities <= 0) | ~(sizes > 1e-200)] = np.nan
    weights = np.array([quote.weight for quote in quotes]) * np.isfinite(volatilities)
    if not weights.any():
        raise refusal("quotes", "No quote has a weight, a future maturity and a price between its bounds: check them")
    return CalibrationPlan(request, *_starts(request), maturities, np.log(strikes / forwards), volatilities, weights)
