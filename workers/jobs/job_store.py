"""The callers' side of the jobs in Redis: submit, read, wait, list and cancel."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Literal, Self

from redis import OutOfMemoryError, RedisError

from workers.jobs.contracts import JobPage, Kind, Status
from workers.jobs.job_record import JobRecord, read_job
from workers.jobs.submission import Submission, new_job_id
from workers.settings import MEGABYTE, Settings
from workers.store.blobs import StoredBlob
from workers.store.connections import connect_async
from workers.store.desks import Desk, DeskFull
from workers.store.durability import make_durable
from workers.store.errors import logging_redis_errors
from workers.store.keys import key_of
from workers.store.scripts import decode_pairs, run_script

_RECHECK_SECONDS = 0.5  # a waiter also reads its job this often: an announcement is lost while we reconnect
_FIRST_RECHECK_SECONDS, _RECHECK_GROWTH = 0.002, 1.4  # where Redis allows no subscription
_READ_LATER = ("risk", "calibrate")  # these kinds are made durable even if the reply holds their result
_RECANCEL_SECONDS = 0.01


class NoSuchJob(LookupError):
    """No job has this id, or it has been forgotten."""


class QueueFull(Exception):
    """The desk has as many unfinished jobs of one priority, or as many bytes of their requests, as the settings allow."""


async def _stop(task: asyncio.Task[None]) -> None:
    """Cancels a task until it ends: under Python 3.11, redis-py loses a cancellation that comes as it sends."""
    while task.cancel():
        await asyncio.wait([task], timeout=_RECANCEL_SECONDS)


class JobStore:
    """Submits, reads and cancels jobs. Use it as `async with JobStore(settings).running() as jobs`."""

    def __init__(self, settings: Settings) -> None:
        self.redis = connect_async(settings)
        self.shutting_down = False
        self._settings = settings
        self._is_subscribed = False
        self._waiters: dict[str, set[asyncio.Event]] = defaultdict(set)  # by job id
        self._announced: dict[
            str, JobRecord
        ] = {}  # awaited jobs whose whole record came with the announcement of their end

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        """Listens for jobs that end while the context is open, and closes the connections afterwards."""
        listener = asyncio.create_task(self._keep_listening())
        try:
            yield self
        finally:
            await _stop(listener)
            await self.redis.aclose()

    async def submit(self, submission: Submission, wait_seconds: float = 0) -> JobRecord:
        """Makes a job, and returns it once it has ended or the wait is over. It will then end, whatever crashes."""
        settings, job_id = self._settings, new_job_id()
        megabytes = (settings.max_results_megabytes, settings.max_stored_megabytes)
        arguments = submission.script_arguments(
            job_id, (settings.max_queued_jobs, *(MEGABYTE * each for each in megabytes), settings.cache_bytes)
        )
        with self._watch(job_id) as wake_up:
            try:
                reply = await run_script(self.redis, "submit", *arguments)
            except OutOfMemoryError:
                await self.redis.unlink(submission.request.staging_key)
                raise
            if isinstance(reply, bytes):
                raise QueueFull if reply == b"queue_full" else DeskFull
            job = await self._wait_for_end(Desk(settings, submission.desk), JobRecord.of(reply), wake_up, wait_seconds)
        if not job.ended or job.kind in _READ_LATER:
            await asyncio.to_thread(make_durable, settings, key_of("job", job.id), "status", job.status * job.ended)
        return job

    async def get(self, desk: Desk, job_id: str, wait_seconds: float = 0) -> JobRecord:
        """Returns the job once it has ended or the wait is over."""
        with self._watch(job_id) as wake_up:
            return await self._wait_for_end(desk, await self._read(desk, job_id), wake_up, wait_seconds)

    async def cancel(self, desk: Desk, job_id: str, *, forget: bool = False) -> JobRecord:
        """Cancels the job unless it has ended, and returns it. One that is to be forgotten comes with no result."""
        reply = await run_script(self.redis, "cancel", desk.name, job_id, int(forget))
        if not reply:
            raise NoSuchJob(job_id)
        job, key = JobRecord.of(reply), key_of("job", job_id)
        if forget or job.status == "cancelled":
            await asyncio.to_thread(make_durable, self._settings, key, *(() if forget else ("status", job.status)))
        return await self._read(desk, job_id) if job.needs_upgrade and not forget else job

    async def blob(self, job: JobRecord, field: Literal["request_text", "overview_text"]) -> StoredBlob | None:
        """Returns the blob of a job's request, or of a large risk run's overview; or None if it has none."""
        return StoredBlob.of(await run_script(self.redis, "read_blob", job.fields.get(field, "")))

    async def list_jobs(
        self, desk: Desk, limit: int, cursor: int | None = None, kind: Kind | None = None, status: Status | None = None
    ) -> JobPage:
        """Returns up to `limit` jobs, newest first. With no cursor, the page starts at the newest of all."""
        job_hashes, next_cursor = await run_script(
            self.redis, "list_jobs", desk.name, cursor or "+inf", limit, kind or "", status or ""
        )
        summaries = []
        for job_hash in job_hashes:
            with suppress(ValueError):  # a damaged job hides no other
                summaries.append(JobRecord(decode_pairs(job_hash)).summary())
        return JobPage(jobs=summaries, next_cursor=int(next_cursor) or None)

    async def counts(self) -> dict[str, float]:
        """Returns the whole service's counters and gauges, by name. A counter that has never risen is absent."""
        counts = decode_pairs(await run_script(self.redis, "counts")) | {
            "worker_processes": await self.worker_processes()
        }
        return {name: float(value) for name, value in counts.items()}

    async def worker_processes(self) -> int:
        """Returns the number of computing processes that are listening, apart from desk workers."""
        return int(await run_script(self.redis, "heartbeat"))

    def release_waiters(self) -> None:
        """Ends every wait for a shutdown, so that each caller gets its job as it stands."""
        self.shutting_down = True
        for job_id in self._waiters:
            self._wake_waiters(job_id)

    async def _read(self, desk: Desk, job_id: str) -> JobRecord:
        reply = await run_script(self.redis, "read_job", desk.name, job_id)
        job = JobRecord.of(reply) if reply else None
        if job and job.needs_upgrade:
            job = await asyncio.to_thread(read_job, desk, job_id)
        if job is None:
            raise NoSuchJob(job_id)
        return job

    async def _wait_for_end(self, desk: Desk, job: JobRecord, wake_up: asyncio.Event, seconds: float) -> JobRecord:
        loop = asyncio.get_running_loop()
        deadline, pause = loop.time() + seconds, _FIRST_RECHECK_SECONDS
        while not job.ended and not self.shutting_down and loop.time() < deadline:
            pause = _RECHECK_SECONDS if self._is_subscribed else min(_RECHECK_GROWTH * pause, _RECHECK_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(deadline, loop.time() + pause)):
                    await wake_up.wait()
            wake_up.clear()
            # The job has been accepted: should Redis go away now, the caller still needs its id.
            with logging_redis_errors():
                job = self._announced.get(job.id) or await self._read(desk, job.id)
        return job

    @contextmanager
    def _watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """Yields an event that is set when the job ends. Enter it before reading the job, so that no end is missed."""
        wake_up = asyncio.Event()
        self._waiters[job_id].add(wake_up)
        try:
            yield wake_up
        finally:
            self._waiters[job_id].remove(wake_up)
            if not self._waiters[job_id]:
                del self._waiters[job_id]
                self._announced.pop(job_id, None)

    def _wake_waiters(self, job_id: str) -> None:
        for wake_up in self._waiters.get(job_id, ()):
            wake_up.set()

    async def _keep_listening(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                await self._listen()
            self._is_subscribed = False
            await asyncio.sleep(_RECHECK_SECONDS)

    async def _listen(self) -> None:
        """Wakes the waiters of each job that ends. They share this subscription, so that none holds a connection."""
        async with self.redis.pubsub() as subscription:
            await subscription.subscribe(key_of("ended"))
            while True:
                message = await subscription.get_message(timeout=_RECHECK_SECONDS)
                if message and message["type"] == "message":
                    self._on_announcement(message["data"])
                elif message:
                    self._is_subscribed = True

    def _on_announcement(self, announcement: bytes) -> None:
        first_line, _, other_lines = announcement.partition(b"\n")
        job_id = first_line.decode()
        if other_lines and job_id in self._waiters:
            self._announced[job_id] = JobRecord.announced(other_lines)
        self._wake_waiters(job_id)
