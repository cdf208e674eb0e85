"""From an exchange's or a broker's download to an option chain."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from app.uploads.cells import BROKEN_CELL, Cell, Row, cell_text, is_placeholder, says_total
from app.uploads.chain_layout import Block, Symbol, blocks_of, is_header, read_symbol, right_in
from app.uploads.conventions import Conventions
from app.uploads.dates import date_readings
from app.uploads.errors import BadCell, RowErrors, UploadTooLarge
from app.uploads.numbers import number_readings
from app.uploads.options import ChainOptions
from app.uploads.table import FileTable, Wanted, find_table
from saltus.contracts.bulk import in_bulk
from saltus.contracts.calibration import MAX_QUOTES, Chain
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from workers.settings import MEGABYTE, Settings

_WANTED = Wanted("quotes", is_header, "maturity, strike, right, bid and ask")
_ROLES_QUOTED = {"bid_ask": ("bid", "ask"), "price": ("price",), "volatility": ("implied_volatility",)}
_SPOT_IN_TITLE = re.compile(r"\b(?:last|spot|underlying price)\s*[:=]\s*\$?(\d[\d.,]*\d|\d)", re.IGNORECASE)
_DATE_IN_TITLE = re.compile(r"\b(?:date\s*:|as of)\s*([a-z]+ \d\d?,? \d{4}|\d{4}-\d\d-\d\d)", re.IGNORECASE)
_REMARK = re.compile(r"\s*\(.*\)$")  # as in 2021-01-15 (w)
_PERCENTAGES_ABOVE = 3  # a median volatility beyond this is written in percent
_FRIDAY = 4


class ChainFile(NamedTuple):
    chain: Chain
    warnings: list[Notice]


@in_bulk()
def read_chain(data: bytes, options: ChainOptions, settings: Settings) -> ChainFile:
    """Returns the chain in a CSV or xlsx file, with its spot and its date if the file or the options give them.

    Raises InvalidRequest with the errors of all the bad rows, or UploadTooLarge.
    """
    table = find_table(data, _WANTED, options, settings.max_unpacked_megabytes * MEGABYTE)
    return _Reader(table, options).read()


class _Reader:
    def __init__(self, table: FileTable, options: ChainOptions) -> None:
        self._table = table
        self._options = options
        self._blocks = blocks_of(table.header, table.above)
        self._errors = RowErrors()
        self._warnings = list(table.warnings)
        self._rows: list[tuple[int, Row, str | None]] = []
        self._take_rows()
        self._quoted = self._quoted_roles()
        numbers, dates = self._distinct("strike", "spot", *self._quoted), self._distinct("maturity", "date")
        self._conventions = Conventions.of(options, numbers, list(dates), table.implied_decimal_mark)
        self._number = lru_cache(None, typed=True)(self._conventions.read_number)
        self._expiry = lru_cache(None, typed=True)(self._read_expiry)
        self._roots: set[str] = set()

    def _take_rows(self) -> None:
        """Keeps the rows of options, each with the right that a title above it gives. The rest are titles and footers."""
        header, width = self._table.header, len(self._table.header)
        titles = [right for row in self._table.above for cell in row if (right := right_in(cell))]
        right = titles[-1] if titles and len(self._blocks) == 1 else None
        for number, row in self._table.rows:
            filled = [cell for cell in row if cell != ""]
            if len(filled) == 1:
                right = right_in(filled[0]) or right
            is_remark = len(filled) <= 2 and not any(number_readings(cell) or read_symbol(cell) for cell in filled)
            if is_remark or row == header or _is_total(filled):
                continue
            if any(map(cell_text, row[width:])):
                self._errors.add(number, None, "has more cells than the header: quote what holds a separator")
            else:
                self._rows.append((number, [*row, *[""] * (width - len(row))], right))
            if len(self._rows) > MAX_QUOTES:
                raise _too_many()

    def _distinct(self, *roles: str) -> set[Cell]:
        places = {block.places[role] for block in self._blocks for role in roles if role in block.places}
        return {row[place] for place in places for _, row, _ in self._rows}

    def _quoted_roles(self) -> tuple[str, ...]:
        offered = [
            name
            for name, roles in _ROLES_QUOTED.items()
            if all({*roles} <= each.places.keys() for each in self._blocks)
        ]
        wanted = self._options.quoted or (offered[0] if offered else "bid_ask")
        if wanted not in offered:
            raise refusal("quoted", f"The file has no such columns: use {' or '.join(offered) or 'another file'}")
        return _ROLES_QUOTED[wanted]

    def read(self) -> ChainFile:
        by_block = [list(self._quotes_of(block)) for block in self._blocks]
        self._errors.raise_if_any()
        self._settle_rights(by_block)
        numbered = sorted((each for own in by_block for each in own), key=lambda each: each[0])
        quotes = [quote for _, quote in numbered]
        if not quotes:
            raise refusal("body", "The file has a header and no quotes: check the download")
        if len(quotes) > MAX_QUOTES:
            raise _too_many()
        stem = min(self._roots, key=len, default="")
        if not all(root.startswith(stem) for root in self._roots):  # SPX and SPXW are one underlying
            raise refusal("body", f"The file mixes {', '.join(sorted(self._roots)[:5])}: send one underlying's options")
        self._settle_expiries(quotes)
        self._settle_percentages(quotes)
        fields = {
            "quotes": quotes,
            "spot": self._options.spot or self._spot(),
            "valuation_date": self._options.date or self._date(),
        }
        try:
            return ChainFile(Chain.parse(fields), self._warnings)
        except InvalidRequest as refused:
            for error in refused.errors:
                if not error.field.startswith("quotes."):
                    raise
                _, place, column = error.field.split(".")
                self._errors.add(numbered[int(place)][0], column, error.message)
            self._errors.raise_if_any()
            raise

    def _quotes_of(self, block: Block) -> Iterator[tuple[int, dict[str, Any]]]:
        for number, row, titled_right in self._rows:
            quote: dict[str, Any] = {}
            cells = {role: row[place] for role, place in block.places.items()}
            symbol = read_symbol(cells["symbol"]) if "symbol" in cells else None
            role = "strike"
            try:
                quote["strike"] = self._strike(cells.get("strike"), symbol)
                role = "maturity"
                quote["maturity"] = self._expiry(cells.get("maturity"), symbol and symbol.expiry)
                role = "right"
                quote["right"] = _right(cells.get("right", ""), symbol) or block.right or titled_right
                for role in self._quoted:
                    quote[role] = self._amount(role, cells[role])
                role = "weight"
                if cells.get("weight", "") != "":
                    quote["weight"] = self._number(cells["weight"])
            except BadCell as error:
                source = role if role in cells else "symbol"
                heading = cell_text(self._table.header[block.places[source]]) if source in cells else None
                self._errors.add(number, role, error.about(cells.get(source, "")), heading)
                if self._errors.is_full:
                    return
                continue
            if symbol:
                self._roots.add(symbol.root)
            yield number, quote

    def _strike(self, cell: Cell | None, symbol: Symbol | None) -> float:
        if cell is None or cell == "":
            if symbol is None:
                raise BadCell("gives no strike: fill it in, or add a column strike")
            return symbol.strike
        return self._number(cell.rstrip("CP") if isinstance(cell, str) else cell)

    def _read_expiry(self, cell: Cell | None, in_symbol: date | None) -> date | float | None:
        if cell is None or (cell == "" and (in_symbol or self._options.expiry)):
            return in_symbol
        cell = _REMARK.sub("", cell) if isinstance(cell, str) else cell
        return in_symbol if in_symbol in date_readings(cell).values() else self._conventions.read_time(cell)

    def _amount(self, role: str, cell: Cell) -> float:
        """Returns a price or a volatility. One that is missing is 0, so that its quote is left out and counted."""
        try:
            return self._number(cell)
        except BadCell:
            if is_placeholder(cell) or cell == BROKEN_CELL:
                return 0.0
            if role == "implied_volatility":
                return self._conventions.read_share(cell)
            raise

    def _settle_rights(self, by_block: list[list[tuple[int, dict[str, Any]]]]) -> None:
        """Gives a right to the quotes that have none: the option's or, side by side, the one that their prices show."""
        given = self._options.right
        for own in by_block:
            quotes = [quote for _, quote in own]
            if given and any(quote["right"] not in (None, given) for quote in quotes):
                raise refusal("right", "The file says which are calls and which are puts: remove it")
            if "implied_volatility" in self._quoted or all(quote["right"] for quote in quotes):
                continue
            right = given if len(by_block) == 1 else _right_by_slope(quotes, self._quoted[-1])
            if right is None:
                cure = (
                    "give right=call or right=put"
                    if len(by_block) == 1
                    else "head the columns Call Bid, Put Bid and so on"
                )
                raise refusal("right", f"The file does not say which options are calls: {cure}")
            for quote in quotes:
                quote["right"] = quote["right"] or right

    def _settle_expiries(self, quotes: list[dict[str, Any]]) -> None:
        given, lacking = self._options.expiry, [quote for quote in quotes if quote["maturity"] is None]
        if given and any(quote["maturity"] not in (None, given) for quote in quotes):
            raise refusal("expiry", "The file gives its own expiries: remove it")
        if lacking and not given:
            raise refusal("expiry", "The file does not say when its options expire: give expiry, as YYYY-MM-DD")
        if lacking and len({(quote["strike"], quote["right"]) for quote in lacking}) < len(lacking):
            raise refusal(
                "expiry", "Strikes repeat, so the file has several expiries: add a column expiry, or send one"
            )
        for quote in lacking:
            quote["maturity"] = given

    def _settle_percentages(self, quotes: list[dict[str, Any]]) -> None:
        if "implied_volatility" not in self._quoted or any(
            "%" in cell_text(cell) for cell in self._distinct("implied_volatility")
        ):
            return
        heading = cell_text(self._table.header[self._blocks[0].places["implied_volatility"]])
        if "%" in heading or statistics.median(quote["implied_volatility"] for quote in quotes) > _PERCENTAGES_ABOVE:
            for quote in quotes:
                quote["implied_volatility"] /= 100
            if "%" not in heading:
                self._warnings.append(
                    Notice(code="read_as_percent", message=f"The column {heading} was read as percentages.")
                )

    def _in_column(self, role: str, read: Callable[[Cell], Any]) -> set[Any]:
        values = set()
        for cell in self._distinct(role):
            with suppress(BadCell):
                values.add(read(cell))
        return values

    def _in_titles(self, pattern: re.Pattern[str], read: Callable[[Cell], Any]) -> Any:
        for cell in (cell for row in self._table.above for cell in row):
            if found := pattern.search(cell_text(cell)):
                with suppress(BadCell):
                    return read(found[1])
        return None

    def _spot(self) -> float | None:
        spots = self._in_column("spot", self._number)
        spot: float | None = statistics.median(spots) if spots else self._in_titles(_SPOT_IN_TITLE, self._titled_number)
        return spot

    def _titled_number(self, cell: Cell) -> float:
        """A spreadsheet leaves a title as it was, so its decimal mark may not be the table's."""
        readings = set(number_readings(cell).values())
        return readings.pop() if len(readings) == 1 else self._number(cell)

    def _date(self) -> date | None:
        """Returns the day of the quotes: a column's, a title's, or the one from which the days to expiry are counted."""
        days = self._in_column("date", self._conventions.read_date)
        if len(days) > 1:
            raise refusal("body", f"The file has quotes of {len(days)} days, from {min(days)}: send one day's")
        day: date | None = days.pop() if days else self._in_titles(_DATE_IN_TITLE, self._conventions.read_date)
        if day:  # a download on a weekend holds Friday's quotes
            return day - timedelta(max(day.weekday() - _FRIDAY, 0))
        places, counted = self._blocks[0].places, Counter[date]()
        for _, row, _ in self._rows if {"days", "maturity"} <= places.keys() else ():
            symbol = read_symbol(row[places["symbol"]]) if "symbol" in places else None
            with suppress(BadCell, OverflowError):
                expiry = self._expiry(row[places["maturity"]], symbol and symbol.expiry)
                if isinstance(expiry, date):
                    counted[expiry - timedelta(round(self._number(row[places["days"]])))] += 1
        return next(iter(counted)) if len(counted) == 1 else None


def _is_total(filled: Row) -> bool:
    """Returns whether a row is a total's label and then numbers. An underlying may be called Total."""
    label, *rest = filled
    return isinstance(label, str) and label[:1].isalpha() and says_total(label) and all(map(number_readings, rest))


def _right(cell: Cell, symbol: Symbol | None) -> str | None:
    if cell == "":
        return symbol.right if symbol else None
    right = right_in(cell)
    if symbol and right not in (None, symbol.right):
        raise BadCell("contradicts the symbol: correct one")
    if not (right or symbol):
        raise BadCell("is neither a call nor a put: write call or put")
    return right or (symbol.right if symbol else None)


def _right_by_slope(quotes: list[dict[str, Any]], role: str) -> str | None:
    """Returns `call` if the prices clearly fall as the strike rises, and `put` if they clearly rise."""
    slopes = [
        (later[role] - earlier[role]) * (later["strike"] - earlier["strike"])
        for earlier, later in pairwise(quotes)
        if earlier["maturity"] == later["maturity"]
    ]
    rises, falls = sum(slope > 0 for slope in slopes), sum(slope < 0 for slope in slopes)
    if max(rises, falls) > 3 * min(rises, falls):
        return "put" if rises > falls else "call"
    return None


def _too_many() -> UploadTooLarge:
    return UploadTooLarge(f"The file has over {MAX_QUOTES:,} quotes: send fewer expiries.")
