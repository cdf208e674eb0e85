"""Routes for what users store: marks, portfolios, chains and schedules."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from app import examples
from app.bodies import Body, RawBody
from app.limits import check_sizes
from app.offload import offload, record_store, snapshots, weigh
from app.openapi import takes
from app.problems import documented_problems
from app.replies import sliced_response
from app.routes.dependencies import ServiceSettings
from app.storage_checks import check_scheduled_request, check_trades_can_age, past_fixings_warnings
from app.uploads.book import read_book
from app.uploads.chain import read_chain
from app.uploads.options import ChainOptions, UploadOptions
from saltus.contracts.base import Contract, Name, is_unset
from saltus.contracts.calibration import Chain
from saltus.contracts.results import Answer, Notice
from saltus.contracts.risk import Marks, Portfolio
from saltus.errors import InvalidRequest, refusal
from saltus.market import Market
from saltus.planning.calibration import plan_calibration
from saltus.planning.risk import plan_risk
from workers.connections import connect
from workers.record_store import Collection, Entry, RecordStore, packed
from workers.schedules import Schedule, ScheduledRun, ScheduleStore, StoredSchedule
from workers.settings import Settings

router = APIRouter(prefix="/v1", tags=["Desk data"], responses=documented_problems(404, 413, 422, 503))

RecordName = Annotated[Name, Path(description="Your name for it.", openapi_examples={"acme": {"value": "ACME"}})]

_JSON_BYTES_PER_CSV_BYTE = 4  # about


class Listing(Answer):
    items: list[Entry]
    """Sorted by name."""


class Receipt(Entry):
    warnings: list[Notice] = []
    """Empty when all is well."""


class PortfolioReceipt(Receipt):
    trade_count: int
    """How many trades were stored."""
    columns: Annotated[dict[str, str], Field(exclude_if=is_unset)] = {}
    """For a file: how each column was read, by its heading. That is a field's name, `tag` or `ignored`."""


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


def _file_content(body: RawBody) -> bytes:
    """Returns a CSV or xlsx body. A workbook is compressed, so that even a small one may be heavy work."""
    if body.media_type.startswith("multipart/"):
        raise refusal("body", "Send the file itself as the body, not a form: curl -T FILE")
    content = body.content()
    weigh(math.inf if content.startswith(b"PK") else _JSON_BYTES_PER_CSV_BYTE * len(content))
    return content


def _refuse_file_options(options: Contract) -> None:
    for name in options.model_dump(exclude_defaults=True):
        raise refusal(name, "This is for a CSV or xlsx body: remove it")


def _store_portfolio(name: str, body: RawBody, options: UploadOptions, settings: Settings) -> PortfolioReceipt:
    if body.is_json:
        _refuse_file_options(options)
        portfolio, warnings, columns = body.parsed(Portfolio), list[Notice](), dict[str, str]()
        check_trades_can_age(portfolio)
    else:
        portfolio, warnings, columns = read_book(_file_content(body), options, settings, must_age=True)
    check_sizes(portfolio, settings)
    warnings += past_fixings_warnings(portfolio)
    entry = record_store(settings).put("portfolios", packed(name, portfolio.model_dump_json(), warnings))
    return PortfolioReceipt(**dict(entry), trade_count=len(portfolio.trades), warnings=warnings, columns=columns)


def _store_chain(name: str, body: RawBody, options: ChainOptions, settings: Settings) -> ChainReceipt:
    if body.is_json:
        _refuse_file_options(options)
        chain, warnings = body.parsed(Chain), list[Notice]()
    else:
        chain, warnings = read_chain(_file_content(body), options, settings)
    return ChainReceipt(
        **dict(record_store(settings).put("chains", packed(name, chain.model_dump_json(), warnings))),
        warnings=warnings,
        quote_count=len(chain.quotes),
        expiry_count=len({quote.maturity for quote in chain.quotes}),
        spot=chain.spot,
        valuation_date=chain.valuation_date,
    )


def _store_underlying(name: str, body: RawBody, settings: Settings) -> Receipt:
    marks = body.parsed(Marks)
    Market(marks.market, marks.model.term_structure)  # refuses a curve, a calendar or a clock that cannot be built
    return Receipt(**dict(record_store(settings).put("underlyings", packed(name, marks.model_dump_json()))))


def _schedule_store(settings: Settings) -> ScheduleStore:
    return ScheduleStore(connect(settings), record_store(settings))


def _cannot_run_yet_warnings(schedule: Schedule, settings: Settings) -> list[Notice]:
    """Returns a warning for each request that would be refused today. What it lacks may be stored later."""
    stored, today, request, warnings = snapshots(settings), date.today(), schedule.request, []

    @contextmanager
    def trying(what: str) -> Iterator[None]:
        try:
            yield
        except InvalidRequest as refused:
            message = f"With what is stored now, {what} would be refused. {refused}"
            warnings.append(Notice(code="cannot_run_yet", message=message))

    for place, calibration in enumerate(schedule.calibrations):
        with trying(f"calibrations.{place}"):
            plan_calibration(stored.of_calibration(calibration, today))
    if request.explain_since == "previous":
        request = request.model_copy(update={"explain_since": None})
    with trying("its run"):
        plan_risk(stored.of_risk(request, today))
    return warnings


def _store_schedule(name: str, body: RawBody, settings: Settings) -> ScheduleReceipt:
    schedule = body.parsed(Schedule)
    check_scheduled_request(schedule.request, settings)
    warnings = _cannot_run_yet_warnings(schedule, settings)
    if day := schedule.request.date:
        message = f"Every run will be dated {day}, so marks as old as that will never be stale: remove request.date."
        warnings.append(Notice(code="fixed_date", message=message))
    schedules = _schedule_store(settings)
    entry = schedules.put(name, schedule)
    return ScheduleReceipt(**dict(entry), warnings=warnings, next_fire_time=schedules.next_fire_time(name, schedule))


def _schedule_json(name: str, settings: Settings) -> bytes:
    return _schedule_store(settings).get(name).model_dump_json().encode()


def _stored_json(collection: Collection, name: str, settings: Settings) -> Response:
    """It is only unpacked, and not parsed, so a record of any size is light work."""
    return sliced_response(RecordStore(connect(settings)).get(collection, name).body, "application/json")


@router.put("/underlyings/{name:path}", openapi_extra=takes(Marks, examples.MARKS))
async def store_underlying(name: RecordName, body: Body, settings: ServiceSettings) -> Receipt:
    """Today's market and model."""
    return await offload(_store_underlying, name, body, settings)


@router.put("/portfolios/{name:path}", openapi_extra=takes(Portfolio, examples.PORTFOLIO, or_file=True))
async def store_portfolio(
    name: RecordName, body: Body, options: Annotated[UploadOptions, Query()], settings: ServiceSettings
) -> PortfolioReceipt:
    """Trades as JSON, or a CSV or xlsx file with the columns `id`, `underlying`, `quantity`, `type` and the products' fields.

    Stored trades must age, so their times are dates. If any row is bad, all of those are listed and nothing is stored.
    """
    return await offload(_store_portfolio, name, body, options, settings)


@router.put("/chains/{name:path}", openapi_extra=takes(Chain, examples.CHAIN, or_file=True))
async def store_chain(
    name: RecordName, body: Body, options: Annotated[ChainOptions, Query()], settings: ServiceSettings
) -> ChainReceipt:
    """Quotes as JSON, or an option chain as an exchange or a broker saves it, in CSV or xlsx. A calibration may name it."""
    return await offload(_store_chain, name, body, options, settings)


@router.put("/schedules/{name}", openapi_extra=takes(Schedule, examples.SCHEDULE))
async def store_schedule(name: RecordName, body: Body, settings: ServiceSettings) -> ScheduleReceipt:
    """A risk run at each fire time. Storing it again keeps its past runs."""
    return await offload(_store_schedule, name, body, settings)


@router.get("/underlyings/{name:path}", response_model=Marks)
def read_underlying(name: RecordName, settings: ServiceSettings) -> Response:
    """The marks, as they can be stored again."""
    return _stored_json("underlyings", name, settings)


@router.get("/portfolios/{name:path}", response_model=Portfolio)
def read_portfolio(name: RecordName, settings: ServiceSettings) -> Response:
    """The trades, as they can be stored again."""
    return _stored_json("portfolios", name, settings)


@router.get("/chains/{name:path}", response_model=Chain)
def read_stored_chain(name: RecordName, settings: ServiceSettings) -> Response:
    """The quotes, as they can be stored again."""
    return _stored_json("chains", name, settings)


@router.get("/schedules/{name}", response_model=StoredSchedule)
async def read_schedule(name: RecordName, settings: ServiceSettings) -> Response:
    """The schedule, and when it fires next."""
    return sliced_response(await offload(_schedule_json, name, settings), "application/json")


@router.get("/schedules/{name}/runs")
def list_runs(
    name: RecordName,
    settings: ServiceSettings,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most runs.")] = 100,
) -> Runs:
    """The schedule's past runs. The last thousand are kept."""
    return Runs(runs=_schedule_store(settings).runs(name, limit))


def _add_list_and_delete_routes(collection: Collection, singular: str, name_pattern: str) -> None:
    """Adds the two routes that are alike for every collection."""

    @router.get(f"/{collection}", name=f"list_{collection}", description="The names of all that are stored.")
    def list_records(settings: ServiceSettings) -> Listing:
        return Listing(items=record_store(settings).entries(collection))

    @router.delete(
        f"/{collection}/{name_pattern}",
        name=f"delete_{singular}",
        status_code=204,
        description="Runs that have been accepted go on.",
    )
    def delete_record(name: RecordName, settings: ServiceSettings) -> None:
        record_store(settings).remove(collection, name)


# With `:path` a name may hold a slash, as EUR/USD does. A schedule's may not, because `/runs` can follow it.
_add_list_and_delete_routes("underlyings", "underlying", "{name:path}")
_add_list_and_delete_routes("portfolios", "portfolio", "{name:path}")
_add_list_and_delete_routes("chains", "chain", "{name:path}")
_add_list_and_delete_routes("schedules", "schedule", "{name}")
