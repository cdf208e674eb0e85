"""Stores each underlying's marks, and its past: the closes, paid dividends and splits that its writes have added up."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from saltus.contracts.books import Marks
from saltus.market import Market
from saltus.market.past import Filed, Past, dividends_by_day, filed, splits_by_day, with_closes, with_past
from workers.records.marks_format import change_of, changed_days, past_of
from workers.records.marks_patch import MarksPatch
from workers.records.record import Change, NotStored, Record, RecordQuery, Unreadable, Version, Writer, WriteResult
from workers.records.record_store import RecordStore

_WHOLE_PAST = date.min
_RECENT_PAST = date.max  # the marks' own date then says from when the past is read


class StoredMarks(NamedTuple):
    marks: Marks
    """With the part of the past that was asked for."""
    record: Record
    volatilities: dict[date, float]
    """The three-month one of each day of that past that had marks."""

    @classmethod
    def of(cls, record: Record, past: Past) -> "StoredMarks":
        volatilities = {day: known.volatility for day, known in past.items() if known.volatility}
        return cls(with_past(record.parsed(Marks), past), record, volatilities)


class MarksStore:
    def __init__(self, records: RecordStore) -> None:
        self._records = records

    def find(
        self, since: Mapping[str, date | None], on: date | None = None
    ) -> tuple[dict[str, StoredMarks], list[Unreadable]]:
        """Returns the marks of those named in `since` that have any, and an error for each whose record is damaged.

        They are the current marks, or the latest that are not after `on`. Each comes with its past from a little before
        its day in `since`, or with just the last few days of it.
        """
        queries = {name: RecordQuery(on=on, since=day or _RECENT_PAST) for name, day in since.items()}
        found, unreadable = {}, []
        for name, record in self._records.find("underlyings", queries).items():
            try:
                if record.checked().has_body:
                    found[name] = StoredMarks.of(record, _past_in(record))
            except Unreadable as error:
                unreadable.append(error)
        return found, unreadable

    def one(self, name: str, since: date | None) -> StoredMarks | None:
        """Returns one underlying's current marks as `find` does, if it has any. Raises Unreadable."""
        found, unreadable = self.find({name: since})
        if unreadable:
            raise unreadable[0]
        return found.get(name)

    def get(self, name: str, version: int | None = None) -> StoredMarks:
        """Returns the marks with their whole past, as they are now or as a version left them; or raises NotStored."""
        record = self._records.get("underlyings", name, RecordQuery(version, since=_WHOLE_PAST))
        return StoredMarks.of(record, self._past_as_it_was(record))

    def closes(self, name: str, version: int | None = None) -> tuple[dict[date, float], Version]:
        """Returns every close that is kept, even for the marks' date or after it; or raises NotStored."""
        record = self._records.read(
            "underlyings", name, RecordQuery(version, since=_WHOLE_PAST, with_body=False)
        ).checked()
        if record.version is None or record.version.deleted:
            raise NotStored("underlyings", version)
        past, today = self._past_as_it_was(record), record.version.valuation_date
        closes = {day: known.given_close if day == today else known.close for day, known in sorted(past.items())}
        return {day: close for day, close in closes.items() if close}, record.version

    def put(self, name: str, marks: Marks, writer: Writer) -> WriteResult:
        """Stores new marks. Their closes and their past dividends are added to the underlying's."""

        def change(record: Record) -> Change:
            writer.check(record.version if record.has_body else None)
            return self.replacement(record, marks)

        return self._records.edit("underlyings", name, query_to_replace(marks), change, writer.key)

    def patch(self, name: str, patch: MarksPatch, writer: Writer) -> WriteResult:
        """Changes the current marks by a JSON merge patch, or raises NotStored."""

        def change(record: Record) -> Change:
            writer.check(record.version if record.has_body else None)
            if not record.checked().has_body:
                raise NotStored("underlyings")
            past = _past_in(record)
            marks, before, kept = patch.applied(record.parsed(Marks), past)
            _check_marks(marks)
            return change_of(record, past, _checked_for_splits(filed(marks, before, kept)))

        query = RecordQuery(since=_WHOLE_PAST if patch.touches_the_past else patch.valuation_date or _RECENT_PAST)
        return self._records.edit("underlyings", name, query, change, writer.key)

    def add_closes(self, name: str, closes: Mapping[date, float], writer: Writer) -> WriteResult:
        """Adds closes to an underlying's past, or corrects them, whether or not it has marks."""

        def change(record: Record) -> Change:
            writer.check(record.version if record.checked().has_body or record.past_days else None)
            past = _past_in(record)
            return Change(past=changed_days(record, past, with_closes(past, closes)))

        return self._records.edit(
            "underlyings", name, RecordQuery(since=min(closes, default=_RECENT_PAST)), change, writer.key
        )

    def replacement(self, record: Record, marks: Marks) -> Change:
        """Returns the change that replaces a record's marks with these. The record was read by `query_to_replace`."""
        past, before = _past_in(record), record.parsed(Marks) if record.has_body else None
        return change_of(
            record, past, _checked_for_splits(filed(marks, before, past, is_undo=self._is_undo(record, marks, past)))
        )

    def _past_as_it_was(self, record: Record) -> Past:
        with _reading(record):
            return past_of(self._records.past_as_it_was(record))

    def _is_undo(self, record: Record, marks: Marks, past: Past) -> bool:
        """Returns whether these marks are exactly those that were stored for an earlier day, so that a roll is being undone."""
        day, current = marks.market.valuation_date, record.version and record.version.valuation_date
        if not (day and current and day < current):
            return False
        then = self._records.read("underlyings", record.name, RecordQuery(on=day))
        return then.has_body and then.parsed(Marks) == filed(marks, None, past).marks


def query_to_replace(marks: Marks) -> RecordQuery:
    """Returns the query for all of the past that these marks could change. Raises InvalidRequest for invalid marks."""
    _check_marks(marks)
    today = marks.market.valuation_date
    named = [*marks.market.history, *([today, *dividends_by_day(marks), *splits_by_day(marks)] if today else ())]
    return RecordQuery(since=min(named, default=_RECENT_PAST))


def _checked_for_splits(written: Filed) -> Filed:
    """Adds a warning if a day's move looks like a split that is not listed."""
    market = Market(with_past(written.marks, written.past).market)
    return written._replace(warnings=written.warnings + market.possible_splits())


def _check_marks(marks: Marks) -> None:
    """Refuses a curve, a calendar or a clock that cannot be built."""
    Market(marks.market, marks.model.term_structure)


@contextmanager
def _reading(record: Record) -> Iterator[None]:
    """Turns what a damaged entry of the past raises into Unreadable."""
    try:
        yield
    except (ValueError, TypeError, LookupError):
        raise Unreadable(record.collection, record.name) from None


def _past_in(record: Record) -> Past:
    with _reading(record):
        return past_of(record.past)
