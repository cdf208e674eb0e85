"""From a file of daily prices to one underlying's closes."""

from datetime import date
from functools import partial

from app.uploads.cells import Cell, Row, cell_text, is_placeholder, squeezed, word_set
from app.uploads.conventions import Conventions
from app.uploads.dates import date_readings
from app.uploads.errors import BadCell, RowErrors, UploadTooLarge
from app.uploads.numbers import number_readings
from app.uploads.options import FileOptions
from app.uploads.table import FileTable, Wanted, find_table
from saltus.contracts.market import MAX_CLOSES
from saltus.contracts.results import Notice, listed
from saltus.errors import refusal
from workers.settings import MEGABYTE, Settings

# Headings, the surest first.
_DATES = ("date", "day", "tradedate", "valuationdate", "datum", "datetime", "timestamp", "time")
_CLOSES = ("close", "closelast", "closeprice", "closingprice", "pxlast", "last", "lastprice", "schlusskurs", "price")
_ADJUSTED = word_set("adjclose adjustedclose closeadj closeadjusted")
_SYMBOLS = ("symbol", "ticker", "underlying")


def read_history(
    data: bytes, name: str, options: FileOptions, settings: Settings
) -> tuple[dict[date, float], list[Notice]]:
    """Returns the closes in a CSV or xlsx file: those of the column that bears the name, or else the unadjusted ones.

    Raises InvalidRequest with the errors of all the bad rows, or UploadTooLarge.
    """
    wanted = Wanted("closes", _is_header, f"date and close, or date and {name}")
    table = find_table(data, wanted, options, settings.max_unpacked_megabytes * MEGABYTE)
    places = _place(table.header, _DATES) or 0, _close_column(table.header, name)
    headings = dict(zip(("date", "close"), (cell_text(table.header[place]) for place in places), strict=True))
    errors = RowErrors()
    cells = _cells(table, name, places, errors)
    days, prices = ({row[column] for row in cells.values()} for column in range(2))
    conventions = Conventions.of(options, prices, list(days), table.implied_decimal_mark)

    closes: dict[date, float] = {}
    for number, (of_day, of_close) in cells.items():
        column, cell = "date", of_day
        try:
            day = conventions.read_date(of_day)
            column, cell = "close", of_close
            close = conventions.read_number(of_close)
            if not 1e-12 <= close <= 1e15:
                raise BadCell("is no price: correct it, or empty the cell")
            if closes.setdefault(day, close) != close:
                raise BadCell(f"is a second close for {day}: send one row for each day")
        except BadCell as error:
            errors.add(number, column, error.about(cell), headings[column])
    errors.raise_if_any()
    if not closes:
        raise refusal("body", "The file has a header and no closes: check the download")
    return closes, table.warnings


def _place(header: Row, headings: tuple[str, ...]) -> int | None:
    own = list(map(squeezed, header))
    return next((own.index(heading) for heading in headings if heading in own), None)


def _is_header(row: Row) -> bool:
    """A title may say Date too, but then a date or a number stands beside it."""
    filled = [cell for cell in row if cell_text(cell)]
    return _place(row, _DATES) is not None and len(filled) > 1 and not any(map(date_readings, filled))


def _close_column(header: Row, name: str) -> int:
    """Returns the place of the closes. Letter case counts only between two columns that both bear the name."""
    texts = list(map(cell_text, header))
    for bears_name in (name.__eq__, partial(_is_same_name, name)):
        if len(places := [place for place, text in enumerate(texts) if bears_name(text)]) == 1:
            return places[0]
    place = _place(header, _CLOSES)
    if place is None:
        if _ADJUSTED & set(map(squeezed, header)):
            why = "The file has only adjusted closes, which no trade is fixed on: download the unadjusted ones"
        else:
            why = f"No one column is headed Close or {name}, among {listed(filter(None, texts))}: rename that of its closes"
        raise refusal("body", why)
    if list(map(squeezed, header)).count(squeezed(header[place])) > 1:
        raise refusal("body", f"Several columns are headed {texts[place]}: head that of {name} with its name")
    return place


def _is_same_name(name: str, text: str) -> bool:
    return name.casefold() == text.casefold()


def _cells(table: FileTable, name: str, places: tuple[int, int], errors: RowErrors) -> dict[int, tuple[Cell, Cell]]:
    """Returns the date and the close of each of the underlying's rows that has a close, by the row's number."""
    width, symbol = len(table.header), _place(table.header, _SYMBOLS)
    by_symbol: dict[str, dict[int, tuple[Cell, Cell]]] = {}
    for number, row in table.rows:
        cells = [*row, *[""] * (width - len(row))]
        day, close = cells[places[0]], cells[places[1]]
        if any(map(cell_text, row[width:])):
            errors.add(number, None, "has more cells than the header: quote what holds a separator")
        elif not is_placeholder(close) and (date_readings(day) or number_readings(close)):
            own = by_symbol.setdefault("" if symbol is None else cell_text(cells[symbol]), {})
            own[number] = day, close
            if len(own) > MAX_CLOSES:
                raise UploadTooLarge(f"The file has over {MAX_CLOSES:,} closes: send fewer days.")
    if len(by_symbol) <= 1:
        return next(iter(by_symbol.values()), {})
    for text, own in by_symbol.items():
        if _is_same_name(name, text):
            return own
    raise refusal("body", f"The file has closes of {listed(by_symbol)}, and none of {name}: send that one's")
