"""A risk run's result, as tables and as rows."""

from typing import Any

from saltus.contracts.books import MAX_TAGS, tag_columns
from saltus.contracts.results import (
    estimate_columns,
    labelled,
    labelled_by_name,
)
from saltus.contracts.risk_figures import RiskFigures
from saltus.contracts.risk_tables import risk_tables
from saltus.contracts.tables import Table


class RiskResult(RiskFigures):
    """A book's values and risks."""

    def _tables(self) -> list[Table]:
        return risk_tables(self)

    def _records(self) -> list[dict[str, Any]]:
        of_rows = [row.greeks | labelled_by_name(row.by_underlying, row.by_pair) for row in self.trades]
        greeks = list(dict.fromkeys(name for own in of_rows for name in own))
        buckets = [labelled({of: own for of, own in row.buckets.items() if of != "dividends"}) for row in self.trades]
        labels = list(dict.fromkeys(label for own in buckets for label in own))
        records, has_currencies = [], bool(self.currencies())
        cells_of_tags = tag_columns(self.snapshot.portfolio.trades, MAX_TAGS)
        for row, trade, of_row, own in zip(self.trades, self.snapshot.portfolio.trades, of_rows, buckets, strict=True):
            error = f"{row.error.field}: {row.error.message}" if row.error else "; ".join(row.greek_errors.values())
            record = {"id": row.id, "underlying": row.underlying, "quantity": row.quantity}
            record |= {"currency": row.currency} if has_currencies else {}
            record |= estimate_columns({"value": row.value, **{name: of_row.get(name) for name in greeks}})
            record |= estimate_columns({label: own.get(label) for label in labels})
            record |= estimate_columns({"pnl": row.explain.pnl if row.explain else None}) if self.explain else {}
            record |= {"pnl_currency": self.totals.currency} if self.explain and has_currencies else {}
            record |= {"method": row.method, "warnings": " ".join(row.warnings), "error": error}
            record["status"] = row.status and row.status.value
            records.append(record | cells_of_tags(trade.tags))
        for each in self.explain.removed if self.explain else ():
            record = {"id": each.id, "underlying": each.underlying, "quantity": 0.0, "status": "removed"}
            record |= estimate_columns({"pnl": each.explain.pnl})
            record |= {"pnl_currency": self.totals.currency} if has_currencies else {}
            records.append(record | cells_of_tags(each.tags))
        return records
