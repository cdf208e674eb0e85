"""One table, as people and their programs save it in many ways."""

import csv
import io
import re
from contextlib import suppress
from datetime import datetime

import openpyxl

_DATES = ("%Y-%m-%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%d-%b-%Y", "%d %b %y")


def _rows(text):
    return list(csv.reader(text.splitlines(), skipinitialspace=True))


def _text(rows, delimiter=",", **options):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, **options).writerows(rows)
    return file.getvalue()


def _typed(cell):
    for spelling in _DATES:
        with suppress(ValueError):
            return datetime.strptime(cell, spelling).date()
    with suppress(ValueError):
        return (
            float(
                cell.replace(",", ""),
            )
            if re.fullmatch(r"-?\d{1,3}(,\d{3})+(\.\d+)?", cell)
            else float(cell)
        )
    return cell or None


def _each(text, change):
    return [[change(cell) for cell in row] for row in _rows(text)]


def _dates_as(spelling):
    return lambda cell: day.strftime(spelling) if hasattr(day := _typed(cell), "year") else cell


def _german(cell):
    number = _typed(cell)
    return f"{number:.15g}".replace(".", ",") if isinstance(number, float) else _dates_as("%d.%m.%Y")(cell)


def _workbook(text):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in _each(text, _typed):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def _as_a_rectangle(text):
    rows = _rows(text)
    return [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]


SAVINGS = {
    "as it is": str.encode,
    "with a byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "tabs in UTF-16": lambda text: _text(_rows(text), "\t").encode("utf-16"),
    "all quoted": lambda text: _text(_rows(text), quoting=csv.QUOTE_ALL).encode(),
    "German": lambda text: _text(_each(text, _german), ";").encode(),
    "capitals": lambda text: text.upper().encode(),
    "small letters": lambda text: text.lower().encode(),
    "dates in words": lambda text: _text(_each(text, _dates_as("%B %d, %Y"))).encode(),
    "ISO dates": lambda text: _text(_each(text, _dates_as("%Y-%m-%d"))).encode(),
    "under a title": lambda text: f"Exported for the morning meeting\n\n{text}".encode(),
    "through a spreadsheet": lambda text: _text(_as_a_rectangle(text)).encode(),
    "as a workbook": _workbook,
}
"""Each takes comma-separated text to a file's bytes."""
