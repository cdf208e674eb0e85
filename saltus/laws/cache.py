"""Where tables are kept: in this process, and behind that in a cache that the caller may bring."""

import hashlib
import io
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Protocol

import numpy as np

from saltus.numerics.arrays import Array
from saltus.version import ENGINE_VERSION

_LOCAL_BYTES = 64 << 20
_DIGEST = 32

_local: OrderedDict[str, Array] = OrderedDict()
_lock = threading.Lock()


class TableCache(Protocol):
    """A store of bytes. It may forget or damage anything: a table is checked when it is read, and built again."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...


def _encode(key: str, table: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, table, allow_pickle=False)
    return hashlib.sha256(key.encode() + buffer.getvalue()).digest() + buffer.getvalue()


def _decode(key: str, stored: bytes | None) -> Array | None:
    if not stored or hashlib.sha256(key.encode() + stored[_DIGEST:]).digest() != stored[:_DIGEST]:
        return None
    table: Array = np.load(io.BytesIO(stored[_DIGEST:]), allow_pickle=False)
    return table


class TableStore:
    """One computation's way to its tables."""

    def __init__(self, shared: TableCache | None = None) -> None:
        self._shared = shared
        self.built = 0

    def fetch(self, name: str, build: Callable[[], Array]) -> Array:
        """`name` holds all that the table depends on, and nothing else."""
        key = hashlib.sha256(f"{ENGINE_VERSION}\n{name}".encode()).hexdigest()
        table = _local.get(key)
        if table is None and self._shared is not None:
            table = _decode(key, self._shared.get(key))
        if table is None:
            table = build()
            self.built += 1
            if self._shared is not None:
                self._shared.put(key, _encode(key, table))
        with _lock:
            _local[key] = table
            _local.move_to_end(key)
            while sum(each.nbytes for each in _local.values()) > _LOCAL_BYTES:
                _local.popitem(last=False)
        return table
