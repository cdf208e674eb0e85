"""Reads a listed option's terms from its symbol or a broker's description, and knows the exchanges' conventions."""

import re
from calendar import SATURDAY
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from saltus.spreadsheets.cells import Cell, cell_text, word_set
from saltus.spreadsheets.dates import DATE_PATTERN, MONTH_PATTERN, date_readings
from saltus.spreadsheets.numbers import number_readings

STANDARD_SIZE = 100.0

_INDEX_OF_ROOT = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ"), "SPX"),
    **dict.fromkeys(("RUTW", "RUTQ"), "RUT"),
    **{"NDXP": "NDX", "VIXW": "VIX", "DJXW": "DJX", "XEO": "OEX"},
}
# Options on these are European. OEX is missing, because its own are American.
_US_INDICES = word_set("SPX XSP NDX XND NQX RUT MRUT RUI VIX DJX XEO MXEA MXEF SOX XAU OSX HGX UTY BKX") | {
    *_INDEX_OF_ROOT
}
_OTHER_INDICES = word_set(
    "SX5E ESTX50 OESX SX7E DAX ODAX SMI OSMI FTSE UKX CAC CAC40 PXA AEX IBEX MIB OMXS30 N225 NKY HSI HHI KOSPI200 XJO "
    "NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY SENSEX"
)
_DECORATION = re.compile(r"^[$^._]|\.X$| INDEX$")  # as in $SPX.X

_ROOT = r"[$^]?(?P<root>[A-Z][A-Z0-9]{0,9}?(?:[./ ][A-Z])??)"
_STRIKE = r"(?P<strike>\d[\d,]{0,9}(?:\.\d{1,6})?)"
_RIGHT = r"(?P<right>CALL|PUT|C|P)"
_EXPIRY = rf"(?P<expiry>{DATE_PATTERN}|20\d{{6}})"
_REMARK = r"(?: \([^()]*\)| \[AM\])*"

_OCC = re.compile(r"(?:O:|[.+-])?([A-Z][A-Z0-9./]*?)[ -]*(\d{6})([CP])(\d{8}|\d{1,5}(?:\.\d+)?)(?:\.US)?")
_OLD_CBOE = re.compile(
    r".*\((?P<root>[A-Z]+\d?)(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X])(?P<strike>[\d.]+)(?P<series>-\w+)?\)"
)
_IN_WORDS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # Interactive Brokers, Schwab, E*Trade, Fidelity and thinkorswim: ZORB Apr 16 '27 $110 Call
        rf"{_ROOT}(?: (?P<size>10|100))?{_REMARK} {_EXPIRY}{_REMARK} \$?{_STRIKE} ?{_RIGHT}(?: OPTION)?(?: @\w+)?",
        rf"{_ROOT}(?: US)? {_EXPIRY} {_RIGHT} ?\$?{_STRIKE}(?: EQUITY| INDEX)?",  # Bloomberg: ZORB US 04/16/27 C110
        rf"{_ROOT} {_RIGHT} ?\$?{_STRIKE} {_EXPIRY}",  # DEGIRO: ZORB C110.00 16APR27
        rf"{_ROOT} \$?{_STRIKE} ?{_RIGHT} (?:EXP )?{_EXPIRY}",
        rf"{_RIGHT} {_ROOT} {_EXPIRY} \$?{_STRIKE}(?: [A-Z].*)?",  # E*Trade's descriptions
        rf"{_ROOT}\|{_EXPIRY}\|{_STRIKE}(?P<series>W?){_RIGHT}",  # Barchart
        rf"{_ROOT}_(?P<month_first>\d{{6}}){_RIGHT}{_STRIKE}",  # TD Ameritrade
        rf"(?P<root>[A-Z]+)(?P<settled_in>_USD[CT]|)-{_EXPIRY}-(?P<strike>\d+(?:D\d+)?)-{_RIGHT}",  # Deribit
    )
]
_LONGEST = 120
_HAS_DATE = re.compile(rf"{DATE_PATTERN}|\d{{6}}[CP]\d|\b\d\d?/\d\d\b|(?:\b|\d){MONTH_PATTERN} ?'?\d", re.IGNORECASE)
_DERIVATIVE = re.compile(r"(?<![a-z])(?:calls?|puts?|fut|futures?|wts?|warrants?|turbo|[cp]e?)(?![a-z])", re.IGNORECASE)
_RIGHT_AND_STRIKE = re.compile(r"\b(?:call|put) @?\$?\d|\d ?(?:call|put)$", re.IGNORECASE)
_LAST_YEAR_OF_SATURDAYS = 2015


class ListedOption(NamedTuple):
    root: str
    expiry: date | str
    """It stays as text if either the day or the month may come first."""
    right: str
    strike: float
    size: float | None = None
    """The units of the underlying in one contract, if the symbol gives that."""
    series: str = ""
    """What distinguishes it from another with the same terms, such as its exchange."""
    settled_in: str | None = None
    """For an option on a coin: the coin itself, or what stands for the dollar."""


def read_contract(cell: Cell) -> ListedOption | None:
    """Returns the option that a whole cell names, such as SPXW220207C02400000 or ZORB 16APR27 110 C."""
    if isinstance(cell, str) and cell[-8:].isdecimal() and (stem := _occ_stem(cell[:-8])):
        return ListedOption(*stem, int(cell[-8:]) / 1000)
    return _contract_in(cell_text(cell).upper())


@lru_cache(1024)
def _occ_stem(text: str) -> tuple[str, date | str, str] | None:
    """Returns the root, the expiry and the right before a strike's eight digits. A chain repeats them for each strike."""
    symbol = f"{text}00001000"
    found = text.endswith(("C", "P")) and _OCC.fullmatch(symbol) and _contract_in(symbol)
    return found[:3] if found else None


def _contract_in(text: str) -> ListedOption | None:
    if len(text) > _LONGEST:
        return None
    if found := _OCC.fullmatch(text):
        root, day, right, digits = found.groups()
        strike = int(digits) / 1000 if len(digits) == 8 and "." not in digits else float(digits)
        expiry = _day(f"20{day}")
        return ListedOption(root, expiry, "call" if right == "C" else "put", strike) if expiry else None
    if found := _OLD_CBOE.fullmatch(text):
        is_put, month = divmod(ord(found["month"]) - ord("A"), 12)
        expiry, listed_at = _day(f"20{found['year']}{month + 1:02}{found['day']}"), _strike(found["strike"])
        right, series = "put" if is_put else "call", found["series"] or ""
        return ListedOption(found["root"], expiry, right, listed_at, series=series) if expiry and listed_at else None
    text = " ".join(text.replace("’", "'").split())
    return next((_of_words(found) for pattern in _IN_WORDS if (found := pattern.fullmatch(text))), None)


def _of_words(found: re.Match[str]) -> ListedOption | None:
    parts = found.groupdict()
    strike, written = _strike(parts["strike"].replace("D", ".")), parts.get("expiry") or ""
    if digits := parts.get("month_first"):
        written = f"20{digits[4:]}{digits[:4]}"
    readings = date_readings(written)
    if not (strike and readings):
        return None
    days, is_american_text = set(readings.values()), bool(re.search(r"\$| US | EQUITY$| INDEX$", found.string))
    expiry = days.pop() if len(days) == 1 else readings["mdy"] if is_american_text else written
    right, root = "call" if parts["right"][0] == "C" else "put", parts["root"]
    if "settled_in" in parts:
        return ListedOption(root, expiry, right, strike, size=1.0, settled_in=parts["settled_in"][1:] or root)
    return ListedOption(root, expiry, right, strike, float(parts.get("size") or 0) or None, parts.get("series") or "")


def _strike(text: str) -> float | None:
    readings = number_readings(text)
    return readings.get("point") or readings.get("comma")


@lru_cache(1024)
def _day(digits: str) -> date | None:
    return date_readings(digits).get("dmy")


def looks_like_contract(text: str, is_symbol: bool = False) -> bool:
    """Returns whether a text seems to name an option, a future or a warrant, though its terms cannot be read."""
    text = text[:_LONGEST]
    return bool(_RIGHT_AND_STRIKE.search(text) or (_HAS_DATE.search(text) and (is_symbol or _DERIVATIVE.search(text))))


def plain_name(name: str) -> str:
    """Returns a ticker without what vendors add to that of an index."""
    return _DECORATION.sub("", name.upper())


def underlying_of(root: str) -> str:
    """Returns the index that a root such as SPXW is on, or else the root itself."""
    return _INDEX_OF_ROOT.get(root, root)


def is_adjusted(root: str) -> bool:
    """Returns whether a root is one that was given a digit when a split or a merger changed what it delivers."""
    return bool(re.fullmatch(r"[A-Z]+\d", root))


def usual_style(name: str) -> str:
    """Returns how a listed option on this root or underlying is exercised."""
    return "european" if plain_name(name) in _US_INDICES | _OTHER_INDICES else "american"


def usual_size(name: str) -> float | None:
    """Returns how many units a listed contract is on. Each index outside the United States has its own number."""
    return None if plain_name(name) in _OTHER_INDICES else STANDARD_SIZE


def last_trading_day(expiry: date) -> date:
    """Returns the expiry, or the Friday before it: until 2015, American exchanges dated expiries on Saturdays."""
    return expiry - timedelta(expiry.weekday() == SATURDAY and expiry.year <= _LAST_YEAR_OF_SATURDAYS)
