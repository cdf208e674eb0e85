"""From one row's cells to a trade."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from app.product_fields import FieldKind
from app.uploads.cells import BROKEN_CELL, Cell, Percent, cell_text, normalise
from app.uploads.conventions import Conventions
from app.uploads.errors import BadCell
from app.uploads.headings import COLUMN_KINDS, MAY_BE_PERCENTAGE, POSITION_KINDS, Column
from app.uploads.phrases import GONE, LIVE, SIGN_OF_SIDE, meaning_of
from saltus.contracts.risk import Position
from saltus.errors import InvalidRequest
from saltus.products import lacks_start_date

_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_SPACES_AND_HYPHENS = re.compile(r"[\s-]+")
_IN_PHRASES = {
    "type": "write a product's type, such as european, or words such as Up-and-Out Call",
    "right": "write call or put",
    "style": "write European, American or Bermudan",
    "barrier_type": "write words such as Up-and-Out",
    "direction": "write up or down",
    "knock": "write in or out",
}
"""The roles whose cells may state several terms at once, each with its cure."""

_STYLES = ("european", "american", "bermudan")


class Fault(NamedTuple):
    column: str
    message: str


def read_cell(field: str, kind: FieldKind, cell: Cell, conventions: Conventions) -> object:
    """Returns a cell's value as the field's contract takes it, or raises BadCell. The contract checks it further."""
    text = cell_text(cell)
    if text == BROKEN_CELL:
        raise BadCell("is a spreadsheet error, or a formula that was never calculated: put a value there")
    match kind:
        case FieldKind.TEXT:
            return text.upper() if field == "currency" and text != "GBp" else text
        case FieldKind.WORD:
            return _SPACES_AND_HYPHENS.sub("_", text.lower())
        case FieldKind.NUMBER if field in MAY_BE_PERCENTAGE:
            return conventions.read_share(cell)
        case FieldKind.NUMBER if text.endswith("%"):
            raise BadCell(f"is in %, and a {field} is not: write it in its own units, with no percent format")
        case FieldKind.NUMBER:
            return conventions.read_number(cell)
        case FieldKind.LEVELS:
            return conventions.read_levels(cell)
        case FieldKind.TIME:
            return conventions.read_time(cell)
        case FieldKind.SCHEDULE:
            return conventions.read_schedule(cell)
        case FieldKind.NUMBER_LIST:
            return conventions.read_numbers(cell)
        case FieldKind.FLAG:
            return _FLAGS.get(text.lower(), text.lower())


def statements(column: Column, cell: Cell, conventions: Conventions) -> dict[str, object]:
    """Returns what a cell says, by role. Raises BadCell."""
    role, text = column.role, cell_text(cell)
    if text != BROKEN_CELL:
        if role in _IN_PHRASES:
            try:
                terms = dict[str, object](meaning_of(text))
            except BadCell as error:
                raise BadCell(f"{error}: {_IN_PHRASES[role]}") from None
            return terms
        if role == "side":
            if normalise(text) not in SIGN_OF_SIDE:
                raise BadCell("is no side: write Buy or Sell")
            return {role: SIGN_OF_SIDE[normalise(text)]}
        if role == "status":
            if normalise(text) not in LIVE | GONE:
                raise BadCell("does not say whether the trade counts: write Live or Cancelled, or ignore the column")
            return {role: normalise(text) in LIVE}
        if role == "strike" and text.endswith("%"):  # only a variance swap's, which is a volatility, may be
            return {role: Percent(conventions.read_share(cell))}
        if column.is_in_percent and not text.endswith("%"):
            if COLUMN_KINDS[role] is FieldKind.LEVELS and not conventions.is_number(cell):
                raise BadCell("lists levels under a heading in %: put % after each")
            return {role: conventions.read_number(cell) / 100}
    return {role: read_cell(role, COLUMN_KINDS[role], cell, conventions)}


class TradeRow:
    """What one row's cells say, as it becomes a trade."""

    def __init__(self, said: dict[str, Any], tags: dict[str, str], roles: set[str]) -> None:
        """`roles` are those of all the file's columns."""
        self._said = said
        self._tags = tags
        self._roles = roles
        self.faults: list[Fault] = []
        self.assumed_european = False

    def trade(self) -> Position | None:
        """Returns the trade, or None if there are `faults`."""
        said = self._said
        self.faults += self._settle_type()
        self.faults += self._settle_quantity()
        if isinstance(said.get("strike"), Percent) and said["type"] != "variance_swap":
            self.faults.append(Fault("strike", f"'{cell_text(said['strike'])}' is in %: write the strike as a price"))
        said.pop("status", None)
        trade_date = said.pop("trade_date", None)
        position = {field: said.pop(field) for field in POSITION_KINDS if field in said}
        try:
            trade = Position.parse({**position, "product": said, "tags": self._tags})
            if trade_date and lacks_start_date(trade.product):
                trade = Position.parse({**position, "product": said | {"start_date": trade_date}, "tags": self._tags})
        except InvalidRequest as refused:
            for error in refused.errors:  # in a spreadsheet's terms, `product.fixings.2` is the column `fixings`
                column = error.field.removeprefix("product.").partition(".")[0]
                self.faults.append(Fault(column, self._in_spreadsheet_words(error.message, column)))
            return None
        return None if self.faults else trade

    def _in_spreadsheet_words(self, message: str, column: str) -> str:
        product = self._said["type"]
        if message.startswith("Unknown field"):  # the column is there for another product
            return f"A {product} has none: empty the cell, or ignore the column"
        if message == "Field required":
            cure = "fill in the cell" if column in self._roles else "add the column"
            is_schedule = COLUMN_KINDS.get(column) is FieldKind.SCHEDULE
            return f"A {product} needs it: {cure}" + (", with dates, Daily, 3M or continuous" if is_schedule else "")
        return message

    def _settle_type(self) -> Iterator[Fault]:
        """Sets the product's type from all that is said of it."""
        said = self._said
        stated, style, is_vanilla = said.get("type"), said.pop("style", None), bool(said.pop("vanilla", None))
        exotic = self._implied_type(says_little=style is None or "knock" in said or "fixings" in said)
        if stated == "barrier" and exotic == "double_barrier":
            stated = exotic
        if stated == "touch" and exotic == "double_barrier":
            stated = "double_touch"
        said["type"] = stated or (None if is_vanilla else exotic) or style or "european"
        self.assumed_european = not (stated or exotic or style or is_vanilla)
        if is_vanilla and said["type"] not in _STYLES:
            yield Fault("type", f"It is said to be both vanilla and {said['type']}: correct one")
        if style not in (None, "european", said["type"]):
            hint = "A barrier that is always watched has the monitoring continuous"
            yield Fault("style", f"A {said['type']} cannot be {style}: correct one. {hint}")

    def _implied_type(self, says_little: bool) -> str | None:
        said = self._said
        if not says_little:
            return None
        if "lower" in said and "upper" in said:
            return "double_barrier"
        if "barrier" in said:
            return "barrier"
        return "asian" if "fixings" in said else None

    def _settle_quantity(self) -> Iterator[Fault]:
        said = self._said
        side, multiplier, quantity = said.pop("side", None), said.pop("multiplier", None), said.get("quantity")
        if quantity is None:
            return
        if side is None and "side" in self._roles and quantity > 0:
            yield Fault("side", "It is empty: write Buy or Sell")
        elif side and side > 0 > quantity:
            yield Fault("side", "It is bought, but its quantity is negative: correct one")
        elif side:
            quantity = side * abs(quantity)  # a sale with a negative quantity says the same thing twice
        if multiplier is None and "multiplier" in self._roles and said["type"] != "stock":
            yield Fault("multiplier", "It is empty: write 1 if the quantity is in units of the underlying")
        elif multiplier is not None and multiplier <= 0:
            yield Fault("multiplier", "It must be above 0")
        said["quantity"] = quantity * (multiplier or 1.0)
