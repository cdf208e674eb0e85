"""How an underlying is stored: its marks in the record's body, and its past apart from them, with an entry for each day."""

from collections.abc import Sequence
from datetime import date

from pydantic import TypeAdapter

from saltus.contracts.market import MAX_CLOSES, Dividend
from saltus.errors import refusal
from saltus.market.past import NOTHING, Filed, Past, PastDay
from saltus.market.volatility import three_month_volatility
from workers.records.record import Change, Record

_DayEntry = tuple[date, float | None, float | None, tuple[Dividend, ...], float | None, float | None]
_ENTRY, _ENTRIES = TypeAdapter(_DayEntry), TypeAdapter(list[_DayEntry])


def past_of(entries: Sequence[bytes]) -> Past:
    """Returns the closes and dividends by day, from their stored JSON entries."""
    return {day: PastDay(*known) for day, *known in _ENTRIES.validate_json(b"[%b]" % b",".join(entries))}  # type: ignore[arg-type]


def changed_days(record: Record, before: Past, past: Past) -> dict[date, str | None]:
    """Returns the new JSON entry, or None, of each day on which `past` differs from `before`, which was read with the record."""
    days = {day: known for day in before | past if (known := past.get(day, NOTHING)) != before.get(day, NOTHING)}
    added = sum((known != NOTHING) - (day in before) for day, known in days.items())
    if added > 0 and record.past_days + added > MAX_CLOSES + 1:  # one is today's, which is no close yet
        raise refusal("market.history", f"An underlying keeps at most {MAX_CLOSES:,} closes: remove some with a PATCH")
    return {day: None if known == NOTHING else _ENTRY.dump_json((day, *known)).decode() for day, known in days.items()}


def change_of(record: Record, before: Past, filed: Filed) -> Change:
    """Returns the change that stores marks and their past. `before` is the part of the past that was read with the record."""
    marks, past, warnings = filed
    if today := marks.market.valuation_date:
        past = past | {today: past.get(today, NOTHING)._replace(volatility=three_month_volatility(marks))}
    body = marks.model_dump_json().encode()
    return Change(body, warnings, marks.market.valuation_date, changed_days(record, before, past))
