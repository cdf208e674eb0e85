"""Routes for an underlying's marks, and for its past."""

from datetime import date
from typing import Annotated

from fastapi import Query, Response
from pydantic import RootModel

from app.http.bodies import Body, RawBody
from app.http.offload import offload, record_store
from app.routes.records import (
    Call,
    Receipt,
    RecordCall,
    VersionNumber,
    file_content,
    new_router,
    parts_router,
    record_response,
    refuse_file_options,
    with_etag,
)
from app.schema import examples
from app.schema.openapi import documented_body
from app.uploads.history import read_history
from app.uploads.options import FileOptions
from saltus.contracts.base import Contract
from saltus.contracts.books import Marks
from saltus.contracts.market import Closes
from saltus.contracts.results import Notice
from workers.records.marks_patch import MarksPatch
from workers.records.marks_store import MarksStore
from workers.records.record import Version
from workers.store.desks import Desk

router = new_router()


class History(RootModel[Closes]):
    """Closes by date, in currency units, as a market's `history` has them."""


class _NamedHistory(Contract):
    history: Closes


class HistoryReceipt(Receipt):
    close_count: int
    """How many closes were read."""
    first_date: date | None
    """The day of the earliest of them."""
    last_date: date | None
    """The day of the latest."""


def _store(desk: Desk) -> MarksStore:
    return MarksStore(record_store(desk))


def _put(call: RecordCall, body: RawBody) -> Receipt:
    return Receipt.of(call.name, *_store(call.desk).put(call.name, body.parsed(Marks), call.caller))


def _patch(call: RecordCall, body: RawBody) -> Receipt:
    return Receipt.of(call.name, *_store(call.desk).patch(call.name, body.parsed(MarksPatch), call.caller))


def _add_closes(call: RecordCall, body: RawBody, options: FileOptions) -> HistoryReceipt:
    name, desk, caller = call
    if body.is_json:
        refuse_file_options(options)
        given = body.json()
        is_named = isinstance(given, dict) and "history" in given
        closes, warnings = _NamedHistory.parse(given if is_named else {"history": given}).history, list[Notice]()
    else:
        closes, warnings = read_history(file_content(body), name, options, desk.settings)
    version, _ = _store(desk).add_closes(name, closes, caller)
    span = {"first_date": min(closes, default=None), "last_date": max(closes, default=None)}
    return HistoryReceipt.of(name, version, warnings, close_count=len(closes), **span)


def _marks_json(call: RecordCall, version: int | None) -> tuple[bytes, Version | None]:
    marks, record, _ = _store(call.desk).get(call.name, version)
    return marks.model_dump_json().encode(), record.version


def _closes_json(call: RecordCall, version: int | None) -> tuple[bytes, Version]:
    closes, read = _store(call.desk).closes(call.name, version)
    return History.model_construct(closes).model_dump_json().encode(), read


@parts_router.put(
    "/underlyings/{name:path}/history", openapi_extra=documented_body(History, examples.HISTORY, or_file=True)
)
async def store_history(
    call: Call, body: Body, options: Annotated[FileOptions, Query()], response: Response
) -> HistoryReceipt:
    """Adds closes or corrects them, even before there are marks. A file's are its unadjusted ones, or those under this name."""
    return with_etag(await offload(_add_closes, call, body, options), response)


@parts_router.get("/underlyings/{name:path}/history", response_model=History)
async def read_closes(call: Call, version: VersionNumber = None) -> Response:
    """Every close that is kept. The marks show those that are before their date."""
    return record_response(*await offload(_closes_json, call, version), call.caller)


@router.put("/underlyings/{name:path}", openapi_extra=documented_body(Marks, examples.MARKS))
async def store_underlying(call: Call, body: Body, response: Response) -> Receipt:
    """Today's market and model. The closes and the dividends that have gone ex are kept, and the old spot joins them."""
    return with_etag(await offload(_put, call, body), response)


@router.patch(
    "/underlyings/{name:path}", openapi_extra=documented_body(MarksPatch, examples.MARKS_PATCH, is_patch=True)
)
async def patch_underlying(call: Call, body: Body, response: Response) -> Receipt:
    """A JSON merge patch of the marks. A night's roll needs only the new date and the new spot."""
    return with_etag(await offload(_patch, call, body), response)


@router.get("/underlyings/{name:path}", response_model=Marks)
async def read_underlying(call: Call, version: VersionNumber = None) -> Response:
    """The marks with their past, as they can be stored again."""
    return record_response(*await offload(_marks_json, call, version), call.caller)
