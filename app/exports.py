"""A risk run's trades, as CSV."""

import csv
import io

from saltus.contracts.results import Estimate
from saltus.contracts.risk import RiskResult


def _text(value: str) -> str:
    """A spreadsheet would run what starts like a formula."""
    return f"'{value}" if value.lstrip().startswith(tuple("=+-@＝＋－＠")) else value


def _figures(estimate: Estimate | None) -> list[float | None]:
    return [estimate.value, estimate.std_error, estimate.bias] if estimate else [None] * 3


def trades_csv(result: RiskResult) -> bytes:
    """With a byte-order mark only where Excel needs one to read the names."""
    greeks, file = list({name: None for row in result.trades for name in row.greeks}), io.StringIO()
    figures = [name + part for name in ("value", *greeks) for part in ("", "_std_error", "_bias")]
    table = csv.writer(file)
    table.writerow(["id", "underlying", "quantity", *figures, "method", "warnings", "error"])
    for row in result.trades:
        numbers = [each for estimate in (row.value, *map(row.greeks.get, greeks)) for each in _figures(estimate)]
        error = f"{row.error.field}: {row.error.message}" if row.error else "; ".join(row.greek_errors.values())
        table.writerow(
            [
                _text(row.id),
                _text(row.underlying),
                row.quantity,
                *numbers,
                row.method,
                " ".join(row.warnings),
                _text(error),
            ]
        )
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
