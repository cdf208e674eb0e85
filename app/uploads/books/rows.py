"""Reads the rows of a book's tables. It goes on after a bad row, so that a user learns of all of them at once."""

from collections import Counter
from datetime import date
from functools import lru_cache
from typing import Any

from app.uploads.books.entries import Event, TradeEntry
from app.uploads.books.headings import Column
from app.uploads.books.left_out import LeftOut, level_to_read, why_left_out_by_cells, why_left_out_by_content
from app.uploads.books.sections import Section
from app.uploads.books.statements import REMARKS, CellReader
from app.uploads.books.trades import TradeBuilder, column_of
from app.uploads.options import UploadOptions
from saltus.contracts.books import Position
from saltus.products import product_of, why_it_cannot_be_stored
from saltus.spreadsheets.cells import Cell, Row, cell_text, is_placeholder, normalise, padded
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import date_readings
from saltus.spreadsheets.errors import BadCell, RowErrors

_NO_PLACEHOLDERS = ("id", "underlying", "quantity", "type", "side")
_REAL_TICKERS = ("NA", "NAN", "NAT")  # in capitals, these are no placeholders


class BookRows:
    """The trades, the omitted rows and the errors that have been read so far from all of a file's tables."""

    def __init__(self, file_conventions: Conventions) -> None:
        self.file_conventions = file_conventions
        self.entries: list[TradeEntry] = []
        self.left_out: list[LeftOut] = []
        self.errors = RowErrors()
        self.conventions = Counter[str]()
        self.doubtful_prices: list[int] = []
        """The rows whose price is not read, as it seems not to be that of one unit."""
        self.first_row_of_id: dict[str, int] = {}


class RowReader:
    """Reads the rows of the sections that share one header into a `BookRows`."""

    def __init__(
        self,
        columns: list[Column],
        cell_reader: CellReader,
        options: UploadOptions,
        will_be_stored: bool,
        book_rows: BookRows,
    ) -> None:
        self._is_of_vendor = bool(cell_reader.layout.vendor)
        # A symbol is read first, because it settles what its row's date leaves open.
        self._read = sorted((each for each in columns if each.is_read), key=lambda each: each.role == "maturity")
        self._tags = {name: each.place for each in sorted(columns) if (name := each.tag_name)}
        self._accounts = [each.place for each in columns if each.role == "account"][:1]
        self._headings = {each.role: each.heading for each in reversed(self._read)}
        self._roles = set(self._headings)
        self._statements = lru_cache(None, typed=True)(cell_reader.statements)
        self._skipped = {normalise(cell_text(text)) for text in options.skip}
        self._options = options
        self._must_age = will_be_stored
        self._book_rows = book_rows
        self._last_trade_date: date | None = None

    def read(self, section: Section, account: str) -> None:
        """Reads one section. `account` is that of any row that names none."""
        width, book_rows = len(section.header), self._book_rows
        details = [each.place for each in self._read if each.role == "detail"]
        level = level_to_read(row[place] for _, row in section.rows for place in details if place < len(row))
        for number, whole in section.rows:
            row = padded(whole, width)
            cells = {each: row[each.place] for each in self._read if not self._is_blank(each, row[each.place])}
            reason = why_left_out_by_cells(row, cells, level, self._is_of_vendor)
            if self._skipped and not self._skipped.isdisjoint(map(normalise, map(cell_text, row))):
                reason = "skip names it"
            if not reason and any(map(cell_text, whole[width:])):
                book_rows.errors.add(
                    number, None, "has more cells than the header: name the column, or quote what holds a separator"
                )
            elif reason := reason or self._read_trade(number, row, cells, account):
                book_rows.left_out.append(LeftOut.of(number, number, whole, reason))
            if book_rows.errors.is_full:
                break

    def _is_blank(self, column: Column, cell: Cell) -> bool:
        if cell in _REAL_TICKERS and column.role in ("underlying", "symbol"):
            return False
        return (
            not cell_text(cell) if column.role in _NO_PLACEHOLDERS and not self._is_of_vendor else is_placeholder(cell)
        )

    def _read_trade(self, number: int, row: Row, cells: dict[Column, Cell], account: str) -> str | None:
        """Records a row's trade or its errors, and returns None; or returns why the row holds no trade."""
        (stated, faults), book_rows = self._stated(cells), self._book_rows
        if reason := why_left_out_by_content(stated, faults, self._roles, self._is_of_vendor):
            return reason
        is_readable, has_ended = not faults, not stated.keys().isdisjoint(("has_expired", "was_exercised"))
        day = stated.get("trade_date") if isinstance(stated.get("trade_date"), date) else None
        if self._is_of_vendor and (
            last := day or self._last_trade_date
        ):  # a spread's later legs have no date of their own
            stated["trade_date"] = self._last_trade_date = last
        if "id" not in stated and "id" in self._roles and not self._is_of_vendor:
            faults.setdefault("id", "It is empty: give the trade an id, or ignore the column to have them made")
        if "id" in stated and (first := book_rows.first_row_of_id.setdefault(stated["id"], number)) != number:
            faults["id"] = (
                f"Row {first} has this id too: give each trade its own, or have them made with map={self._headings['id']}:tag"
            )
        if faults.keys().isdisjoint(("type", "style", "symbol")):  # or what follows from a guess would be listed too
            tags = {name: text for name, place in self._tags.items() if (text := cell_text(row[place]))}
            builder = TradeBuilder(
                stated | ({"is_listed": True} if self._is_of_vendor else {}), tags, self._roles, self._options
            )
            trade = builder.trade()
            faults |= {column: message for column, message in reversed(builder.errors) if column not in faults}
            if trade and self._must_age and is_readable and (why := why_it_cannot_be_stored(trade.product)):
                faults[column_of(why[0], self._roles)] = why[1]
            if trade and "was_exercised" in stated and product_of(trade.product).ended_early and not trade.ended_on:
                return "it was exercised, and no column Exercise Date says when"
            if trade and not faults:
                own_account = next((cell_text(row[place]) for place in self._accounts), account)
                entry = TradeEntry(
                    number, trade, "id" in stated, own_account, day, trade.quantity, self._event(stated, trade)
                )
                book_rows.entries.append(entry)
                book_rows.conventions.update(builder.conventions)
                book_rows.doubtful_prices += [number] * builder.has_doubtful_price
        if faults and has_ended:
            return f"it has ended, and its {next(iter(faults))} cannot be read"
        for column, message in faults.items():
            book_rows.errors.add(number, column, message, self._headings.get(column))
        return None

    def _event(self, stated: dict[str, Any], trade: Position) -> Event | None:
        if "splits" in stated:
            return Event.SPLIT
        # Interactive Brokers writes an expiry or an exercise as a deal at a price of 0.
        is_free = self._is_of_vendor and trade.price == 0 and hasattr(trade.product, "right")
        return Event.CLOSING if is_free or ("closes" in stated and "side" not in stated) else None

    def _stated(self, cells: dict[Column, Cell]) -> tuple[dict[str, Any], dict[str, str]]:
        """Returns the values that a row states, by field or remark; and the errors in its cells, by their columns' roles."""
        stated: dict[str, Any] = {}
        source: dict[str, str] = {}
        faults = {}
        for column, cell in cells.items():
            if column.role == "detail" or (column.role == "maturity" and _can_be(cell, stated.get("maturity"))):
                continue
            try:
                for name, value in self._statements(column, cell).items():
                    if name == "fees":  # a commission and each other charge may have a column
                        value = stated.pop(name, 0.0) + value
                    if stated.setdefault(name, value) != value and name not in REMARKS:
                        raise BadCell(f"under {column.heading} contradicts the column {source[name]}: correct one")
                    source[name] = column.heading
            except BadCell as error:
                faults[column.role] = error.about(cell)
        if stated.get("holds") == "cash" and "amount" in stated and not self._is_of_vendor:
            stated["type"] = stated.pop("holds")
        return stated, faults


def _can_be(cell: Cell, day: date | None) -> bool:
    """Returns whether a cell can be read as this date, under either order of day and month."""
    return day is not None and day in date_readings(cell).values()
