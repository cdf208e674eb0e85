"""An xlsx file's sheets.

calamine reads them, but their XML is scanned first, for two reasons. calamine holds a whole sheet in memory, empty
cells and all, so one far-off cell could exhaust it. And it reads an error, or a formula that was never calculated, as
an empty cell, which would quietly give a field its default. Nor does it say which numbers are shown as percentages.
"""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, NamedTuple, cast
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from app.uploads.cells import BROKEN_CELL, Cell, Percent
from app.uploads.errors import UploadTooLarge
from saltus.errors import refusal
from workers.settings import MEGABYTE

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an old .xls file, or an xlsx file with a password

_BYTES_PER_CELL = 32  # the memory that is allowed for each cell of a sheet's rectangle
_BLOCK_BYTES = MEGABYTE  # the XML is scanned in blocks, so that it is never all in memory
_OVERLAP_BYTES = 500  # of each block with the one before, so that a cell's tag that straddles them is seen whole

# Each pattern captures a cell's column letters and its row number.
_FILLED_CELL = re.compile(
    rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})["']"""
    rb"[^<>]{0,200}(?<!/)>"  # a tag that closes itself is an empty cell
)
_BROKEN_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"'
    rb'(?:[^<>]*t="e"'  # an error,
    rb'|(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<>]*</f>(?:<v ?/>|<v></v>)?</c>)'  # or a formula with no value, unless text
)
_CELL_TAG = re.compile(rb"<(?:\w+:)?c\s([^<>]{0,200})>")
_ATTRIBUTE = re.compile(rb"""\b([rs])\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})["']""")
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')

# What zipfile, ElementTree and calamine raise on a file that is damaged, encrypted or no workbook.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    CalamineError,
    ElementTree.ParseError,
    KeyError,
    RuntimeError,
    EOFError,
    ValueError,
)


class _Address(NamedTuple):
    """A cell's place, counted from 0."""

    row: int
    column: int


def is_workbook(data: bytes) -> bool:
    """Returns whether a file begins like an Excel workbook, even one that cannot be read."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def read_sheets(data: bytes, max_unpacked_bytes: float) -> Iterator[tuple[str, list[list[Cell]]]]:
    """Yields each sheet's name and its rows, from cell A1. Raises UploadTooLarge or InvalidRequest."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            broken_cells_of_file = _scan_archive(archive, max_unpacked_bytes)
            file_of_sheet = _sheet_files(archive)
            percentages_of_file = _percentages(archive)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            rows = cast(list[list[Cell]], sheet.to_python(skip_empty_area=False))
            _mark_broken_cells(rows, broken_cells_of_file[file_of_sheet[name]])
            _mark_percentages(rows, percentages_of_file[file_of_sheet[name]])
            _fill_merged_cells(rows, sheet)
            yield name, rows
    except _UNREADABLE:
        message = "This is not a workbook that can be read: save it as xlsx or CSV, with no password"
        raise refusal("body", message) from None


def _scan_archive(archive: zipfile.ZipFile, max_bytes: float) -> defaultdict[str, set[_Address]]:
    """Returns the broken cells in each file of the archive, by its base name. Refuses what is too large unpacked."""
    if sum(member.file_size for member in archive.infolist()) > max_bytes:
        raise _too_large(max_bytes)
    broken_cells: defaultdict[str, set[_Address]] = defaultdict(set)
    for member in archive.infolist():
        with archive.open(member) as stream:  # it stops at the declared size, and fails if that was a lie
            broken_cells[_base_name(member.filename)] |= _scan_file(stream, max_bytes)
    return broken_cells


def _scan_file(stream: IO[bytes], max_bytes: float) -> set[_Address]:
    """Returns the broken cells in one file's XML. Refuses it if the rectangle round its cells would be too large."""
    height = 0
    width = 0
    broken_cells = set()
    for xml in _overlapping_blocks(stream):
        filled_cells = _FILLED_CELL.findall(xml)
        if filled_cells:
            column_letters, row_numbers = zip(*filled_cells, strict=True)
            height = max(height, *map(int, row_numbers))
            width = max(width, *map(_column_number, set(column_letters)))
        if height * width * _BYTES_PER_CELL > max_bytes:
            raise _too_large(max_bytes)
        for letters, row_number in _BROKEN_CELL.findall(xml):
            broken_cells.add(_Address(int(row_number) - 1, _column_number(letters) - 1))
    return broken_cells


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    """Returns the numbers of the styles that show a number as a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = _BUILT_IN_PERCENT_FORMATS | {
        number for number, code in own.items() if "%" in _LITERAL_IN_FORMAT.sub("", code)
    }
    return {
        place for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats
    }


def _percentages(archive: zipfile.ZipFile) -> defaultdict[str, set[_Address]]:
    """Returns the cells that are shown as percentages in each sheet's file, by its base name."""
    styles, found = _percent_styles(archive), defaultdict[str, set[_Address]](set)
    for name in [name for name in archive.namelist() if "worksheets/" in name and styles]:
        with archive.open(name) as stream:
            for tag in (tag for xml in _overlapping_blocks(stream) for tag in _CELL_TAG.findall(xml)):
                attributes = {key: (letters, int(number)) for key, letters, number in _ATTRIBUTE.findall(tag)}
                if attributes.get(b"s", (b"", 0))[1] in styles and b"r" in attributes:
                    letters, row_number = attributes[b"r"]
                    found[_base_name(name)].add(_Address(row_number - 1, _column_number(letters) - 1))
    return found


def _mark_percentages(rows: list[list[Cell]], addresses: set[_Address]) -> None:
    for row, column in addresses:
        if row < len(rows) and column < len(rows[row]) and type(number := rows[row][column]) in (int, float):
            rows[row][column] = Percent(cast(float, number))


def _overlapping_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    overlap = b""
    while block := stream.read(_BLOCK_BYTES):
        yield overlap + block
        overlap = block[-_OVERLAP_BYTES:]


def _column_number(letters: bytes) -> int:
    """Returns 1 for A, 26 for Z, 27 for AA, and so on."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Returns the base name of each sheet's file in the archive, by the sheet's name."""
    relationships = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    file_of_id = {link.attrib["Id"]: _base_name(link.attrib["Target"]) for link in relationships}
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    files = {}
    for sheet in workbook.iterfind(".//{*}sheet"):
        for attribute, value in sheet.items():
            if attribute.endswith("}id"):  # `r:id`, in whichever namespace
                files[sheet.attrib["name"]] = file_of_id[value]
    return files


def _mark_broken_cells(rows: list[list[Cell]], addresses: set[_Address]) -> None:
    """Writes BROKEN_CELL at each address. calamine saw nothing there, so the rows may have to grow."""
    for row, column in addresses:
        while len(rows) <= row:
            rows.append([])
        missing_cells = column + 1 - len(rows[row])
        rows[row] += [""] * missing_cells
        rows[row][column] = BROKEN_CELL


def _fill_merged_cells(rows: list[list[Cell]], sheet: CalamineSheet) -> None:
    """Copies the value of each merged cell down its rows, since it is meant for all of them."""
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        first_column = slice(left, left + 1)  # a slice, because an empty merged cell may lie beyond the row's end
        for row in rows[top + 1 : bottom + 1]:
            row[first_column] = rows[top][first_column]


def _base_name(path: str) -> str:
    return path.rpartition("/")[2]


def _too_large(max_bytes: float) -> UploadTooLarge:
    return UploadTooLarge(
        f"Unpacked, the workbook is over {max_bytes / MEGABYTE:g} MB: remove other sheets and far-off cells, "
        "or raise SALTUS_MAX_UNPACKED_MEGABYTES."
    )
