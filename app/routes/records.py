"""What the routes of all stored records share: names, versions, ETags, and the routes that are alike for each collection."""

import math
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Scope

from app.http.bodies import RawBody
from app.http.offload import count_bytes_to_parse, record_store
from app.http.problems import documented_problems
from app.http.replies import sliced_response
from app.middleware.access import caller_key
from app.routes.dependencies import OwnDesk
from saltus.contracts.base import Contract, Name
from saltus.contracts.results import Answer, Notice
from saltus.errors import refusal
from workers.records.record import Collection, Entry, Version, Writer, etag_of, matches
from workers.records.record_store import RecordStore
from workers.store.desks import Desk

RecordName = Annotated[Name, Path(description="Your name for it.", openapi_examples={"acme": {"value": "ACME"}})]
VersionNumber = Annotated[
    int | None,
    Query(ge=1, le=10**12, description="An earlier version, as `/versions` lists it. Put it back to undo a write."),
]

_JSON_BYTES_PER_CSV_BYTE = 4  # about


class Listing(Answer):
    items: list[Entry]
    """Sorted by name."""


class Versions(Answer):
    versions: list[Version]
    """Newest first."""


class Receipt(Entry):
    version: int
    """The version that this write made."""
    warnings: list[Notice] = []
    """Empty when all is well."""

    @classmethod
    def of(cls, name: str, version: Version, warnings: list[Notice], **more: Any) -> Self:
        return cls(name=name, updated_at=version.updated_at, version=version.version, warnings=warnings, **more)


ReceiptT = TypeVar("ReceiptT", bound=Receipt)


class _PartOfARecord(APIRoute):
    """A route such as `/{name}/versions`. It does not match a name that itself ends so, with its slash written as %2F."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        last_segment = b"/" + self.path.rpartition("/")[2].encode()
        return super().matches(scope) if scope["raw_path"].endswith(last_segment) else (Match.NONE, {})


def new_router(route_class: type[APIRoute] = APIRoute) -> APIRouter:
    problems = documented_problems(404, 409, 412, 413, 422, 503)
    return APIRouter(prefix="/v1", tags=["Desk data"], responses=problems, route_class=route_class)


router = new_router()
parts_router = new_router(_PartOfARecord)
"""It must come before the routes of whole records, whose names take any path."""


class RecordCall(NamedTuple):
    """Which record a request is for, and who sends it on what conditions."""

    name: str
    desk: Desk
    caller: Writer


async def _record_call(
    name: RecordName,
    desk: OwnDesk,
    http_request: Request,
    if_match: Annotated[str | None, Header(description="An `ETag`. If the record has changed since, a 412.")] = None,
    if_none_match: Annotated[str | None, Header(description="`*` gives a 412 if the name is taken.")] = None,
) -> RecordCall:
    return RecordCall(name, desk, Writer(caller_key(http_request).name, if_match, if_none_match))


Call = Annotated[RecordCall, Depends(_record_call)]


def with_etag(receipt: ReceiptT, response: Response) -> ReceiptT:
    response.headers["ETag"] = etag_of(receipt.version, receipt.updated_at)
    return receipt


def record_response(body: bytes, version: Version | None, caller: Writer) -> Response:
    """Returns a record's JSON with its ETag, or a 304 if the caller has it already."""
    assert version
    caller._replace(if_none_match=None).check(version)
    headers = {"ETag": version.etag}
    if caller.if_none_match and matches(caller.if_none_match, version):
        return Response(status_code=304, headers=headers)
    return sliced_response(body, "application/json", headers)


def file_content(body: RawBody) -> bytes:
    """Returns the bytes of a CSV or xlsx body. A workbook may unpack to any size, so it is always read in a process."""
    if body.media_type.startswith("multipart/"):
        raise refusal("body", "Send the file itself as the body, not a form: curl -T FILE")
    content = body.content()
    count_bytes_to_parse(math.inf if content.startswith(b"PK") else _JSON_BYTES_PER_CSV_BYTE * len(content))
    return content


def refuse_file_options(options: Contract) -> None:
    """Raises InvalidRequest if the query of a JSON body has any option that is only for files."""
    for name in options.model_dump(exclude_defaults=True):
        raise refusal(name, "This is for a CSV or xlsx body: remove it")


def _add_common_routes(collection: Collection, singular: str, name_pattern: str, has_own_listing: bool = False) -> None:
    def list_records(desk: OwnDesk) -> Listing:
        return Listing(items=record_store(desk).entries(collection))

    if not has_own_listing:
        router.get(f"/{collection}", name=f"list_{collection}", description="The names of all that are stored.")(
            list_records
        )

    @parts_router.get(
        f"/{collection}/{name_pattern}/versions",
        name=f"list_{singular}_versions",
        description="Every write and deletion, with its time and its key's name.",
    )
    def list_versions(
        name: RecordName,
        desk: OwnDesk,
        limit: Annotated[int, Query(ge=1, le=10_000, description="The most versions.")] = 1000,
        before: Annotated[
            int | None, Query(ge=1, description="Only versions before this one, for the next page.")
        ] = None,
    ) -> Versions:
        return Versions(versions=record_store(desk).versions(collection, name, limit, before))

    @router.delete(
        f"/{collection}/{name_pattern}",
        name=f"delete_{singular}",
        status_code=204,
        description="Runs that have been accepted go on. Its earlier versions can still be read.",
    )
    def delete_record(
        call: Call,
        forget: Annotated[
            bool, Query(description="Also removes its versions, for good, which frees their bytes.")
        ] = False,
    ) -> None:
        records = RecordStore(call.desk)
        (records.forget if forget else records.remove)(collection, call.name, call.caller)


# With `:path` a name may hold a slash, as EUR/USD does. A schedule's may not, because `/runs` can follow it.
_add_common_routes("underlyings", "underlying", "{name:path}")
_add_common_routes("portfolios", "portfolio", "{name:path}")
_add_common_routes("chains", "chain", "{name:path}")
_add_common_routes("templates", "template", "{name:path}", has_own_listing=True)
_add_common_routes("correlations", "correlations", "{name:path}")
_add_common_routes("schedules", "schedule", "{name}")
