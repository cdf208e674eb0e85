"""What serves what. It is found by planning a typical trade of each kind, so it cannot drift from the rules."""

from functools import cache
from typing import Any, get_args

from saltus.contracts import base
from saltus.contracts.capabilities import Capabilities, Combination, MethodSupport, ModelSupport, RuleText
from saltus.contracts.inspection import MAX_PATH_PRICES, MAX_POINTS
from saltus.contracts.requests import PriceRequest
from saltus.errors import InvalidRequest
from saltus.models import MODELS
from saltus.planning.greeks import greeks_of_model
from saltus.planning.plan import plan_price
from saltus.planning.problem import Plan
from saltus.planning.rules import NO_METHOD, RULES

_CALL = {"right": "call", "strike": 100.0, "maturity": 1.0}
_UP = {"barrier": 125.0, "direction": "up", "monitoring": 3, "maturity": 1.0}

TYPICAL_PRODUCTS: dict[str, dict[str, Any]] = {
    "european": {"type": "european", **_CALL},
    "digital": {"type": "digital", **_CALL},
    "forward_start": {"type": "forward_start", "right": "call", "reset": 0.5, "moneyness": 1.0, "maturity": 1.0},
    "geometric asian": {"type": "asian", "fixings": 3, "average": "geometric", **_CALL},
    "asian": {"type": "asian", "fixings": 3, **_CALL},
    "barrier": {"type": "barrier", "knock": "out", **_UP, **_CALL},
    "touch": {"type": "touch", **_UP},
    "lookback": {"type": "lookback", "monitoring": 3, "running_extreme": 105.0, **_CALL},
    "bermudan": {"type": "bermudan", "exercise": 3, **_CALL, "right": "put"},
}
TYPICAL_PRODUCTS["american"] = TYPICAL_PRODUCTS["bermudan"] | {"exercise": "continuous"}
TYPICAL_PRODUCTS |= {
    f"continuous {name}": TYPICAL_PRODUCTS[name] | {"fixings": "continuous"} for name in ("geometric asian", "asian")
}
TYPICAL_PRODUCTS |= {
    f"continuous {name}": TYPICAL_PRODUCTS[name] | {"monitoring": "continuous"}
    for name in ("barrier", "touch", "lookback")
}


def typical_request(model: str, product: str, **fields: Any) -> PriceRequest:
    trade = {"market": {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}, "product": TYPICAL_PRODUCTS[product]}
    return PriceRequest.parse({**trade, "model": MODELS[model].typical, **fields})


def _plan(model: str, product: str, **fields: Any) -> Plan | None:
    try:
        return plan_price(typical_request(model, product, **fields))
    except InvalidRequest:
        return None


def _support(model: str, product: str, method: str) -> MethodSupport:
    field = type(RULES[method].default).model_fields.get("estimator")
    first_order, gamma = (
        [
            estimator
            for estimator in (get_args(field.annotation) if field else ())
            if _plan(model, product, greeks=[greek], method={"type": method, "estimator": estimator})
        ]
        for greek in ("delta", "gamma")
    )
    return MethodSupport(type=method, estimators=first_order, gamma_estimators=gamma)


def _combination(model: str, product: str) -> Combination:
    auto = _plan(model, product)
    valid = [method for method in RULES if _plan(model, product, method={"type": method})]
    return Combination(
        model=model,
        product=TYPICAL_PRODUCTS[product]["type"],
        variant=product,
        auto=auto.method.type if auto else None,
        refusal=None if auto else NO_METHOD,
        methods=[_support(model, product, method) for method in valid],
    )


@cache
def capabilities() -> Capabilities:
    models = {name: ModelSupport(greeks=greeks_of_model(kind(kind.typical))) for name, kind in MODELS.items()}
    return Capabilities(
        models=models,
        products=list(dict.fromkeys(product["type"] for product in TYPICAL_PRODUCTS.values())),
        methods=["auto", "monte_carlo", *RULES],
        rules=[
            RuleText(method=name, needs=[n.text for n in r.needs], prefers=[n.text for n in r.prefers], why=r.why)
            for name, r in RULES.items()
        ],
        combinations=[_combination(model, product) for model in MODELS for product in TYPICAL_PRODUCTS],
        limits={
            "max_dates": base.MAX_DATES,
            "max_paths": base.MAX_PATHS,
            "max_years": base.MAX_YEARS,
            "max_path_prices": MAX_PATH_PRICES,
            "max_points": MAX_POINTS,
        },
    )


def which_method_page() -> str:
    """docs/which-method.md."""
    known = capabilities()
    rules = [f"| `{r.method}` | {'; '.join(r.needs)} | {'; '.join(r.prefers)} | {r.why} |" for r in known.rules]
    groups: dict[tuple[str, ...], list[str]] = {}
    for model in MODELS:
        column = tuple(
            f"`{each.auto}`" if each.auto else "refused" for each in known.combinations if each.model == model
        )
        groups.setdefault(column, []).append(f"`{model}`")
    choices = [f"| {' | '.join(row)} |" for row in zip(TYPICAL_PRODUCTS, *groups, strict=True)]
    return "\n".join(
        [
            "# Which method runs, and why\n",
            "`make generated` writes this page from `saltus/planning/rules.py`, which `/v1/capabilities` also reads.\n",
            "`auto` takes the first method whose needs are met, and passes over one whose preferences are not.",
            "`monte_carlo` does the same among the simulations. Both then choose [the variance reduction](methods.md).\n",
            "| method | needs | prefers | why |\n| --- | --- | --- | --- |",
            *rules,
            "\nWith typical parameters, that gives:\n",
            f"| product | {' | '.join(', '.join(names) for names in groups.values())} |",
            "| --- " * (len(groups) + 1) + "|",
            *choices,
            f"\n{NO_METHOD}.",
        ]
    )


if __name__ == "__main__":
    print(which_method_page())
