"""The workers' side of the job store. A task is held by a lease, and only its latest attempt can write."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import redis

from workers.connections import connect, pairs, script
from workers.queue import Queue
from workers.records import Failure
from workers.settings import Settings

START = "start"
"""The name of a run's first task, which is sent before its chunks are known."""

_ATTEMPTS = 3
_LARGEST_CACHED = 4 * 2**20  # a hit is checked inside Redis, which serves nobody else meanwhile
_WORKER_LOST = Failure(
    code="worker_lost",
    message=f"A worker died {_ATTEMPTS} times on one piece of this job. It may need more memory than a worker has.",
)
_SCRIPTS = ("claim", "renew", "deposit", "save", "succeed", "fail", "reap", "beat")

log = logging.getLogger("saltus")


class LeaseLost(Exception):
    """The task was cancelled, or given to another worker."""


class Turn(NamedTuple):
    """Given to the worker whose chunk is the next to absorb."""

    state: str
    seconds_since_saved: float
    outcomes: dict[str, str]


class Store:
    def __init__(self, settings: Settings, queue: Queue) -> None:
        self.settings, self.queue, self.redis = settings, queue, connect(settings)
        self.scripts = {name: self.redis.register_script(script(name)) for name in _SCRIPTS}
        self.unsent: list[str] = []
        """Tasks that this process opened, and could not put in the queue."""

    @contextmanager
    def lease(self, task: str) -> Iterator["Lease | None"]:
        """None if the task has been done, taken or cancelled."""
        run, chunk = task.split("/")
        attempt = self.scripts["claim"](args=[run, chunk, self.settings.lease_seconds])
        if not attempt:
            yield None
            return
        lease, over = Lease(self, run, chunk, attempt), threading.Event()

        def keep() -> None:
            while not over.wait(self.settings.heartbeat_seconds):
                with suppress(redis.RedisError):
                    if not self.scripts["renew"](args=[run, chunk, attempt, self.settings.lease_seconds]):
                        lease.lost.set()

        threading.Thread(target=keep, daemon=True).start()
        try:
            yield lease
        finally:
            over.set()

    def request(self, run: str) -> tuple[str, bytes] | None:
        """Its kind and its JSON, unless the run has ended."""
        kind, request = self.redis.hmget(f"saltus:run:{run}", ["kind", "request"])
        return (kind.decode(), request) if isinstance(kind, bytes) and isinstance(request, bytes) else None

    def beat(self, name: str, processes: int, seconds: float) -> None:
        self.scripts["beat"](args=[name, processes, seconds])

    def processes(self) -> int:
        """Of all the workers that are listening."""
        return int(self.scripts["beat"]())

    def reap(self) -> None:
        s = self.settings
        limits = [s.lease_seconds, 3600 * s.job_retention_hours, s.max_kept_jobs, _ATTEMPTS]
        self.queue.send(self.scripts["reap"](args=[*limits, _WORKER_LOST.model_dump_json()]))


@dataclass(frozen=True)
class Lease:
    store: Store
    run: str
    chunk: str
    attempt: int
    lost: threading.Event = field(default_factory=threading.Event)

    def poll(self) -> None:
        if self.lost.is_set():
            raise LeaseLost

    def _write(self, name: str, *arguments: str | int) -> Any:
        """Waits out a restart of Redis, so that it does not cost the task an attempt. Each script is safe to repeat."""
        deadline = time.monotonic() + self.store.settings.lease_seconds
        while True:
            try:
                return self.store.scripts[name](args=[self.run, self.chunk, self.attempt, *arguments])
            except (redis.ConnectionError, redis.TimeoutError):
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)

    def deposit(self, outcome: str) -> Turn | None:
        turn = self._write("deposit", outcome)
        return Turn(turn[0].decode(), float(turn[1]), dict(pairs(turn[2]))) if turn else None

    def save(self, state: str, progress: str, entries: list[Any], chunks: list[str]) -> dict[str, str]:
        """Opens the chunks; or, if the first is done already, saves nothing and returns the outcomes to absorb."""
        tasks, outcomes = self._write("save", state, progress, json.dumps(entries), *chunks)
        self.store.unsent += self.store.queue.send(tasks)
        return dict(pairs(outcomes))

    def ledger(self) -> list[Any]:
        """All the entries that have been saved."""
        saved = self.store.redis.lrange(f"saltus:run:{self.run}:ledger", 0, -1)
        return [entry for entries in saved for entry in json.loads(entries)]

    def succeed(self, progress: str, result: str, cache: bool) -> None:
        cache = cache and len(result) < _LARGEST_CACHED
        self._write("succeed", progress, result, int(cache * self.store.settings.cache_megabytes * 2**20))

    def fail(self, code: str, message: str) -> None:
        log.warning("job failed", extra={"job_id": self.run, "code": code})
        self._write("fail", Failure(code=code, message=message).model_dump_json())
