"""Reads one cell of a book into field values, and into remarks: facts that are no field, but help to decide one."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, get_args

from app.product_fields import FieldKind
from app.uploads.books import baskets
from app.uploads.books.headings import MAY_BE_PERCENTAGE, NAMES, Column, kind_of_role
from app.uploads.books.phrases import EXERCISED, EXPIRED, GONE, LIVE, action_of, meaning_of, states_terms
from app.uploads.books.scripts import EVENTS, names_the_maturity, read_events
from app.uploads.symbols import ListedOption, is_adjusted, looks_like_contract, read_contract
from saltus.spreadsheets.cells import BROKEN_CELL, Cell, Percent, cell_text, normalise
from saltus.spreadsheets.conventions import Conventions
from saltus.spreadsheets.dates import DAYS_A_YEAR, MOST_YEARS_TO_EXPIRY, date_readings
from saltus.spreadsheets.errors import BadCell
from saltus.spreadsheets.numbers import number_readings
from saltus.spreadsheets.vendors import Layout, heading_key

Remark = Literal[
    "vanilla",  # it is nothing exotic
    "on_shares",  # it is a share, unless it has other terms
    "is_derivative",
    "holds",  # cash or a bond, which a book leaves out
    "has_no_product",  # such as a warrant
    "is_listed",  # so an exchange's conventions hold
    "may_be_contracts",  # so its quantity needs a multiplier
    "in_lots",
    "size",  # that of its contract, from the symbol
    "root",
    "ticker",
    "isin",
    "description",
    "may_be_option",  # by its description
    "unread_symbol",  # it seems to name a contract, whose terms cannot be read
    "is_lot",  # of the position above
    "closes",  # by expiry, exercise or assignment, whatever its sign
    "is_signed",  # it needs no side
    "splits",  # its quantity is the shares that a split added
    "has_expired",
    "was_exercised",
    "as_of",  # the day of the positions
    "moves_cash",
    "unit_price",
    "local_value",
]
REMARKS = frozenset(get_args(Remark))
"""The names of the remarks. Where two cells differ on one, the column with the more reliable heading counts."""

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

_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d", re.IGNORECASE)
_LIKE_CASH = re.compile(
    r"money (market|fund)|\*\*$|^cash (&|and) |^futures (cash|positions)|^pending activity", re.IGNORECASE
)
_LIKE_BOND = re.compile(r"\d ?%.* \d\d/\d\d/\d\d|treas\w* bills?\b.*\d", re.IGNORECASE)
_OF_AN_OPTION = re.compile(r"\b(calls?|puts?|options?)\b", re.IGNORECASE)
_OF_A_FUND = re.compile(r"\b(etf|fund|trust|covered|write|inc)\b", re.IGNORECASE)
_CAPITALS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ "  # of a currency, beside an amount
_SHORTEST_PHRASE = 4  # letters, for a description to be read as one


def read_cell(field: str, kind: FieldKind, cell: Cell, conventions: Conventions) -> object:
    """Returns a cell's value as the field's contract takes it, or raises BadCell. The contract checks it further."""
    text = cell_text(cell)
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


@dataclass(frozen=True)
class CellReader:
    """Reads the cells of one table."""

    conventions: Conventions
    layout: Layout
    expiries_in: Literal["days", "years"] | None

    def statements(self, column: Column, cell: Cell) -> dict[str, object]:
        """Returns what a cell says, by field or remark. Raises BadCell."""
        role, text = column.role, cell_text(cell)
        if text == BROKEN_CELL and role not in ("description", "unit_price", "local_value"):
            raise BadCell("is a spreadsheet error, or a formula that was never calculated: put a value there")
        if role in NAMES:
            return self._of_name(role, text)
        if role == EVENTS or names_the_maturity(role, text):
            return {role: read_events(cell) if role == EVENTS else text.lower()}
        if role in _IN_PHRASES:
            try:
                return dict(meaning_of(text))
            except BadCell as error:
                raise BadCell(f"{error}: {_IN_PHRASES[role]}") from None
        match role:
            case baskets.TAKE:
                return {role: baskets.read_take(text)}
            case _ if role.startswith(baskets.INITIAL) and "%" in text:
                raise BadCell("is in %: write the price at which each member started")
            case "initial" if baskets.lists_names(text):  # one for each member of a basket
                return {baskets.INITIAL: self.conventions.read_levels(cell)}
            case "weights" if "%" in text:
                return {role: self.conventions.read_levels(cell)}
            case "side" if not action_of(text):
                raise BadCell("is no side: write Buy or Sell, or leave such rows out with skip")
            case "side" | "event":
                return action_of(text)
            case "status" if normalise(text) not in LIVE | GONE | EXPIRED | EXERCISED:
                raise BadCell("does not say whether the trade counts: write Live or Cancelled, or ignore the column")
            case "status":
                ends = {"has_expired": EXPIRED, "was_exercised": EXERCISED}
                return {role: normalise(text) not in GONE} | {
                    name: True for name, own in ends.items() if normalise(text) in own
                }
            case "as_of":
                with suppress(BadCell):
                    return {role: self.conventions.read_date(cell)}
                return {}
            case "price" if text.endswith("%") or column.is_in_percent:
                return {role: Percent(self.conventions.read_number(text.removesuffix("%")) / 100)}
            case "price" | "total_price" | "contract_price" | "fees" | "fee_rate":
                amount = text.strip(_CAPITALS) if isinstance(cell, str) else cell
                return {role: column.sign * self.conventions.read_number(amount or cell)}
            case "contracts" | "lots":
                remark = "is_listed" if role == "contracts" else "in_lots"
                return {"quantity": read_cell("quantity", FieldKind.NUMBER, cell, self.conventions), remark: True}
            case "unit_price" | "local_value":  # the currency stands in the same cell, or in the next
                with suppress(BadCell):
                    return {role: self.conventions.read_number(text.strip(_CAPITALS))}
                return {}
            case "maturity":
                return {role: self._maturity(column, text.partition(" (")[0] if isinstance(cell, str) else cell)}
            case "strike" if text.endswith("%"):  # a variance swap's may be, and that of a basket of performances
                return {role: Percent(self.conventions.read_share(cell))}
        kind = kind_of_role(role)
        assert kind
        if column.is_in_percent and not text.endswith("%"):
            if kind is FieldKind.LEVELS and not number_readings(cell):
                raise BadCell("lists levels under a heading in %: put % after each")
            return {role: self.conventions.read_number(cell) / 100}
        return {role: read_cell(role, kind, cell, self.conventions)}

    def _maturity(self, column: Column, cell: Cell) -> date | float:
        """Returns a date or years. A number under Maturity is years; under another heading, a whole one may be days."""
        time = self.conventions.read_time(cell)
        if isinstance(time, date) or self.expiries_in == "years":
            return time
        if self.expiries_in == "days":
            return time / DAYS_A_YEAR
        if time > MOST_YEARS_TO_EXPIRY or (time.is_integer() and heading_key(column.heading) != "maturity"):
            raise BadCell("may be days or years: write the date, or give expiries_in=days or expiries_in=years")
        return time

    def _of_name(self, role: str, text: str) -> dict[str, object]:
        if role == "underlying" and baskets.lists_names(text):
            return {role: text}
        if self.layout.symbol_suffix:
            text = re.sub(self.layout.symbol_suffix, "", text, flags=re.IGNORECASE)
        if contract := read_contract(text):
            return self._of_contract(contract)
        name = text.upper() if self.layout.vendor else text
        if role == "underlying":
            return {"underlying": name} | ({"unread_symbol": text} if looks_like_contract(text) else {})
        holding = "cash" if _LIKE_CASH.search(text) else "a bond" if _LIKE_BOND.search(text) else None
        if holding and (self.layout.vendor or role == "symbol"):
            return {"holds": holding}
        if role == "description":
            is_phrase = len(text) >= _SHORTEST_PHRASE and states_terms(text) and not self.layout.vendor
            is_in_doubt = _OF_AN_OPTION.search(text) and not (self.layout.vendor or _OF_A_FUND.search(text))
            return dict(meaning_of(text)) if is_phrase else {"description": text, "may_be_option": bool(is_in_doubt)}
        if not text.isdecimal() and date_readings(text):
            return {"is_lot": True}
        if text.startswith(("/", "./")):
            return {"has_no_product": "future that is named by its code alone"}
        doubt = {"unread_symbol": text} if looks_like_contract(text, is_symbol=True) else {}
        return {"isin" if _ISIN.fullmatch(text) else "ticker": name, **doubt}

    def _of_contract(self, contract: ListedOption) -> dict[str, object]:
        if is_adjusted(contract.root):
            raise BadCell(
                "is an adjusted contract, which does not deliver 100 shares: write what it does deliver in the columns "
                "underlying, right, strike, maturity and multiplier, or leave it out with skip"
            )
        expiry = contract.expiry
        if isinstance(expiry, str):  # a spreadsheet does not respell a date within a text
            expiry = replace(
                self.conventions, date_order=self.layout.date_order or self.conventions.date_order
            ).read_date(expiry)
        terms = {"right": contract.right, "strike": contract.strike, "maturity": expiry}
        style = {"style": "european"} if contract.settled_in else {}
        return {**terms, **style, "root": contract.root, "size": contract.size, "is_listed": True}
