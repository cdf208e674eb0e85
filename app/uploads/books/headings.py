"""Finds the role of each column of a book. An unknown column is refused, unless the caller has given it a role."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from app.product_fields import PRODUCT_FIELD_KINDS, FieldKind, field_kinds
from app.uploads.books.baskets import basket_kind, basket_role
from app.uploads.books.phrases import action_of, states_terms
from app.uploads.books.scripts import EVENTS, script_kind, script_role
from app.uploads.choices import IGNORED, ColumnChoices, headings_of
from saltus.contracts.books import MAX_TAGS, Position
from saltus.errors import FieldError, refusal
from saltus.spreadsheets.cells import Cell, Row
from saltus.spreadsheets.numbers import number_readings
from saltus.spreadsheets.vendors import TAG, Layout, heading_key, layout_of

POSITION_KINDS = field_kinds(Position)

COLUMN_KINDS = {
    **PRODUCT_FIELD_KINDS,
    **POSITION_KINDS,
    # These are no fields, but say something of one.
    **dict.fromkeys(("symbol", "description", EVENTS), FieldKind.TEXT),
    **dict.fromkeys(("side", "status", "style", "barrier_type"), FieldKind.WORD),
    **dict.fromkeys(("contracts", "lots", "multiplier", "total_price"), FieldKind.NUMBER),
}
"""Every role that a caller can give a column, but for those of a script's names."""

VENDOR_ROLES = ("event", "detail", "unit_price", "local_value", "contract_price", "fee_rate", "as_of")
"""Roles that only vendors.toml gives: a second column of actions, a row's level of detail, two that imply a multiplier,
a deal's price for a whole contract, the rate that turns its fees into its own currency, and the day of the positions."""

PRICES = ("price", "total_price", "contract_price")

QUANTITIES = ("quantity", "contracts", "lots")
NAMES = ("underlying", "symbol", "description")
MAY_BE_PERCENTAGE = {
    *("moneyness", "coupon", "coupon_barrier", "knock_in", "autocall", "cap"),
    *("local_floor", "local_cap", "global_floor", "global_cap"),
    *("price", "funding_spread"),
}

_FIELD_OF_HEADING = {field.replace("_", ""): field for field in (*PRODUCT_FIELD_KINDS, *POSITION_KINDS, EVENTS)}
_KEPT_AS_TAGS = (
    TAG,
    "account",
    "trade_date",
    "description",
    "unit_price",
    "local_value",
    "fees",
    "fee_rate",
    "as_of",
    *PRICES,
)
_OF_A_MARK = re.compile("m(ar)?ke?tval|(position|current)value|costbasis|unreali[sz]ed|^(mtm|npv)")
_TAG_PREFIX = re.compile(r"^(?:tag:|tags\.)\s*", re.IGNORECASE)
_LONGEST_TAG_NAME = 200
_MOSTLY = 0.6  # of a column's cells


def kind_of_role(role: str) -> FieldKind | None:
    """Returns how a column in this role is read, or None if it states no field."""
    return COLUMN_KINDS.get(role) or script_kind(role) or basket_kind(role)


class Column(NamedTuple):
    place: int
    heading: str
    role: str
    """A key of COLUMN_KINDS, one of VENDOR_ROLES, `account`, TAG or IGNORED; or empty if it is not known."""
    gives_name: bool = False
    """Whether it is the symbol that stands in for a column of underlyings."""
    is_chosen: bool = False
    """Whether the caller gave it its role."""
    sign: float = 1.0
    """−1 for fees that the file writes as cash, so that most are negative."""

    @property
    def is_in_percent(self) -> bool:
        return "%" in self.heading

    @property
    def is_read(self) -> bool:
        return bool(kind_of_role(self.role)) or self.role in VENDOR_ROLES

    @property
    def tag_name(self) -> str | None:
        """The name under which its cells are kept as tags, if they are."""
        if self.role not in _KEPT_AS_TAGS and (self.role != "symbol" or self.gives_name):
            return None
        return " ".join((_TAG_PREFIX.sub("", self.heading) or self.heading).split())[:_LONGEST_TAG_NAME].strip()

    @property
    def shown_role(self) -> str:
        """Its role, as the reply gives it."""
        return "underlying" if self.gives_name else self.role if self.is_read or self.role == IGNORED else TAG


def role_by_heading(cell: Cell, layout: Layout, choices: ColumnChoices) -> str | None:
    """Returns the role that a heading suggests, before the column's cells are seen."""
    return choices.likely_role(cell) or _known_role(cell, layout)


def _known_role(cell: Cell, layout: Layout) -> str | None:
    key = heading_key(cell)
    return layout.roles.get(key) or _FIELD_OF_HEADING.get(key) or layout.role_of(cell)


def missing_columns(row: Row, choices: ColumnChoices) -> list[str]:
    """Returns the columns that a row lacks, to be the header of a book."""
    layout = layout_of("books", row)
    roles = {role_by_heading(cell, layout, choices) for cell in row}
    roles |= {"underlying" for cell in row if (basket_role(str(cell), []) or "").count(".") > 1}
    needs = {"quantity": QUANTITIES, "underlying or symbol": NAMES}
    return [need for need, own in needs.items() if roles.isdisjoint(own)]


def read_columns(header: Row, texts: Sequence[list[str]], layout: Layout, choices: ColumnChoices) -> list[Column]:
    """Returns a table's columns, those with the most reliable headings first. Raises InvalidRequest.

    `texts` has each column's filled cells. An empty column with an unknown heading is left out.
    """
    columns: list[Column] = []
    for place, heading in enumerate(headings_of(header)):
        role = choices.role_of(heading) or _role(heading, texts[place], layout)
        if not heading_key(header[place]) and not role:
            role = _role_with_no_heading(texts[place], columns[-1] if columns else None, layout)
        if role or texts[place]:
            sign = _sign_of_fees(texts[place]) if role == "fees" else 1.0
            columns.append(Column(place, heading, role or "", is_chosen=bool(choices.role_of(heading)), sign=sign))
    columns = [each._replace(role=TAG) if _is_no_deals_price(each, columns, layout) else each for each in columns]
    columns.sort(key=lambda column: -1 if column.is_chosen else layout.rank_of(column.heading))
    if sum(bool(column.tag_name) for column in columns) > MAX_TAGS:
        raise refusal("columns", f"A trade can have at most {MAX_TAGS} tags: remove columns, or name them with ignore")
    return list(_one_of_each(columns, texts))


def _role(heading: str, texts: list[str], layout: Layout) -> str | None:
    """Returns a column's role. The cells decide for a heading with several meanings, such as Type."""
    if _TAG_PREFIX.match(heading):
        return TAG
    role = script_role(heading) or basket_role(heading, texts) or _known_role(heading, layout)
    if role in ("direction", "quantity", "type") and _mostly(texts, _is_side_in_words):
        return "side"
    if role == "exercise" and _mostly(texts, states_terms):
        return "style"
    if role == "symbol" and _mostly(
        texts, lambda text: len(text) > 5 or text.lower() in ("call", "put", "stock"), states_terms
    ):
        return "type"
    return role


def _is_no_deals_price(column: Column, columns: list[Column], layout: Layout) -> bool:
    """Returns whether a price is a position's mark or its average cost. As a deal's, each change in it would be booked as a loss."""
    if column.role != "price" or column.is_chosen:
        return False
    roles = {each.role for each in columns}
    if layout.vendor:
        return "trade_date" not in roles
    has_marks = any(_OF_A_MARK.search(heading_key(each.heading)) for each in columns)
    return heading_key(column.heading) == "price" and (
        has_marks or roles.isdisjoint(("id", "trade_date", "side", "fees"))
    )


def _sign_of_fees(texts: list[str]) -> float:
    amounts = [amount for text in texts if (amount := next(iter(number_readings(text).values()), 0.0))]
    return -1.0 if 2 * sum(amount < 0 for amount in amounts) > len(amounts) else 1.0


def _is_side_in_words(text: str) -> bool:
    return "side" in action_of(text) and text[-1] != "1"


def _mostly(texts: list[str], *tests: Callable[[str], bool]) -> bool:
    """Returns whether most of the texts pass all the tests."""
    passed = sum(count for text, count in Counter(texts).items() if all(test(text) for test in tests))
    return bool(texts) and passed >= _MOSTLY * len(texts)


def _role_with_no_heading(texts: list[str], before: Column | None, layout: Layout) -> str | None:
    """Returns the role of a column with no heading: that of the one before, for some vendors; or a tag, for row numbers."""
    if layout.blank_headings_continue and before:
        return before.role if before.role in VENDOR_ROLES else TAG
    counts_rows = any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))
    return TAG if texts and counts_rows and not before else None


def _one_of_each(columns: list[Column], texts: Sequence[list[str]]) -> Iterator[Column]:
    """Yields the columns. Of several ids, underlyings, prices or trade dates, the most reliable counts, and the rest become tags."""
    best: dict[str, Column] = {}
    has_underlying = any(column.role == "underlying" for column in columns)
    for column in columns:
        first = best.setdefault(column.role, column)
        if column is first or column.role not in ("id", "underlying", "price", "trade_date"):
            yield column._replace(gives_name=column is first and column.role == "symbol" and not has_underlying)
        elif heading_key(column.heading) == heading_key(first.heading) and texts[column.place] != texts[first.place]:
            raise refusal(f"columns.{column.role}", f"Two columns are headed {column.heading}: rename one")
        else:
            yield column._replace(role=TAG)


def column_errors(columns: list[Column]) -> Iterator[FieldError]:
    """Yields an error for each column that cannot be read, in the file's order."""
    for column in sorted(columns):
        heading = column.heading
        cures = f"read it with map={heading}:FIELD, or leave it out with ignore={heading}"
        if not column.role:
            blanket = "If none of the unknown columns changes a value, other_columns=tags keeps them all as tags"
            yield FieldError(
                f"columns.{heading}", f"The column {heading} is not known, and could change a value: {cures}. {blanket}"
            )
        elif (
            column.is_in_percent
            and kind_of_role(column.role) not in (None, FieldKind.LEVELS)
            and column.role not in MAY_BE_PERCENTAGE
        ):
            fault = f"is in %, and a {column.role} is not: write it in its own units"
            yield FieldError(f"columns.{heading}", f"The column {heading} {fault}, or {cures}")
