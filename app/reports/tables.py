"""Results as tables of text, for a page or a terminal."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from saltus.contracts.results import Estimate
from saltus.contracts.risk import RiskResult


class Table(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]


def figure(estimate: Estimate | None) -> str:
    """To the second digit of its error, or to eight digits."""
    if estimate is None:
        return ""
    size = max(estimate.error, 1e-7 * abs(estimate.value))
    if not size or max(abs(estimate.value), size) < 1e-9:
        return f"{estimate.value + 0.0:.2g}"
    places = max(1 - math.floor(math.log10(size)), 0)
    return f"{estimate.value:,.{places}f}" + (f" ± {size:,.{places}f}" if size == estimate.error else "")


def estimate_table(title: str, estimates: Mapping[str, Estimate]) -> Table:
    rows = [
        [
            name,
            f"{each.value:.8g}",
            f"{each.std_error:.2g}",
            "not estimated" if each.bias is None else f"{each.bias:.2g}",
            each.estimator,
        ]
        for name, each in estimates.items()
    ]
    return Table(title, ["", "value", "standard error", "bias", "estimator"], rows)


def risk_tables(result: RiskResult, most_trades: int | None = None) -> list[Table]:
    totals, tail, shown = result.totals, result.value_at_risk, result.trades[:most_trades]
    greeks = list({name: None for each in totals.by_underlying.values() for name in each.greeks})
    trades = [
        [
            row.id,
            row.underlying,
            f"{row.quantity:,.10g}",
            figure(row.value),
            *(figure(row.greeks.get(name)) for name in greeks),
        ]
        for row in shown
    ]
    exposures = [
        [name, figure(each.value), *(figure(each.greeks.get(greek)) for greek in greeks)]
        for name, each in totals.by_underlying.items()
    ]
    failed = [[row.id, row.error.field, row.error.message] for row in result.trades if row.error]
    tables = [
        Table(
            "Totals", ["underlying", "value", *greeks], [*exposures, ["all", figure(totals.value), *[""] * len(greeks)]]
        ),
        Table(
            "Scenarios",
            ["name", "value", "profit"],
            [[each.name, figure(each.value), figure(each.pnl)] for each in result.scenarios],
        ),
        Table(
            "Value at risk",
            ["confidence", "value at risk", "expected shortfall"],
            [[f"{100 * tail.confidence:g}%", figure(tail.var), figure(tail.expected_shortfall)]] if tail else [],
        ),
        Table("Trades that failed", ["id", "field", "why"], failed[:most_trades]),
        Table(
            "Trades" if len(shown) == len(result.trades) else f"The first {len(shown)} trades",
            ["id", "underlying", "quantity", "value", *greeks],
            trades,
        ),
    ]
    return [table for table in tables if table.rows]
