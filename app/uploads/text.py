"""A CSV file's text, and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

import charset_normalizer

from saltus.contracts.results import Notice
from saltus.errors import refusal

DELIMITERS = ",;\t|"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]


def _guess(data: bytes) -> str:
    """Western text has its accented letters one or two at a time, and a detector misjudges so few."""
    if words := re.findall(rb"[\x80-\xff][^\x00-\x3f]*[\x80-\xff]{3}[^\x00-\x3f]*", data[: 2**18]):
        found = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
        return found.encoding if found else "cp1252"
    return "cp1252"


def decoded(data: bytes, encoding: str | None) -> tuple[str, list[Notice]]:
    encoding, warnings = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding), []
    if not encoding and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    if not encoding:
        try:
            data.decode(encoding := "utf-8")
        except UnicodeDecodeError:
            encoding = _guess(data)
            message = f"The file is not Unicode, and was read as {encoding}. If names look wrong, give encoding."
            warnings.append(Notice(code="encoding_guessed", message=message))
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0"), warnings
    except (LookupError, ValueError):
        raise refusal(
            "encoding", f"The file cannot be read as {encoding}: save it as CSV UTF-8, or give encoding"
        ) from None


def rows_of(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    swallowed, number = re.compile(rf"[\r\n](?:[^\r\n{delimiter}]*[{delimiter}]){{5}}"), 0
    with suppress(csv.Error):
        for row in reader:
            if reader.line_num > number + 1 and any(map(swallowed.search, row)):
                break
            number += 1
            yield row
        else:
            return
    raise refusal(
        f"rows.{number + 1}", f"Row {number + 1} opens a quote that takes in the next rows: close it, or remove it"
    )
