"""A position's row in a run's result, as the JSON that a chunk hands on."""

from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from saltus.claims.trade import Trade
from saltus.contracts.books import Position
from saltus.contracts.buckets import BucketKind
from saltus.contracts.results import TradeFailure, by_whose
from saltus.market.buckets import Node, nodes_of
from saltus.market.world import World
from saltus.planning.basket_greeks import plan_basket_greeks
from saltus.planning.price import Question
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


class Shape(NamedTuple):
    """What the figures of every trade in one world are, after the price."""

    greeks: list[tuple[str, ...]]
    """Each is the names of the member or the pair that it is of, if any, and then its own."""
    nodes: list[tuple[Node, str | None]]
    """The buckets, each with the underlying whose dividend it is."""
    kinds: list[BucketKind]

    @classmethod
    def of(cls, question: Question, world: World) -> "Shape":
        kinds = list(dict.fromkeys(question.buckets.of)) if question.buckets else []
        if not world.dependence:
            (name,), nodes = world.underlyings, nodes_of(question.buckets, world.only.market).values()
            whose = [(node, name if node.of == "dividends" else None) for node in nodes]
            return cls([(greek,) for greek in question.greeks], whose, kinds)
        reported = plan_basket_greeks(question.greeks, question.buckets, question.accuracy, Trade(0.0), world).reported
        greeks = [(*each.whose, each.name) for each in reported if not each.node]
        return cls(greeks, [(each.node, next(iter(each.whose), None)) for each in reported if each.node], kinds)


def valued_row(
    trade: Position, quantity: float, unit: UnitFigures, shape: Shape, missing_greeks: dict[str, str]
) -> dict[str, Any]:
    value, *of_greeks = (_times(estimate, quantity) for estimate in unit.estimates)
    buckets = {of: list[dict[str, Any]]() for of in shape.kinds}
    for (node, whose), estimate in zip(shape.nodes, of_greeks[len(shape.greeks) :], strict=True):
        buckets[node.of].append(
            {"time": node.time, "moneyness": node.moneyness, "underlying": whose, "value": estimate}
        )
    doubts = [code for codes in unit.state_warnings.values() for code in codes if code in _DOUBTS]
    return {
        "id": trade.id,
        "underlying": trade.underlying,
        "quantity": quantity,
        "status": unit.status,
        "value": value,
        **by_whose(zip(shape.greeks, of_greeks, strict=False)),
        "buckets": to_jsonable_python(buckets),
        "method": unit.method,
        "template": unit.template and dict(unit.template),
        "warnings": list(dict.fromkeys(unit.warnings + doubts)),
        "greek_errors": missing_greeks,
    }


def failed_row(trade: Position, failure: TradeFailure) -> dict[str, Any]:
    return {"id": trade.id, "underlying": trade.underlying, "quantity": trade.quantity, "error": dict(failure)}
