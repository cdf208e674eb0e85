"""What users store by name, such as underlyings and portfolios. A record stays until it is deleted."""

import json
import re
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, cast

from saltus.errors import refusal
from saltus.market.calendars import LONGEST_CLOSURE
from workers.records.migration import upgrade_record
from workers.records.record import (
    Change,
    Collection,
    Entry,
    NotStored,
    Record,
    RecordQuery,
    Unreadable,
    Version,
    VersionMetadata,
    Write,
    Writer,
    WriteResult,
    metadata_after,
    without_nulls,
)
from workers.settings import MEGABYTE
from workers.store.desks import Desk, DeskFull, RecordKeys
from workers.store.durability import make_durable
from workers.store.scripts import FORMAT_VERSION, run_script

_FIELDS_AT_A_TIME = 1000  # Redis serves nobody else during one command
_CURRENT, _ANYONE = RecordQuery(), Writer()


class RecordStore:
    """Keeps one desk's JSON documents in Redis, by collection and name, with a version for every write."""

    def __init__(self, desk: Desk, on_read: Callable[[int], None] = lambda size: None) -> None:
        """`on_read` is told the size in bytes of each record, before that is unpacked."""
        self.desk = desk
        self._redis = desk.redis
        self._on_read = on_read

    def find(self, collection: Collection, queries: Mapping[str, RecordQuery]) -> dict[str, Record]:
        """Returns what there is under each name, even if that is nothing or is damaged, all as of one instant."""
        arguments = [_query_json(self.desk.keys_of(collection, name), query) for name, query in queries.items()]
        replies = dict(zip(queries, run_script(self._redis, "read_records", *arguments), strict=True))
        formats = {name: _format_of(reply) for name, reply in replies.items()}
        for name in (name for name, own in formats.items() if own > FORMAT_VERSION):
            raise refusal(collection, f"{name!r} was stored by a later release: upgrade")
        if old := [name for name, own in formats.items() if own < FORMAT_VERSION]:
            for name in old:
                upgrade_record(self.desk, collection, name)
            replies = dict(zip(queries, run_script(self._redis, "read_records", *arguments), strict=True))
        return {name: self._record(collection, name, queries[name], reply) for name, reply in replies.items()}

    def _record(self, collection: Collection, name: str, query: RecordQuery, reply: list[Any]) -> Record:
        stamp, latest, metadata_line, packed, past, past_days = reply or (b"?", 0, None, None, [], 0)
        keys = self.desk.keys_of(collection, name)
        record = Record(collection, name, keys, stamp.decode(errors="replace"), latest, past=past, past_days=past_days)
        if not metadata_line:  # there is no such version, which is damage if the current one was asked for
            is_missing = bool(stamp) and not (query.version or query.on)
            self._on_read(sum(map(len, past)))
            return record._replace(is_damaged=is_missing or _format_of(reply) < FORMAT_VERSION)
        try:
            metadata, version = _parse_metadata(metadata_line)
            self._on_read((metadata.size if packed else 0) + sum(map(len, past)))
            body = zlib.decompress(packed) if packed else b""
        except (ValueError, OverflowError, zlib.error):
            return record._replace(is_damaged=True)
        if _format_of(reply) < FORMAT_VERSION or (query.with_body and len(body) != metadata.size):
            return record._replace(is_damaged=True)
        return record._replace(metadata=metadata, version=version, body=body)

    def read(self, collection: Collection, name: str, query: RecordQuery = _CURRENT) -> Record:
        """Returns what there is under one name, even if that is nothing or is damaged."""
        return self.find(collection, {name: query})[name]

    def get(self, collection: Collection, name: str, query: RecordQuery = _CURRENT) -> Record:
        """Returns a version that has a body, or raises NotStored or Unreadable."""
        record = self.read(collection, name, query).checked()
        if not record.has_body:
            raise NotStored(collection, query.version)
        return record

    def edit(
        self,
        collection: Collection,
        name: str,
        query: RecordQuery,
        change_of: Callable[[Record], Change],
        key: str | None,
    ) -> WriteResult:
        """Reads a record, and writes the change that follows from it. If another write comes between, it starts again.

        It returns once the write will last. Raises DeskFull.
        """
        max_bytes = self.desk.settings.max_stored_megabytes * MEGABYTE
        while True:
            record = self.read(collection, name, query)
            if record.is_damaged and not re.fullmatch(r"\d+ [\d.]+", record.stamp):
                raise Unreadable(collection, name)  # no write could tell it from another
            change = change_of(record)
            script, limits = ("delete_record", []) if change.deletes else ("write_record", [max_bytes])
            written_at = run_script(self._redis, script, *Write.of(record, change, key), *limits)
            if written_at == b"desk_full":
                raise DeskFull
            if written_at:
                metadata = metadata_after(record, change, key)
                make_durable(self.desk.settings, record.keys.record, f"about:{metadata.version}", written_at.decode())
                return WriteResult(_version(metadata, written_at), list(change.warnings))

    def put(self, collection: Collection, name: str, change: Change, writer: Writer = _ANYONE) -> Version:
        """Stores a record whose new content does not depend on the old, and returns its version."""

        def checked(record: Record) -> Change:
            writer.check(record.version if record.has_body else None)
            return change

        return self.edit(collection, name, RecordQuery(with_body=False), checked, writer.key).version

    def remove(self, collection: Collection, name: str, writer: Writer = _ANYONE) -> None:
        """Deletes a record, with any past, or raises NotStored. Its versions stay."""

        def deletion(record: Record) -> Change:
            exists = record.has_body or record.past_days or record.is_damaged
            writer.check(record.version if exists else None)
            if not exists:
                raise NotStored(collection)
            try:
                return Change(past=dict.fromkeys(map(day_of_entry, record.past)), deletes=True)
            except (ValueError, IndexError):
                raise Unreadable(collection, name) from None

        self.edit(collection, name, RecordQuery(since=date.min, with_body=False), deletion, writer.key)

    def forget(self, collection: Collection, name: str, writer: Writer = _ANYONE) -> None:
        """Deletes a record for good, with all its versions, or raises NotStored."""
        record = self.read(collection, name, RecordQuery(with_body=False))
        writer.check(record.version)
        if not run_script(self._redis, "forget_record", json.dumps(record.keys._asdict()), name):
            raise NotStored(collection)
        make_durable(self.desk.settings, record.keys.record)

    def entries(self, collection: Collection) -> list[Entry]:
        """Returns an entry for each record in the collection, sorted by name."""
        reply = self._redis.zrange(self.desk.keys_of(collection, "").names, 0, -1, withscores=True)
        return [
            Entry(name=name.decode(), updated_at=datetime.fromtimestamp(stored_at, UTC))
            for name, stored_at in sorted(cast(list[tuple[bytes, float]], reply))
        ]

    def versions(self, collection: Collection, name: str, limit: int, before: int | None = None) -> list[Version]:
        """Returns a record's latest versions that are kept, newest first, or raises NotStored."""
        record = self.read(collection, name, RecordQuery(with_body=False))
        if not record.latest:
            record.checked()
            raise NotStored(collection)
        newest = min(record.latest, before - 1) if before else record.latest
        versions = []
        for line in self._fields(record, "about", range(newest, max(newest - limit, 0), -1)):
            with suppress(ValueError, OverflowError):  # a damaged version hides no other
                versions.append(_parse_metadata(line)[1])
        return versions

    def past_as_it_was(self, record: Record) -> list[bytes]:
        """Returns an underlying's past as the record's version left it, by undoing the later versions' changes.

        The record must have been read with the whole of today's past.
        """
        assert record.version
        entries: dict[int, bytes | None] = {day_of_entry(entry).toordinal(): entry for entry in record.past}
        for undo in self._fields(record, "undo", range(record.latest, record.version.version, -1)):
            self._on_read(len(undo))
            entries.update((day, entry and entry.encode()) for day, entry in json.loads(undo))
        return [entry for entry in entries.values() if entry]

    def _fields(self, record: Record, kind: str, numbers: range) -> list[bytes]:
        """Returns the hash field `<kind>:<number>` of each of these versions that has it."""
        key, found = record.keys.record, list[bytes]()
        for first in range(0, len(numbers), _FIELDS_AT_A_TIME):
            fields = [f"{kind}:{number}" for number in numbers[first : first + _FIELDS_AT_A_TIME]]
            found += filter(None, cast(list[bytes | None], self._redis.hmget(key, fields)))
        return found


def day_of_entry(entry: bytes) -> date:
    """Returns the day of an entry in an underlying's past. An entry is a JSON array that starts with its date."""
    return date.fromisoformat(entry.split(b'"', 2)[1].decode())


def _format_of(reply: list[Any]) -> int:
    """Returns the format of a record as a script read it: today's if there is none, and 0 if it is damaged."""
    if reply and not reply[0]:
        return FORMAT_VERSION
    written = reply[0].partition(b" ")[0] if reply else b""
    return int(written) if written.isdigit() and len(written) < 4 else 0


def _query_json(keys: RecordKeys, query: RecordQuery) -> str:
    days = {name: day and day.toordinal() for name, day in (("on", query.on), ("since", query.since))}
    # A close on a day when the exchange is shut is the last one before it.
    return without_nulls(query._asdict() | days | {"keys": keys._asdict(), "days_before": LONGEST_CLOSURE.days})


def _parse_metadata(line: bytes) -> tuple[VersionMetadata, Version]:
    written_at, _, metadata_json = line.partition(b" ")
    metadata = VersionMetadata.model_validate_json(metadata_json)
    return metadata, _version(metadata, written_at)


def _version(metadata: VersionMetadata, written_at: bytes) -> Version:
    shown = {name: getattr(metadata, name) for name in ("version", "key", "deleted", "valuation_date")}
    return Version(updated_at=datetime.fromtimestamp(float(written_at), UTC), **shown)
