"""An underlying's past: its closes, and its dividends that have gone ex. New marks add to it or correct it.

The past is kept apart from the marks, by day. `filed` takes it out of new marks, and `with_past` puts it back.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple, TypeAlias

from saltus.contracts.market import Dividend
from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks
from saltus.market.calendars import LONGEST_CLOSURE
from saltus.market.market import Market

_FARTHEST_MOVE = (
    10  # days: the same amount, newly listed within so many of a dividend that is dropped, is that dividend
)


class PastDay(NamedTuple):
    """What is known of one day."""

    given_close: float | None = None
    spot: float | None = None
    """That of the day's last marks."""
    dividends: tuple[Dividend, ...] = ()

    @property
    def close(self) -> float | None:
        return self.given_close or self.spot


Past: TypeAlias = dict[date, PastDay]

NOTHING = PastDay()


class Filed(NamedTuple):
    """Marks, split in two."""

    marks: Marks
    """With no closes, and only the dividends that are to come."""
    past: Past
    warnings: list[Notice]


def with_past(marks: Marks, past: Past) -> Marks:
    """Returns filed marks with the closes before their date, and the dividends that have gone ex by then."""
    today = marks.market.valuation_date
    days = sorted(past.items())
    history = {day: each.close for day, each in days if each.close and day < (today or date.max)}
    gone_ex = [dividend for day, each in days if today and day <= today for dividend in each.dividends]
    market = marks.market.model_copy(update={"history": history, "dividends": gone_ex + marks.market.dividends})
    return marks.model_copy(update={"market": market})


def with_closes(past: Past, closes: Mapping[date, float]) -> Past:
    """Returns the past with these closes added or corrected."""
    return past | {day: past.get(day, NOTHING)._replace(given_close=close) for day, close in closes.items()}


def filed(marks: Marks, before: Marks | None, past: Past, *, is_undo: bool = False) -> Filed:
    """Returns the marks that follow the filed ones `before`, and the past with all that the two add to it.

    `past` must hold every day from the first that either of them names. `is_undo` says that these are the very marks
    that their day had already.
    """
    market, today = marks.market, marks.market.valuation_date
    # Marks that are read and written back repeat the closes, which must not make a spot outrank its own correction.
    past = with_closes(past, {day: close for day, close in market.history.items() if close != _day(past, day).close})
    to_come, warnings = market.dividends, list[Notice]()
    if today:
        listed = dividends_by_day(marks)
        if before and before.market.valuation_date:
            if before.market.valuation_date > today:
                _withdraw_if_mistaken(past, before.market.valuation_date, today, listed, is_undo)
            warnings = _pass_dividends(past, before, today, listed)
        for day in (day for day in listed if day <= today):
            _set_dividends(past, day, listed[day])
        past[today] = _day(past, today)._replace(spot=market.spot)
        day_of = Market(market).day_of
        to_come = [dividend for dividend in market.dividends if day_of(dividend.time) > today]
    own = marks.model_copy(update={"market": market.model_copy(update={"history": {}, "dividends": to_come})})
    return Filed(own, past, warnings)


def carried_on(before: Marks, marks: Marks) -> tuple[Marks, list[Notice]]:
    """Returns marks with the past that earlier ones had, as if the two had been stored one after the other."""
    first = filed(before, None, {})
    second = filed(marks, first.marks, first.past)
    return with_past(second.marks, second.past), second.warnings


def dividends_by_day(marks: Marks) -> dict[date, list[Dividend]]:
    """Returns the dividends of marks that have a date, by their ex-dates. A time in years becomes a date."""
    day_of, by_day = Market(marks.market).day_of, defaultdict(list)
    for dividend in marks.market.dividends:
        day = day_of(dividend.time)
        by_day[day].append(dividend.model_copy(update={"time": day}))
    return dict(by_day)


def _day(past: Past, day: date) -> PastDay:
    return past.get(day, NOTHING)


def _size(dividend: Dividend) -> tuple[float, float]:
    return dividend.amount or 0.0, dividend.fraction or 0.0


def _set_dividends(past: Past, day: date, dividends: list[Dividend]) -> None:
    past[day] = _day(past, day)._replace(dividends=tuple(each for each in dividends if any(_size(each))))


def _pass_dividends(past: Past, before: Marks, today: date, listed: dict[date, list[Dividend]]) -> list[Notice]:
    """Adds the dividends whose day has come since the marks `before`, but for those that have only moved to another day."""
    assert before.market.valuation_date
    expected = dividends_by_day(before)
    expected[before.market.valuation_date] = list(_day(past, before.market.valuation_date).dividends)
    new = [
        (day, _size(each))
        for day, own in sorted(listed.items())
        for each in own
        if _size(each) not in map(_size, (*expected.get(day, ()), *_day(past, day).dividends))
    ]
    warnings = []
    for day in sorted(day for day in expected if day <= today and day not in listed):
        gone_ex = []
        for dividend in expected[day]:
            near = (each for each in new if each[1] == _size(dividend) and abs((each[0] - day).days) <= _FARTHEST_MOVE)
            if moved := next(near, None):
                new.remove(moved)
                message = f"The dividend of {day} is taken to have moved to {moved[0]}. If there are two, list both."
                warnings.append(Notice(code="dividend_postponed", message=message))
            else:
                gone_ex.append(dividend)
        _set_dividends(past, day, gone_ex)
    return warnings


def _withdraw_if_mistaken(
    past: Past, left: date, today: date, listed: dict[date, list[Dividend]], is_undo: bool
) -> None:
    """As the date moves back from `left`, takes what its marks added out of the past, if they were a mistake.

    They were if the marks before them are put back, or if their day is far from any other. Otherwise an earlier day is
    only being corrected, and their spot is still to be a close.
    """
    previous = max([today, *(day for day, each in past.items() if each.spot and day < left)])
    if (is_undo and previous == today) or left - previous > LONGEST_CLOSURE:
        past[left] = _day(past, left)._replace(spot=None)
        for day in (day for day in listed if day > today):  # they will go ex again when their day comes
            _set_dividends(past, day, [])
