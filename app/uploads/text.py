"""A CSV file's text, and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

import charset_normalizer

from app.uploads.cells import BYTE_ORDER_MARK
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal

DELIMITERS = (",", ";", "\t", "|")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_CODE_PAGE = "cp1252"
# Cyrillic, Greek, Hebrew, Arabic, Japanese, Korean, and traditional and simplified Chinese.
_NON_LATIN_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff][^\x00-\x3f]*[\x80-\xff]{3}[^\x00-\x3f]*")  # three high bytes in a row
_END_PADDING = "\x1a\0"  # DOS's end-of-file mark, and nulls

_UTF16_SAMPLE_BYTES = 200  # the start of a file is its header, which is ASCII
_CODE_PAGE_SAMPLE_BYTES = 2**18  # bounds the time that a guess takes
_DELIMITERS_IN_A_ROW = 5  # a line with this many is taken for a trade: an option fills at least six columns


def decode_text(data: bytes, encoding: str | None) -> tuple[str, list[Notice]]:
    """Returns a file's text, and a warning if its encoding was guessed. A byte-order mark outranks `encoding`."""
    encoding = _marked_encoding(data) or encoding or _unmarked_unicode_encoding(data)
    warnings = []
    if not encoding:
        encoding = _guess_code_page(data)
        message = f"The file is not Unicode, and was read as {encoding}. If names look wrong, give encoding."
        warnings.append(Notice(code="encoding_guessed", message=message))
    try:
        text = data.decode(encoding)
    except (LookupError, ValueError):
        message = f"The file cannot be read as {encoding}: save it as CSV UTF-8, or give encoding"
        raise refusal("encoding", message) from None
    return text.lstrip(BYTE_ORDER_MARK).rstrip(_END_PADDING), warnings


def is_unicode(data: bytes) -> bool:
    return bool(_marked_encoding(data) or _unmarked_unicode_encoding(data))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _ENCODING_OF_MARK.items():
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_unicode_encoding(data: bytes) -> str | None:
    """Returns UTF-16 or UTF-8 if a file with no byte-order mark is in one of them, and else None."""
    # In UTF-16 every other byte of ASCII text is null, and the byte order decides which.
    sample = data[:_UTF16_SAMPLE_BYTES]
    if sample.count(0) > len(sample) // 4:
        nulls_come_second = sample[1::2].count(0) > sample[::2].count(0)
        return "utf-16-le" if nulls_come_second else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _guess_code_page(data: bytes) -> str:
    """Returns the likeliest Windows code page.

    Western text has its accented letters one or two at a time, and a detector misjudges so few. So the detector is
    shown only the words that look like another script, and without any the file is taken to be Western.
    """
    words = _NON_LATIN_WORD.findall(data[:_CODE_PAGE_SAMPLE_BYTES])
    if not words:
        return _WESTERN_CODE_PAGE
    best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_NON_LATIN_CODE_PAGES).best()
    return best.encoding if best else _WESTERN_CODE_PAGE


def csv_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """Yields the rows of CSV text.

    A quoted cell may span lines. But if one of those looks like a row, a stray quote has taken in trades that would
    be lost without a word, and InvalidRequest is raised.
    """
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line_like_a_row = re.compile(rf"[\r\n](?:[^\r\n{delimiter}]*[{delimiter}]){{{_DELIMITERS_IN_A_ROW}}}")
    row_number = 1
    try:
        for row in reader:
            some_cell_spanned_lines = reader.line_num > row_number
            if some_cell_spanned_lines and any(map(line_like_a_row.search, row)):
                raise _unclosed_quote(row_number)
            yield row
            row_number += 1
    except csv.Error:  # the cell has outgrown the csv module's limit
        raise _unclosed_quote(row_number) from None


def _unclosed_quote(row_number: int) -> InvalidRequest:
    message = f"Row {row_number} opens a quote that takes in the next rows: close it, or remove it"
    return refusal(f"rows.{row_number}", message)
