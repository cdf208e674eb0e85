"""A risk run's trades, as CSV."""

import csv
import io

from saltus.contracts.results import Estimate
from saltus.contracts.risk import RiskResult

_FORMULA_PREFIXES = tuple("=+-@＝＋－＠")  # in their ASCII and their full-width forms


def trades_csv(result: RiskResult) -> bytes:
    """Returns a row for each trade, with its value and its Greeks, each with a standard error and a bias.

    The file has a byte-order mark only if it is not ASCII, since Excel then needs one to read it as UTF-8.
    """
    greeks = list(dict.fromkeys(name for trade in result.trades for name in trade.greeks))
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(_header(greeks))
    for trade in result.trades:
        figures = _figures(trade.value)
        for name in greeks:
            figures += _figures(trade.greeks.get(name))
        if trade.error:
            error = f"{trade.error.field}: {trade.error.message}"
        else:
            error = "; ".join(trade.greek_errors.values())
        position = [_escape_formula(trade.id), _escape_formula(trade.underlying), trade.quantity]
        writer.writerow([*position, *figures, trade.method, " ".join(trade.warnings), _escape_formula(error)])
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _header(greeks: list[str]) -> list[str]:
    figures = []
    for name in ("value", *greeks):
        figures += [name, f"{name}_std_error", f"{name}_bias"]
    return ["id", "underlying", "quantity", *figures, "method", "warnings", "error"]


def _figures(estimate: Estimate | None) -> list[float | None]:
    if estimate is None:
        return [None, None, None]
    return [estimate.value, estimate.std_error, estimate.bias]


def _escape_formula(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_PREFIXES) else text
