"""Stores books. Beside its trades, each keeps the day in whose shares they were stated, where they do not say."""

from collections import defaultdict
from datetime import date

from pydantic import TypeAdapter, ValidationError

from saltus.contracts.books import Portfolio, Position
from saltus.planning.held_baskets import underlyings_of
from saltus.planning.positions import Held, is_same_deal, stated_on
from workers.records.record import Change, Record, RecordQuery, Unreadable, Version, Writer
from workers.records.record_store import RecordStore

_IDS_BY_DAY = TypeAdapter(dict[date, list[str]])


def trades_json(record: Record) -> bytes:
    """Returns a stored book as it was given. That is the first line of its record, and the days are the second."""
    return record.body.partition(b"\n")[0]


def book_in(record: Record) -> Portfolio:
    """Returns a stored book as it was given, or raises Unreadable."""
    return record._replace(body=trades_json(record)).parsed(Portfolio)


def dated_book_in(record: Record) -> Portfolio:
    """Returns a stored book with a `terms_as_of` for each trade that needs one, or raises Unreadable."""
    book, days_json = book_in(record), record.body.partition(b"\n")[2]
    if not days_json:  # format 2 kept no days
        return dated_as_stored(book, record)
    try:
        return _dated(
            book, {name: day for day, names in _IDS_BY_DAY.validate_json(days_json).items() for name in names}
        )
    except ValidationError:
        raise Unreadable(record.collection, record.name) from None


def dated_as_stored(book: Portfolio, record: Record) -> Portfolio:
    """Returns a book in which each trade with no date of its own is in the shares of the day when its record was written."""
    assert record.version
    return _dated(book, {trade.id: record.version.updated_at.date() for trade in book.trades if not stated_on(trade)})


def _dated(book: Portfolio, days: dict[str, date]) -> Portfolio:
    trades = [
        each.model_copy(update={"terms_as_of": days[each.id]}) if each.id in days else each for each in book.trades
    ]
    return Portfolio.model_construct(trades=trades)


def put_book(records: RecordStore, name: str, book: Portfolio, change: Change, writer: Writer) -> Version:
    """Stores a book, with all else that `change` holds."""
    queries = dict.fromkeys(
        (name for trade in book.trades for name in underlyings_of(trade)), RecordQuery(with_body=False)
    )
    marked = {name: record.metadata.valuation_date for name, record in records.find("underlyings", queries).items()}

    def with_days(record: Record) -> Change:
        writer.check(record.version if record.has_body else None)
        ids_by_day = defaultdict(list)
        for trade, before in zip(book.trades, _earlier_trades(record, book), strict=True):
            marks_date = max(filter(None, map(marked.get, underlyings_of(trade))), default=date.today())
            if day := _day_to_keep(trade, before, marks_date):
                ids_by_day[day].append(trade.id)
        return change._replace(body=book.model_dump_json().encode() + b"\n" + _IDS_BY_DAY.dump_json(ids_by_day))

    return records.edit("portfolios", name, RecordQuery(), with_days, writer.key).version


def _earlier_trades(record: Record, book: Portfolio) -> list[Position | None]:
    """Returns the stored trade of each id. A damaged record has none, and is written over."""
    try:
        stored = {trade.id: trade for trade in dated_book_in(record).trades} if record.has_body else {}
    except Unreadable:
        stored = {}
    return [stored.get(trade.id) for trade in book.trades]


def _day_to_keep(trade: Position, before: Position | None, marks_date: date) -> date | None:
    """Returns the day in whose shares a trade is stated, unless its own dates say."""
    if trade.terms_as_of:
        return None
    if before is None or before.underlying != trade.underlying:
        return None if stated_on(trade) else marks_date
    if not is_same_deal(Held(before.product, before.quantity), Held(trade.product, trade.quantity)):
        return marks_date
    return before.terms_as_of or (None if stated_on(trade) else stated_on(before))
