"""A risk result as tables, in the order in which a trader reads them."""

from collections.abc import Iterable, Mapping

from saltus.contracts.results import Estimate, format_estimate, labelled
from saltus.contracts.risk_figures import Exposure, RiskFigures
from saltus.contracts.tables import Table

EXPLAINED_PARTS = ("time", "spot", "rates", "dividends", "model", "fx", "trades")


def format_confidence(confidence: float) -> str:
    """Returns a confidence level as a percentage with no trailing zeros, such as 97.5%."""
    return f"{100 * confidence:g}%"


def greeks_of(exposures: Iterable[Exposure]) -> list[str]:
    return list(dict.fromkeys(name for exposure in exposures for name in exposure.greeks))


def _cells(value: Estimate | None, estimates: Mapping[str, Estimate], greeks: list[str]) -> list[str]:
    return [format_estimate(value), *(format_estimate(estimates.get(name)) for name in greeks)]


def _underlying_labels(result: RiskFigures) -> dict[str, str]:
    """Returns a label for each underlying whose figures are not in the currency of the totals."""
    return {name: f"{name}, in {own}" for name, own in result.currencies().items() if own != result.totals.currency}


def failures_table(result: RiskFigures) -> Table:
    rows = [[trade.id, trade.error.field, trade.error.message] for trade in result.trades if trade.error]
    return Table("Trades that failed", ["id", "field", "why"], rows)


def totals_table(result: RiskFigures) -> Table:
    totals, greeks = result.totals, greeks_of(result.totals.by_underlying.values())
    rows = [[f"all, in {totals.currency}" if totals.currency else "all", *_cells(totals.value, totals.greeks, greeks)]]
    labels = _underlying_labels(result)
    for name, exposure in totals.by_underlying.items():
        rows.append([labels.get(name, name), *_cells(exposure.value, exposure.greeks, greeks)])
    return Table("Totals", ["underlying", "value", *greeks], rows)


def buckets_table(result: RiskFigures) -> Table:
    rows = [[label, format_estimate(value)] for label, value in labelled(result.buckets).items()]
    return Table("Buckets", ["", "value"], rows)


def explanation_rows(result: RiskFigures) -> dict[str, Estimate]:
    """Returns the explanation's figures in the order in which they are shown, or none if there is no explanation."""
    names = ("value_before", *EXPLAINED_PARTS, "change", "cash_paid") if result.explain else ()
    return {name: getattr(result.explain, name) for name in names}


def explanation_table(result: RiskFigures) -> Table:
    rows = [[name.replace("_", " "), format_estimate(part)] for name, part in explanation_rows(result).items()]
    return Table("Why the value moved", ["", "value"], rows)


def group_tables(result: RiskFigures) -> list[Table]:
    tables = []
    for name, groups in result.totals.by_tag.items():
        greeks = greeks_of(groups.values())
        rows = [[text or "(none)", *_cells(each.value, each.greeks, greeks)] for text, each in groups.items()]
        tables.append(Table(f"By {name}", [name, "value", *greeks], rows))
    return tables


def scenario_tables(result: RiskFigures) -> list[Table]:
    greeks = list(dict.fromkeys(name for each in result.scenarios for name in each.greeks))
    columns = ["name", "value", "profit", *greeks]
    rows = [
        [each.name, format_estimate(each.value), *_cells(each.pnl, each.greeks, greeks)] for each in result.scenarios
    ]
    if any(each.warnings for each in result.scenarios):
        columns.append("warnings")
        for row, each in zip(rows, result.scenarios, strict=True):
            row.append(" ".join(notice.code for notice in each.warnings or ()))
    tail = []
    if measures := result.value_at_risk:
        tail.append(
            [format_confidence(measures.confidence), *map(format_estimate, (measures.var, measures.expected_shortfall))]
        )
    return [
        Table("Scenarios", columns, rows),
        Table("Value at risk", ["confidence", "value at risk", "expected shortfall"], tail),
    ]


def trades_table(result: RiskFigures) -> Table:
    greeks, labels = greeks_of(result.totals.by_underlying.values()), _underlying_labels(result)
    rows = [
        [
            trade.id,
            labels.get(trade.underlying, trade.underlying),
            f"{trade.quantity:,.10g}",
            *_cells(trade.value, trade.greeks, greeks),
        ]
        for trade in result.trades
    ]
    return Table("Trades", ["id", "underlying", "quantity", "value", *greeks], rows)


def risk_tables(result: RiskFigures) -> list[Table]:
    summaries = [failures_table(result), totals_table(result), buckets_table(result), explanation_table(result)]
    return [*summaries, *group_tables(result), *scenario_tables(result), trades_table(result)]
