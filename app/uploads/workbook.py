"""An xlsx file's sheets.

calamine reads their values, but their XML is parsed first, for two reasons. calamine holds a whole sheet in memory, empty
cells and all, so one far-off cell could exhaust it. And it reads an error, or a formula that was never calculated, as
an empty cell, which would quietly give a field its default. Nor does it say what is hidden, or shown as a percentage.
"""

import io
import re
import zipfile
import zlib
from functools import lru_cache
from typing import NamedTuple, cast
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook
from xlsxwriter.utility import xl_cell_to_rowcol

from app.uploads.errors import UploadTooLarge
from saltus.errors import refusal
from saltus.spreadsheets.cells import BROKEN_CELL, Cell, Percent, cell_text
from workers.settings import MEGABYTE

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an old .xls file, or an xlsx file with a password

_BYTES_PER_CELL = 32  # the memory that is allowed for each cell of the sheets' rectangles
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')
_TRUE = ("1", "true")

# What zipfile, ElementTree and calamine raise on a file that is damaged, encrypted or no workbook.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    CalamineError,
    ElementTree.ParseError,
    AttributeError,
    LookupError,
    RuntimeError,
    EOFError,
    ValueError,
)


class Sheet(NamedTuple):
    name: str
    rows: list[list[Cell]]
    """Its cells, starting at A1."""
    is_hidden: bool
    hidden_rows: list[int]
    """The numbers of the hidden rows that are not empty."""


def is_workbook(data: bytes) -> bool:
    """Returns whether a file begins like an Excel workbook, even one that cannot be read."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def read_sheets(data: bytes, max_unpacked_bytes: float) -> list[Sheet]:
    """Returns a workbook's sheets, of which there is at least one. Raises UploadTooLarge or InvalidRequest."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # a member stops at its declared size
            if sum(member.file_size for member in archive.infolist()) > max_unpacked_bytes:
                raise _too_large(max_unpacked_bytes)
            scans = _scans(archive)
        if sum(scan.height * scan.width for scan in scans) * _BYTES_PER_CELL > max_unpacked_bytes:
            raise _too_large(max_unpacked_bytes)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        first, *others = (scan.applied_to(workbook.get_sheet_by_name(scan.name)) for scan in scans)
        return [first, *others]
    except _UNREADABLE:
        message = "This is not a workbook that can be read: save it as xlsx or CSV, with no password"
        raise refusal("body", message) from None


class _SheetScan:
    """What calamine does not report of a sheet: its extent, errors, percentages and hidden rows. Indices start at 0."""

    def __init__(self, sheet: ElementTree.Element, percent_styles: set[str], awaits_calculation: bool) -> None:
        self.name = sheet.attrib["name"]
        self._is_hidden = sheet.get("state", "visible") != "visible"
        self._percent_styles = percent_styles
        self._awaits_calculation = awaits_calculation
        self.height = self.width = 0
        self._row = -1
        self._broken: list[tuple[int, int]] = []
        self._percentages: list[tuple[int, int]] = []
        self._hidden_rows: list[int] = []

    def read_row(self, row: ElementTree.Element) -> None:
        """Records one `<row>` element. A row or a cell with no address follows the one before it."""
        self._row, column = int(row.get("r", self._row + 2)) - 1, -1
        if row.get("hidden") in _TRUE:
            self._hidden_rows.append(self._row)
        for cell in row:
            address = cell.get("r")
            letters = address.rstrip("0123456789") if address else ""
            place = int(address[len(letters) :]) - 1 if address else self._row
            column = _column_of(letters) if address else column + 1
            if not len(cell) and cell.get("t") != "e":
                continue
            self.height, self.width = max(self.height, place + 1), max(self.width, column + 1)
            if self._is_broken(cell):
                self._broken.append((place, column))
            elif cell.get("s", "0") in self._percent_styles:
                self._percentages.append((place, column))

    def _is_broken(self, cell: ElementTree.Element) -> bool:
        """Returns whether a cell is an error or an uncalculated formula, for which XlsxWriter (and so pandas) stores 0."""
        if cell.get("t") == "e":
            return True
        if not cell[0].tag.endswith("}f"):
            return False
        value = cell.findtext("{*}v")
        return (value == "0" and self._awaits_calculation) or (not value and cell.get("t") not in ("str", "inlineStr"))

    def applied_to(self, sheet: CalamineSheet) -> Sheet:
        """Returns calamine's values with the errors and the percentages marked, and merged cells filled down."""
        values = cast(list[list[Cell]], sheet.to_python(skip_empty_area=False))
        rows = [[*row, *[""] * (self.width - len(row))] for row in (*values, *[[]] * (self.height - len(values)))]
        for row, column in self._broken:
            rows[row][column] = BROKEN_CELL
        for row, column in self._percentages:
            if type(number := rows[row][column]) in (int, float):
                rows[row][column] = Percent(cast(float, number))
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():  # a merged cell is meant for each of its rows
            for cells in rows[top + 1 : bottom + 1]:
                cells[left : left + 1] = rows[top][left : left + 1]
        hidden = [row + 1 for row in self._hidden_rows if row < len(rows) and any(map(cell_text, rows[row]))]
        return Sheet(self.name, rows, self._is_hidden, hidden)


def _scans(archive: zipfile.ZipFile) -> list[_SheetScan]:
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    awaits_calculation = any(each.get("fullCalcOnLoad") in _TRUE for each in workbook.iterfind("{*}calcPr"))
    percent_styles, scans = _percent_styles(archive), []
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        (link,) = (value for attribute, value in sheet.items() if attribute.endswith("}id"))
        target = targets.pop(link)  # so that no file is read twice
        scans.append(_SheetScan(sheet, percent_styles, awaits_calculation))
        with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
            for _, element in ElementTree.iterparse(stream):
                if element.tag.endswith("}row"):
                    scans[-1].read_row(element)
                    element.clear()
    return scans


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    """Returns the numbers of the styles that show a number as a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = _BUILT_IN_PERCENT_FORMATS | {
        number for number, code in own.items() if "%" in _LITERAL_IN_FORMAT.sub("", code)
    }
    listed = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(place) for place, style in enumerate(listed) if style.get("numFmtId") in formats}


@lru_cache(1024)
def _column_of(letters: str) -> int:
    column: int = xl_cell_to_rowcol(f"{letters.upper()}1")[1]
    return column


def _too_large(max_bytes: float) -> UploadTooLarge:
    return UploadTooLarge(
        f"Unpacked, the workbook is over {max_bytes / MEGABYTE:g} MB: remove other sheets and far-off cells, "
        "or raise SALTUS_MAX_UNPACKED_MEGABYTES."
    )
