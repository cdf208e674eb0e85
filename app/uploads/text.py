"""A CSV file's text, and its rows."""

import csv
import io
import re
from collections.abc import Iterator

import chardet

from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from saltus.spreadsheets.cells import BYTE_ORDER_MARK

DELIMITERS = (",", ";", "\t", "|")

_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# Western, Cyrillic, Japanese, Korean and Chinese. With more to choose from, a few accents are often misjudged.
_CODE_PAGES = ["cp1252", "cp1251", "cp932", "cp949", "gb18030"]
_END_PADDING = "\x1a\0"  # DOS's end-of-file mark, and nulls
_DELIMITERS_IN_A_ROW = 5  # a line with this many is taken for a trade: an option fills at least six columns


def decode_text(data: bytes, encoding: str | None) -> tuple[str, list[Notice]]:
    """Returns a file's text, and a warning if its encoding was guessed. `encoding` is for a file that is not Unicode."""
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_UNICODE + _CODE_PAGES)["encoding"]
    is_unicode = str(found).lower() in _UNICODE
    chosen = found if is_unicode else encoding or found
    try:
        text = data.decode(chosen or "utf-8")
    except (LookupError, ValueError):
        if encoding:
            raise refusal("encoding", f"The file cannot be read as {encoding}: save it as CSV UTF-8") from None
        raise refusal("body", "The file is neither text nor a workbook: save it as xlsx, or as CSV UTF-8") from None
    message = f"The file is not Unicode, and was read as {chosen}. If names look wrong, give encoding."
    warnings = [] if is_unicode or encoding or not found else [Notice(code="encoding_guessed", message=message)]
    return text.lstrip(BYTE_ORDER_MARK).rstrip(_END_PADDING), warnings


def csv_rows(text: str, delimiter: str, is_strict: bool = True) -> Iterator[list[str]]:
    """Yields the rows of CSV text.

    A quoted cell may span lines. But if one of those looks like a row, a stray quote has taken in trades that would
    be lost without a word, and InvalidRequest is raised if it `is_strict`.
    """
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line_like_a_row = re.compile(rf"[\r\n](?:[^\r\n{delimiter}]*[{delimiter}]){{{_DELIMITERS_IN_A_ROW}}}")
    row_number = 1
    try:
        for row in reader:
            some_cell_spanned_lines = reader.line_num > row_number
            if is_strict and some_cell_spanned_lines and any(map(line_like_a_row.search, row)):
                raise _unclosed_quote(row_number)
            yield row
            row_number += 1
    except csv.Error:  # the cell has outgrown the csv module's limit
        raise _unclosed_quote(row_number) from None


def _unclosed_quote(row_number: int) -> InvalidRequest:
    message = f"Row {row_number} opens a quote that takes in the next rows: close it, or remove it"
    return refusal(f"rows.{row_number}", message)
