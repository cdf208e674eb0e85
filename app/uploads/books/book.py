"""From a file to a portfolio: every row is a trade, or is listed as left out, or has an error that names its column."""

import itertools
import re
from collections.abc import Iterator, Mapping
from datetime import date
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from app.product_fields import FieldKind
from app.uploads.books.deals import is_above_its_strike
from app.uploads.books.entries import TradeEntry, with_ids
from app.uploads.books.events import QUIET_REASONS, with_events
from app.uploads.books.headings import (
    COLUMN_KINDS,
    Column,
    column_errors,
    kind_of_role,
    missing_columns,
    read_columns,
)
from app.uploads.books.left_out import HARMLESS_REASONS, REMARK, LeftOut
from app.uploads.books.rows import BookRows, RowReader
from app.uploads.books.sections import Section, chosen_sections, sections_of, ungrouped
from app.uploads.books.statements import CellReader
from app.uploads.choices import IGNORED, ColumnChoices, headings_of
from app.uploads.options import UploadOptions
from app.uploads.table import FileTable, TableSpec, find_table
from app.uploads.titles import date_in, line_of
from saltus.contracts.books import Portfolio
from saltus.contracts.bulk import in_bulk
from saltus.contracts.results import Notice, listed
from saltus.errors import InvalidRequest, refusal
from saltus.spreadsheets.cells import Cell, cell_text, is_placeholder
from saltus.spreadsheets.conventions import ConventionHints, Conventions, list_items
from saltus.spreadsheets.vendors import heading_key
from workers.settings import Settings

_OTHER_TABLE = "it is another table than the book's"
_OF_POSITIONS = re.compile(r"\b(positions?|holdings)\b", re.IGNORECASE)
_MOST_REMARKS = 100


class Book(NamedTuple):
    portfolio: Portfolio
    warnings: list[Notice]
    columns: dict[str, str]
    """The role that each column was read as, by its heading."""
    left_out: list[LeftOut]
    choices: dict[str, str]
    """The roles that the caller gave to columns, which the next upload of this book reuses."""


class _HeaderGroup:
    """The sections of a file that share one header, and so one set of columns."""

    def __init__(self, sections: list[Section]) -> None:
        self.sections = sections
        self.header, self.layout = sections[0].header, sections[0].layout
        rows = [row for section in sections for _, row in section.rows]
        self._cells = [[row[place] for row in rows if place < len(row)] for place in range(len(self.header))]
        self._texts = [[cell_text(cell) for cell in own if not is_placeholder(cell)] for own in self._cells]
        self.columns: list[Column] = []

    def read_columns(self, choices: ColumnChoices) -> None:
        self.columns = read_columns(self.header, self._texts, self.layout, choices)

    def cells_of(self, kind: FieldKind) -> set[Cell]:
        """Returns the cells of one kind, from which the file's conventions are inferred. A vendor's prices count as numbers."""
        has_prices = kind is FieldKind.NUMBER and self.layout.vendor
        own = [each for each in self.columns if kind_of_role(each.role) is kind or (has_prices and _is_price(each))]
        return {cell for each in own for cell in self._cells[each.place]}


def _is_price(column: Column) -> bool:
    return column.role in ("unit_price", "local_value") or "price" in column.heading.lower()


@in_bulk()
def read_book(
    data: bytes,
    options: UploadOptions,
    settings: Settings,
    will_be_stored: bool,
    remembered: Mapping[str, str] = MappingProxyType({}),
) -> Book:
    """Returns the portfolio in a CSV or xlsx file.

    With `will_be_stored`, a trade whose terms are relative to today is an error, because it cannot be stored. `remembered`
    holds the choices of an earlier upload. Raises InvalidRequest with all the bad columns or rows, or UploadTooLarge.
    """
    choices = ColumnChoices(
        options, remembered, [*COLUMN_KINDS, *filter(kind_of_role, [*options.mapping.values(), *remembered.values()])]
    )
    file = find_table(data, TableSpec("trades", partial(missing_columns, choices=choices)), options, settings)
    sections = sections_of(file, choices, settings.max_trades)
    chosen = chosen_sections(sections, options.section)
    tables = _tables(chosen)
    choices.settle([heading for table in tables for heading in headings_of(table.header)])
    taken_as_tags = _settle_columns(tables, choices, options)

    book_rows = _read_rows(tables, file.hints, options, will_be_stored)
    book_rows.errors.raise_if_any()
    rows = {entry.number: entry.trade for entry in book_rows.entries}
    entries, dropped = with_events(_without_doubtful_prices(book_rows, tables))
    left_out = [*_outside(file, sections, chosen), *book_rows.left_out]
    left_out += [LeftOut.of(at, at, [rows[at].marks_name], reason) for at, reason in dropped.items()]
    left_out.sort(key=lambda each: each.row)
    if day := _day_of_positions(file, sections, tables, book_rows):
        entries = [entry if entry.trade.terms_as_of else entry.changed(terms_as_of=day) for entry in entries]
    trades = with_ids(entries)
    if not trades:
        why = f" Left out: {listed(f'row {each.row}, as {each.reason}' for each in left_out)}." if left_out else ""
        raise refusal(
            "body", f"The file has a header and no trades: check the export.{why} An empty book can be sent as JSON"
        )

    roles = {column.heading: column.shown_role for table in tables for column in sorted(table.columns)}
    warnings = file.warnings + list(_warnings(roles, taken_as_tags, left_out, book_rows))
    return Book(Portfolio(trades=trades), warnings, roles, left_out, choices.to_remember())


def _tables(sections: list[Section]) -> list[_HeaderGroup]:
    by_header: dict[tuple[Cell, ...], list[Section]] = {}
    for section in sections:
        if section.layout.groups_by_underlying:
            section.rows = list(ungrouped(section))
        by_header.setdefault(tuple(section.header), []).append(section)
    return [_HeaderGroup(own) for own in by_header.values()]


def _settle_columns(tables: list[_HeaderGroup], choices: ColumnChoices, options: UploadOptions) -> list[str]:
    """Gives each table its columns, or refuses all the bad ones at once. Returns those that `other_columns` took."""
    taken: list[str] = []
    for table in tables:
        table.read_columns(choices)
        if options.other_columns and (unknown := [each.heading for each in sorted(table.columns) if not each.role]):
            taken += unknown
            choices.take_as_tags(unknown)
            table.read_columns(choices)
    if faults := dict.fromkeys(fault for table in tables for fault in column_errors(table.columns)):
        raise InvalidRequest(*faults)
    return taken


def _read_rows(
    tables: list[_HeaderGroup], hints: ConventionHints, options: UploadOptions, will_be_stored: bool
) -> BookRows:
    def cells_of(kind: FieldKind) -> set[Cell]:
        return set().union(*(table.cells_of(kind) for table in tables))

    times = [*cells_of(FieldKind.TIME), *(item for cell in cells_of(FieldKind.SCHEDULE) for item in list_items(cell))]
    conventions = Conventions.of(hints, cells_of(FieldKind.NUMBER), times, tables[0].layout.date_order)
    book_rows = BookRows(conventions)
    # A stored trade's maturity must be a date, so any number is refused as that.
    expiries_in = options.expiries_in or ("years" if will_be_stored else None)
    for table in tables:
        reader = RowReader(
            table.columns, CellReader(conventions, table.layout, expiries_in), options, will_be_stored, book_rows
        )
        for section in table.sections:  # where one header stands under several titles, those name the accounts
            reader.read(section, section.title if len(table.sections) > 1 else "")
    return book_rows


def _without_doubtful_prices(book_rows: BookRows, tables: list[_HeaderGroup]) -> list[TradeEntry]:
    """Returns the entries in order. A column Premium that has any above its strike is of contracts or of whole deals."""
    entries = sorted(book_rows.entries, key=lambda entry: entry.number)
    is_unsure = any(
        heading_key(each.heading) == "premium" and each.role == "price" and not each.is_chosen
        for table in tables
        for each in table.columns
    )
    if not (is_unsure and any(is_above_its_strike(entry.trade) for entry in entries)):
        return entries
    book_rows.doubtful_prices += [entry.number for entry in entries if entry.trade.price is not None]
    return [entry.changed(price=None) for entry in entries]


def _day_of_positions(
    file: FileTable, sections: list[Section], tables: list[_HeaderGroup], book_rows: BookRows
) -> date | None:
    """Returns the day that a file of positions says that it is of. A list of deals is in the shares of each one's own day."""
    remarks = (row for section in sections for _, row in section.rows if sum(map(bool, map(cell_text, row))) == 1)
    lines = [*file.above, *itertools.islice(remarks, _MOST_REMARKS)]
    has_deals = any(each.role == "trade_date" for table in tables for each in table.columns)
    if has_deals and not _OF_POSITIONS.search(" ".join(map(line_of, file.above))):
        return None
    return date_in(lines, tables[0].layout, book_rows.file_conventions)


def _outside(file: FileTable, sections: list[Section], chosen: list[Section]) -> Iterator[LeftOut]:
    """Yields what is above the first header, and each table that is not read."""
    if above := [number for number, row in enumerate(file.above, start=1) if any(map(cell_text, row))]:
        reason = REMARK if len(above) == 1 else "it is above the header"
        yield LeftOut.of(above[0], above[-1], file.above[above[0] - 1], reason)
    read = set(chosen)
    for section in sections:
        if section.rows and section not in read:
            yield LeftOut.of(section.number, section.rows[-1][0], [section.label], _OTHER_TABLE)


def _warnings(
    roles: dict[str, str], taken_as_tags: list[str], left_out: list[LeftOut], book_rows: BookRows
) -> Iterator[Notice]:
    quiet = (*HARMLESS_REASONS, *QUIET_REASONS, "it is above the header")
    kinds = {
        "extra_columns": (taken_as_tags, "These columns are not known, and are kept as tags, as asked"),
        "ignored_columns": ([each for each in roles if roles[each] == IGNORED], "These columns were ignored, as asked"),
        "trades_left_out": (
            [f"row {each.row} ({each.text}), as {each.reason}" for each in left_out if each.reason not in quiet],
            "These are left out",
        ),
        "prices_not_read": (
            [f"row {number}" for number in sorted(set(book_rows.doubtful_prices))],
            "These prices seem not to be for one unit, so their deals have none. Read the column with map=HEADING:price "
            "or map=HEADING:total_price, or write a note's in %",
        ),
        "listed_contracts": (
            [f"{count:,} {what}" for what, count in sorted(book_rows.conventions.items())],
            "Where the file does not say, options are taken to be as exchanges list them",
        ),
    }
    for code, (names, text) in kinds.items():
        if names:
            yield Notice(code=code, message=f"{text}: {listed(names, '; ')}.")
