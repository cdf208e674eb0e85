"""Routes for an underlying's marks, and for its past."""

from datetime import date
from typing import Annotated

from fastapi import Query, Response
from pydantic import RootModel

from app.http.bodies import Body, RawBody
from app.http.offload import offload, record_store
from app.routes.dependencies import OwnDesk
from app.routes.records import (
    Caller,
    Receipt,
    RecordName,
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
from saltus.contracts.market import Closes
from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks
from workers.records.marks_patch import MarksPatch
from workers.records.marks_store import MarksStore
from workers.records.record import Version, Writer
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


def _put(name: str, body: RawBody, caller: Writer, desk: Desk) -> Receipt:
    return Receipt.of(name, *_store(desk).put(name, body.parsed(Marks), caller))


def _patch(name: str, body: RawBody, caller: Writer, desk: Desk) -> Receipt:
    return Receipt.of(name, *_store(desk).patch(name, body.parsed(MarksPatch), caller))


def _add_closes(name: str, body: RawBody, options: FileOptions, caller: Writer, desk: Desk) -> HistoryReceipt:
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


def _marks_json(name: str, version: int | None, desk: Desk) -> tuple[bytes, Version | None]:
    marks, record = _store(desk).get(name, version)
    return marks.model_dump_json().encode(), record.version


def _closes_json(name: str, version: int | None, desk: Desk) -> tuple[bytes, Version]:
    closes, read = _store(desk).closes(name, version)
    return History.model_construct(closes).model_dump_json().encode(), read


@parts_router.put(
    "/underlyings/{name:path}/history", openapi_extra=documented_body(History, examples.HISTORY, or_file=True)
)
async def store_history(
    name: RecordName,
    body: Body,
    options: Annotated[FileOptions, Query()],
    caller: Caller,
    desk: OwnDesk,
    response: Response,
) -> HistoryReceipt:
    """Adds closes or corrects them, even before there are marks. A file's are its unadjusted ones, or those under this name."""
    return with_etag(await offload(_add_closes, name, body, options, caller, desk), response)


@parts_router.get("/underlyings/{name:path}/history", response_model=History)
async def read_closes(name: RecordName, caller: Caller, desk: OwnDesk, version: VersionNumber = None) -> Response:
    """Every close that is kept. The marks show those that are before their date."""
    return record_response(*await offload(_closes_json, name, version, desk), caller)


@router.put("/underlyings/{name:path}", openapi_extra=documented_body(Marks, examples.MARKS))
async def store_underlying(name: RecordName, body: Body, caller: Caller, desk: OwnDesk, response: Response) -> Receipt:
    """Today's market and model. The closes and the dividends that have gone ex are kept, and the old spot joins them."""
    return with_etag(await offload(_put, name, body, caller, desk), response)


@router.patch(
    "/underlyings/{name:path}", openapi_extra=documented_body(MarksPatch, examples.MARKS_PATCH, is_patch=True)
)
async def patch_underlying(name: RecordName, body: Body, caller: Caller, desk: OwnDesk, response: Response) -> Receipt:
    """A JSON merge patch of the marks. A night's roll needs only the new date and the new spot."""
    return with_etag(await offload(_patch, name, body, caller, desk), response)


@router.get("/underlyings/{name:path}", response_model=Marks)
async def read_underlying(name: RecordName, caller: Caller, desk: OwnDesk, version: VersionNumber = None) -> Response:
    """The marks with their past, as they can be stored again."""
    return record_response(*await offload(_marks_json, name, version, desk), caller)
