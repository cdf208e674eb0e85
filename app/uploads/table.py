"""Finds the table in a CSV or xlsx file: its header, the lines above that, and the rows below."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from app.uploads.options import FileOptions
from app.uploads.text import DELIMITERS, csv_rows, decode_text
from app.uploads.workbook import Sheet, is_workbook, read_sheets
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from saltus.spreadsheets.cells import Row, cell_text
from saltus.spreadsheets.conventions import ConventionHints
from saltus.spreadsheets.errors import abridged
from workers.settings import MEGABYTE, Settings

_HEADER_SEARCH_CELLS = 200_000  # a broker's statement has many other sections above its positions
_SAMPLE_CHARACTERS = 2**16  # on which each delimiter is tried
_MAX_MISSING_COLUMNS = 100  # more than any header can lack


class TableSpec(NamedTuple):
    """The kind of table to look for."""

    noun: str
    """What its rows are, for messages: "trades", for example."""
    missing_columns: Callable[[Row], list[str]]
    """Returns the columns that a row lacks to be the header. A header lacks none."""
    cure: str = "name the one that has it with map=HEADING:{role}"
    """How to supply a missing column, besides adding it. It ends the error's message."""
    max_columns: int = 1000


class FileTable(NamedTuple):
    above: list[Row]
    header: Row
    rows: Iterator[tuple[int, Row]]
    """Those below the header, numbered from 1 at the top of the file, as a spreadsheet does."""
    hints: ConventionHints
    warnings: list[Notice]


class _HeaderCandidate(NamedTuple):
    """The header or, if there is none, the row that is most like one."""

    number: int = 0
    row: Row = ()
    missing: tuple[str, ...] = ("header",) * _MAX_MISSING_COLUMNS

    @property
    def distance(self) -> tuple[int, int]:
        """How far it is from being the header: by the columns that it lacks, and then by how few cells it fills."""
        return len(self.missing), self.row.count("") - len(self.row)


def find_table(data: bytes, wanted: TableSpec, options: FileOptions, settings: Settings) -> FileTable:
    """Returns the table, from CSV or xlsx, whichever the bytes are. Raises InvalidRequest if no header is found."""
    hints = ConventionHints(options.decimal, options.date_order)
    if is_workbook(data):
        sheets = read_sheets(data, settings.max_unpacked_megabytes * MEGABYTE)
        sheet, warnings = _chosen_sheet(sheets, wanted, options.sheet)
        return _split(sheet.rows, _best_header(sheet.rows, wanted), wanted, hints, warnings)
    if options.sheet:
        raise refusal("sheet", "Only a workbook has sheets, and this is text: remove it")
    text, warnings = decode_text(data, options.encoding)
    sample = text[:_SAMPLE_CHARACTERS]
    delimiter = min(DELIMITERS, key=lambda each: _best_header(csv_rows(sample, each, is_strict=False), wanted).distance)
    if delimiter == ",":  # where the comma is the decimal mark, spreadsheets separate cells with something else
        hints = hints._replace(implied_decimal_mark="point")
    return _split(csv_rows(text, delimiter), _best_header(csv_rows(text, delimiter), wanted), wanted, hints, warnings)


def _best_header(rows: Iterable[Row], wanted: TableSpec) -> _HeaderCandidate:
    nearest, cells = _HeaderCandidate(), 0
    for number, row in enumerate(rows, start=1):
        if any(map(cell_text, row[wanted.max_columns :])):
            return _HeaderCandidate(number, row, ())
        if any(row) and (len(row) > 1 or not nearest.row):  # under a wrong delimiter, each line is one cell
            own = _HeaderCandidate(number, row, tuple(wanted.missing_columns(row)))
            nearest = min(nearest, own, key=lambda each: each.distance)
        cells += len(row) + 1
        if not nearest.missing or cells > _HEADER_SEARCH_CELLS:
            break
    return nearest


def _chosen_sheet(sheets: list[Sheet], wanted: TableSpec, name: str | None) -> tuple[Sheet, list[Notice]]:
    """Returns the sheet that is named, or else the one that has the table, with a warning about anything hidden."""
    if name is not None:
        candidates = [each for each in sheets if each.name.casefold() == name.casefold()]
        if not candidates:
            raise refusal("sheet", f"There is no such sheet: name one of {abridged(each.name for each in sheets)}")
    else:
        nearest = {each.name: _best_header(each.rows, wanted) for each in sheets}
        with_table = [each for each in sheets if not nearest[each.name].missing]
        candidates = [each for each in with_table if not each.is_hidden] or with_table
        if len(candidates) > 1:
            names = abridged(each.name for each in candidates)
            raise refusal("sheet", f"Several sheets hold {wanted.noun} ({names}): name one")
        candidates = candidates or sorted(sheets, key=lambda each: nearest[each.name].distance)
    sheet, messages = candidates[0], []
    if sheet.is_hidden:
        messages.append(f"The sheet {sheet.name} is hidden, and was read.")
    if unread := [each.name for each in sheets if each.is_hidden and each.rows and each is not sheet]:
        messages.append(f"These sheets are hidden, and were not read: {abridged(unread)}.")
    if sheet.hidden_rows:
        messages.append(f"These rows are hidden, and were read like the rest: {abridged(sheet.hidden_rows)}.")
    return sheet, [Notice(code="hidden_in_workbook", message=" ".join(messages))] if messages else []


def _split(
    rows: Iterable[Row], header: _HeaderCandidate, wanted: TableSpec, hints: ConventionHints, warnings: list[Notice]
) -> FileTable:
    if any(map(cell_text, header.row[wanted.max_columns :])):
        message = f"Row {header.number} has {len(header.row):,} columns, and {wanted.noun} need far fewer"
        raise refusal("body", f"{message}: keep at most {wanted.max_columns:,}, and check how its lines end")
    if header.missing:
        raise _no_header(header, wanted)
    numbered = enumerate(rows, start=1)
    *above, _ = (row for _, row in islice(numbered, header.number))
    return FileTable(above, header.row, numbered, hints, warnings)


def _no_header(nearest: _HeaderCandidate, wanted: TableSpec) -> InvalidRequest:
    if not nearest.row:
        return refusal("body", "No header was found, for the file is empty: check the export")
    seen = abridged(repr(text) for text in map(cell_text, nearest.row) if text)
    cure = wanted.cure.format(role=nearest.missing[0].split()[0])
    return refusal(
        "body",
        f"No header was found. Row {nearest.number} comes nearest, with {seen}. "
        f"It lacks a column for {', and for '.join(nearest.missing)}: add it, or {cure}",
    )
