"""Blobs: requests and results in Redis. Each is stored once, however many jobs hold it, in compressed slices.

A slice is small enough that neither Redis nor the API is held up by it. `lua/shared/blobs.lua` is the other half.
"""

import hashlib
import json
import secrets
import zlib
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

import redis
import redis.asyncio

from workers.store.desks import Desk
from workers.store.keys import key_of
from workers.store.scripts import run_script

SLICE_BYTES = 2**18
COMPRESSION = 1  # zlib's fastest level: the others take several times as long to save a tenth


class BlobGone(LookupError):
    """A blob was deleted while it was being read, because its last job was forgotten."""


class BlobDamaged(Exception):
    """What Redis holds of a request or a result cannot be unpacked."""


class StagedBlob(NamedTuple):
    """A blob that is ready for a script to store. Its two fields are arguments of that script."""

    description: str = ""
    """JSON with its hash, its sizes, and the key under which its later slices wait. Empty if there is no blob."""
    first_slice: bytes = b""

    @property
    def id(self) -> str:
        """A hash of its content and of its desk, so that no desk can tell what another has asked."""
        return str(json.loads(self.description)["id"])

    @property
    def staging_key(self) -> str:
        """Where its later slices wait. If a full Redis refuses the script, the caller must delete this key."""
        return str(json.loads(self.description)["staging_key"])


def stage(desk: Desk, text: bytes, *, is_request: bool = False) -> StagedBlob:
    """Compresses content, and sends all its slices but the first ahead. They expire unless a script stores the blob.

    A full Redis takes a result, so that its job can end. It refuses a request, with OutOfMemoryError.
    """
    client = desk.redis
    slices = [zlib.compress(text[at : at + SLICE_BYTES], COMPRESSION) for at in range(0, len(text), SLICE_BYTES)]
    staging_key = key_of("staged", secrets.token_hex(16))
    try:
        for place, packed in enumerate(slices[1:], start=1):
            run_script(client, "stage_request" if is_request else "stage", staging_key, place, packed)
    except redis.OutOfMemoryError:
        client.unlink(staging_key)  # the earlier slices may be what filled it
        raise
    description = {
        "id": hashlib.sha256(f"{desk.name}\n".encode() + text).hexdigest(),
        "size": len(text),
        "stored_bytes": sum(map(len, slices)),
        "slices": len(slices),
        "staging_key": staging_key,
    }
    return StagedBlob(json.dumps(description), slices[0])


class StoredBlob(NamedTuple):
    """A blob in Redis: its first slice, and what is needed to read the rest."""

    id: str
    size: int
    """In bytes, unpacked."""
    slice_count: int
    first_slice: bytes

    @classmethod
    def of(cls, reply: list[Any] | None) -> "StoredBlob | None":
        """Returns the blob of a reply from Lua's `describe_blob`, or None if that is empty."""
        if not reply:
            return None
        text_id, size, slice_count, first_slice = reply
        return cls(text_id.decode(), int(size), int(slice_count), first_slice)

    @property
    def beginning(self) -> bytes:
        """The first slice, unpacked. It is the whole of most blobs."""
        return _unpacked(self.first_slice)

    def read(self, client: redis.Redis) -> bytes:
        """Returns the whole content, or raises BlobGone."""
        later = [client.hget(key_of("text", self.id), str(place)) for place in range(1, self.slice_count)]
        return b"".join(map(_unpacked, [self.first_slice, *later]))

    async def slices(self, client: redis.asyncio.Redis) -> AsyncIterator[bytes]:
        """Yields the content slice by slice, or raises BlobGone."""
        yield self.beginning
        for place in range(1, self.slice_count):
            yield _unpacked(await client.hget(key_of("text", self.id), str(place)))


def _unpacked(packed: object) -> bytes:
    if not isinstance(packed, bytes):
        raise BlobGone
    try:
        return zlib.decompress(packed)
    except zlib.error:
        raise BlobDamaged("A request or a result that is stored is damaged, and cannot be read.") from None
