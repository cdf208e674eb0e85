"""Where tables are kept: in this process, and behind that in a cache that the caller may bring."""

import hashlib
import io
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np
from cachetools import LRUCache

from saltus.numerics.arrays import Array
from saltus.version import ENGINE_VERSION

_MAX_LOCAL_BYTES = 64 << 20  # for each process
_CHECKSUM_BYTES = hashlib.sha256().digest_size

_local: LRUCache[str, Array] = LRUCache(_MAX_LOCAL_BYTES, getsizeof=lambda table: table.nbytes)
_lock = threading.Lock()


class TableCache(Protocol):
    """A store of bytes. It may forget or damage anything: a table is checked when it is read, and built again."""

    def get(self, key: str) -> bytes | None:
        """Returns what was last put under this key, or None."""

    def put(self, key: str, value: bytes) -> None:
        """Keeps the value under this key, for as long as it likes."""


class TableStore:
    """One computation's way to its tables. `built` counts those that no cache had."""

    def __init__(self, shared: TableCache | None = None) -> None:
        self._shared = shared
        self.built = 0

    def fetch(self, name: str, build: Callable[[], Array]) -> Array:
        """Returns the table of this name, and calls `build` only if no cache has it.

        `name` must hold all that the table depends on, and nothing else.
        """
        key = hashlib.sha256(f"{ENGINE_VERSION}\n{name}".encode()).hexdigest()
        with _lock:
            table = _local.get(key)
        if table is None and self._shared is not None:
            table = _decode(key, self._shared.get(key))
        if table is None:
            table = build()
            self.built += 1
            if self._shared is not None:
                self._shared.put(key, _encode(key, table))
        with _lock, suppress(ValueError):  # it is larger than the whole cache
            _local[key] = table
        return table


def _checksum(key: str, payload: bytes) -> bytes:
    """It covers the key too, so that a sound table under the wrong key is not believed."""
    return hashlib.sha256(key.encode() + payload).digest()


def _encode(key: str, table: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, table, allow_pickle=False)
    payload = buffer.getvalue()
    return _checksum(key, payload) + payload


def _decode(key: str, stored: bytes | None) -> Array | None:
    """Returns the table that `_encode` wrote, or None if it is missing or damaged."""
    if not stored:
        return None
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(key, payload):
        return None
    table: Array = np.load(io.BytesIO(payload), allow_pickle=False)
    return table
