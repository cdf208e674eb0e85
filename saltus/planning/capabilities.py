"""Which methods serve each model and product. It comes from planning the products' examples, so it cannot go stale."""

from functools import cache
from typing import Any, get_args

from saltus.contracts import base
from saltus.contracts.books import Marks
from saltus.contracts.capabilities import Capabilities, Combination, MethodSupport, ModelSupport, RuleText
from saltus.contracts.inspection import MAX_PATH_PRICES, MAX_POINTS
from saltus.contracts.requests import PriceRequest
from saltus.errors import InvalidRequest
from saltus.market.named_greeks import greek_names
from saltus.market.world import Underlying
from saltus.methods.core.method import Method
from saltus.methods.registry import METHODS
from saltus.models import MODELS
from saltus.planning.request import plan_price
from saltus.products import PRODUCTS

VARIANTS = {variant: terms for product in PRODUCTS.values() for variant, terms in product.examples.items()}
"""Every product's examples, by their names."""

MODEL_NAMES = (*MODELS, "local_volatility")

_TYPICAL_MARKET: dict[str, Any] = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
_TYPICAL_SURFACE = {"expiries": [{"time": 1.0, "strikes": [80, 100, 120], "volatilities": [0.25, 0.21, 0.19]}]}


def typical_marks(model: str) -> Marks:
    if model in MODELS:
        return Marks.parse({"market": _TYPICAL_MARKET, "model": MODELS[model].typical})
    return Marks.parse({"market": _TYPICAL_MARKET | {"surface": _TYPICAL_SURFACE}, "model": {"type": model}})


def typical_request(model: str, variant: str, **fields: Any) -> PriceRequest:
    """Returns a request for one of the `VARIANTS`, under a model's typical parameters."""
    return PriceRequest.parse({**dict(typical_marks(model)), "product": VARIANTS[variant]} | fields)


def _is_accepted(model: str, variant: str, **fields: Any) -> bool:
    try:
        plan_price(typical_request(model, variant, **fields))
    except InvalidRequest:
        return False
    return True


def _estimators(model: str, variant: str, method: Method[Any], greek: str) -> list[str]:
    field = type(method.default).model_fields.get("estimator")
    return [
        estimator
        for estimator in (get_args(field.annotation) if field else ())
        if _is_accepted(model, variant, greeks=[greek], method={"type": method.name, "estimator": estimator})
    ]


def _combination(model: str, variant: str) -> Combination:
    auto, refusal = None, None
    try:
        auto = plan_price(typical_request(model, variant)).method.name
    except InvalidRequest as error:
        refusal = error.errors[0].message
    methods = [
        MethodSupport(
            type=name,
            estimators=_estimators(model, variant, method, "delta"),
            gamma_estimators=_estimators(model, variant, method, "gamma"),
        )
        for name, method in METHODS.items()
        if _is_accepted(model, variant, method={"type": name})
    ]
    product = VARIANTS[variant].type
    return Combination(model=model, product=product, variant=variant, auto=auto, refusal=refusal, methods=methods)


def _rule(method: Method[Any]) -> RuleText:
    prefers = [need.text for need in method.prefers]
    return RuleText(method=method.name, needs=method.need_texts, prefers=prefers, why=method.why)


@cache
def capabilities() -> Capabilities:
    """Returns the reply of /v1/capabilities."""
    return Capabilities(
        models={
            name: ModelSupport(greeks=greek_names(Underlying.of(typical_marks(name)).model)) for name in MODEL_NAMES
        },
        products=list(PRODUCTS),
        methods=["auto", "monte_carlo", *METHODS],
        rules=[_rule(method) for method in METHODS.values()],
        combinations=[_combination(model, variant) for model in MODEL_NAMES for variant in VARIANTS],
        limits={
            "max_dates": base.MAX_DATES,
            "max_paths": base.MAX_PATHS,
            "max_years": base.MAX_YEARS,
            "max_path_prices": MAX_PATH_PRICES,
            "max_points": MAX_POINTS,
        },
    )
