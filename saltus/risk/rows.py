"""A position's row in a run's result, as the JSON that a chunk hands on."""

from collections.abc import Iterable
from typing import Any

from pydantic_core import to_jsonable_python

from saltus.contracts.books import Position
from saltus.contracts.buckets import BucketKind
from saltus.contracts.results import TradeFailure
from saltus.market.buckets import Node
from saltus.risk.revaluation import UnitFigures

_DOUBTS = ("not_converged", "infinite_variance")  # a state's warnings that cast doubt on the whole run


def _times(estimate: dict[str, Any], quantity: float) -> dict[str, Any]:
    size, bias = abs(quantity), estimate["bias"]
    return {
        "value": quantity * estimate["value"] + 0.0,  # there is no negative zero in a result
        "std_error": size * estimate["std_error"],
        "bias": None if bias is None else size * bias,
        "estimator": estimate["estimator"],
    }


def valued_row(
    trade: Position,
    quantity: float,
    unit: UnitFigures,
    greeks: list[str],
    missing_greeks: dict[str, str],
    nodes: Iterable[Node],
    kinds: list[BucketKind],
) -> dict[str, Any]:
    value, *of_greeks = (_times(estimate, quantity) for estimate in unit.estimates)
    buckets = {of: list[dict[str, Any]]() for of in kinds}
    for node, estimate in zip(nodes, of_greeks[len(greeks) :], strict=True):
        whose = trade.underlying if node.of == "dividends" else None
        buckets[node.of].append({"time": node.time, "underlying": whose, "value": estimate})
    doubts = [code for codes in unit.state_warnings.values() for code in codes if code in _DOUBTS]
    return {
        "id": trade.id,
        "underlying": trade.underlying,
        "quantity": quantity,
        "status": unit.status,
        "value": value,
        "greeks": dict(zip(greeks, of_greeks, strict=False)),
        "buckets": to_jsonable_python(buckets),
        "method": unit.method,
        "template": unit.template and dict(unit.template),
        "warnings": list(dict.fromkeys(unit.warnings + doubts)),
        "greek_errors": missing_greeks,
    }


def failed_row(trade: Position, failure: TradeFailure) -> dict[str, Any]:
    return {"id": trade.id, "underlying": trade.underlying, "quantity": trade.quantity, "error": dict(failure)}
