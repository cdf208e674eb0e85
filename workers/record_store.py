"""What users store by name: underlyings, portfolios, chains and schedules. Nothing here expires."""

import zlib
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple, cast

from pydantic import TypeAdapter
from redis import Redis

from saltus.contracts.results import Answer, Notice
from saltus.errors import refusal
from workers.scripts import FORMAT_VERSION, run_script
from workers.texts import COMPRESSION

Collection = Literal["underlyings", "portfolios", "chains", "schedules"]


_NOTICES = TypeAdapter(list[Notice])


class NotStored(LookupError):
    """The collection has no record of that name."""

    def __init__(self, collection: Collection) -> None:
        super().__init__(collection)
        self.collection = collection


class Entry(Answer):
    name: str
    """The name that it is stored under."""
    updated_at: datetime
    """When it was last stored."""


class Timing(NamedTuple):
    """When a schedule fires."""

    rule: str
    """Its cron and its time zone."""
    first_fire_timestamp: float
    """Its next fire time if the rule is new, in seconds since the epoch."""


class Packed(NamedTuple):
    """A record, as `store_record` takes it in Lua."""

    name: str = ""
    body: bytes = b""
    size: int = 0
    warnings_json: bytes = b"[]"


def packed(name: str, body: str, warnings: Sequence[Notice] = ()) -> Packed:
    text = body.encode()
    return Packed(name, zlib.compress(text, COMPRESSION), len(text), _NOTICES.dump_json(list(warnings)))


class Stored(NamedTuple):
    body: bytes
    """As JSON."""
    warnings: list[Notice]
    """Those of its upload, which every run that uses it repeats."""


class RecordStore:
    """Keeps JSON documents in Redis, by collection and name."""

    def __init__(self, redis: Redis, on_read: Callable[[int], None] = lambda size: None) -> None:
        """`on_read` is told the size in bytes of each record, before that is unpacked."""
        self._redis = redis
        self._on_read = on_read

    def put(self, collection: Collection, record: Packed, timing: Timing | None = None) -> Entry:
        """Stores a record, in place of any of the same name. Only a schedule has a timing."""
        arguments: list[str | bytes | float] = [collection, *record]
        if timing:
            arguments += timing
        stored_at = run_script(self._redis, "put_record", *arguments)
        return Entry(name=record.name, updated_at=datetime.fromtimestamp(float(stored_at), UTC))

    def get(self, collection: Collection, name: str) -> Stored:
        """Returns a record, or raises NotStored."""
        bodies = self.read_many(collection, [name])
        if name not in bodies:
            raise NotStored(collection)
        return bodies[name]

    def remove(self, collection: Collection, name: str) -> None:
        """Deletes a record, or raises NotStored."""
        if not run_script(self._redis, "remove_record", collection, name):
            raise NotStored(collection)

    def entries(self, collection: Collection) -> list[Entry]:
        """Returns an entry for each record in the collection, sorted by name."""
        reply = self._redis.zrange(f"saltus:index:{collection}", 0, -1, withscores=True)
        index = cast(list[tuple[bytes, float]], reply)
        return [
            Entry(name=name.decode(), updated_at=datetime.fromtimestamp(stored_at, UTC))
            for name, stored_at in sorted(index)
        ]

    def read_many(self, collection: Collection, names: list[str]) -> dict[str, Stored]:
        """Returns those of the records that exist, by name, all as of one instant."""
        with self._redis.pipeline() as transaction:
            for name in names:
                transaction.hmget(
                    f"saltus:stored:{collection}:{name}", ["format", "packed", "size", "body", "warnings"]
                )
            replies = transaction.execute()
        bodies = {}
        for name, (format_version, compressed, size, plain, warnings) in zip(names, replies, strict=True):
            if not format_version:
                continue
            if int(format_version) > FORMAT_VERSION:
                raise refusal(collection, f"{name!r} was stored by a later release: upgrade, or store it again")
            self._on_read(len(plain) if plain else int(size))
            body = plain or zlib.decompress(compressed)  # it is plain until the migration has reached it
            bodies[name] = Stored(body, _NOTICES.validate_json(warnings or "[]"))
        return bodies
