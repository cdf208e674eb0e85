"""An xlsx file's sheets. It is measured first, because calamine holds a whole sheet, empty cells and all."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from saltus.errors import refusal

BROKEN = "#ERROR"

_CELL_BYTES = 32
_BLOCK = 2**20
_FILLED = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]{0,200}(?<!/)>""")
# calamine reads these as empty, which would quietly give a field its default: an error, or a formula with no value.
_BROKEN = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"'
    rb'(?:[^<>]*t="e"|(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<>]*</f>(?:<v ?/>|<v></v>)?</c>)'
)


class TooLarge(Exception):
    pass


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters.upper())))


def _survey(archive: zipfile.ZipFile, limit: float) -> dict[str, set[tuple[int, int]]]:
    """Refuses what is too large once unpacked. Returns each part's broken cells."""
    too_large = TooLarge(
        f"Unpacked, the workbook is over {limit / 2**20:g} MB: remove other sheets and far-off cells, "
        "or raise SALTUS_MAX_UNPACKED_MEGABYTES."
    )
    if sum(part.file_size for part in archive.infolist()) > limit:
        raise too_large
    broken: dict[str, set[tuple[int, int]]] = {}
    for part in archive.infolist():
        height, width, tail = 0, 0, b""
        with archive.open(part) as stream:  # it stops at the declared size, and fails if that was a lie
            while block := stream.read(_BLOCK):
                text, tail = tail + block, block[-500:]
                if cells := _FILLED.findall(text):
                    letters, numbers = zip(*cells, strict=True)
                    height, width = max(height, *map(int, numbers)), max(width, *map(_column, set(letters)))
                if height * width * _CELL_BYTES > limit:
                    raise too_large
                found = {(int(row) - 1, _column(column) - 1) for column, row in _BROKEN.findall(text)}
                broken.setdefault(part.filename.rpartition("/")[2], set()).update(found)
    return broken


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {link.attrib["Id"]: link.attrib["Target"].rpartition("/")[2] for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {each.attrib["name"]: files[id] for each in sheets for key, id in each.items() if key.endswith("}id")}


def sheets_of(data: bytes, limit: float) -> Iterator[tuple[str, list[list[Any]]]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            broken, parts = _survey(archive, limit), _parts(archive)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            for row, column in broken.get(parts[name], ()):
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = BROKEN
            for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():  # the value is meant for each row
                for below in rows[top + 1 : bottom + 1]:
                    below[column : column + 1] = rows[top][column : column + 1]
            yield name, rows
    except (
        zipfile.BadZipFile,
        zlib.error,
        CalamineError,
        ElementTree.ParseError,
        KeyError,
        RuntimeError,
        EOFError,
        ValueError,
    ):
        raise refusal(
            "body", "This is not a workbook that can be read: save it as xlsx or CSV, with no password"
        ) from None
