"""The workers' side of the jobs in Redis. A task is held under a lease, and only its latest attempt can write."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import redis

from workers.connections import connect
from workers.queue import TaskQueue, split_task
from workers.records import Failure
from workers.scripts import decode_pairs, lua_script
from workers.settings import MEGABYTE, Settings

START = "start"
"""Stands for the chunk in a run's first task, which is sent before the chunks are known."""

_MAX_ATTEMPTS = 3  # a task that kills every worker that takes it must not come back for ever
_MAX_CACHED_RESULT = 4 * MEGABYTE  # a hit is checked inside Redis, which serves nobody else meanwhile
_RETRY_SECONDS = 0.2  # the pause between tries at a write while Redis restarts
_WORKER_LOST = Failure(
    code="worker_lost",
    message=f"A worker died {_MAX_ATTEMPTS} times on one piece of this job. It may need more memory than a worker has.",
)
_SCRIPTS = ("claim", "renew", "save_outcome", "save_state", "succeed", "fail", "reap", "heartbeat")

log = logging.getLogger("saltus")


class LeaseLost(Exception):
    """The task was cancelled, or given to another worker."""


class RunRequest(NamedTuple):
    kind: str
    json: bytes


class Checkpoint(NamedTuple):
    """All that a worker needs to advance a run."""

    state_json: str
    """The computation's state, as it was last saved."""
    age_seconds: float
    """How long ago that was."""
    outcomes: dict[str, str]
    """The outcomes that have not been absorbed, as JSON, by the name of their chunk."""


class TaskStore:
    """Leases tasks to a worker, records its heartbeat, and takes back the tasks of workers that have died."""

    def __init__(self, settings: Settings, queue: TaskQueue) -> None:
        self.settings = settings
        self.queue = queue
        self.redis = connect(settings)
        self.scripts = {name: self.redis.register_script(lua_script(name)) for name in _SCRIPTS}
        self.unsent_tasks: list[str] = []
        """Tasks that this process opened, and could not put in the queue."""

    @contextmanager
    def lease(self, task: str) -> Iterator["Lease | None"]:
        """Yields a lease that is renewed while the context is open, or None if the task is done, taken or cancelled."""
        run, chunk = split_task(task)
        attempt = self.scripts["claim"](args=[run, chunk, self.settings.lease_seconds])
        if not attempt:
            yield None
            return
        lease = Lease(self, run, chunk, attempt)
        released = threading.Event()
        threading.Thread(target=lease.renew_until, args=[released], daemon=True).start()
        try:
            yield lease
        finally:
            released.set()

    def request(self, run: str) -> RunRequest | None:
        """Returns what a run computes, or None if it has ended."""
        kind, request_json = self.redis.hmget(f"saltus:run:{run}", ["kind", "request"])
        if isinstance(kind, bytes) and isinstance(request_json, bytes):
            return RunRequest(kind.decode(), request_json)
        return None

    def heartbeat(self, worker: str, processes: int, valid_seconds: float) -> None:
        """Records that a worker is listening with this many processes. It counts until `valid_seconds` from now."""
        self.scripts["heartbeat"](args=[worker, processes, valid_seconds])

    def worker_processes(self) -> int:
        """Returns the number of computing processes that are listening, apart from desk workers."""
        return int(self.scripts["heartbeat"]())

    def reap(self) -> None:
        """Sends again each task whose lease has expired or whose message was lost, and forgets old jobs."""
        outbox = self.scripts["reap"](
            args=[
                self.settings.lease_seconds,
                self.settings.job_retention_seconds,
                self.settings.max_kept_jobs,
                _MAX_ATTEMPTS,
                _WORKER_LOST.model_dump_json(),
            ]
        )
        self.queue.send(outbox)


@dataclass(frozen=True)
class Lease:
    """One attempt at a task. Once the lease is lost, Redis ignores its writes."""

    store: TaskStore
    run: str
    chunk: str
    attempt: int
    _lost: threading.Event = field(default_factory=threading.Event)

    def renew_until(self, released: threading.Event) -> None:
        """Renews the lease at every heartbeat until `released` is set. It blocks, so it needs a thread of its own."""
        settings = self.store.settings
        while not released.wait(settings.heartbeat_seconds):
            with suppress(redis.RedisError):
                if not self._call("renew", settings.lease_seconds):
                    self._lost.set()

    def raise_if_lost(self) -> None:
        """Raises LeaseLost if a renewal has been refused. It does not call Redis, so a long chunk can poll it often."""
        if self._lost.is_set():
            raise LeaseLost

    def save_outcome(self, outcome_json: str) -> Checkpoint | None:
        """Stores this chunk's outcome. Returns a checkpoint if it is the next to absorb: the caller must then do so."""
        reply = self._write("save_outcome", outcome_json)
        if not reply:
            return None
        state, age_seconds, outcomes = reply
        return Checkpoint(state.decode(), float(age_seconds), decode_pairs(outcomes))

    def save_state(
        self, state_json: str, progress_json: str, ledger_entries: list[Any], next_chunks: list[str]
    ) -> dict[str, str]:
        """Saves the run's state, sends the tasks of its next chunks, and returns an empty dictionary.

        If the first of those chunks is done already, it saves nothing, and returns the outcomes to absorb by chunk.
        """
        outbox, outcomes = self._write(
            "save_state", state_json, progress_json, json.dumps(ledger_entries), *next_chunks
        )
        self.store.unsent_tasks += self.store.queue.send(outbox)
        return decode_pairs(outcomes)

    def saved_ledger(self) -> list[Any]:
        """Returns the ledger entries of all the run's earlier saves, in order."""
        saves = self.store.redis.lrange(f"saltus:run:{self.run}:ledger", 0, -1)
        return [entry for entries in saves for entry in json.loads(entries)]

    def succeed(self, progress_json: str, result_json: str, *, cacheable: bool) -> None:
        """Ends the run, and gives each of its jobs the result."""
        should_cache = cacheable and len(result_json) < _MAX_CACHED_RESULT
        cache_bytes = self.store.settings.cache_bytes if should_cache else 0
        self._write("succeed", progress_json, result_json, cache_bytes)

    def fail(self, code: str, message: str) -> None:
        """Ends the run, and gives each of its jobs the error."""
        log.warning("job failed", extra={"job_id": self.run, "code": code})
        self._write("fail", Failure(code=code, message=message).model_dump_json())

    def _call(self, script: str, *arguments: str | float) -> Any:
        return self.store.scripts[script](args=[self.run, self.chunk, self.attempt, *arguments])

    def _write(self, script: str, *arguments: str | float) -> Any:
        """Calls a script that is safe to repeat. It waits out a restart of Redis, which would else cost an attempt."""
        deadline = time.monotonic() + self.store.settings.lease_seconds
        while True:
            try:
                return self._call(script, *arguments)
            except (redis.ConnectionError, redis.TimeoutError):
                if time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_SECONDS)
