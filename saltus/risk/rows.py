"""One position's row of a risk result."""

from typing import Any

from saltus.contracts.results import PriceResult
from saltus.contracts.risk import Position, PositionResult, TradeFailure
from saltus.errors import InvalidRequest, NumericalError
from saltus.methods.reporting import scaled

TOO_LATE = "The time limit was reached first: widen the tolerance, split the book, or raise SALTUS_MAX_JOB_SECONDS"


def _row(trade: Position, **fields: Any) -> PositionResult:
    return PositionResult(id=trade.id, underlying=trade.underlying, quantity=trade.quantity, **fields)


def valued_row(trade: Position, unit: PriceResult, missing_greeks: dict[str, str]) -> PositionResult:
    """Returns the row of a position, from the result of one unit."""
    return _row(
        trade,
        value=scaled(unit.price, trade.quantity),
        greeks={name: scaled(estimate, trade.quantity) for name, estimate in unit.greeks.items()},
        method=unit.method.type,
        warnings=[notice.code for notice in unit.warnings],
        greek_errors=missing_greeks,
    )


def failed_row(trade: Position, error: InvalidRequest | NumericalError) -> PositionResult:
    """Returns the row of a position that could not be valued."""
    if isinstance(error, InvalidRequest):
        return _row(trade, error=TradeFailure(field=error.errors[0].field, message=error.errors[0].message))
    return _row(trade, error=TradeFailure(field="product", message=str(error)))
