"""A file's tables, and which of them hold the book. A broker's statement has positions, trades, cash and much else."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from app.uploads.books.headings import QUANTITIES, missing_columns, role_by_heading
from app.uploads.choices import ColumnChoices
from app.uploads.errors import UploadTooLarge
from app.uploads.symbols import looks_like_contract
from app.uploads.table import FileTable
from saltus.errors import refusal
from saltus.spreadsheets.cells import Row, cell_text, is_placeholder, says_total
from saltus.spreadsheets.errors import abridged
from saltus.spreadsheets.numbers import number_readings
from saltus.spreadsheets.vendors import Layout, heading_key, layout_of

_TICKER = re.compile(r"[$/.]?[A-Z][A-Z0-9./:]{0,9}", re.IGNORECASE)
_FEWEST_HEADINGS = 3
_OF_CASH = ("cash", "cashbalance", "cashbalances")  # titles, whose rows may stand under the header of the positions


@dataclass(eq=False)
class Section:
    """One table within a file: a header, and the rows under it."""

    number: int
    """The number of its first row below the title."""
    title: str
    header: Row
    layout: Layout
    choices: ColumnChoices
    rows: list[tuple[int, Row]] = field(default_factory=list)
    """Its rows that are not empty, each with its number."""

    @cached_property
    def can_be_read(self) -> bool:
        return not missing_columns(self.header, self.choices)

    @property
    def label(self) -> str:
        """Its title or, as Interactive Brokers starts each row with its section's name, its header's first cell."""
        return self.title or next(filter(None, map(cell_text, self.header)), "")

    def places_of(self, *roles: str) -> list[int]:
        return [at for at, cell in enumerate(self.header) if role_by_heading(cell, self.layout, self.choices) in roles]

    @cached_property
    def _quantities(self) -> list[int]:
        return self.places_of(*QUANTITIES) if self.can_be_read else []

    def has_quantity(self, row: Row) -> bool:
        return any(place < len(row) and number_readings(row[place]) for place in self._quantities)

    def is_called(self, names: list[str]) -> bool:
        return not {heading_key(self.title), *map(heading_key, self.header)}.isdisjoint(names)

    def is_ended_by(self, row: Row) -> bool:
        """Returns whether a row that has no quantity is the header of another table."""
        filled = [cell for cell in row if cell_text(cell)]
        if any(heading_key(cell) in self.layout.header_marks for cell in row[:2]):
            return True
        if len(filled) < 2 or any(map(number_readings, filled)):
            return False
        known = sum(bool(role_by_heading(cell, self.layout, self.choices)) for cell in filled)
        return not missing_columns(row, self.choices) or known >= max(_FEWEST_HEADINGS, len(filled) / 2)

    def followed_by(self, number: int, title: str, header: Row) -> "Section":
        own = layout_of("books", header)
        return Section(number, title, header, own if own.vendor else self.layout, self.choices)


def sections_of(table: FileTable, choices: ColumnChoices, max_trades: int) -> list[Section]:
    """Returns the tables from the first header on. Raises UploadTooLarge.

    In a vendor's file, a title after an empty line starts one too, unless the positions go on below it.
    """
    title = next((_title_of(row) for row in reversed(table.above) if any(map(cell_text, row))), "")
    sections = [Section(len(table.above) + 1, title, table.header, layout_of("books", table.header), choices)]
    title, is_set_apart, follows_gap, count = "", False, False, 0
    for number, row in table.rows:
        section = sections[-1]
        has_quantity = section.has_quantity(row)
        if not has_quantity and not any(map(cell_text, row)):
            follows_gap = True
            continue
        if not has_quantity and section.is_ended_by(row):
            sections.append(section.followed_by(number, title, row))
        elif title and is_set_apart and section.layout.vendor and (not has_quantity or heading_key(title) in _OF_CASH):
            sections.append(section.followed_by(number, title, ()))
            sections[-1].rows.append((number, row))
        else:
            section.rows.append((number, row))
        if title and sections[-1] is not section:
            section.rows.pop()
        title = "" if has_quantity or sections[-1].header is row else _title_of(row)
        is_set_apart, follows_gap, count = follows_gap, False, count + has_quantity
        if count > max_trades:
            raise UploadTooLarge(f"The file has over {max_trades:,} trades: split it, or raise SALTUS_MAX_TRADES.")
    return sections


def _title_of(row: Row) -> str:
    texts = [text for text in map(cell_text, row) if text]
    return texts[0] if len(texts) == 1 else ""


def chosen_sections(sections: list[Section], requested: list[str]) -> list[Section]:
    """Returns the sections that the caller names; or else those of positions; or else those of trades.

    Positions are the sum of the trades, so to read both would count everything twice. Raises InvalidRequest.
    """
    tables = [each for each in sections if each.can_be_read]
    offer = abridged(f"{each.label} (row {each.number})" for each in tables)
    for wanted_name in requested:
        if not any(_is_named(each, wanted_name) for each in tables):
            raise refusal(
                "section", f"No table of trades has the title or the row {wanted_name!r}: name one of {offer}"
            )
    if requested:
        return [each for each in tables if any(_is_named(each, wanted_name) for wanted_name in requested)]
    filled = [each for each in tables if any(each.has_quantity(row) for _, row in each.rows)] or tables[:1]
    if len({tuple(filter(None, map(heading_key, each.header))) for each in filled}) == 1:
        return filled
    positions = [each for each in filled if each.is_called(each.layout.positions)]
    known = positions or [each for each in filled if each.is_called(each.layout.trades)]
    is_all_told = all(
        each.layout.vendor or each.is_called(each.layout.positions + each.layout.trades) for each in filled
    )
    if not (known and is_all_told):
        raise refusal("section", f"Several tables may hold the book, which are {offer}: name each one to read")
    return known


def _is_named(section: Section, wanted_name: str) -> bool:
    return heading_key(wanted_name) in (heading_key(section.label), str(section.number))


def ungrouped(section: Section) -> Iterator[tuple[int, Row]]:
    """Yields the rows of a table that is grouped under tickers, with the group's ticker written into each.

    A ticker with no rows under it stays, and is refused if it has no quantity: its group was saved collapsed.
    """
    place, ticker = section.places_of("symbol")[0], ""
    texts = [cell_text(row[place]) if place < len(row) else "" for _, row in section.rows]
    is_member = [not (_TICKER.fullmatch(text) or says_total(text) or is_placeholder(text)) for text in texts]
    for at, (number, row) in enumerate(section.rows):
        text, has_members = texts[at], any(is_member[at + 1 : at + 2])
        if is_member[at] and ticker and section.has_quantity(row):
            yield number, [*row[:place], f"{ticker} {text}" if looks_like_contract(text) else ticker, *row[place + 1 :]]
            continue
        ticker = text if _TICKER.fullmatch(text) else ""
        is_own_position = section.has_quantity(row) and has_members and looks_like_contract(texts[at + 1])
        if is_own_position or not (ticker and has_members):
            yield number, row
