"""The computations that a worker's process keeps, so that it need not read and plan a run again for every chunk."""

import time
from typing import Any, TypeAlias

from cachetools import LRUCache

from saltus.computation import Computation
from workers.settings import MEGABYTE
from workers.worker.leases import TaskStore

AnyComputation: TypeAlias = Computation[Any, Any]

_MAX_BYTES = 512 * MEGABYTE
_BYTES_BESIDES_REQUEST = 4 * MEGABYTE  # for tables and buffers
_SWEEP_SECONDS = 1.0


class ComputationCache(LRUCache[str, tuple[AnyComputation, int]]):
    """By run, a computation and the bytes of its request. A risk run holds its book as text, so those stand for its size."""

    def __init__(self) -> None:
        super().__init__(_MAX_BYTES, getsizeof=lambda entry: min(entry[1] + _BYTES_BESIDES_REQUEST, _MAX_BYTES))
        self._swept_at = time.monotonic()

    def drop_ended(self, store: TaskStore) -> None:
        """Lets go of the runs that other processes have ended. It asks Redis at most once a second."""
        if time.monotonic() - self._swept_at > _SWEEP_SECONDS:
            self._swept_at = time.monotonic()
            for run in store.ended_runs(list(self)):
                del self[run]
