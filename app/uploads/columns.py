"""The columns that a file of trades may have: what each is headed, and how its cells are read."""

import re

from app.product_fields import PRODUCT_FIELD_KINDS, FieldKind, field_kinds
from app.uploads.cells import BROKEN_CELL, Cell, Row, cell_text
from app.uploads.conventions import Conventions
from app.uploads.errors import BadCell
from saltus.contracts.risk import Position

_POSITION_FIELD_KINDS = field_kinds(Position)

POSITION_COLUMNS = tuple(_POSITION_FIELD_KINDS)
"""The columns that belong to the position. All the others are its product's fields."""

REQUIRED_COLUMNS = (*POSITION_COLUMNS, "type")

COLUMN_KINDS = PRODUCT_FIELD_KINDS | _POSITION_FIELD_KINDS
"""Every column that is read, by the name of its field."""

_MIN_KNOWN_HEADINGS = 3  # a title or a note above the header may hold a field's name or two by chance
_NOT_LETTER_OR_DIGIT = re.compile(r"[\W_]")
_SPACES_AND_HYPHENS = re.compile(r"[\s-]+")

_FIELD_OF_HEADING = {field.replace("_", ""): field for field in COLUMN_KINDS}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)

# What desks write in place of the contracts' own spellings. A new field is read without an entry in any of these.
_FIELD_OF_ALIAS = {
    "tradeid": "id",
    "qty": "quantity",
    "product": "type",
    "producttype": "type",
    "callput": "right",
    "expiry": "maturity",
    "expirydate": "maturity",
    "maturitydate": "maturity",
}
_ABBREVIATIONS = {("right", "c"): "call", ("right", "p"): "put"}
_MAY_BE_PERCENTAGE = {
    *("moneyness", "coupon", "coupon_barrier", "knock_in", "cap"),
    *("local_floor", "local_cap", "global_floor", "global_cap"),
}


def header_fields(row: Row) -> list[str | None] | None:
    """Returns the field of each column, with None for an unknown heading; or None if the row is not a header.

    Case, spaces and punctuation do not count. An alias counts only if no column has the field's own name.
    """
    headings = [_NOT_LETTER_OR_DIGIT.sub("", cell_text(cell).lower()) for cell in row]
    named_fields = {_FIELD_OF_HEADING.get(heading) for heading in headings}
    usable_aliases = {alias: field for alias, field in _FIELD_OF_ALIAS.items() if field not in named_fields}
    fields = [_FIELD_OF_HEADING.get(heading) or usable_aliases.get(heading) for heading in headings]
    known_fields = set(fields) - {None}
    return fields if len(known_fields) >= _MIN_KNOWN_HEADINGS else None


def read_cell(field: str, kind: FieldKind, cell: Cell, conventions: Conventions) -> object:
    """Returns a cell's value as the field's contract takes it, or raises BadCell. The contract checks it further."""
    text = cell_text(cell)
    if text == BROKEN_CELL:
        raise BadCell("is a spreadsheet error, or a formula that was never calculated: put a value there")
    match kind:
        case FieldKind.TEXT:
            return text
        case FieldKind.WORD:
            word = _as_word(text)
            return _ABBREVIATIONS.get((field, word), word)
        case FieldKind.NUMBER:
            return conventions.read_share(cell) if field in _MAY_BE_PERCENTAGE else conventions.read_number(cell)
        case FieldKind.LEVELS:
            return conventions.read_levels(cell)
        case FieldKind.TIME:
            return conventions.read_time(cell)
        case FieldKind.SCHEDULE:
            return conventions.read_schedule(cell)
        case FieldKind.NUMBER_LIST:
            return conventions.read_numbers(cell)
        case FieldKind.FLAG:
            word = _as_word(text)
            return _FLAGS.get(word, word)


def _as_word(text: str) -> str:
    """Returns text as the contracts spell their words, so that `Forward Start` is `forward_start`."""
    return _SPACES_AND_HYPHENS.sub("_", text.lower())
