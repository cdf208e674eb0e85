"""From a file to a portfolio: every row is a trade, or an error that names its row and column."""

from app.product_fields import FieldKind
from app.uploads.cells import Cell, cell_text
from app.uploads.columns import COLUMN_KINDS, POSITION_COLUMNS, read_cell
from app.uploads.conventions import Conventions, infer_date_order, infer_decimal_mark, list_items
from app.uploads.errors import BadCell
from app.uploads.options import DecimalMark, UploadOptions
from app.uploads.sheet import RowError, TradeSheet, find_rows
from saltus.contracts.results import Notice
from saltus.contracts.risk import Portfolio, Position
from saltus.errors import FieldError, InvalidRequest, refusal
from saltus.products import why_it_cannot_age
from workers.settings import MEGABYTE, Settings

_MAX_ERRORS = 10_000  # bounds the reply to a large file that is wrong throughout
_MAX_QUOTED_CHARACTERS = 60  # of a bad cell, in its error


def read_book(
    data: bytes, options: UploadOptions, settings: Settings, must_age: bool
) -> tuple[Portfolio, list[Notice]]:
    """Returns the portfolio in a CSV or xlsx file, whichever the bytes are, and any warnings.

    With `must_age`, a trade whose terms are relative to today is an error, because it cannot be stored.
    Raises InvalidRequest with the errors of all the bad rows, or UploadTooLarge.
    """
    file = find_rows(data, options, settings.max_unpacked_megabytes * MEGABYTE)
    sheet = TradeSheet(file.rows, settings.max_trades)
    conventions = _conventions(sheet, options, file.implied_decimal_mark)
    trades = _TradeReader(sheet, conventions, must_age).read_all()
    if not trades:
        raise refusal(
            "body", "The file has a header and no trades: check the export. An empty book can be sent as JSON"
        )

    warnings = list(file.warnings)
    unknown_headings = sheet.unknown_headings()
    if unknown_headings:
        message = f"These columns were not read: {', '.join(unknown_headings)}."
        warnings.append(Notice(code="extra_columns", message=message))
    return Portfolio(trades=trades), warnings


def _conventions(sheet: TradeSheet, options: UploadOptions, implied_decimal_mark: DecimalMark | None) -> Conventions:
    """Returns the conventions that the caller gave, or else those that the sheet's cells settle."""
    decimal_mark = options.decimal
    if decimal_mark is None:
        decimal_mark = infer_decimal_mark(sheet.distinct_cells(FieldKind.NUMBER), implied_decimal_mark)
    date_order = options.date_order
    if date_order is None:
        times = list(sheet.distinct_cells(FieldKind.TIME))
        for schedule in sheet.distinct_cells(FieldKind.SCHEDULE):
            times += list_items(schedule)
        date_order = infer_date_order(times)
    return Conventions(decimal_mark, date_order)


class _TradeReader:
    """Turns a sheet's rows into trades. It goes on after a bad row, so that a user learns of all of them at once."""

    def __init__(self, sheet: TradeSheet, conventions: Conventions, must_age: bool) -> None:
        self._sheet = sheet
        self._conventions = conventions
        self._must_age = must_age
        self._errors = list(sheet.errors)
        self._first_row_of_id: dict[str, int] = {}

    def read_all(self) -> list[Position]:
        """Returns a trade for each row, or raises InvalidRequest with the errors in the order of their rows."""
        trades = []
        for row_number, cells in self._sheet.rows.items():
            trade = self._read_trade(row_number, cells)
            if trade:
                trades.append(trade)
            if "id" in cells:
                self._check_id_is_new(row_number, cell_text(cells["id"]))
            if len(self._errors) >= _MAX_ERRORS:
                break
        if self._errors:
            self._errors.sort(key=lambda error: error.row_number)
            raise InvalidRequest(*map(_field_error, self._errors))
        return trades

    def _read_trade(self, row_number: int, cells: dict[str, Cell]) -> Position | None:
        values = self._read_values(row_number, cells)
        unreadable_columns = cells.keys() - values.keys()
        position = {field: values.pop(field) for field in POSITION_COLUMNS if field in values}
        try:
            trade = Position.parse({**position, "product": values})
        except InvalidRequest as refused:
            for error in refused.errors:
                row_error = _row_error(row_number, error, product_name=values.get("type"))
                if row_error.column not in unreadable_columns:  # those have an error already
                    self._errors.append(row_error)
            return None
        if self._must_age and not unreadable_columns:
            self._check_it_can_age(row_number, trade)
        return trade

    def _read_values(self, row_number: int, cells: dict[str, Cell]) -> dict[str, object]:
        """Returns the values of the cells that can be read, by field, and records an error for each of the others."""
        values = {}
        for field, cell in cells.items():
            try:
                values[field] = read_cell(field, COLUMN_KINDS[field], cell, self._conventions)
            except BadCell as error:
                quoted = repr(cell_text(cell)[:_MAX_QUOTED_CHARACTERS])
                self._errors.append(RowError(row_number, field, f"{quoted} {error}"))
        return values

    def _check_it_can_age(self, row_number: int, trade: Position) -> None:
        reason = why_it_cannot_age(trade.product)
        if reason:
            field, message = reason
            self._errors.append(RowError(row_number, field, message))

    def _check_id_is_new(self, row_number: int, trade_id: str) -> None:
        first_row = self._first_row_of_id.setdefault(trade_id, row_number)
        if first_row != row_number:
            self._errors.append(RowError(row_number, "id", f"Row {first_row} has this id too: give each trade its own"))


def _row_error(row_number: int, error: FieldError, product_name: object) -> RowError:
    """Returns a contract's error in a spreadsheet's terms: `product.fixings.2` is the column `fixings`."""
    column = error.field.removeprefix("product.").partition(".")[0]
    if error.message.startswith("Unknown field"):  # the column is there for another product
        return RowError(row_number, column, f"A {product_name} has none: empty the cell")
    return RowError(row_number, column, error.message)


def _field_error(error: RowError) -> FieldError:
    row_number, column, message = error
    if column:
        return FieldError(f"rows.{row_number}.{column}", f"Row {row_number}, column {column}: {message}")
    return FieldError(f"rows.{row_number}", f"Row {row_number} {message}")
