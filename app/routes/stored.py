"""Routes for portfolios, chains and schedules."""

import time
from datetime import date, datetime
from typing import Annotated

from fastapi import Query, Response

from app.http.bodies import Body, RawBody
from app.http.offload import offload, record_store, snapshots
from app.routes.dependencies import OwnDesk
from app.routes.limits import check_sizes
from app.routes.records import (
    Call,
    Receipt,
    RecordCall,
    RecordName,
    VersionNumber,
    file_content,
    new_router,
    record_response,
    refuse_file_options,
    with_etag,
)
from app.routes.storage_checks import check_scheduled_request, check_trades_can_be_stored
from app.schema import examples
from app.schema.openapi import documented_body
from app.uploads.books.book import Book, read_book
from app.uploads.books.left_out import LeftOut
from app.uploads.chains.chain import read_chain
from app.uploads.options import ChainOptions, UploadOptions
from saltus.contracts.base import Contract
from saltus.contracts.books import Portfolio
from saltus.contracts.calibration import Chain
from saltus.contracts.results import Answer, Notice
from saltus.errors import InvalidRequest
from workers.jobs.contracts import KINDS, Kind
from workers.records.book_store import put_book, trades_json
from workers.records.record import Change, Collection, RecordQuery, Unreadable, Version
from workers.records.record_store import RecordStore
from workers.schedules.schedule import Schedule, ScheduledRun, ScheduleStore, StoredSchedule
from workers.store.desks import Desk

router = new_router()

_MOST_LEFT_OUT = 10_000
_MOST_TRYING_SECONDS = 0.3  # on a schedule's calibrations, of which there may be hundreds


class PortfolioReceipt(Receipt):
    trade_count: int
    """How many trades were stored."""
    columns: dict[str, str] = {}
    """For a file: how each column was read, by its heading. That is a field's name, `tag` or `ignored`."""
    left_out: list[LeftOut] = []
    """For a file: the rows that hold no trade, up to 10,000."""


class ChainReceipt(Receipt):
    quote_count: int
    """How many quotes were stored."""
    expiry_count: int
    """On how many expiries."""
    spot: float | None
    """If the file or an option gave it. If not, a calibration's market must."""
    valuation_date: date | None
    """The same for the day of the quotes."""


class ScheduleReceipt(Receipt):
    next_fire_time: datetime
    """In the schedule's time zone."""


class Runs(Answer):
    runs: list[ScheduledRun]
    """Newest first."""


def _remembered(collection: Collection, name: str, desk: Desk) -> dict[str, str]:
    """Returns the roles that earlier uploads of this record gave to its columns, by heading."""
    return record_store(desk).read(collection, name, RecordQuery(with_body=False)).metadata.choices


def _store_portfolio(call: RecordCall, body: RawBody, options: UploadOptions) -> PortfolioReceipt:
    name, desk, caller = call
    remembered = _remembered("portfolios", name, desk)
    if body.is_json:
        refuse_file_options(options)
        book = Book(body.parsed(Portfolio), warnings=[], columns={}, left_out=[], choices=remembered)
        check_trades_can_be_stored(book.portfolio)
    else:
        book = read_book(file_content(body), options, desk.settings, will_be_stored=True, remembered=remembered)
    check_sizes(book.portfolio, desk.settings)
    change = Change(warnings=book.warnings, choices=book.choices)
    version = put_book(record_store(desk), name, book.portfolio, change, caller)
    of_file = {"columns": book.columns, "left_out": book.left_out[:_MOST_LEFT_OUT]}
    return PortfolioReceipt.of(name, version, book.warnings, trade_count=len(book.portfolio.trades), **of_file)


def _store_chain(call: RecordCall, body: RawBody, options: ChainOptions) -> ChainReceipt:
    name, desk, caller = call
    choices = _remembered("chains", name, desk)
    if body.is_json:
        refuse_file_options(options)
        chain, warnings = body.parsed(Chain), list[Notice]()
    else:
        chain, warnings, choices = read_chain(file_content(body), options, desk.settings, choices)
    change = Change(chain.model_dump_json().encode(), warnings, choices=choices)
    version = record_store(desk).put("chains", name, change, caller)
    counts = {"quote_count": len(chain.quotes), "expiry_count": len({quote.maturity for quote in chain.quotes})}
    return ChainReceipt.of(name, version, warnings, spot=chain.spot, valuation_date=chain.valuation_date, **counts)


def _schedule_store(desk: Desk) -> ScheduleStore:
    return ScheduleStore(record_store(desk))


def _cannot_run_yet_warnings(schedule: Schedule, desk: Desk) -> list[Notice]:
    """Returns a warning for each request that would be refused today. What it lacks may be stored later."""
    warnings, request = [], schedule.request

    def try_planning(kind: Kind, request: Contract, label: str) -> None:
        try:
            KINDS[kind].plan(snapshots(desk).resolve(request, date.today()).request)
        except (InvalidRequest, Unreadable) as refused:
            message = f"With what is stored now, {label} would be refused. {refused}"
            warnings.append(Notice(code="cannot_run_yet", message=message))

    deadline = time.monotonic() + _MOST_TRYING_SECONDS
    for place, calibration in enumerate(schedule.calibrations):
        if time.monotonic() < deadline:
            try_planning("calibrate", calibration, f"calibrations.{place}")
    if request.explain_since == "previous":
        request = request.model_copy(update={"explain_since": None})
    try_planning("risk", request, "its run")
    return warnings


def _store_schedule(call: RecordCall, body: RawBody) -> ScheduleReceipt:
    name, desk, caller = call
    schedule = body.parsed(Schedule)
    check_scheduled_request(schedule.request, desk.settings)
    warnings, schedules = _cannot_run_yet_warnings(schedule, desk) + schedule.warnings, _schedule_store(desk)
    version = schedules.put(name, schedule, caller)
    return ScheduleReceipt.of(name, version, warnings, next_fire_time=schedules.next_fire_time(name, schedule))


def _schedule_json(name: str, desk: Desk) -> tuple[bytes, Version | None]:
    schedule, record = _schedule_store(desk).get(name)
    return schedule.model_dump_json().encode(), record.version


def _stored_json(collection: Collection, call: RecordCall, version: int | None) -> tuple[bytes, Version | None]:
    """Returns a record's stored JSON and its version. Nothing is parsed, so it needs no helper process."""
    record = RecordStore(call.desk).get(collection, call.name, RecordQuery(version))
    return trades_json(record) if collection == "portfolios" else record.body, record.version


@router.put("/portfolios/{name:path}", openapi_extra=documented_body(Portfolio, examples.PORTFOLIO, or_file=True))
async def store_portfolio(
    call: Call, body: Body, options: Annotated[UploadOptions, Query()], response: Response
) -> PortfolioReceipt:
    """Trades as JSON, or a CSV or xlsx file: a broker's export, or the columns `underlying`, `quantity`, `type` and the products' fields.

    Stored trades must age, so their times are dates. If any row is bad, all of those are listed and nothing is stored.
    """
    return with_etag(await offload(_store_portfolio, call, body, options), response)


@router.put("/chains/{name:path}", openapi_extra=documented_body(Chain, examples.CHAIN, or_file=True))
async def store_chain(
    call: Call, body: Body, options: Annotated[ChainOptions, Query()], response: Response
) -> ChainReceipt:
    """Quotes as JSON, or an option chain as an exchange or a broker saves it, in CSV or xlsx. A calibration may name it."""
    return with_etag(await offload(_store_chain, call, body, options), response)


@router.put("/schedules/{name}", openapi_extra=documented_body(Schedule, examples.SCHEDULE))
async def store_schedule(call: Call, body: Body, response: Response) -> ScheduleReceipt:
    """A risk run at each fire time. Storing it again keeps its past runs."""
    return with_etag(await offload(_store_schedule, call, body), response)


@router.get("/portfolios/{name:path}", response_model=Portfolio)
def read_portfolio(call: Call, version: VersionNumber = None) -> Response:
    """The trades, as they can be stored again."""
    return record_response(*_stored_json("portfolios", call, version), call.caller)


@router.get("/chains/{name:path}", response_model=Chain)
def read_stored_chain(call: Call, version: VersionNumber = None) -> Response:
    """The quotes, as they can be stored again."""
    return record_response(*_stored_json("chains", call, version), call.caller)


@router.get("/schedules/{name}", response_model=StoredSchedule | Schedule)
async def read_schedule(call: Call, version: VersionNumber = None) -> Response:
    """The schedule, and when it fires next. A `version` comes without that, as it can be stored again."""
    if version:
        return record_response(*await offload(_stored_json, "schedules", call, version), call.caller)
    # The next fire time moves on with no new version, so no caller can be told that it has this reply already.
    return record_response(
        *await offload(_schedule_json, call.name, call.desk), call.caller._replace(if_none_match=None)
    )


@router.get("/schedules/{name}/runs")
def list_runs(
    name: RecordName, desk: OwnDesk, limit: Annotated[int, Query(ge=1, le=1000, description="The most runs.")] = 100
) -> Runs:
    """The schedule's past runs. The last thousand are kept."""
    return Runs(runs=_schedule_store(desk).runs(name, limit))
