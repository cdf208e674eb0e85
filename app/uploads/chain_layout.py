"""Where things are in an option chain's table: one option to a row, or calls and puts side by side."""

import re
from collections import Counter
from datetime import date
from typing import NamedTuple

from app.uploads.cells import Cell, Row, cell_text, squeezed

# By role, the headings of Cboe, Barchart, yfinance and their like, the surest first.
_HEADINGS = {
    "strike": "strike strikeprice strikepx exerciseprice k",
    "maturity": "maturity expiry expiration expirationdate expirydate expdate expiredate maturitydate exdate exp",
    "right": "right type optiontype callput putcall cp pc cpflag opttype",
    "symbol": "contractsymbol optionsymbol occsymbol contractname symbol contract option calls puts call put",
    "bid": "bid bidprice bestbid bidpx",
    "ask": "ask askprice offer bestoffer bestask askpx",
    "price": "price mid midpoint midprice mark settle settlement settlementprice last lastprice lastsale latest close",
    "implied_volatility": "impliedvolatility iv impliedvol implvol implvolatility volatility",
    "weight": "weight",
    "days": "dte daystoexpiry daystoexpiration",
    "spot": "spot underlyingprice underlyinglast stockprice activeunderlyingprice underlyingclose",
    "date": "quotedate valuationdate asofdate datadate quotedatetime",
}
_ROLES = {heading: (role, rank) for role, all_ in _HEADINGS.items() for rank, heading in enumerate(all_.split())}
_SIDE = re.compile(r"^(calls?|puts?|c|p)[\s_:-]+|[\s_:(-]+(calls?|puts?)\)?$|^(call|put)(?=bid|ask)", re.IGNORECASE)
_REPEAT = re.compile(r"\.\d$")  # pandas heads a second Bid as Bid.1
_RIGHTS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}

_OCC = re.compile(
    r"(?:O:|[.-])?(?P<root>[A-Z][A-Z0-9.]*?) *(?P<day>\d{6})(?P<right>[CP])(?P<strike>\d{8}|\d{1,5}(?:\.\d+)?)"
)
_BARCHART = re.compile(r"[$^]?(?P<root>[A-Z0-9.]+)\|\d\d(?P<day>\d{6})\|(?P<strike>[\d.,]+)W?(?P<right>[CP])")


class Symbol(NamedTuple):
    root: str
    expiry: date
    right: str
    strike: float


def read_symbol(cell: Cell) -> Symbol | None:
    """Returns what an option's symbol says, such as SPXW220207C02400000 or SPY|20210115|25.00C."""
    text = cell_text(cell).upper()
    found = _OCC.fullmatch(text) or _BARCHART.fullmatch(text)
    if not found:
        return None
    digits = found["strike"].replace(",", "")
    try:
        expiry = date.fromisoformat(f"20{found['day']}")
        strike = int(digits) / 1000 if len(digits) == 8 and digits.isdecimal() else float(digits)
    except ValueError:
        return None
    return Symbol(found["root"], expiry, _RIGHTS[found["right"].lower()], strike)


def right_in(cell: Cell) -> str | None:
    return _RIGHTS.get(squeezed(cell).removesuffix("options"))


class Block(NamedTuple):
    """The columns of one option of a row."""

    right: str | None
    """If the headings say."""
    places: dict[str, int]
    """By role."""


def _read_heading(cell: Cell) -> tuple[str, int, str | None] | None:
    """Returns a heading's role, how sure that is, and the side that it names."""
    text = _REPEAT.sub("", cell_text(cell))
    if text.strip().lower() == "price~":  # Barchart's underlying
        return "spot", 0, None
    if squeezed(text) in _ROLES:
        role, rank = _ROLES[squeezed(text)]
        return role, rank, right_in(text) if role == "symbol" else None
    side = _SIDE.search(text)
    known = _ROLES.get(squeezed(_SIDE.sub("", text, count=1)))
    return (*known, right_in(side[side.lastindex or 0])) if side and known else None


def is_header(row: Row) -> bool:
    roles = {found[0] for found in map(_read_heading, row) if found}
    return bool(roles & {"strike", "symbol"}) and (
        roles >= {"bid", "ask"} or bool(roles & {"price", "implied_volatility"})
    )


def blocks_of(header: Row, above: list[Row]) -> list[Block]:
    """Returns one block, or two for calls and puts side by side. A column that appears once belongs to both."""
    found = {place: each for place, each in enumerate(map(_read_heading, header)) if each}
    repeats = Counter((role, rank) for role, rank, _ in found.values())
    count = 2 if any(repeats[each] > 1 for each in repeats if each[0] in ("bid", "price", "implied_volatility")) else 1
    named = [side for _, _, side in found.values() if side]
    if count == 2 and len(set(named)) < 2:
        named = [right for cell in (above[-1] if above else ()) if (right := right_in(cell))]
    sides: list[str | None] = [*dict.fromkeys(named)] if len(set(named)) == count else [None] * count

    blocks = [Block(side, {}) for side in sides]
    for place in sorted(found, key=lambda place: found[place][1]):
        role, rank, side = found[place]
        twins = [other for other in found if found[other][:2] == (role, rank)]
        for order, block in enumerate(blocks):
            is_own = side == block.right if side and block.right else len(twins) < count or twins.index(place) == order
            if is_own:
                block.places.setdefault(role, place)
    return blocks
