"""A risk result as tables, in the order in which a trader reads them."""

from collections.abc import Iterable, Mapping, Sequence

from saltus.contracts.ledger import PARTS_OF_CHANGE, Profit
from saltus.contracts.results import Estimate, format_estimate, labelled, labelled_by_name
from saltus.contracts.risk_figures import Exposure, RiskFigures
from saltus.contracts.status import Status
from saltus.contracts.tables import Table

PARTS_OF_PROFIT = tuple("dealing" if part == "trades" else part for part in PARTS_OF_CHANGE)
_OF_THE_CHANGE = ("value_before", "cash_paid", "trades", "change")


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
    whole, unit = _of_the_run(None, result), f", in {totals.currency}" if totals.currency else ""
    rows = [[f"all{unit}", *_cells(totals.value, totals.greeks, greeks), *whole.values()]]
    labels = _underlying_labels(result)
    for name, exposure in totals.by_underlying.items():
        rows.append(
            [
                labels.get(name, name),
                *_cells(exposure.value, exposure.greeks, greeks),
                *_of_the_run(exposure, result).values(),
            ]
        )
    return Table("Totals", ["underlying", "value", *greeks, *(name + unit * bool(labels) for name in whole)], rows)


def pairs_table(result: RiskFigures) -> Table:
    rows = [[label, format_estimate(value)] for label, value in labelled_by_name({}, result.totals.by_pair).items()]
    return Table("By pair", ["", "value"], rows)


def buckets_table(result: RiskFigures) -> Table:
    rows = [[label, format_estimate(value)] for label, value in labelled(result.buckets).items()]
    return Table("Buckets", ["", "value"], rows)


def profit_figures(profit: Profit | None) -> dict[str, Estimate]:
    """Returns a profit's figures in the order in which they are shown: it, its parts, and how it squares with the value."""
    return {name: getattr(profit, name) for name in ("pnl", *PARTS_OF_PROFIT, *_OF_THE_CHANGE)} if profit else {}


def explanation_rows(result: RiskFigures) -> dict[str, Estimate]:
    """Returns the book's profit with its figures and its sums to date, or nothing if there is no explanation."""
    if result.explain is None:
        return {}
    sums = result.explain.to_date
    return profit_figures(result.explain) | {"month_to_date": sums.month, "year_to_date": sums.year}


def explanation_table(result: RiskFigures) -> Table:
    rows = [[_in_words(name), format_estimate(part)] for name, part in explanation_rows(result).items()]
    return Table("Profit since the earlier run", ["", "value"], rows)


def _in_words(name: str) -> str:
    return "profit" if name == "pnl" else name.replace("_", " ")


def trade_profits(result: RiskFigures) -> list[tuple[str, str, Profit]]:
    """Returns the id, the status and the profit of each trade that has one. A trade that has left the book is `removed`."""
    removed = result.explain.removed if result.explain else []
    held = [(row.id, str(row.status), row.explain) for row in result.trades if row.explain]
    return held + [(each.id, "removed", each.explain) for each in removed]


def profits_table(title: str, profits: Sequence[tuple[str, str, Profit]]) -> Table:
    """Returns a table of trades' profits, with those parts that are not 0 for all of them."""
    names = [
        name for name in (*PARTS_OF_PROFIT, "cash_paid") if any(getattr(each, name).value for _, _, each in profits)
    ]
    rows = [[name, status, *_cells(each.pnl, profit_figures(each), names)] for name, status, each in profits]
    return Table(title, ["id", "status", "profit", *map(_in_words, names)], rows)


def _of_the_run(exposure: Exposure | None, result: RiskFigures) -> dict[str, str]:
    """Returns a group's profit and its share of the expected shortfall, if the run has them, by their headings."""
    cells = {}
    if result.explain:
        profit = exposure.explain if exposure else result.explain
        cells["profit"] = format_estimate(profit.pnl if profit else None)
    if result.value_at_risk:
        cells["expected shortfall"] = format_estimate((exposure or result.value_at_risk).expected_shortfall)
    return cells


def group_tables(result: RiskFigures) -> list[Table]:
    tables = []
    for name, groups in result.totals.by_tag.items():
        greeks = greeks_of(groups.values())
        rows = [
            [text or "(none)", *_cells(each.value, each.greeks, greeks), *_of_the_run(each, result).values()]
            for text, each in groups.items()
        ]
        tables.append(Table(f"By {name}", [name, "value", *greeks, *_of_the_run(None, result)], rows))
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
        moved = ", ".join(dict.fromkeys(factor for own in measures.factors.values() for factor in own))
        figures = map(format_estimate, (measures.var, measures.expected_shortfall))
        tail.append([format_confidence(measures.confidence), *figures, moved])
    return [
        Table("Scenarios", columns, rows),
        Table("Value at risk", ["confidence", "value at risk", "expected shortfall", "what moved"], tail),
    ]


def trades_table(result: RiskFigures) -> Table:
    greeks, labels = greeks_of(result.totals.by_underlying.values()), _underlying_labels(result)
    has_events = any(trade.status not in (None, Status.LIVE) for trade in result.trades)
    rows = [
        [
            trade.id,
            labels.get(trade.underlying, trade.underlying),
            f"{trade.quantity:,.10g}",
            *[str(trade.status or "")] * has_events,
            *_cells(trade.value, trade.greeks, greeks),
        ]
        for trade in result.trades
    ]
    return Table("Trades", ["id", "underlying", "quantity", *["status"] * has_events, "value", *greeks], rows)


def risk_tables(result: RiskFigures) -> list[Table]:
    summaries = [
        failures_table(result),
        totals_table(result),
        pairs_table(result),
        buckets_table(result),
        explanation_table(result),
    ]
    by_trade = profits_table("Profit by trade", trade_profits(result))
    return [*summaries, *group_tables(result), *scenario_tables(result), by_trade, trades_table(result)]
