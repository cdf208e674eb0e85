"""Routes for what users store: marks, portfolios and schedules."""

import asyncio
from datetime import date, datetime
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Body, Path, Query, Request, Response

from app import examples
from app.limits import check_sizes
from app.problems import documented_problems
from app.routes.dependencies import Jobs, Records
from app.storage_checks import check_scheduled_request, check_trades_can_age, past_fixings_warnings
from app.uploads.book import read_book
from app.uploads.options import UploadOptions
from saltus.contracts.results import Answer, Notice
from saltus.contracts.risk import Marks, Name, Portfolio, RiskRequest
from saltus.errors import InvalidRequest, refusal
from saltus.market import Market
from saltus.planning.risk import plan_risk
from workers.record_store import Collection, Entry, RecordStore
from workers.schedules import Schedule, ScheduledRun, ScheduleStore, StoredSchedule
from workers.settings import Settings

router = APIRouter(prefix="/v1", tags=["Desk data"], responses=documented_problems(404, 413, 422, 503))

RecordName = Annotated[Name, Path(description="Your name for it.", openapi_examples={"acme": {"value": "ACME"}})]

_FILE = {"schema": {"type": "string", "format": "binary"}}
_FILE_BODIES = {"text/csv": _FILE, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": _FILE}


class Listing(Answer):
    items: list[Entry]
    """Sorted by name."""


class Receipt(Entry):
    warnings: list[Notice] = []
    """Empty when all is well."""


class PortfolioReceipt(Receipt):
    trade_count: int
    """How many trades were stored."""


class ScheduleReceipt(Receipt):
    next_fire_time: datetime
    """In the schedule's time zone."""


class Runs(Answer):
    runs: list[ScheduledRun]
    """Newest first."""


class _CheckedPortfolio(NamedTuple):
    json: str
    trade_count: int
    warnings: list[Notice]


def _check_portfolio(body: object, content_type: str, options: UploadOptions, settings: Settings) -> _CheckedPortfolio:
    """Returns a portfolio that is fit to store, from a file's bytes or from parsed JSON. Raises InvalidRequest."""
    if isinstance(body, bytes):
        if content_type.startswith("multipart/"):
            raise refusal("body", "Send the file itself as the body, not a form: curl -T FILE")
        portfolio, warnings = read_book(body, options, settings, must_age=True)
    else:
        portfolio = _portfolio_from_json(body, options)
        warnings = []
    check_sizes(portfolio, settings)
    warnings += past_fixings_warnings(portfolio)
    return _CheckedPortfolio(portfolio.model_dump_json(), len(portfolio.trades), warnings)


def _portfolio_from_json(body: Any, options: UploadOptions) -> Portfolio:
    given_options = list(options.model_dump(exclude_none=True))
    if given_options:
        raise refusal(given_options[0], "This is for a CSV or xlsx body: remove it")
    portfolio = Portfolio.parse(body)
    check_trades_can_age(portfolio)
    return portfolio


async def _cannot_run_yet_warnings(request: RiskRequest, records: RecordStore) -> list[Notice]:
    """Returns one warning if the request would be refused today. It is no error: what it lacks may be stored later."""
    try:
        snapshot = await records.snapshot(request, date.today())
        await asyncio.to_thread(plan_risk, snapshot)
    except InvalidRequest as refused:
        return [Notice(code="cannot_run_yet", message=f"With what is stored now, its run would be refused. {refused}")]
    return []


@router.put("/underlyings/{name:path}")
async def store_underlying(
    name: RecordName, marks: Annotated[Marks, Body(openapi_examples=examples.MARKS)], records: Records
) -> Receipt:
    """Today's market and model."""
    Market(marks.market, marks.model.term_structure)  # refuses a curve, a calendar or a clock that cannot be built
    entry = await records.put("underlyings", name, marks.model_dump_json())
    return Receipt(**dict(entry))


@router.put("/portfolios/{name:path}", openapi_extra={"requestBody": {"content": _FILE_BODIES}})
async def store_portfolio(
    name: RecordName,
    body: Annotated[
        Any, Body(openapi_examples=examples.PORTFOLIO, json_schema_extra={"$ref": "#/components/schemas/Portfolio"})
    ],
    options: Annotated[UploadOptions, Query()],
    http_request: Request,
    records: Records,
) -> PortfolioReceipt:
    """Trades as JSON, or a CSV or xlsx file with the columns `id`, `underlying`, `quantity`, `type` and the products' fields.

    Stored trades must age, so their times are dates. If any row is bad, all of those are listed and nothing is stored.
    """
    content_type = http_request.headers.get("Content-Type", "")
    portfolio = await asyncio.to_thread(_check_portfolio, body, content_type, options, http_request.state.settings)
    entry = await records.put("portfolios", name, portfolio.json)
    return PortfolioReceipt(**dict(entry), trade_count=portfolio.trade_count, warnings=portfolio.warnings)


@router.put("/schedules/{name}")
async def store_schedule(
    name: RecordName,
    schedule: Annotated[Schedule, Body(openapi_examples=examples.SCHEDULE)],
    http_request: Request,
    jobs: Jobs,
    records: Records,
) -> ScheduleReceipt:
    """A risk run at each fire time. Storing it again keeps its past runs."""
    check_scheduled_request(schedule.request, http_request.state.settings)
    warnings = await _cannot_run_yet_warnings(schedule.request, records)
    schedules = ScheduleStore(jobs.redis)
    entry = await schedules.put(name, schedule)
    stored = await schedules.get(name)
    return ScheduleReceipt(**dict(entry), warnings=warnings, next_fire_time=stored.next_fire_time)


@router.get("/underlyings/{name:path}", response_model=Marks)
async def read_underlying(name: RecordName, records: Records) -> Response:
    """The marks, as they can be stored again."""
    return Response(await records.get("underlyings", name), media_type="application/json")


@router.get("/portfolios/{name:path}", response_model=Portfolio)
async def read_portfolio(name: RecordName, records: Records) -> Response:
    """The trades, as they can be stored again."""
    return Response(await records.get("portfolios", name), media_type="application/json")


@router.get("/schedules/{name}")
async def read_schedule(name: RecordName, jobs: Jobs) -> StoredSchedule:
    """The schedule, and when it fires next."""
    return await ScheduleStore(jobs.redis).get(name)


@router.get("/schedules/{name}/runs")
async def list_runs(
    name: RecordName, jobs: Jobs, limit: Annotated[int, Query(ge=1, le=1000, description="The most runs.")] = 100
) -> Runs:
    """The schedule's past runs. The last thousand are kept."""
    return Runs(runs=await ScheduleStore(jobs.redis).runs(name, limit))


def _add_list_and_delete_routes(collection: Collection, singular: str, name_pattern: str) -> None:
    """Adds the two routes that are alike for every collection."""

    @router.get(f"/{collection}", name=f"list_{collection}", description="The names of all that are stored.")
    async def list_records(records: Records) -> Listing:
        return Listing(items=await records.entries(collection))

    @router.delete(
        f"/{collection}/{name_pattern}",
        name=f"delete_{singular}",
        status_code=204,
        description="Runs that have been accepted go on.",
    )
    async def delete_record(name: RecordName, records: Records) -> None:
        await records.remove(collection, name)


# With `:path` a name may hold a slash, as EUR/USD does. A schedule's may not, because `/runs` can follow it.
_add_list_and_delete_routes("underlyings", "underlying", "{name:path}")
_add_list_and_delete_routes("portfolios", "portfolio", "{name:path}")
_add_list_and_delete_routes("schedules", "schedule", "{name}")
