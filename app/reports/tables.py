"""Results as tables of text, for a page or a terminal."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from saltus.contracts.results import Estimate
from saltus.contracts.risk import RiskResult

_FINEST_RELATIVE_ERROR = 1e-7  # a smaller error is not shown, and the value gets no more digits than this one gives
_SMALLEST_FIXED_POINT = 1e-9  # anything smaller would be mostly zeros, so it is shown with an exponent


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]


def format_estimate(estimate: Estimate | None) -> str:
    """Returns `value ± error`, both to the second digit of the error; or the value alone, if that is negligible."""
    if estimate is None:
        return ""
    resolution = max(estimate.error, _FINEST_RELATIVE_ERROR * abs(estimate.value))
    if max(abs(estimate.value), resolution) < _SMALLEST_FIXED_POINT:
        return f"{estimate.value:z.2g}"
    decimals = max(1 - math.floor(math.log10(resolution)), 0)
    value = f"{estimate.value:,.{decimals}f}"
    if estimate.error < resolution:
        return value
    return f"{value} ± {estimate.error:,.{decimals}f}"


def format_confidence(confidence: float) -> str:
    """Returns a confidence level as a percentage with no trailing zeros, such as 97.5%."""
    return f"{100 * confidence:g}%"


def estimate_table(title: str, estimates: Mapping[str, Estimate]) -> Table:
    """Returns a table with a row for each named estimate."""
    rows = []
    for name, estimate in estimates.items():
        bias = "not estimated" if estimate.bias is None else f"{estimate.bias:.2g}"
        rows.append([name, f"{estimate.value:.8g}", f"{estimate.std_error:.2g}", bias, estimate.estimator])
    return Table(title, ["", "value", "standard error", "bias", "estimator"], rows)


def risk_tables(result: RiskResult, trade_count: int | None = None) -> list[Table]:
    """Returns those of a risk run's tables that have any rows. `trade_count` is the book's, if the result has fewer."""
    exposures = result.totals.by_underlying.values()
    greeks = list(dict.fromkeys(name for exposure in exposures for name in exposure.greeks))
    tables = [
        _totals_table(result, greeks),
        _scenarios_table(result),
        _value_at_risk_table(result),
        _failures_table(result),
        _trades_table(result, greeks, trade_count or len(result.trades)),
    ]
    return [table for table in tables if table.rows]


def _greek_cells(estimates: Mapping[str, Estimate], greeks: list[str]) -> list[str]:
    return [format_estimate(estimates.get(name)) for name in greeks]


def _totals_table(result: RiskResult, greeks: list[str]) -> Table:
    rows = [
        [underlying, format_estimate(exposure.value), *_greek_cells(exposure.greeks, greeks)]
        for underlying, exposure in result.totals.by_underlying.items()
    ]
    blanks = [""] * len(greeks)  # the Greeks of different underlyings do not add up
    rows.append(["all", format_estimate(result.totals.value), *blanks])
    return Table("Totals", ["underlying", "value", *greeks], rows)


def _scenarios_table(result: RiskResult) -> Table:
    rows = [
        [scenario.name, format_estimate(scenario.value), format_estimate(scenario.pnl)] for scenario in result.scenarios
    ]
    return Table("Scenarios", ["name", "value", "profit"], rows)


def _value_at_risk_table(result: RiskResult) -> Table:
    rows = []
    measures = result.value_at_risk
    if measures:
        confidence = format_confidence(measures.confidence)
        rows.append([confidence, format_estimate(measures.var), format_estimate(measures.expected_shortfall)])
    return Table("Value at risk", ["confidence", "value at risk", "expected shortfall"], rows)


def _failures_table(result: RiskResult) -> Table:
    rows = [[trade.id, trade.error.field, trade.error.message] for trade in result.trades if trade.error]
    return Table("Trades that failed", ["id", "field", "why"], rows)


def _trades_table(result: RiskResult, greeks: list[str], trade_count: int) -> Table:
    rows = []
    for trade in result.trades:
        position = [trade.id, trade.underlying, f"{trade.quantity:,.10g}"]
        rows.append([*position, format_estimate(trade.value), *_greek_cells(trade.greeks, greeks)])
    title = "Trades" if len(rows) == trade_count else f"The largest of {trade_count:,} trades"
    return Table(title, ["id", "underlying", "quantity", "value", *greeks], rows)
