"""From a file of daily prices to one underlying's closes."""

from datetime import date
from functools import partial

from app.uploads.errors import UploadTooLarge
from app.uploads.options import FileOptions
from app.uploads.table import FileTable, TableSpec, find_table
from saltus.contracts.market import MAX_CLOSES
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.spreadsheets.cells import Row, cell_text, padded
from saltus.spreadsheets.closes import PriceTable, closes_in, is_same_name
from saltus.spreadsheets.dates import date_readings
from saltus.spreadsheets.vendors import layout_of
from workers.settings import Settings

_MAX_COLUMNS = 16_384  # all that a spreadsheet has


def read_history(
    data: bytes, name: str, options: FileOptions, settings: Settings
) -> tuple[dict[date, float], list[Notice]]:
    """Returns the closes in a CSV or xlsx file: those of the column that bears the name, or else the unadjusted ones.

    Raises InvalidRequest with the errors of all the bad rows, or UploadTooLarge.
    """
    wanted = TableSpec("closes", partial(missing_columns, name=name), "head it so", _MAX_COLUMNS)
    table = find_table(data, wanted, options, settings)
    closes = closes_in(PriceTable(_headings(table), table.rows, table.hints), name, "body")
    if not closes:
        raise refusal("body", "The file has a header and no closes: check the download")
    if len(closes) > MAX_CLOSES:
        raise UploadTooLarge(f"The file has over {MAX_CLOSES:,} closes: send fewer days.")
    return closes, table.warnings


def missing_columns(row: Row, name: str) -> list[str]:
    """Returns the columns that a row lacks to be the header of a price history.

    A data frame saves its dates under no heading. A title may say Date too, but then a date stands beside it.
    """
    texts, layout = list(map(cell_text, row)), layout_of("histories", row)
    roles = list(map(layout.role_of, texts))
    has_closes = "close" in roles or any(is_same_name(name, text) for text in texts)
    headings = list(filter(None, texts))
    has_dates = "date" in roles or (has_closes and not texts[0] and len(set(headings)) == len(headings))
    if has_dates and len(row) > 1 and not any(map(date_readings, row)):
        return []
    return ["date"] if has_closes else ["date", "close"]


def _headings(table: FileTable) -> list[list[str]]:
    """Returns each column's headings. yfinance writes a row of fields and a row of names above one with only Date."""
    above = [row for row in table.above if any(map(cell_text, row))]
    lines = [table.header] if any(map(cell_text, table.header[1:])) else above[-2:]
    columns = zip(*(padded(line, len(table.header)) for line in lines), strict=True)
    headings = [[text for text in map(cell_text, own) if text] for own in columns]
    return [[cell_text(table.header[0])], *headings[1:]]
