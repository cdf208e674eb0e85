"""From a file to a portfolio: every row is a trade, or is listed as left out, or has an error that names its column."""

from collections.abc import Iterator, Mapping
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

from app.product_fields import FieldKind
from app.uploads.books.entries import with_closings_signed, with_ids
from app.uploads.books.headings import COLUMN_KINDS, Column, faults_of, lacks, read_columns
from app.uploads.books.left_out import HOLD_NOTHING, REMARK, LeftOut
from app.uploads.books.rows import Findings, RowReader
from app.uploads.books.sections import Section, chosen_sections, sections_of, ungrouped
from app.uploads.books.statements import CellReader
from app.uploads.choices import IGNORED, Choices, headings_of
from app.uploads.options import UploadOptions
from app.uploads.table import FileTable, Wanted, find_table
from saltus.contracts.bulk import in_bulk
from saltus.contracts.results import Notice, listed
from saltus.contracts.risk import Portfolio
from saltus.errors import InvalidRequest, refusal
from saltus.spreadsheets.cells import Cell, cell_text, is_placeholder
from saltus.spreadsheets.conventions import Conventions, Hints, list_items
from workers.settings import Settings

_OTHER_TABLE = "it is another table than the book's"


class Book(NamedTuple):
    portfolio: Portfolio
    warnings: list[Notice]
    columns: dict[str, str]
    """How each was read, by its heading."""
    left_out: list[LeftOut]
    choices: dict[str, str]
    """What the next upload of this book is to remember."""


class _Table:
    """The sections that have one header."""

    def __init__(self, sections: list[Section]) -> None:
        self.sections = sections
        self.header, self.layout = sections[0].header, sections[0].layout
        rows = [row for section in sections for _, row in section.rows]
        self._cells = [[row[place] for row in rows if place < len(row)] for place in range(len(self.header))]
        self._texts = [[cell_text(cell) for cell in own if not is_placeholder(cell)] for own in self._cells]
        self.columns: list[Column] = []

    def read_columns(self, choices: Choices) -> None:
        self.columns = read_columns(self.header, self._texts, self.layout, choices)

    def cells_of(self, kind: FieldKind) -> set[Cell]:
        """Returns the cells that show the file's conventions. A vendor's prices show its decimal mark too."""
        has_prices = kind is FieldKind.NUMBER and self.layout.vendor
        own = [each for each in self.columns if COLUMN_KINDS.get(each.role) is kind or (has_prices and _is_price(each))]
        return {cell for each in own for cell in self._cells[each.place]}


def _is_price(column: Column) -> bool:
    return column.role in ("unit_price", "local_value") or "price" in column.heading.lower()


@in_bulk()
def read_book(
    data: bytes,
    options: UploadOptions,
    settings: Settings,
    must_age: bool,
    remembered: Mapping[str, str] = MappingProxyType({}),
) -> Book:
    """Returns the portfolio in a CSV or xlsx file.

    With `must_age`, a trade whose terms are relative to today is an error, because it cannot be stored. `remembered`
    holds the choices of an earlier upload. Raises InvalidRequest with all the bad columns or rows, or UploadTooLarge.
    """
    choices = Choices(options, remembered, COLUMN_KINDS)
    file = find_table(data, Wanted("trades", partial(lacks, choices=choices)), options, settings)
    sections = sections_of(file, choices, settings.max_trades)
    chosen = chosen_sections(sections, options.section)
    tables = _tables(chosen)
    choices.settle([heading for table in tables for heading in headings_of(table.header)])
    taken_as_tags = _settle_columns(tables, choices, options)

    findings = _read_rows(tables, file.hints, options, must_age)
    findings.errors.raise_if_any()
    entries = with_closings_signed(sorted(findings.entries, key=lambda entry: entry.number))
    idle = {entry.number: entry.trade for entry in entries if entry.closes and not entry.trade.quantity}
    left_out = [*_outside(file, sections, chosen), *findings.left_out]
    left_out += [
        LeftOut.of(at, at, [trade.underlying], "it closes what no other row opens") for at, trade in idle.items()
    ]
    left_out.sort(key=lambda each: each.row)
    trades = with_ids([entry for entry in entries if entry.number not in idle])
    if not trades:
        why = f" Left out: {listed(f'row {each.row}, as {each.reason}' for each in left_out)}." if left_out else ""
        raise refusal(
            "body", f"The file has a header and no trades: check the export.{why} An empty book can be sent as JSON"
        )

    roles = {column.heading: column.shown_role for table in tables for column in sorted(table.columns)}
    warnings = file.warnings + list(_warnings(roles, taken_as_tags, left_out, findings))
    return Book(Portfolio(trades=trades), warnings, roles, left_out, choices.to_remember())


def _tables(sections: list[Section]) -> list[_Table]:
    by_header: dict[tuple[Cell, ...], list[Section]] = {}
    for section in sections:
        if section.layout.groups_by_underlying:
            section.rows = list(ungrouped(section))
        by_header.setdefault(tuple(section.header), []).append(section)
    return [_Table(own) for own in by_header.values()]


def _settle_columns(tables: list[_Table], choices: Choices, options: UploadOptions) -> list[str]:
    """Gives each table its columns, or refuses all the bad ones at once. Returns those that `other_columns` took."""
    taken: list[str] = []
    for table in tables:
        table.read_columns(choices)
        if options.other_columns and (unknown := [each.heading for each in sorted(table.columns) if not each.role]):
            taken += unknown
            choices.take_as_tags(unknown)
            table.read_columns(choices)
    if faults := dict.fromkeys(fault for table in tables for fault in faults_of(table.columns)):
        raise InvalidRequest(*faults)
    return taken


def _read_rows(tables: list[_Table], hints: Hints, options: UploadOptions, must_age: bool) -> Findings:
    def cells_of(kind: FieldKind) -> set[Cell]:
        return set().union(*(table.cells_of(kind) for table in tables))

    times = [*cells_of(FieldKind.TIME), *(item for cell in cells_of(FieldKind.SCHEDULE) for item in list_items(cell))]
    conventions, findings = (
        Conventions.of(hints, cells_of(FieldKind.NUMBER), times, tables[0].layout.date_order),
        Findings(),
    )
    # A stored trade's maturity must be a date, so any number is refused as that.
    expiries_in = options.expiries_in or ("years" if must_age else None)
    for table in tables:
        reader = RowReader(
            table.columns, CellReader(conventions, table.layout, expiries_in), options, must_age, findings
        )
        for section in table.sections:  # where one header stands under several titles, those name the accounts
            reader.read(section, section.title if len(table.sections) > 1 else "")
    return findings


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
    roles: dict[str, str], taken_as_tags: list[str], left_out: list[LeftOut], findings: Findings
) -> Iterator[Notice]:
    quiet = (*HOLD_NOTHING, "it is above the header")
    kinds = {
        "extra_columns": (taken_as_tags, "These columns are not known, and are kept as tags, as asked"),
        "ignored_columns": ([each for each in roles if roles[each] == IGNORED], "These columns were ignored, as asked"),
        "trades_left_out": (
            [f"row {each.row} ({each.text}), as {each.reason}" for each in left_out if each.reason not in quiet],
            "These are left out",
        ),
        "listed_contracts": (
            [f"{count:,} {what}" for what, count in sorted(findings.conventions.items())],
            "Where the file does not say, options are taken to be as exchanges list them",
        ),
    }
    for code, (names, text) in kinds.items():
        if names:
            yield Notice(code=code, message=f"{text}: {listed(names, '; ')}.")
