"""Reads the rows of a chain's table into options, before any is chosen or its units are known."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache, lru_cache, partial
from operator import attrgetter, itemgetter
from typing import Any

from app.uploads.chains.columns import ChainColumns, OptionColumns, right_in
from app.uploads.chains.expiries import Expiry, read_expiry
from app.uploads.chains.titles import TitleFacts
from app.uploads.symbols import ListedOption, read_contract
from app.uploads.table import FileTable
from saltus.spreadsheets.cells import BROKEN_CELL, Cell, Row, cell_text, is_placeholder, padded, says_total, squeezed
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import date_readings
from saltus.spreadsheets.errors import BadCell, RowErrors
from saltus.spreadsheets.numbers import number_readings

_SAMPLE = 50  # rows, from which a column of symbols is told from one of tickers
_EPOCH = re.compile(r"(1\d{9})(?:\d{3}){0,3}(?:\.0)?")  # seconds since 1970, or finer
_DAY_NUMBER_AND_TIME = re.compile(r"(\d{5})[.,]\d+")  # as Excel counts
_NO = ("0", "n", "no", "false")


@dataclass(slots=True)
class OptionRow:
    number: int
    """The number of its row."""
    row: Row
    block: int
    group: TitleFacts
    contract: ListedOption | None
    right: str | None
    strike: float
    expiry: Expiry
    amounts: tuple[float, ...]
    """Its bid and its ask, its price or its volatility. One that is missing is 0, so that the fit leaves it out."""


class ChainRows:
    """The rows of a chain's table. Each distinct cell is read once."""

    def __init__(self, table: FileTable, columns: ChainColumns, quoted: tuple[str, ...]) -> None:
        self.columns, self.quoted, self.errors = columns, quoted, RowErrors()
        self._numbers: list[int] = []
        self._rows: list[Row] = []
        self._groups: list[TitleFacts] = []
        self._take_rows(table)
        self._distinct_in = cache(partial(_distinct_in, self._rows))
        numbers, times = self.distinct("strike", "spot", *quoted), self.distinct("maturity", "date")
        self.conventions = Conventions.of(table.hints, numbers, times, columns.layout.date_order)
        self.read_number = lru_cache(None, typed=True)(self.conventions.read_number)
        self.read_day = lru_cache(None, typed=True)(partial(_read_day, self.conventions))

    def _take_rows(self, table: FileTable) -> None:
        """Keeps the rows of options, each with what the titles above it say. The rest are titles, totals and footers."""
        header, width, layout, group = table.header, len(table.header), self.columns.layout, TitleFacts()
        for title in table.above:
            group = group.after(title, layout)
        group = group._replace(right=None) if len(self.columns.blocks) > 1 else group
        is_heading = cache(lambda cell: squeezed(cell) == squeezed(next(filter(None, header))))
        for number, row in table.rows:
            first = next(filter(None, row), "")
            if len(row) - row.count("") <= 2 and not any(number_readings(cell) or read_contract(cell) for cell in row):
                group = group.after(row, layout)
            elif len(row) > width and any(map(cell_text, row[width:])):
                self.errors.add(number, None, "has more cells than the header: quote what holds a separator")
            elif not (is_heading(first) and _repeats(header, row)) and not (_is_total_label(first) and _is_total(row)):
                self._numbers.append(number)
                self._rows.append(padded(row, width))
                self._groups.append(group)

    def distinct(self, *roles: str) -> set[Cell]:
        return self.distinct_at(self.columns.places_of(roles))

    def distinct_at(self, places: set[int]) -> set[Cell]:
        return {cell for place in places for cell in self._distinct_in(place)}

    def symbol_places(self, block: OptionColumns) -> tuple[int | None, int | None]:
        """Returns the column of a block's contracts, and that of their underlyings. Either may be headed Symbol."""
        step = max(len(self._rows) // _SAMPLE, 1)
        contracts, names = [], []
        for place in (*block.places.get("underlying", ()), *block.places.get("symbol", ())):
            cells = [row[place] for row in self._rows[::step] if not is_placeholder(row[place])]
            if any(map(read_contract, cells)):
                contracts.append(place)
            elif cells and (place in block.places.get("underlying", ()) or _are_names(cells, block)):
                names.append(place)
        return next(iter(contracts), None), next(iter(names), None)

    def options(self) -> list[OptionRow]:
        """Returns the options in the order of their rows, or raises InvalidRequest with the errors of all the bad ones."""
        found = [option for place, block in enumerate(self.columns.blocks) for option in self._options_of(place, block)]
        self.errors.raise_if_any()
        return sorted(found, key=attrgetter("number"))

    def _options_of(self, block_number: int, block: OptionColumns) -> Iterator[OptionRow]:
        of_symbol, _ = self.symbol_places(block)
        contracts = [None if of_symbol is None else read_contract(row[of_symbol]) for row in self._rows]
        time_role = next((role for role in ("maturity", "days", "years") if role in block.places), "maturity")
        strikes = self._column(block, "strike", self._strike)
        expiries = self._column(block, time_role, partial(read_expiry, role=time_role, conventions=self.conventions))
        rights = self._column(block, "right", _right)
        amounts = zip(*(self._column(block, role, partial(self._amount, role)) for role in self.quoted), strict=True)
        for number, row, group, contract, strike, expiry, right, own in zip(
            self._numbers, self._rows, self._groups, contracts, strikes, expiries, rights, amounts, strict=True
        ):
            if contract:
                if strike is None or strike == 1000 * contract.strike:
                    strike = contract.strike
                if expiry != contract.expiry:
                    expiry = self._expiry_beside(contract, expiry, [row[at] for at in block.places.get(time_role, ())])
                is_other = isinstance(right, str) and right != contract.right
                right = BadCell("contradicts the symbol: correct one") if is_other else contract.right
            elif not strike and (not any(own) or (strike == 0 and not isinstance(right, str))):
                continue  # a side with nothing listed, or a future
            elif strike is None:
                strike = BadCell("gives no strike: fill it in, or write the option's symbol as the OCC does")
            values = strike, expiry, right, *own
            if BadCell not in map(type, values):
                right = right or block.right or group.right
                yield OptionRow(number, row, block_number, group, contract, right, strike, expiry, own)
                continue
            for role, value in zip(("strike", time_role, "right", *self.quoted), values, strict=True):
                if isinstance(value, BadCell):
                    place = (block.places.get(role) or block.places["symbol"])[0]
                    self.errors.add(number, role, value.about(row[place]), self.columns.headings[place])
            if self.errors.is_full:
                return

    def _expiry_beside(self, contract: ListedOption, read: Expiry | BadCell, cells: list[Cell]) -> Expiry | BadCell:
        """Returns the expiry of an option with both a symbol and an expiry cell.

        The symbol's date decides an ambiguous cell. A cell with another date is the last trading day, and is used.
        """
        days = date_readings(contract.expiry)
        day = days[self.conventions.date_order or "mdy"]
        is_open = any(day in date_readings(cell).values() for cell in cells[:1])
        return read if isinstance(read, date | BadCell) and not is_open else day

    def _column(self, block: OptionColumns, role: str, read: Callable[[Cell], Any]) -> list[Any]:
        """Returns each row's value under a role: None if there is no such column, and a BadCell if it cannot be read."""
        if role not in block.places:
            return [None] * len(self._rows)
        place, values = block.places[role][0], {}
        for cell in self.distinct_at({place}):
            try:
                values[cell] = read(cell)
            except BadCell as error:
                values[cell] = error
        return list(map(values.__getitem__, map(itemgetter(place), self._rows)))

    def _strike(self, cell: Cell) -> float | None:
        return None if is_placeholder(cell) else self.read_number(cell.rstrip("CP") if isinstance(cell, str) else cell)

    def _amount(self, role: str, cell: Cell) -> float:
        try:
            return self.read_number(cell)
        except BadCell:
            if is_placeholder(cell) or cell == BROKEN_CELL:
                return 0.0
            if role == "implied_volatility":
                return self.conventions.read_share(cell)
            raise


def _read_day(conventions: Conventions, cell: Cell) -> date | None:
    """Returns the day of a quote, or None if the cell has no date. Raises BadCell if it may be either of two."""
    if found := _EPOCH.fullmatch(cell_text(cell)):
        return datetime.fromtimestamp(int(found[1]), UTC).date()
    if found := _DAY_NUMBER_AND_TIME.fullmatch(cell_text(cell)):
        cell = found[1]
    return conventions.read_date(cell) if date_readings(cell) else None


def _distinct_in(rows: list[Row], place: int) -> set[Cell]:
    return set(map(itemgetter(place), rows))


def _repeats(header: Row, row: Row) -> bool:
    return list(map(squeezed, header)) == list(map(squeezed, padded(row, len(header))))


def _are_names(cells: list[Cell], block: OptionColumns) -> bool:
    """Returns whether a column holds underlyings' names. Unknown option symbols differ from row to row, and have digits."""
    has_digits = any(character.isdigit() for cell in cells for character in cell_text(cell))
    return (2 * len(set(cells)) <= len(cells) + 1 or not has_digits) and not (block.right and right_in(cells[0]))


def says_yes(cell: Cell) -> bool:
    return not is_placeholder(cell) and cell_text(cell).lower() not in _NO


def _right(cell: Cell) -> str | None:
    if not is_placeholder(cell) and not right_in(cell):
        raise BadCell("is neither a call nor a put: write call or put")
    return right_in(cell)


@lru_cache(2**12)
def _is_total_label(cell: Cell) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and says_total(cell)


def _is_total(row: Row) -> bool:
    """Returns whether only numbers follow a row's label, as in a row of totals and not one of an underlying named Total."""
    return all(map(number_readings, list(filter(None, row))[1:]))
