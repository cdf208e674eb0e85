"""The named examples in Swagger UI. A test runs each as it stands."""

from typing import Any

from fastapi.openapi.models import Example

_MARKET = {"spot": 100, "rate": 0.05}
_VG = {"type": "variance_gamma", "sigma": 0.2, "nu": 0.25, "theta": -0.15}
_NIG = {"type": "nig", "alpha": 28.42141, "beta": -15.08623, "delta": 0.31694}
_CALL = {"right": "call", "strike": 100, "maturity": 1.0}


def _price(summary: str, model: dict[str, Any], product: dict[str, Any], **fields: Any) -> Example:
    return {"summary": summary, "value": {"market": _MARKET, "model": model, "product": product, **fields}}


PRICE = {
    "asian": _price(
        "A variance gamma Asian, with Greeks",
        _VG,
        {"type": "asian", **_CALL, "fixings": 12},
        greeks=["delta", "gamma", "model.nu"],
        accuracy={"tolerance": 0.005},
    ),
    "european": _price(
        "An NIG European, with every Greek",
        _NIG,
        {"type": "european", **_CALL},
        greeks=["delta", "gamma", "rho", "theta", "model.*"],
    ),
    "barrier": _price(
        "A weekly barrier, simulated to a tolerance on delta",
        _VG,
        {"type": "barrier", **_CALL, "barrier": 125, "direction": "up", "knock": "out", "monitoring": 52},
        greeks=["delta", "gamma"],
        method={"type": "monte_carlo"},
        accuracy={"greek_tolerances": {"delta": 0.001}},
    ),
    "continuous": _price(
        "A continuous lookback, by multilevel stick-breaking",
        _NIG,
        {"type": "lookback", "right": "put", "maturity": 1.0, "monitoring": "continuous"},
        greeks=["delta", "model.delta"],
        method={"type": "stick_breaking"},
        accuracy={"tolerance": 0.03},
    ),
    "named_estimator": _price(
        "A digital by likelihood ratio, on a million paths",
        _NIG,
        {"type": "digital", **_CALL},
        greeks=["delta", "model.alpha"],
        method={"type": "exact", "estimator": "likelihood_ratio"},
        accuracy={"paths": 1_000_000},
        seed=7,
    ),
}

PATHS: dict[str, Example] = {
    "quarterly": {
        "summary": "Twenty variance gamma paths",
        "value": {"market": _MARKET, "model": _VG, "times": [0, 0.25, 0.5, 0.75, 1], "paths": 20},
    }
}

DISTRIBUTION: dict[str, Example] = {
    "nig": {
        "summary": "An NIG law and its scores",
        "value": {"model": _NIG, "time": 0.5, "points": [k / 20 for k in range(-8, 7)], "scores": ["model.*"]},
    }
}

DRAWDOWN: dict[str, Example] = {
    "year": {
        "summary": "A year's drawdown under variance gamma",
        "value": {"model": _VG, "horizon": 1, "depths": [0.1, 0.25], "durations": [0.5], "ruin_levels": [0.7]},
    }
}
