"""The caller's side of the job store: submit, read, wait, list and cancel."""

import asyncio
import hashlib
import secrets
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, Self

from redis import RedisError

from saltus.version import ENGINE_VERSION
from workers.connections import connect_async, pairs, script
from workers.queue import Queue
from workers.records import JobPage, Kind, Priority, Record, Status
from workers.settings import Settings

_RECHECK_SECONDS = 0.5  # an announcement is lost if it is made while we reconnect


class NoSuchJob(LookupError):
    pass


class QueueFull(Exception):
    pass


def new_job(kind: Kind, request: str, priority: Priority, fresh: bool, most_queued: int = 2**53) -> list[Any]:
    """The arguments of submit.lua, of which the first is the job's id. `request` is canonical JSON."""
    key = hashlib.sha256(f"{ENGINE_VERSION}\n{kind}\n{request}".encode()).hexdigest()
    return [secrets.token_hex(16), kind, key, request, priority, int(fresh), most_queued]


class Jobs:
    def __init__(self, settings: Settings) -> None:
        self.redis, self._most_queued = connect_async(settings), settings.max_queued_jobs
        self._queue, self._sender = Queue(settings), ThreadPoolExecutor(1, "send")
        self._scripts = {
            name: self.redis.register_script(script(name)) for name in ("submit", "cancel", "page", "beat", "counts")
        }
        self._waiters: dict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

    def release_waiters(self) -> None:
        """For a shutdown: every caller gets its job as it stands."""
        self.closing = True
        for waiters in self._waiters.values():
            for waiter in waiters:
                waiter.set()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        listener = asyncio.create_task(self._listen())
        try:
            yield self
        finally:
            listener.cancel()
            self._sender.shutdown(wait=False, cancel_futures=True)
            await self.redis.aclose()

    async def _listen(self) -> None:
        """One subscription wakes every waiter, so that none of them holds a connection."""
        while True:
            with suppress(RedisError, OSError):
                async with self.redis.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe("saltus:ended")
                    while True:
                        if message := await subscription.get_message(timeout=_RECHECK_SECONDS):
                            for waiter in self._waiters.get(message["data"].decode(), ()):
                                waiter.set()
            await asyncio.sleep(_RECHECK_SECONDS)

    @contextmanager
    def _watch(self, job_id: str) -> Iterator[asyncio.Event]:
        ended = asyncio.Event()
        self._waiters[job_id].add(ended)
        try:
            yield ended
        finally:
            self._waiters[job_id].remove(ended)
            if not self._waiters[job_id]:
                del self._waiters[job_id]

    async def submit(self, kind: Kind, request: str, priority: Priority, fresh: bool, wait: float = 0) -> Record:
        """Once this returns, the job will end, whatever crashes."""
        job = new_job(kind, request, priority, fresh, self._most_queued)
        with self._watch(job[0]) as ended:
            if not (accepted := await self._scripts["submit"](args=job)):
                raise QueueFull
            self.send(accepted[1])
            return await self._wait(Record(dict(pairs(accepted[0]))), ended, wait)

    def send(self, tasks: list[bytes]) -> None:
        """Off the event loop, because Celery blocks."""
        if tasks:
            self._sender.submit(self._queue.send, tasks)

    async def get(self, job_id: str, wait: float = 0) -> Record:
        with self._watch(job_id) as ended:
            return await self._wait(await self._read(job_id), ended, wait)

    async def _wait(self, job: Record, ended: asyncio.Event, seconds: float) -> Record:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + seconds
        while not job.ended and not self.closing and loop.time() < deadline:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(deadline, loop.time() + _RECHECK_SECONDS)):
                    await ended.wait()
            ended.clear()
            # The job has been accepted: should Redis go away now, the caller still needs its id.
            with suppress(RedisError):
                job = await self._read(job.fields["id"])
        return job

    async def _read(self, job_id: str) -> Record:
        fields = await self.redis.hgetall(f"saltus:job:{job_id}")
        return _record(job_id, [part for pair in fields.items() for part in pair])

    async def cancel(self, job_id: str) -> Record:
        return _record(job_id, await self._scripts["cancel"](args=[job_id]))

    async def page(self, cursor: int | None, limit: int, kind: Kind | None, status: Status | None) -> JobPage:
        jobs, following = await self._scripts["page"](args=[cursor or "+inf", limit, kind or "", status or ""])
        return JobPage(jobs=[Record(dict(pairs(job))).summary() for job in jobs], next_cursor=int(following) or None)

    async def counts(self) -> dict[str, float]:
        found = {name: float(value) for name, value in pairs(await self._scripts["counts"]())}
        return found | {"worker_processes": await self.worker_processes()}

    async def worker_processes(self) -> int:
        return int(await self._scripts["beat"]())


def _record(job_id: str, fields: list[Any]) -> Record:
    if not fields:
        raise NoSuchJob(job_id)
    return Record(dict(pairs(fields)))
