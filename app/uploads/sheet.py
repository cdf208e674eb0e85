"""Finds the table of trades in a file, and sorts its cells by row and field."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from app.product_fields import FieldKind
from app.uploads.cells import Cell, Row, cell_text
from app.uploads.columns import COLUMN_KINDS, REQUIRED_COLUMNS, header_fields
from app.uploads.errors import UploadTooLarge
from app.uploads.options import DecimalMark, UploadOptions
from app.uploads.text import DELIMITERS, csv_rows, decode_text
from app.uploads.workbook import is_workbook, read_sheets
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal

# The header is looked for only near the top, because each sheet and each delimiter is tried.
_HEADER_SEARCH_ROWS = 100
_HEADER_SEARCH_CHARACTERS = 2**16
_PLACEHOLDERS = {"-", "–", "n/a", "na", "null", "none", "nan"}  # what exports write for a field that does not apply


class FileRows(NamedTuple):
    """The rows of a CSV file, or of a workbook's sheet, with a header near the top."""

    rows: Iterable[Row]
    implied_decimal_mark: DecimalMark | None
    """The decimal mark that the file's format suggests."""
    warnings: list[Notice]


class RowError(NamedTuple):
    row_number: int
    """Counted from 1 at the top of the file, as a spreadsheet does."""
    column: str | None
    """None if the whole row is wrong."""
    message: str


def find_rows(data: bytes, options: UploadOptions, max_unpacked_bytes: float) -> FileRows:
    """Returns the rows that hold the trades, from CSV or xlsx. Raises InvalidRequest if no header is found."""
    if is_workbook(data):
        return _workbook_rows(data, options.sheet, max_unpacked_bytes)
    if options.sheet:  # a CSV file has none
        raise _no_header("sheet")
    return _text_rows(data, options.encoding)


def _workbook_rows(data: bytes, wanted_sheet: str | None, max_unpacked_bytes: float) -> FileRows:
    candidates = {}
    for name, rows in read_sheets(data, max_unpacked_bytes):
        if wanted_sheet in (None, name) and _has_header(rows):
            candidates[name] = rows
    if not candidates:
        raise _no_header("sheet" if wanted_sheet else "body")
    if len(candidates) > 1:
        raise refusal("sheet", f"Several sheets hold trades ({', '.join(candidates)}): name one")
    (rows,) = candidates.values()
    return FileRows(rows, implied_decimal_mark=None, warnings=[])


def _text_rows(data: bytes, encoding: str | None) -> FileRows:
    text, warnings = decode_text(data, encoding)
    for delimiter in DELIMITERS:
        if _has_header(csv_rows(text[:_HEADER_SEARCH_CHARACTERS], delimiter)):
            # Where the comma is the decimal mark, spreadsheets separate cells with something else.
            implied_decimal_mark: DecimalMark | None = "point" if delimiter == "," else None
            return FileRows(csv_rows(text, delimiter), implied_decimal_mark, warnings)
    raise _no_header("body")


def _has_header(rows: Iterable[Row]) -> bool:
    return any(header_fields(row) for row in islice(rows, _HEADER_SEARCH_ROWS))


def _no_header(field: str) -> InvalidRequest:
    return refusal(field, f"No header was found: begin with the columns {', '.join(REQUIRED_COLUMNS)}")


class TradeSheet:
    """The cells below the header, not yet read as values. Empty rows, and rows that repeat the header, are skipped."""

    def __init__(self, rows: Iterable[Row], max_trades: int) -> None:
        self.rows: dict[int, dict[str, Cell]] = {}
        """The cells that are filled in, by row number and then by field."""
        self.errors: list[RowError] = []
        """One for each row that does not fit under the header."""

        numbered_rows = enumerate(rows, start=1)
        self._header, self._fields = _read_to_header(numbered_rows)
        _check_header(self._fields)
        self._width = 1 + max(i for i, heading in enumerate(self._header) if cell_text(heading))
        for row_number, row in numbered_rows:
            self._add_row(row_number, row)
            if len(self.rows) + len(self.errors) > max_trades:
                raise UploadTooLarge(f"The file has over {max_trades:,} trades: split it, or raise SALTUS_MAX_TRADES.")

    def unknown_headings(self) -> list[str]:
        """Returns the headings of the columns that are no field, and so are not read."""
        headings = map(cell_text, self._header)
        return [heading for heading, field in zip(headings, self._fields, strict=True) if heading and not field]

    def distinct_cells(self, kind: FieldKind) -> set[Cell]:
        """Returns the different cells in all the columns of this kind."""
        fields = [field for field in self._fields if field and COLUMN_KINDS[field] is kind]
        return {cells[field] for cells in self.rows.values() for field in fields if field in cells}

    def _add_row(self, row_number: int, row: Row) -> None:
        if any(map(cell_text, row[self._width :])):
            message = "has more cells than the header: name the column, or quote what holds a separator"
            self.errors.append(RowError(row_number, None, message))
            return
        if row == self._header:
            return
        cells = {
            field: cell
            for field, cell in zip(self._fields, row, strict=False)
            if field and cell != "" and not _is_blank(field, cell)
        }
        if cells:
            self.rows[row_number] = cells


def _read_to_header(numbered_rows: Iterator[tuple[int, Row]]) -> tuple[Row, list[str | None]]:
    """Consumes the rows down to the header. Returns it, and the field of each of its columns."""
    for _, row in numbered_rows:
        fields = header_fields(row)
        if fields:
            return row, fields
    raise _no_header("body")


def _check_header(fields: list[str | None]) -> None:
    for field in sorted(COLUMN_KINDS):
        count = fields.count(field)
        if count > 1 or (count == 0 and field in REQUIRED_COLUMNS):
            raise refusal(f"columns.{field}", f"The header must have one column {field}, and has {count}")


def _is_blank(field: str, cell: Cell) -> bool:
    text = cell_text(cell)
    if not text:
        return True
    # A required column has no placeholders: NA may be an underlying's name.
    return field not in REQUIRED_COLUMNS and text.lower() in _PLACEHOLDERS
