"""The named examples in Swagger UI. A test runs each as it stands."""

from typing import Any

from fastapi.openapi.models import Example

from saltus.products import BUILT_IN, PRODUCTS

_MARKET = {"spot": 100, "rate": 0.05}
_VARIANCE_GAMMA = {"type": "variance_gamma", "sigma": 0.2, "nu": 0.25, "theta": -0.15}
_NIG = {"type": "nig", "alpha": 28.42141, "beta": -15.08623, "delta": 0.31694}
_CALL = {"right": "call", "strike": 100, "maturity": 1.0}


def _price_example(summary: str, model: dict[str, Any], product: dict[str, Any], **fields: Any) -> Example:
    """Returns an example of POST /v1/price on the shared market. `fields` are the rest of the request."""
    return {"summary": summary, "value": {"market": _MARKET, "model": model, "product": product, **fields}}


PRICE = {
    "asian": _price_example(
        "A variance gamma Asian, with Greeks",
        _VARIANCE_GAMMA,
        {"type": "asian", **_CALL, "fixings": 12},
        greeks=["delta", "gamma", "model.nu"],
        accuracy={"tolerance": 0.005},
    ),
    "european": _price_example(
        "An NIG European, with every Greek",
        _NIG,
        {"type": "european", **_CALL},
        greeks=["delta", "gamma", "rho", "theta", "model.*"],
    ),
    "barrier": _price_example(
        "A weekly barrier, simulated to a tolerance on delta",
        _VARIANCE_GAMMA,
        {"type": "barrier", **_CALL, "barrier": 125, "direction": "up", "knock": "out", "monitoring": 52},
        greeks=["delta", "gamma"],
        method={"type": "monte_carlo"},
        accuracy={"greek_tolerances": {"delta": 0.001}},
    ),
    "continuous": _price_example(
        "A continuous lookback, by multilevel stick-breaking",
        _NIG,
        {"type": "lookback", "right": "put", "maturity": 1.0, "monitoring": "continuous"},
        greeks=["delta", "model.delta"],
        method={"type": "stick_breaking"},
        accuracy={"tolerance": 0.03},
    ),
    "named_estimator": _price_example(
        "A digital by likelihood ratio, on a million paths",
        _NIG,
        {"type": "digital", **_CALL},
        greeks=["delta", "model.alpha"],
        method={"type": "exact", "estimator": "likelihood_ratio"},
        accuracy={"paths": 1_000_000},
        seed=7,
    ),
}
PRICE |= {
    name: _price_example(f"A typical {name}", _NIG, product.typical.model_dump(mode="json", exclude_none=True))
    for name, product in PRODUCTS.items()
    if name not in PRICE
}
PRICE |= {
    name: _price_example(
        f"The template {name}",
        _NIG,
        {"type": "script", **built_in.example.model_dump(mode="json", exclude_defaults=True)},
        greeks=["delta", "implied_vega"],
        cash_flows=True,
    )
    | {"description": built_in.template.description.replace("\n", "\n- ")}
    for name, built_in in BUILT_IN.items()
}
PRICE["solve"] = _price_example(
    "The coupon at which a note is worth par",
    _NIG,
    {"type": "script", **BUILT_IN["phoenix"].example.model_dump(mode="json", exclude_defaults=True)},
    solve={"for": "terms.coupon", "price": 100},
)

_MEMBERS = {
    name: {"market": {"spot": spot, "rate": 0.04}, "model": _VARIANCE_GAMMA}
    for name, spot in {"ACME": 100, "BOLT": 52, "CORE": 4300}.items()
}
_MATRIX = {"ACME": {"BOLT": 0.6, "CORE": 0.45}, "BOLT": {"CORE": 0.7}}
_WORST_OF = {"take": "worst", "initial": {name: own["market"]["spot"] for name, own in _MEMBERS.items()}}  # type: ignore[index]
PRICE["worst_of"] = {
    "summary": "A worst-of note on three shares that crash together",
    "value": {
        "underlyings": _MEMBERS,
        "correlations": _MATRIX,
        "shared_jumps": 1.0,
        "product": PRODUCTS["autocallable"].typical.model_dump(exclude_none=True) | {"initial": 1, "basket": _WORST_OF},
        "greeks": ["delta", "correlation"],
    },
}
CORRELATIONS: dict[str, Example] = {"three": {"summary": "Three shares", "value": {"correlations": _MATRIX}}}

TEMPLATE: dict[str, Example] = {
    "capped": {
        "summary": "A protected note with a cap",
        "value": {
            "description": "Repays the amount, and any rise over initial up to cap.",
            "terms": {"initial": None, "cap": 0.2},
            "events": [{"on": "maturity", "do": "pay(amount * (1 + min(max(price / initial - 1, 0), cap)))"}],
        },
    }
}

PATHS: dict[str, Example] = {
    "quarterly": {
        "summary": "Twenty variance gamma paths",
        "value": {"market": _MARKET, "model": _VARIANCE_GAMMA, "times": [0, 0.25, 0.5, 0.75, 1], "paths": 20},
    }
}

DISTRIBUTION: dict[str, Example] = {
    "nig": {
        "summary": "An NIG law and its scores",
        "value": {"model": _NIG, "time": 0.5, "points": [k / 20 for k in range(-8, 7)], "scores": ["model.*"]},
    }
}

PRICES: dict[str, Example] = {
    "ladder": {
        "summary": "A ladder of strikes",
        "value": {
            "market": _MARKET,
            "model": _NIG,
            "products": [{"type": "european", **_CALL, "strike": strike} for strike in range(80, 125, 10)],
            "greeks": ["delta"],
        },
    }
}

DRAWDOWN: dict[str, Example] = {
    "year": {
        "summary": "A year's drawdown under variance gamma",
        "value": {
            "model": _VARIANCE_GAMMA,
            "horizon": 1,
            "depths": [0.1, 0.25],
            "durations": [0.5],
            "ruin_levels": [0.7],
        },
    }
}

_STRIKES = (90, 100, 110)
_SMILES_BY_MATURITY = {0.25: (0.236, 0.200, 0.176), 1.0: (0.222, 0.203, 0.188), 2.0: (0.219, 0.206, 0.195)}
_QUOTES = [
    {"maturity": maturity, "strike": strike, "implied_volatility": volatility}
    for maturity, smile in _SMILES_BY_MATURITY.items()
    for strike, volatility in zip(_STRIKES, smile, strict=True)
]
CALIBRATE: dict[str, Example] = {
    "heston": {
        "summary": "Heston, on nine quotes",
        "value": {"market": _MARKET, "model": {"type": "heston"}, "quotes": _QUOTES},
    }
}

CHAIN: dict[str, Example] = {"nine": {"summary": "Nine quotes", "value": {"quotes": _QUOTES}}}

_MARKS = {"market": {**_MARKET, "valuation_date": "2027-01-04"}, "model": _VARIANCE_GAMMA}
_DATED_CALL = {**_CALL, "maturity": "2027-12-17"}
_BOOK = {
    "trades": [
        {"id": "T1", "underlying": "ACME", "quantity": 100, "product": {"type": "european", **_DATED_CALL}},
        {
            "id": "T2",
            "underlying": "ACME",
            "quantity": -60,
            "product": {"type": "asian", **_DATED_CALL, "fixings": 12, "start_date": "2027-01-04"},
        },
    ]
}
_RISK_MEASURES = {
    "greeks": ["delta", "gamma"],
    "scenarios": [{"name": "crash", "shocks": [{"field": "spot", "relative": -0.2}]}],
    "value_at_risk": {
        "confidence": 0.9,
        "returns": {"ACME": [0.01, -0.02, 0.004, -0.007, 0.015, -0.03, 0, 0.008, -0.01, 0.02]},
    },
}
MARKS: dict[str, Example] = {"acme": {"summary": "A variance gamma underlying", "value": _MARKS}}
MARKS_PATCH: dict[str, Example] = {
    "roll": {"summary": "The next day's spot", "value": {"market": {"valuation_date": "2027-01-05", "spot": 101.5}}}
}
HISTORY: dict[str, Example] = {"two": {"summary": "Two closes", "value": {"2026-12-30": 98.4, "2026-12-31": 99.1}}}
PORTFOLIO: dict[str, Example] = {"two": {"summary": "A call and an Asian", "value": _BOOK}}
RISK: dict[str, Example] = {
    "inline": {
        "summary": "A book given in the request",
        "value": {"portfolio": _BOOK, "underlyings": {"ACME": _MARKS}, **_RISK_MEASURES},
    }
}
SCHEDULE: dict[str, Example] = {
    "overnight": {
        "summary": "A stored book, on weekday nights",
        "value": {
            "cron": "0 22 * * 1-5",
            "timezone": "Europe/London",
            "request": {"portfolio": "ACME", **_RISK_MEASURES},
        },
    }
}
