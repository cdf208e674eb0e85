"""An underlying's past: its closes, its dividends that have gone ex, and its splits. New marks add to it or correct it.

The past is kept apart from the marks, by day. `filed` takes it out of new marks, and `with_past` puts it back.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple, TypeAlias

from saltus.contracts.books import Marks
from saltus.contracts.market import Dividend, Split
from saltus.contracts.results import Notice
from saltus.market.calendars import LONGEST_CLOSURE
from saltus.market.market import Market
from saltus.market.splits import Shares, per_new_share

# Days: the same size, newly listed within so many of a dividend or a split that is dropped, is that one.
_FARTHEST_MOVE = 10


class PastDay(NamedTuple):
    """What is known of one day."""

    given_close: float | None = None
    spot: float | None = None
    """That of the day's last marks, unless they were before the close."""
    dividends: tuple[Dividend, ...] = ()
    split: float | None = None
    """New shares for one old."""
    volatility: float | None = None
    """The three-month one at the money, in the day's last stored marks."""

    @property
    def close(self) -> float | None:
        return self.given_close or self.spot


Past: TypeAlias = dict[date, PastDay]

NOTHING = PastDay()


class Filed(NamedTuple):
    """Marks, split in two."""

    marks: Marks
    """With no closes, and only the dividends and splits that are to come."""
    past: Past
    warnings: list[Notice]


def with_past(marks: Marks, past: Past) -> Marks:
    """Returns filed marks with the closes before their date, the dividends that have gone ex by then, and the splits.

    A later split is listed too, as a trade's terms may be stated in the shares that it made.
    """
    today = marks.market.valuation_date
    days = sorted(past.items())
    history = {day: each.close for day, each in days if each.close and day < (today or date.max)}
    gone_ex = [dividend for day, each in days if today and day <= today for dividend in each.dividends]
    ratios = {day: each.split for day, each in days if each.split} | splits_by_day(marks) if today else {}
    splits = [Split(time=day, ratio=ratio) for day, ratio in sorted(ratios.items())] or marks.market.splits
    return marks.with_market(history=history, dividends=gone_ex + marks.market.dividends, splits=splits)


def with_closes_from(marks: Marks, first: date | None) -> Marks:
    """Returns the marks without the closes that are well before a day, or their own. A dividend's day keeps its close."""
    today = marks.market.valuation_date
    if today is None:
        return marks
    oldest, ex_dates = min(first or today, today).toordinal() - LONGEST_CLOSURE.days, dividends_by_day(marks)
    closes = marks.market.history.items()
    return marks.with_market(
        history={day: close for day, close in closes if day.toordinal() >= oldest or day in ex_dates}
    )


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
    own, warnings = marks.with_market(history={}), list[Notice]()
    if today:
        _pass_splits(past, before, today, splits_by_day(marks))
        listed = dividends_by_day(marks)
        if before and before.market.valuation_date:
            if before.market.valuation_date > today:
                _withdraw_if_mistaken(past, before.market.valuation_date, today, listed, is_undo)
            warnings = _pass_dividends(past, before, today, listed)
        for day in (day for day in listed if day <= today):
            _set_dividends(past, day, listed[day])
        past[today] = _day(past, today)._replace(spot=None if market.days_to_close else market.spot)
        day_of = Market(market).day_of
        own = own.with_market(
            dividends=[each for each in market.dividends if day_of(each.time) > today],
            splits=[each for each in market.splits if day_of(each.time) > today],
        )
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


def splits_by_day(marks: Marks) -> dict[date, float]:
    """Returns the ratios of the splits in marks that have a date, by their days."""
    return {Market(marks.market).day_of(split.time): split.ratio for split in marks.market.splits}


def _pass_splits(past: Past, before: Marks | None, today: date, listed: dict[date, float]) -> None:
    """Adds the splits whose day has come, listed or not, but for those that have only moved to another day."""
    known = {day: each.split for day, each in past.items() if each.split}
    known |= splits_by_day(before) if before and before.market.valuation_date else {}
    new = [(day, ratio) for day, ratio in listed.items() if day not in known]
    for day, ratio in (known | listed).items():
        is_dropped = day not in listed
        has_moved = is_dropped and any(own == ratio and abs((to - day).days) <= _FARTHEST_MOVE for to, own in new)
        if day <= today or _day(past, day).split:
            past[day] = _day(past, day)._replace(split=None if has_moved or ratio == 1 else ratio)


def _day(past: Past, day: date) -> PastDay:
    return past.get(day, NOTHING)


def _size(dividend: Dividend) -> tuple[float, float]:
    return dividend.amount or 0.0, dividend.fraction or 0.0


def _set_dividends(past: Past, day: date, dividends: list[Dividend]) -> None:
    past[day] = _day(past, day)._replace(dividends=tuple(each for each in dividends if any(_size(each))))


def _pass_dividends(past: Past, before: Marks, today: date, listed: dict[date, list[Dividend]]) -> list[Notice]:
    """Adds the dividends whose day has come since the marks `before`, but for those that have only moved to another day."""
    assert before.market.valuation_date
    shares = Shares({day: each.split for day, each in past.items() if each.split})
    expected = {
        day: [per_new_share(each, shares.between(before.market.valuation_date, min(day, today))) for each in own]
        for day, own in dividends_by_day(before).items()
    }
    expected[before.market.valuation_date] = list(_day(past, before.market.valuation_date).dividends)

    def size(dividend: Dividend, day: date) -> str:
        """In today's shares, and without what a ratio may have rounded."""
        return "{:.9g} {:.9g}".format(*_size(per_new_share(dividend, shares.between(min(day, today), today))))

    new = [
        (day, size(each, day))
        for day, own in sorted(listed.items())
        for each in own
        if size(each, day) not in (size(known, day) for known in (*expected.get(day, ()), *_day(past, day).dividends))
    ]
    warnings = []
    for day in sorted(day for day in expected if day <= today and day not in listed):
        gone_ex = []
        for dividend in expected[day]:
            near = (
                each for each in new if each[1] == size(dividend, day) and abs((each[0] - day).days) <= _FARTHEST_MOVE
            )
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
        past[left] = _day(past, left)._replace(spot=None, volatility=None)
        for day in (day for day in listed if day > today):  # they will go ex again when their day comes
            _set_dividends(past, day, [])
