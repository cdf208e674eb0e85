"""A stored record: what each of its versions holds, what can be asked of it, and what a write changes."""

import json
import zlib
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Literal, NamedTuple, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from saltus.contracts.results import Answer, Notice
from workers.store.blobs import COMPRESSION
from workers.store.desks import RecordKeys

Collection = Literal["underlyings", "portfolios", "chains", "schedules", "templates", "correlations"]
ModelT = TypeVar("ModelT", bound=BaseModel)
WARNINGS = TypeAdapter(list[Notice])


class NotStored(LookupError):
    """The collection has no record of that name, or the record has no such version."""

    def __init__(self, collection: Collection, version: int | None = None) -> None:
        super().__init__(collection, version)

    def __str__(self) -> str:
        collection, version = self.args
        if version:
            return f"There is no such version to read. GET /v1/{collection}/NAME/versions lists those that are kept."
        return f"Nothing is stored under that name. GET /v1/{collection} lists what is."


class Unreadable(Exception):
    """A record is damaged."""

    def __init__(self, collection: Collection, name: str) -> None:
        super().__init__(collection, name)

    def __str__(self) -> str:
        collection, name = self.args
        cures = "Store it again, perhaps from an earlier ?version=. If that fails too, DELETE it with ?forget=true"
        return f"{name!r}, among the {collection}, is damaged and cannot be read. {cures}."


class PreconditionFailed(Exception):
    """The record is not as the caller's `If-Match` or `If-None-Match` says that it must be."""


class Entry(Answer):
    name: str
    """The name that it is stored under."""
    updated_at: datetime
    """When it was last stored."""


class Version(Answer):
    """One write to a record."""

    version: int
    """Counted from 1. `?version=` reads it."""
    updated_at: datetime
    """When it was written."""
    key: str | None
    """The name of the API key that wrote it. Null if none was needed, or it was stored before versions were kept."""
    deleted: bool
    """Whether it was a deletion."""
    valuation_date: date | None
    """For marks, their date."""

    @property
    def etag(self) -> str:
        return etag_of(self.version, self.updated_at)


def etag_of(version: int, updated_at: datetime) -> str:
    """Returns a version's ETag. It holds the time, as the numbers start again once a record's versions are forgotten."""
    return f'"{version}-{updated_at:%Y%m%d%H%M%S%f}"'


class VersionMetadata(BaseModel):
    """What is stored with each version of a record, besides its body. Redis adds the time."""

    version: int
    key: str | None = None
    deleted: bool = False
    valuation_date: date | None = None
    size: int = 0
    """Of the body, unpacked. It is 0 for a deletion, and for closes that have no marks yet."""
    body_version: int = 0
    """The version that last wrote the body. A write that only adds closes leaves this as it was."""
    warnings: list[Notice] = []
    """The warnings that its upload gave, which every run that uses it repeats."""
    choices: dict[str, str] = {}
    """For a file: the role that callers have given each column, by heading. The next upload reuses these."""


class RecordQuery(NamedTuple):
    """What to read of a record. By default, that is its current version's body."""

    version: int | None = None
    on: date | None = None
    """Asks for the marks of the latest day that is not after this."""
    since: date | None = None
    """Asks for an underlying's past, from a little before this day or the marks' own date, whichever is earlier."""
    with_body: bool = True


class Record(NamedTuple):
    """A version of a record, as it was read."""

    collection: Collection
    name: str
    keys: RecordKeys
    stamp: str
    """Text that changes whenever the record does. A write is refused if it has changed since the read."""
    latest: int
    """The number of its current version, or 0."""
    metadata: VersionMetadata = VersionMetadata(version=0)
    version: Version | None = None
    """None if there is no such version."""
    body: bytes = b""
    """As JSON."""
    past: Sequence[bytes] = ()
    """For an underlying: a JSON entry of closes and dividends for each day that was asked for, as they stand now."""
    past_days: int = 0
    """How many days the whole of the past has."""
    is_damaged: bool = False
    """If so, it has no `metadata`, `version` or `body`, and can only be written over."""

    def parsed(self, model: type[ModelT]) -> ModelT:
        """Returns its body, or raises Unreadable."""
        try:
            return model.model_validate_json(self.body)
        except ValidationError:
            raise Unreadable(self.collection, self.name) from None

    def checked(self) -> "Record":
        """Returns the record, or raises Unreadable if it is damaged."""
        if self.is_damaged:
            raise Unreadable(self.collection, self.name)
        return self

    @property
    def has_body(self) -> bool:
        return bool(self.metadata.size)


class Timing(NamedTuple):
    """When a schedule fires."""

    rule: str
    """Its cron and its time zone."""
    first_fire_timestamp: float
    """Its next fire time if the rule is new, in seconds since the epoch."""


class Change(NamedTuple):
    """What one write does to a record."""

    body: bytes | None = None
    """As JSON. None keeps the one that it has."""
    warnings: Sequence[Notice] = ()
    valuation_date: date | None = None
    past: Mapping[date, str | None] = {}
    """The new entry of each day that changes, or None for one that is emptied."""
    choices: Mapping[str, str] = {}
    timing: Timing | None = None
    deletes: bool = False


class WriteResult(NamedTuple):
    version: Version
    warnings: list[Notice]


class Writer(NamedTuple):
    """Who writes a record, and the conditions that their HTTP headers put on the write."""

    key: str | None = None
    """The name of their API key."""
    if_match: str | None = None
    if_none_match: str | None = None
    """Each is a header's text: `*`, or ETags with commas between them."""

    def check(self, current: Version | None) -> None:
        """Raises PreconditionFailed unless the record, which is None if there is none, is as the headers say."""
        if self.if_match is not None and not matches(self.if_match, current):
            raise PreconditionFailed("It has changed since you read it, or has gone: read it again, for its ETag.")
        if self.if_none_match is not None and matches(self.if_none_match, current):
            raise PreconditionFailed("It is stored already: choose another name, or leave If-None-Match out.")


def matches(header: str, version: Version | None) -> bool:
    """Returns whether a header names a version. A proxy that compresses a reply marks its ETag as weak."""
    tags = {tag.strip().removeprefix("W/") for tag in header.split(",")}
    return version is not None and not tags.isdisjoint({"*", version.etag})


class Write(NamedTuple):
    """The two arguments of Lua's `write_record`: a change, and the state of the record that it was made from."""

    description: str = ""
    """As JSON. Empty if there is nothing to write."""
    packed_body: bytes = b""

    @classmethod
    def of(cls, record: Record, change: Change, key: str | None, written_at: str | None = None) -> "Write":
        """Returns the write of a change by the API key named `key`. Only a migration gives `written_at`, to keep the time."""
        metadata = metadata_after(record, change, key)
        body = b"" if change.deletes else change.body or record.body
        description = {
            "keys": record.keys._asdict(),
            "name": record.name,
            "stamp": record.stamp,
            "about": metadata.model_dump_json(exclude_defaults=True),
            "past": [(day.toordinal(), entry) for day, entry in change.past.items()],
            "day": metadata.valuation_date and metadata.valuation_date.toordinal(),
            "timing": change.timing,
            "written_at": written_at,
        }
        return cls(without_nulls(description), zlib.compress(body, COMPRESSION) if body else b"")


def metadata_after(record: Record, change: Change, key: str | None) -> VersionMetadata:
    """Returns the metadata of the version that a change makes."""
    metadata = VersionMetadata(version=record.latest + 1, key=key, deleted=change.deletes)
    if change.body:
        own = {"size": len(change.body), "warnings": list(change.warnings), "valuation_date": change.valuation_date}
        return metadata.model_copy(update=own | {"body_version": metadata.version, "choices": dict(change.choices)})
    if change.deletes:
        return metadata.model_copy(update={"body_version": metadata.version})
    return record.metadata.model_copy(update={"version": metadata.version, "key": key, "deleted": False})


def without_nulls(fields: Mapping[str, object]) -> str:
    """Returns JSON without the fields that are None, which a script would read as true."""
    return json.dumps({name: value for name, value in fields.items() if value is not None})
