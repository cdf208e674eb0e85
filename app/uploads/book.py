"""From a file to a portfolio: every row is a trade, or an error that names its row and column."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import islice
from typing import Any, get_args

from app.uploads.cells import BadCell, Conventions, date_readings, items_of, number_readings, settled, text_of
from app.uploads.options import UploadOptions
from app.uploads.text import DELIMITERS, decoded, rows_of
from app.uploads.workbook import BROKEN, TooLarge, sheets_of
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Notice
from saltus.contracts.risk import Portfolio, Position
from saltus.errors import FieldError, InvalidRequest, refusal
from saltus.products.ageing import SCHEDULES, why_it_cannot_age
from workers.settings import Settings

Row = Sequence[Any]

_REQUIRED = ("id", "underlying", "quantity", "type")
_FIELDS = {*_REQUIRED, *(name for product in get_args(get_args(AnyProduct)[0]) for name in product.model_fields)}
_NUMBERS = ("quantity", "strike", "barrier", "rebate", "amount", "moneyness", "running_extreme", "reset_spot")
_TIMES = ("maturity", "reset", "start_date")
_HEADINGS = {name.replace("_", ""): name for name in _FIELDS}
_ALIASES = {
    "tradeid": "id",
    "qty": "quantity",
    "product": "type",
    "producttype": "type",
    "callput": "right",
} | dict.fromkeys(("expiry", "expirydate", "maturitydate"), "maturity")
_WORDS: dict[str, dict[str, Any]] = {
    "right": {"c": "call", "p": "put"},
    "breached": dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False),
}
_BLANKS = ("", "-", "–", "n/a", "na", "null", "none", "nan")
_HEADER_ROWS = 100
_MOST_ERRORS = 10_000


def _columns(row: Row) -> list[str | None] | None:
    """The field in each column, if this row is the header."""
    headings = [re.sub(r"[\W_]", "", text_of(cell).lower()) for cell in row]
    own = [_HEADINGS.get(each) for each in headings]
    fields = [
        field or (_ALIASES.get(each) if _ALIASES.get(each) not in own else None)
        for field, each in zip(own, headings, strict=True)
    ]
    return fields if len(set(fields) - {None}) >= 3 else None


def _has_header(rows: Iterable[Row]) -> bool:
    return any(map(_columns, islice(rows, _HEADER_ROWS)))


def _table(data: bytes, options: UploadOptions, settings: Settings) -> tuple[Iterable[Row], str | None, list[Notice]]:
    """The rows, the decimal mark that their format implies, and warnings."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = sheets_of(data, settings.max_unpacked_megabytes * 2**20)
        found = {name: rows for name, rows in sheets if options.sheet in (None, name) and _has_header(rows)}
        if len(found) > 1:
            raise refusal("sheet", f"Several sheets hold trades ({', '.join(found)}): name one")
        if found:
            return found.popitem()[1], None, []
    elif not options.sheet:
        text, warnings = decoded(data, options.encoding)
        for delimiter in DELIMITERS:
            if _has_header(rows_of(text[: 2**16], delimiter)):
                return rows_of(text, delimiter), "point" if delimiter == "," else None, warnings
    raise refusal(
        "sheet" if options.sheet else "body", f"No header was found: begin with the columns {', '.join(_REQUIRED)}"
    )


class _Sheet:
    def __init__(self, rows: Iterable[Row], most: int) -> None:
        numbered = enumerate(rows, 1)
        self.header, fields = next((row, fields) for _, row in numbered if (fields := _columns(row)))
        self.errors: list[FieldError] = []
        self.rows: dict[int, dict[str, Any]] = {}
        self.extra = [
            text_of(cell) for cell, field in zip(self.header, fields, strict=True) if not field and text_of(cell)
        ]
        for name in sorted(_FIELDS):
            if fields.count(name) > 1 or (name in _REQUIRED and name not in fields):
                raise refusal(
                    f"columns.{name}", f"The header must have one column {name}, and has {fields.count(name)}"
                )
        width = max(k for k, cell in enumerate(self.header) if text_of(cell)) + 1
        for number, row in numbered:
            if any(map(text_of, row[width:])):
                self.fail(
                    number, "", "has more cells than the header: name the column, or quote what holds a separator"
                )
            elif list(row) != list(self.header) and (cells := self._filled(fields, row)):
                self.rows[number] = cells
            if len(self.rows) + len(self.errors) > most:
                raise TooLarge(f"The file has over {most:,} trades: split it, or raise SALTUS_MAX_TRADES.")

    @staticmethod
    def _filled(fields: list[str | None], row: Row) -> dict[str, Any]:
        cells = ((field, cell) for field, cell in zip(fields, row, strict=False) if field and cell != "")
        return {
            field: cell
            for field, cell in cells
            if text_of(cell).lower() not in (("",) if field in _REQUIRED else _BLANKS)
        }

    def fail(self, number: int, column: str, message: str) -> None:
        where = f"Row {number}, column {column}:" if column else f"Row {number}"
        self.errors.append(FieldError(f"rows.{number}.{column}".rstrip("."), f"{where} {message}"))

    def cells(self, single: Sequence[str], listing: Sequence[str]) -> Iterator[Any]:
        """Each different one in these columns."""
        yield from {row[name] for row in self.rows.values() for name in single if name in row}
        for cell in {row[name] for row in self.rows.values() for name in listing if name in row}:
            yield from items_of(cell)


def _value(field: str, cell: Any, read: Conventions) -> Any:
    text = text_of(cell)
    if text == BROKEN:
        raise BadCell("is a spreadsheet error, or a formula that was never calculated: put a value there")
    if field == "moneyness" and text.endswith("%"):
        return read.number(text[:-1]) / 100
    if field in _NUMBERS:
        return read.number(cell)
    if field in _TIMES:
        return read.time(cell)
    if field == "past_fixings":
        return read.numbers(cell)
    if field in SCHEDULES and text.lower() != "continuous":
        times = [read.time(item) for item in items_of(cell)]
        counted = len(times) == 1 and not isinstance(times[0], date) and times[0].is_integer() and "[" not in text
        return times[0] if counted else times
    word = re.sub(r"[\s-]+", "_", text.lower())
    return text if field in ("id", "underlying") else _WORDS.get(field, {}).get(word, word)


def _trade(sheet: _Sheet, number: int, read: Conventions, must_age: bool) -> Position | None:
    values, unread = {}, set()
    for field, cell in sheet.rows[number].items():
        try:
            values[field] = _value(field, cell, read)
        except BadCell as error:
            sheet.fail(number, field, f"{text_of(cell)[:60]!r} {error}")
            unread.add(field)
    position = {name: values.pop(name) for name in _REQUIRED[:3] if name in values}
    try:
        trade = Position.parse({**position, "product": values})
    except InvalidRequest as refused:
        for each in refused.errors:
            if (column := each.field.removeprefix("product.").split(".")[0]) not in unread:
                unused = each.message.startswith("Unknown field")
                sheet.fail(number, column, f"A {values['type']} has none: empty the cell" if unused else each.message)
        return None
    if must_age and not unread and (why := why_it_cannot_age(trade.product)):
        sheet.fail(number, *why)
    return trade


def read_book(
    data: bytes, options: UploadOptions, settings: Settings, must_age: bool
) -> tuple[Portfolio, list[Notice]]:
    """From CSV or xlsx, whichever the bytes are."""
    rows, decimal, warnings = _table(data, options, settings)
    sheet = _Sheet(rows, settings.max_trades)
    days = list(sheet.cells(_TIMES, SCHEDULES))
    dotted = all("." in text_of(cell) for cell in days if len(set(date_readings(cell).values())) > 1)
    read = Conventions(
        options.decimal or settled(map(number_readings, sheet.cells(_NUMBERS, [])), decimal),
        options.date_order or settled(map(date_readings, days), "dmy" if dotted else None),  # nobody writes 12.31.2027
    )
    trades: list[Position] = []
    first_rows: dict[str, int] = {}
    for number, cells in sheet.rows.items():
        if trade := _trade(sheet, number, read, must_age):
            trades.append(trade)
        if "id" in cells and (first := first_rows.setdefault(text_of(cells["id"]), number)) != number:
            sheet.fail(number, "id", f"Row {first} has this id too: give each trade its own")
        if len(sheet.errors) >= _MOST_ERRORS:
            break
    if sheet.errors:
        raise InvalidRequest(*sorted(sheet.errors, key=lambda error: int(error.field.split(".")[1])))
    if not trades:
        raise refusal(
            "body", "The file has a header and no trades: check the export. An empty book can be sent as JSON"
        )
    if sheet.extra:
        warnings.append(Notice(code="extra_columns", message=f"These columns were not read: {', '.join(sheet.extra)}."))
    return Portfolio(trades=trades), warnings
