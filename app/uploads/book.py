"""From a file to a portfolio: every row is a trade, or an error that names its row and column."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

from app.product_fields import FieldKind
from app.uploads.cells import Cell, Row, cell_text, is_placeholder, says_total
from app.uploads.conventions import Conventions, list_items
from app.uploads.errors import BadCell, RowErrors, UploadTooLarge
from app.uploads.headings import COLUMN_KINDS, IGNORED, REQUIRED, TAG, Column, is_header, read_columns
from app.uploads.options import UploadOptions
from app.uploads.table import FileTable, Wanted, find_table
from app.uploads.trades import TradeRow, statements
from saltus.contracts.results import MOST_LISTED, Notice
from saltus.contracts.risk import Portfolio, Position
from saltus.errors import refusal
from saltus.products import why_it_cannot_be_stored
from workers.settings import MEGABYTE, Settings

_LONGEST_TAG_NAME = 200
_SAYS_WHAT_IT_IS = ("type", "right", "style", "maturity")  # a row of totals has none of these
_NO_PLACEHOLDERS = ("id", "underlying", "quantity", "type", "side")  # NA may be an underlying's name


class Book(NamedTuple):
    portfolio: Portfolio
    warnings: list[Notice]
    columns: dict[str, str]
    """How each was read, by its heading."""


def read_book(data: bytes, options: UploadOptions, settings: Settings, must_age: bool) -> Book:
    """Returns the portfolio in a CSV or xlsx file.

    With `must_age`, a trade whose terms are relative to today is an error, because it cannot be stored.
    Raises InvalidRequest with the errors of all the bad rows, or UploadTooLarge.
    """
    wanted = Wanted("trades", partial(is_header, options=options), ", ".join((*REQUIRED, "type")))
    table, errors = find_table(data, wanted, options, settings.max_unpacked_megabytes * MEGABYTE), RowErrors()
    width = 1 + max(place for place, heading in enumerate(table.header) if cell_text(heading))
    rows = _rows_under_header(table, width, settings.max_trades, errors)
    texts = [
        [cell_text(row[place]) for row in rows.values() if not is_placeholder(row[place])] for place in range(width)
    ]
    columns = read_columns(table.header[:width], texts, options)
    reader = _Reader(columns, _conventions(rows, columns, options, table), errors, must_age)
    trades = reader.read_all(rows)
    errors.raise_if_any()
    if not trades:
        raise refusal(
            "body", "The file has a header and no trades: check the export. An empty book can be sent as JSON"
        )
    how = {column.heading: column.role for column in columns}
    return Book(Portfolio(trades=trades), table.warnings + reader.warnings(), how)


def _rows_under_header(table: FileTable, width: int, max_trades: int, errors: RowErrors) -> dict[int, Row]:
    """Returns the rows by number, each as wide as the header. Those that are empty or repeat it are skipped."""
    rows: dict[int, Row] = {}
    for number, row in table.rows:
        if any(map(cell_text, row[width:])):
            errors.add(number, None, "has more cells than the header: name the column, or quote what holds a separator")
        elif row != table.header and any(map(cell_text, row)):
            rows[number] = [*row[:width], *[""] * (width - len(row))]
        if len(rows) + len(errors) > max_trades:
            raise UploadTooLarge(f"The file has over {max_trades:,} trades: split it, or raise SALTUS_MAX_TRADES.")
    return rows


def _conventions(rows: dict[int, Row], columns: list[Column], options: UploadOptions, table: FileTable) -> Conventions:
    def distinct(kind: FieldKind) -> set[Cell]:
        places = [column.place for column in columns if COLUMN_KINDS.get(column.role) is kind]
        return {row[place] for row in rows.values() for place in places}

    times = [*distinct(FieldKind.TIME), *(item for cell in distinct(FieldKind.SCHEDULE) for item in list_items(cell))]
    return Conventions.of(options, distinct(FieldKind.NUMBER), times, table.implied_decimal_mark)


class _Reader:
    """Turns rows into trades. It goes on after a bad row, so that a user learns of all of them at once."""

    def __init__(self, columns: list[Column], conventions: Conventions, errors: RowErrors, must_age: bool) -> None:
        self._columns = columns
        self._read = [column for column in columns if column.role in COLUMN_KINDS]
        self._tagged = [column for column in columns if column.role in (TAG, "trade_date")]
        self._headings = {column.role: column.heading for column in self._read}
        self._roles = set(self._headings)
        self._statements = lru_cache(None, typed=True)(partial(statements, conventions=conventions))
        self._errors = errors
        self._must_age = must_age
        self._first_row_of_id: dict[str, int] = {}
        self._gone: list[str] = []
        self._assumed_european: list[str] = []

    def read_all(self, rows: dict[int, Row]) -> list[Position]:
        trades = []
        for number, row in rows.items():
            cells = {column: row[column.place] for column in self._read if not _is_blank(column, row[column.place])}
            if cells and not _is_total(row, cells) and (trade := self._read_trade(number, row, cells)):
                trades.append(trade)
            if self._errors.is_full:
                break
        return trades

    def _read_trade(self, number: int, row: Row, cells: dict[Column, Cell]) -> Position | None:
        said, faults = self._said(cells)
        if said.get("status") is False:
            self._gone.append(str(said.get("id", f"row {number}")))
            return None
        if "id" in said and (first := self._first_row_of_id.setdefault(said["id"], number)) != number:
            faults["id"] = f"Row {first} has this id too: give each trade its own"
        tags = {each.heading[:_LONGEST_TAG_NAME]: text for each in self._tagged if (text := cell_text(row[each.place]))}
        reading = TradeRow(said, {" ".join(name.split()): text for name, text in tags.items()}, self._roles)
        trade = reading.trade()
        unreadable = bool(faults.keys() - {"id"})
        if not faults.keys() & {"type", "style"}:  # or what follows from a guessed type would be listed too
            faults |= {column: message for column, message in reversed(reading.faults) if column not in faults}
        if trade and self._must_age and not unreadable and (reason := why_it_cannot_be_stored(trade.product)):
            faults[reason[0]] = reason[1]
        for column, message in faults.items():
            self._errors.add(number, column, message, self._headings.get(column))
        if trade and reading.assumed_european:
            self._assumed_european.append(trade.id)
        return trade

    def _said(self, cells: dict[Column, Cell]) -> tuple[dict[str, Any], dict[str, str]]:
        """Returns what a row's cells say, and what is wrong with any of them, by role."""
        said: dict[str, Any] = {}
        source: dict[str, str] = {}
        faults = {}
        for column, cell in cells.items():
            try:
                for role, value in self._statements(column, cell).items():
                    if said.setdefault(role, value) != value:
                        raise BadCell(f"under {column.heading} contradicts the column {source[role]}: correct one")
                    source[role] = column.heading
            except BadCell as error:
                faults[column.role] = error.about(cell)
        return said, faults

    def warnings(self) -> list[Notice]:
        tags = [column.heading for column in self._columns if column.role == TAG and not column.was_chosen]
        ignored = [column.heading for column in self._columns if column.role == IGNORED]
        kinds = {
            "extra_columns": (tags, "These columns are kept as tags, and change no value"),
            "ignored_columns": (ignored, "These columns were ignored, as asked"),
            "trades_left_out": (self._gone, f"Trades that are left out for their status ({len(self._gone):,})"),
            "style_assumed": (self._assumed_european, "Nothing gives these options' exercise, so they are European"),
        }
        return [
            Notice(code=code, message=f"{text}: {', '.join(names[:MOST_LISTED])}.")
            for code, (names, text) in kinds.items()
            if names
        ]


def _is_total(row: Row, cells: dict[Column, Cell]) -> bool:
    """Returns whether a row is labelled as a total, and says nothing of a product. An underlying may be called Total."""
    if any(column.role in _SAYS_WHAT_IT_IS and not says_total(cell) for column, cell in cells.items()):
        return False
    return any(map(says_total, row))


def _is_blank(column: Column, cell: Cell) -> bool:
    return not cell_text(cell) if column.role in _NO_PLACEHOLDERS else is_placeholder(cell)
