"""Routes for what users store: marks, portfolios and schedules."""

import asyncio
from datetime import date, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Request, Response

from app import examples
from app.limits import check_sizes
from app.problems import documented
from app.routes.shared import JobStore, Stored
from app.uploads.book import read_book
from app.uploads.options import UploadOptions
from saltus.contracts.results import Answer, Notice
from saltus.contracts.risk import Marks, Name, Portfolio
from saltus.errors import FieldError, InvalidRequest, refusal
from saltus.market import Market
from saltus.planning.risk import check_greeks, plan_risk
from saltus.products.ageing import why_it_cannot_age
from workers.schedules import Schedule, ScheduledRun, Schedules, StoredSchedule
from workers.shelves import Entry, Shelf

router = APIRouter(prefix="/v1", tags=["Desk data"], responses=documented(404, 413, 422, 503))

Named = Annotated[Name, Path(description="Your name for it.", openapi_examples={"acme": {"value": "ACME"}})]

_FILE = {"schema": {"type": "string", "format": "binary"}}
_FILES = {"text/csv": _FILE, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": _FILE}


class Listing(Answer):
    items: list[Entry]
    """By name."""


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


def _check_ages(book: Portfolio, prefix: str = "") -> None:
    reasons = ((k, why) for k, trade in enumerate(book.trades) if (why := why_it_cannot_age(trade.product)))
    if errors := [FieldError(f"{prefix}trades.{k}.product.{field}", cure) for k, (field, cure) in reasons]:
        raise InvalidRequest(*errors)


def _short_lived(book: Portfolio) -> list[Notice]:
    ids = [trade.id for trade in book.trades if getattr(trade.product, "past_fixings", None)]
    message = "These will fail once their next fixing is past, so list every fixing and put the closes in history: "
    return [Notice(code="past_fixings_do_not_age", message=f"{message}{', '.join(ids[:20])}.")] * bool(ids)


@router.put("/underlyings/{name:path}")
async def store_underlying(
    name: Named, marks: Annotated[Marks, Body(openapi_examples=examples.MARKS)], stored: Stored
) -> Receipt:
    """Today's market and model."""
    Market(marks.market)  # refuses a curve that cannot be built
    return Receipt(**dict(await stored.put("underlyings", name, marks.model_dump_json())))


@router.put("/portfolios/{name:path}", openapi_extra={"requestBody": {"content": _FILES}})
async def store_portfolio(
    name: Named,
    body: Annotated[
        Any, Body(openapi_examples=examples.PORTFOLIO, json_schema_extra={"$ref": "#/components/schemas/Portfolio"})
    ],
    options: Annotated[UploadOptions, Query()],
    http: Request,
    stored: Stored,
) -> PortfolioReceipt:
    """Trades as JSON, or a CSV or xlsx file with the columns `id`, `underlying`, `quantity`, `type` and the products' fields.

    Stored trades must age, so their times are dates. If any row is bad, all of those are listed and nothing is stored.
    """

    def checked() -> tuple[str, int, list[Notice]]:
        if isinstance(body, bytes):
            if http.headers.get("Content-Type", "").startswith("multipart/"):
                raise refusal("body", "Send the file itself as the body, not a form: curl -T FILE")
            book, warnings = read_book(body, options, http.state.settings, must_age=True)
        else:
            for option in options.model_dump(exclude_none=True):
                raise refusal(option, "This is for a CSV or xlsx body: remove it")
            book, warnings = Portfolio.parse(body), []
            _check_ages(book)
        check_sizes(book, http.state.settings)
        warnings += _short_lived(book)
        return book.model_dump_json(), len(book.trades), warnings

    text, count, warnings = await asyncio.to_thread(checked)
    return PortfolioReceipt(**dict(await stored.put("portfolios", name, text)), trade_count=count, warnings=warnings)


@router.put("/schedules/{name}")
async def store_schedule(
    name: Named,
    schedule: Annotated[Schedule, Body(openapi_examples=examples.SCHEDULE)],
    http: Request,
    jobs: JobStore,
    stored: Stored,
) -> ScheduleReceipt:
    """A risk run at each fire time. Storing it again keeps its past runs."""
    request, schedules, warnings = schedule.request, Schedules(jobs.redis), []
    try:
        check_sizes(request, http.state.settings)
        check_greeks(request)
        if isinstance(request.portfolio, Portfolio):
            _check_ages(request.portfolio, "portfolio.")
    except InvalidRequest as refused:
        raise InvalidRequest(*(FieldError(f"request.{each.field}", each.message) for each in refused.errors)) from None
    try:
        await asyncio.to_thread(plan_risk, await stored.snapshot(request, date.today()))
    except InvalidRequest as refused:
        warnings.append(
            Notice(code="cannot_run_yet", message=f"With what is stored now, its run would be refused. {refused}")
        )
    entry = await schedules.put(name, schedule)
    return ScheduleReceipt(**dict(entry), warnings=warnings, next_fire_time=(await schedules.get(name)).next_fire_time)


@router.get("/underlyings/{name:path}", response_model=Marks)
async def read_underlying(name: Named, stored: Stored) -> Response:
    """The marks, as they can be stored again."""
    return Response(await stored.get("underlyings", name), media_type="application/json")


@router.get("/portfolios/{name:path}", response_model=Portfolio)
async def read_portfolio(name: Named, stored: Stored) -> Response:
    """The trades, as they can be stored again."""
    return Response(await stored.get("portfolios", name), media_type="application/json")


@router.get("/schedules/{name}")
async def read_schedule(name: Named, jobs: JobStore) -> StoredSchedule:
    """The schedule, and when it fires next."""
    return await Schedules(jobs.redis).get(name)


@router.get("/schedules/{name}/runs")
async def list_runs(
    name: Named, jobs: JobStore, limit: Annotated[int, Query(ge=1, le=1000, description="The most runs.")] = 100
) -> Runs:
    """The schedule's past runs. The last thousand are kept."""
    return Runs(runs=await Schedules(jobs.redis).runs(name, limit))


def _list_and_delete(shelf: Shelf, name_pattern: str) -> None:
    @router.get(f"/{shelf}", name=f"list_{shelf}", description="The names of all that are stored.")
    async def entries(stored: Stored) -> Listing:
        return Listing(items=await stored.entries(shelf))

    @router.delete(
        f"/{shelf}/{name_pattern}",
        name=f"delete_{shelf[:-1]}",
        status_code=204,
        description="Runs that have been accepted go on.",
    )
    async def delete(name: Named, stored: Stored) -> None:
        await stored.remove(shelf, name)


_list_and_delete("underlyings", "{name:path}")  # a name may hold a slash, as EUR/USD does
_list_and_delete("portfolios", "{name:path}")
_list_and_delete("schedules", "{name}")
