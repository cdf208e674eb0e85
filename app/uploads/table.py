"""Finds the table in a CSV or xlsx file: its header, the lines above that, and the rows below."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from app.uploads.cells import Row
from app.uploads.options import DecimalMark, FileOptions
from app.uploads.text import DELIMITERS, csv_rows, decode_text
from app.uploads.workbook import is_workbook, read_sheets
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal

# The header is looked for only near the top, because each sheet and each delimiter is tried.
_HEADER_SEARCH_ROWS = 100
_HEADER_SEARCH_CHARACTERS = 2**16


class Wanted(NamedTuple):
    """The kind of table to look for."""

    noun: str
    """What its rows are."""
    is_header: Callable[[Row], bool]
    columns: str
    """Those to suggest, if there is no header."""


class FileTable(NamedTuple):
    above: list[Row]
    header: Row
    rows: Iterator[tuple[int, Row]]
    """Those below the header, numbered from 1 at the top of the file, as a spreadsheet does."""
    implied_decimal_mark: DecimalMark | None
    """The decimal mark that the file's format suggests."""
    warnings: list[Notice]


def find_table(data: bytes, wanted: Wanted, options: FileOptions, max_unpacked_bytes: float) -> FileTable:
    """Returns the table, from CSV or xlsx, whichever the bytes are. Raises InvalidRequest if no header is found."""
    if is_workbook(data):
        return _split(_workbook_rows(data, wanted, options.sheet, max_unpacked_bytes), wanted, None, [])
    if options.sheet:  # a CSV file has none
        raise _no_header("sheet", wanted)
    text, warnings = decode_text(data, options.encoding)
    for delimiter in DELIMITERS:
        if _has_header(csv_rows(text[:_HEADER_SEARCH_CHARACTERS], delimiter), wanted):
            # Where the comma is the decimal mark, spreadsheets separate cells with something else.
            return _split(csv_rows(text, delimiter), wanted, "point" if delimiter == "," else None, warnings)
    raise _no_header("body", wanted)


def _workbook_rows(data: bytes, wanted: Wanted, sheet: str | None, max_unpacked_bytes: float) -> Iterable[Row]:
    candidates = {}
    for name, rows in read_sheets(data, max_unpacked_bytes):
        if sheet in (None, name) and _has_header(rows, wanted):
            candidates[name] = rows
    if not candidates:
        raise _no_header("sheet" if sheet else "body", wanted)
    if len(candidates) > 1:
        raise refusal("sheet", f"Several sheets hold {wanted.noun} ({', '.join(candidates)}): name one")
    (rows,) = candidates.values()
    return rows


def _has_header(rows: Iterable[Row], wanted: Wanted) -> bool:
    return any(map(wanted.is_header, islice(rows, _HEADER_SEARCH_ROWS)))


def _split(rows: Iterable[Row], wanted: Wanted, mark: DecimalMark | None, warnings: list[Notice]) -> FileTable:
    numbered, above = enumerate(rows, start=1), list[Row]()
    for _, row in numbered:
        if wanted.is_header(row):
            return FileTable(above, row, numbered, mark, warnings)
        above.append(row)
    raise _no_header("body", wanted)


def _no_header(field: str, wanted: Wanted) -> InvalidRequest:
    return refusal(field, f"No header was found: begin with the columns {wanted.columns}")
