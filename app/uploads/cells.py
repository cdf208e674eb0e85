"""Numbers and dates as people write them. What one cell leaves open, the file's other cells may settle."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, TypeVar

T = TypeVar("T")

_NUMBERS = {
    name: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d\d)*(?:{group}\d{{3}})+)(?:{mark}\d*)?(?:e[+-]?\d{{1,3}})?")
    for name, group, mark in (("point", "[, '’]", r"\."), ("comma", "[. '’]", ","))
}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: k for k, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_TIME_OF_DAY = re.compile(r"[ t]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_SERIALS = range(20_001, 110_000)  # Excel's day numbers, from 1954 to 2201: above any count of dates
_EXCEL_EPOCH = date(1899, 12, 30)


class BadCell(ValueError):
    pass


def text_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell).replace("\u200b", "").replace("\ufeff", "").strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # how exports keep leading zeros


def number_readings(cell: Any) -> dict[str, float]:
    """Its value under each decimal mark that fits it."""
    if type(cell) in (int, float):
        return dict.fromkeys(_NUMBERS, float(cell))
    text = " ".join(re.sub("[$€£¥]", "", text_of(cell)).replace("−", "-").lower().lstrip("'").split())
    signed = re.fullmatch(r"\((.*)\)|-(.*)|(.*)-", text)
    digits, found = (signed[signed.lastindex or 0] if signed else text.removeprefix("+")).strip(), {}
    for name, pattern in _NUMBERS.items():
        if len(digits) < 60 and re.match(r"[.,]?\d", digits) and pattern.fullmatch(digits):
            plain = re.sub("[ '’]", "", digits.replace("," if name == "point" else ".", "")).replace(",", ".")
            found[name] = -float(plain) if signed else float(plain)
    return found


def date_readings(cell: Any) -> dict[str, date]:
    """Its day under each order of day and month that fits it."""
    if isinstance(cell, date):
        return dict.fromkeys(("dmy", "mdy"), cell.date() if isinstance(cell, datetime) else cell)
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", " ".join(text_of(cell)[:100].lower().lstrip("'").split())))
    if re.fullmatch(r"\d{5}", text, re.ASCII) and int(text) in _SERIALS:
        return date_readings(_EXCEL_EPOCH + timedelta(int(text)))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d{1,9}|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text))
    if len(parts) != 3:
        return {}
    first, second, third = parts
    if re.fullmatch(r"\d\d-\d\d-\d\d", text) and _day(first, second, third):
        return {}  # the year may be at either end
    if len(first) == 4 and first.isdecimal():
        orders = [(first, second, third)] * 2
    elif first in _MONTH_NUMBERS or second in _MONTH_NUMBERS:
        orders = [(third, first, second) if first in _MONTH_NUMBERS else (third, second, first)] * 2
    else:
        orders = [(third, second, first), (third, first, second)]
    return {name: day for name, order in zip(("dmy", "mdy"), orders, strict=True) if (day := _day(*order))}


def _day(year: str, month: str, day: str) -> date | None:
    try:
        return date(int(year) + {2: 2000, 4: 0}[len(year)], _MONTH_NUMBERS.get(month) or int(month), int(day))
    except (ValueError, KeyError):
        return None


def items_of(cell: Any) -> list[Any]:
    """The entries of a cell that lists dates or prices."""
    if not isinstance(cell, str) or date_readings(cell):
        return [cell]
    text = cell.strip("[] ").replace('"', "")
    for separator in (r"[;|\r\n]", r",\s+(?!\d{4}(?:,|$))", r",(?=\d{4}-)", r"\s+"):
        if len(items := re.split(separator, text)) > 1:
            return [item.strip() for item in items if item.strip()]
    return [text]


def settled(readings: Iterable[dict[str, Any]], implied: str | None = None) -> str | None:
    """The one convention that some cell or the format needs, if nothing needs the other."""
    needed = {name for each in readings if len(each) == 1 for name in each} | ({implied} if implied else set())
    return needed.pop() if len(needed) == 1 else None


def _chosen(readings: dict[str, T], convention: str | None, unreadable: str, ambiguous: str) -> T:
    if convention in readings:
        return readings[convention]
    if readings and not convention and len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    raise BadCell(ambiguous.format(*readings.values()) if len(readings) > 1 else unreadable)


@dataclass(frozen=True)
class Conventions:
    decimal: str | None
    date_order: str | None

    def number(self, cell: Any) -> float:
        unreadable = f"is not a number: write it like {'1234,5' if self.decimal == 'comma' else '1234.5'}"
        ambiguous = "may be {:g} or {:g}: give decimal=point or decimal=comma, or write it with no thousands separator"
        return _chosen(number_readings(cell), self.decimal, unreadable, ambiguous)

    def numbers(self, cell: Any) -> list[float]:
        text = text_of(cell)
        if re.search(r"[;|\r\n]|, ", text):
            return [self.number(item) for item in items_of(cell)]
        items = re.split(r"\s+" if self.decimal == "comma" else r"[\s,]+", text.strip("[] "))
        if len(items) > 1 and number_readings(cell):
            raise BadCell("may be one price or several: put ; or | between prices, and after a lone one")
        return [self.number(item) for item in (items if len(items) > 1 or "[" in text else [cell])]

    def day(self, cell: Any) -> date:
        ambiguous = "may be {} or {}: give date_order=dmy or date_order=mdy, or write it as YYYY-MM-DD"
        return _chosen(date_readings(cell), self.date_order, "is not a date: write it as YYYY-MM-DD", ambiguous)

    def time(self, cell: Any) -> date | float:
        return self.number(cell) if number_readings(cell) and not date_readings(cell) else self.day(cell)
