"""A risk run as CSV, and as a workbook."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xlsxwriter

from saltus.contracts.ledger import Profit
from saltus.contracts.results import Estimate, estimate_columns, labelled, records_of
from saltus.contracts.risk_figures import Exposure
from saltus.contracts.risk_results import RiskResult
from saltus.contracts.risk_tables import explanation_rows, profit_figures, trade_profits

_FORMULA_PREFIXES = tuple("=+-@＝＋－＠")  # in their ASCII and their full-width forms
_NO_TRADES = [
    dict.fromkeys(
        ("id", "underlying", "quantity", *estimate_columns({"value": None}), "method", "warnings", "error", "status")
    )
]
_COLUMN_WIDTH = 16

_Row = dict[str, Any]


class ExportTooLarge(Exception):
    """A run does not fit within a workbook's limits. It is refused, and never cut short."""


def _columns(records: Sequence[_Row]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record))


def trades_csv(result: RiskResult) -> bytes:
    """Returns a row for each trade, with its value and its Greeks, each with a standard error and a bias, and its tags.

    The file has a byte-order mark only if it is not ASCII, since Excel then needs one to read it as UTF-8.
    """
    records, file = records_of(result), io.StringIO()
    writer = csv.DictWriter(file, _columns(records or _NO_TRADES))
    writer.writeheader()
    writer.writerows({name: _escape_formula(cell) for name, cell in record.items()} for record in records)
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _escape_formula(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_PREFIXES) else cell


def _figures(value: Estimate, greeks: Mapping[str, Estimate], **more: Estimate) -> _Row:
    return estimate_columns({"value": value, **more, **greeks})


def _of_profit(profit: Profit | None) -> _Row:
    """Returns the profit with its errors, and then the value of each of its other figures."""
    values = {name: each.value for name, each in profit_figures(profit).items()}
    return estimate_columns({"pnl": profit.pnl}) | values if profit else {}


def _of_group(group: Exposure) -> _Row:
    share = {"expected_shortfall": group.expected_shortfall} if group.expected_shortfall else {}
    return _figures(group.value, group.greeks) | _of_profit(group.explain) | estimate_columns(share)


def _scenario_records(result: RiskResult) -> Iterator[_Row]:
    currencies = result.currencies()
    for scenario in result.scenarios:
        whole = {"scenario": scenario.name, "underlying": "all", "currency": result.totals.currency}
        warnings = {"warnings": " ".join(each.message for each in scenario.warnings or ())}
        yield whole | _figures(scenario.value, scenario.greeks, pnl=scenario.pnl) | warnings
        for name, each in scenario.by_underlying.items():
            labels = whole | {"underlying": name, "currency": currencies.get(name)}
            yield labels | _figures(each.value, each.greeks, pnl=each.pnl)


def _sheets(result: RiskResult) -> Iterator[tuple[str, list[_Row]]]:
    totals, currencies = result.totals, result.currencies()
    whole = {"underlying": "all", "currency": totals.currency, **_figures(totals.value, totals.greeks)}
    parts = [
        {"underlying": name, "currency": currencies.get(name), **_of_group(each)}
        for name, each in totals.by_underlying.items()
    ]
    tail = result.value_at_risk
    whole |= _of_profit(result.explain) | estimate_columns(
        {"expected_shortfall": tail.expected_shortfall} if tail else {}
    )
    unit = {"pnl_and_shortfall_currency": totals.currency} if currencies and (result.explain or tail) else {}
    yield "Totals", [each | unit for each in (whole, *parts)]
    yield "Buckets", [{"bucket": label, **_figures(value, {})} for label, value in labelled(result.buckets).items()]
    yield "Warnings", [dict(notice) for notice in result.warnings]
    yield "Explanation", [{"part": name, **_figures(part, {})} for name, part in explanation_rows(result).items()]
    yield (
        "Profit by trade",
        [{"id": name, "status": status, **_of_profit(each)} for name, status, each in trade_profits(result)],
    )
    groups = [(tag, text, each) for tag, by_text in totals.by_tag.items() for text, each in by_text.items()]
    yield "Groups", [{"tag": tag, "text": text, **_of_group(each)} for tag, text, each in groups]
    yield "Scenarios", list(_scenario_records(result))
    if tail:
        measures = estimate_columns({"var": tail.var, "expected_shortfall": tail.expected_shortfall})
        yield "Value at risk", [{"confidence": tail.confidence, **measures}]
        yield "What moved", [{"underlying": name, "factors": ", ".join(own)} for name, own in tail.factors.items()]
        yield "Losses", [{"day": day, "loss": loss} for day, loss in enumerate(tail.losses, start=1)]
    yield "Trades", records_of(result)


def risk_workbook(result: RiskResult) -> bytes:
    """Returns an xlsx file with a sheet for each part of the run. Numbers are numbers, and text is never a formula."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for title, records in _sheets(result):
            if records:
                sheet, columns = workbook.add_worksheet(title), _columns(records)
                sheet.set_column(0, len(columns) - 1, _COLUMN_WIDTH)
                sheet.freeze_panes(1, 1)
                _write_row(sheet, 0, columns, bold)
                for row, record in enumerate(records, start=1):
                    _write_row(sheet, row, [record.get(name) for name in columns])
    return file.getvalue()


def _write_row(sheet: Any, row: int, cells: Sequence[object], style: object = None) -> None:
    for column, cell in enumerate(cells):
        if isinstance(cell, str) and cell.startswith("<r>") and cell.endswith("</r>"):
            cell += " "  # XlsxWriter would take it for the markup of rich text
        if cell is not None and cell != "":
            write = sheet.write_string if isinstance(cell, str) else sheet.write_number
            if write(row, column, cell, style):  # XlsxWriter would drop the cell, or cut it short
                limits = "1,048,576 rows, 16,384 columns and 32,767 characters in a cell"
                raise ExportTooLarge(
                    f"The sheet {sheet.name} does not fit in a workbook, which has {limits}: take the JSON."
                )
