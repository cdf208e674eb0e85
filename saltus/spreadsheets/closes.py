"""One underlying's closes, from a table of daily prices: a vendor's download, or one with a column for each name."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from saltus.errors import refusal
from saltus.spreadsheets.cells import Cell, Row, cell_text, is_placeholder, padded
from saltus.spreadsheets.conventions import ConventionHints, Conventions
from saltus.spreadsheets.dates import date_readings
from saltus.spreadsheets.errors import BadCell, RowErrors, abridged
from saltus.spreadsheets.numbers import number_readings
from saltus.spreadsheets.vendors import layout_of

_COUNTRY = re.compile(r"\.(us|uk|de|jp|hk|hu|pl)$")  # as Stooq adds it to a ticker
_ADJUSTED = "only adjusted closes, which no trade is fixed on: download the unadjusted ones"


class PriceTable(NamedTuple):
    """A table of daily prices."""

    headings: Sequence[Sequence[str]]
    """Each column's headings: one, or two where a row of names stands above or below the row of fields."""
    rows: Iterable[tuple[int, Row]]
    """The rows, each with its number."""
    hints: ConventionHints = ConventionHints()


def closes_in(prices: PriceTable, name: str | None, field: str) -> dict[date, float]:
    """Returns the closes of the column that bears the name, or else the unadjusted ones.

    Raises InvalidRequest for `field`, or with the errors of all the bad rows.
    """
    columns, errors = _PriceColumns(prices.headings, name, field), RowErrors()
    places = {"date": columns.place_of("date") or 0, "close": columns.close()}
    rows = _own_rows(prices, columns, places, errors)
    days, closes = ({row[place] for row in rows.values()} for place in places.values())
    conventions = Conventions.of(prices.hints, closes, days, columns.layout.date_order)

    found: dict[date, float] = {}
    for number, row in rows.items():
        role = "date"
        try:
            day = conventions.read_date(row[places[role]])
            role = "close"
            close = conventions.read_number(row[places[role]])
            if not 1e-12 <= close <= 1e15:
                raise BadCell("is no price: correct it, or empty the cell")
            if found.setdefault(day, close) != close:
                raise BadCell(f"is a second close for {day}: send one row for each day")
        except BadCell as error:
            errors.add(number, role, error.about(row[places[role]]), " ".join(prices.headings[places[role]]))
    errors.raise_if_any()
    if columns.are_adjusted(rows.values()):
        raise refusal(field, f"Beside dividends and with no Adj Close, it has {_ADJUSTED}, with auto_adjust=False")
    return found


class _PriceColumns:
    def __init__(self, headings: Sequence[Sequence[str]], name: str | None, field: str) -> None:
        self._headings = headings
        self.name, self.field = name, field
        self.layout = layout_of("histories", [text for own in headings for text in own])
        self._has_close = self.place_of("close") is not None
        self._named = [place for place, own in enumerate(headings) if name and name in own and self._is_name(name)]
        self._named = self._named or [place for place, own in enumerate(headings) if any(map(self._bears_name, own))]

    def _is_name(self, text: str) -> bool:
        """Returns whether a heading may be an underlying's name. Beside a Close, LOW is the day's low and not a ticker."""
        return not (self._has_close and self.layout.role_of(text))

    def _bears_name(self, text: str) -> bool:
        """Returns whether a heading is the underlying's name, alone or with a word for the close, as in ACME.Close."""
        if self.name is None or not self._is_name(text):
            return False
        rest, count = re.subn(rf"(?i)^{re.escape(self.name)}[\W_]|[\W_]{re.escape(self.name)}$", "", text)
        return is_same_name(self.name, text) or (count == 1 and self.layout.role_of(rest) == "close")

    def _places_of(self, role: str, among: Iterable[int]) -> list[int]:
        """Returns the indices of the columns that have the most reliable heading for a role."""
        layout = self.layout
        ranks = {
            at: layout.rank_of(text) for at in among for text in self._headings[at] if layout.role_of(text) == role
        }
        best = min(ranks.values(), default=None)
        return [place for place, rank in ranks.items() if rank == best]

    def place_of(self, role: str) -> int | None:
        return next(iter(self._places_of(role, range(len(self._headings)))), None)

    def close(self) -> int:
        among = self._named or range(len(self._headings))
        unlabelled = [place for place in self._named if len(self._headings[place]) == 1]
        places = unlabelled or self._places_of("close", among)
        if len(places) == 1:
            return places[0]
        if not places and self._places_of("adjusted", among):
            raise refusal(self.field, f"It has {_ADJUSTED}")
        seen = abridged(" ".join(self._headings[place]) for place in places or among if self._headings[place])
        if self.name is None:
            raise refusal(self.field, f"No one column is headed Close, among {seen}: give just that of the closes")
        raise refusal(self.field, f"No one column is headed Close or {self.name}, among {seen}: give its own that name")

    def are_adjusted(self, rows: Iterable[Row]) -> bool:
        """Returns whether the closes are adjusted. yfinance then gives no Adj Close, and only its dividends show it."""
        paid = self._places_of("dividends", self._named or range(len(self._headings)))
        if not paid or self.place_of("adjusted") is not None:
            return False
        return any(any(number_readings(row[paid[0]]).values()) for row in rows)


def is_same_name(name: str, text: str) -> bool:
    return name.casefold() in (text.casefold(), _COUNTRY.sub("", text.casefold()))


def _own_rows(prices: PriceTable, columns: _PriceColumns, places: dict[str, int], errors: RowErrors) -> dict[int, Row]:
    """Returns the underlying's rows that have a close, by their numbers."""
    width, symbol = len(prices.headings), columns.place_of("symbol")
    by_symbol: dict[str, dict[int, Row]] = {}
    for number, cells in prices.rows:
        row = padded(cells, width)
        if any(map(cell_text, cells[width:])):
            errors.add(number, None, "has more cells than the header: quote what holds a separator")
        elif _has_close(row[places["date"]], row[places["close"]]):
            by_symbol.setdefault("" if symbol is None else cell_text(row[symbol]), {})[number] = row
    if len(by_symbol) <= 1:
        return next(iter(by_symbol.values()), {})
    for text, own in by_symbol.items():
        if columns.name and is_same_name(columns.name, text):
            return own
    raise refusal(columns.field, f"It has closes of {abridged(by_symbol)}: give those of {columns.name or 'one'} alone")


def _has_close(day: Cell, close: Cell) -> bool:
    """Returns whether a row has a close. A footer has neither a date nor a number."""
    return not is_placeholder(close) and bool(date_readings(day) or number_readings(close))
