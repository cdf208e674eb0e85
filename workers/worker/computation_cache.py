"""The computations that a worker's process keeps, so that it need not read and plan a run again for every chunk."""

import time
from typing import Any, NamedTuple, TypeAlias

from saltus.computation import Computation
from workers.settings import MEGABYTE
from workers.worker.leases import TaskStore

AnyComputation: TypeAlias = Computation[Any, Any]

# A risk run holds its book as text, so a request's size stands for its computation's.
_MAX_BYTES = 512 * MEGABYTE
_BYTES_BESIDES = 4 * MEGABYTE  # for tables and buffers
_TIDY_SECONDS = 1.0


class _Kept(NamedTuple):
    computation: AnyComputation
    size: int


class ComputationCache:
    def __init__(self, store: TaskStore) -> None:
        self._store = store
        self._by_run: dict[str, _Kept] = {}
        self._tidied_at = time.monotonic()

    def get(self, run: str) -> AnyComputation | None:
        kept = self._by_run.get(run)
        return kept.computation if kept else None

    def put(self, run: str, computation: AnyComputation, request_bytes: int) -> None:
        """Keeps a computation. If there is no room, those that are cheapest to build again go."""
        self.drop(run)
        size = request_bytes + _BYTES_BESIDES
        while self._by_run and size + sum(kept.size for kept in self._by_run.values()) > _MAX_BYTES:
            self.drop(min(self._by_run, key=lambda other: self._by_run[other].size))
        self._by_run[run] = _Kept(computation, size)

    def drop(self, run: str) -> None:
        self._by_run.pop(run, None)

    def drop_ended(self) -> None:
        """Lets go of the runs that other processes have ended. It asks Redis only now and then.

        It is called only after a task, so an idle process holds what it has, up to `_MAX_BYTES`, until its next one.
        Tidying on a timer would need a second thread, and a lock around every use.
        """
        if time.monotonic() - self._tidied_at > _TIDY_SECONDS:
            self._tidied_at = time.monotonic()
            for run in self._store.ended_runs(list(self._by_run)):
                self.drop(run)
