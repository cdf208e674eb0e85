"""The workers' side of the jobs in Redis. A task is held under a lease, and only its latest attempt can write."""

import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import redis
from pydantic_core import from_json, to_json

from saltus.contracts.results import Notice, Progress
from workers.jobs.contracts import Failure, Kind
from workers.records.marking import Marking
from workers.records.record import WARNINGS, Write
from workers.settings import MEGABYTE, Settings
from workers.store.blobs import StagedBlob, StoredBlob, stage
from workers.store.connections import connect
from workers.store.desks import Desk
from workers.store.keys import DEFAULT_DESK, key_of
from workers.store.scripts import decode_pairs, run_script
from workers.worker.messages import CELERY_TASK, QUEUES, serialised_call

START = "start"
"""Stands for the chunk in a run's first task, which is sent before the chunks are known."""

FINISH = "finish"
"""Stands for the chunk in the last task of a run whose chunks were dropped at its time limit."""

OUT_OF_TIME = Failure(
    code="time_limit",
    message="The time limit came before any estimate: ask for less, or raise max_seconds or SALTUS_MAX_JOB_SECONDS.",
)

_MAX_LOSSES = 3  # a task that kills every worker that takes it must not come back for ever
_HEARTBEATS_TO_EXPIRY = 3  # a worker that is late with one heartbeat still counts as listening
_RETRY_SECONDS = 0.2  # the pause between tries at a write while Redis restarts
_SAVES_AT_A_TIME = 100  # a large book's ledger, read at once, would hold Redis up
_WORKER_LOST = Failure(
    code="worker_lost",
    message=f"A worker was killed {_MAX_LOSSES} times during one piece of this job. It may have run out of memory.",
)

T = TypeVar("T")

log = logging.getLogger("saltus")


def as_json(outcomes: Any) -> bytes:
    """Returns what chunks have given as JSON, with any NaN or infinity kept."""
    return to_json(outcomes, inf_nan_mode="constants")


class MarksChanged(Exception):
    """The marks that a calibration was to replace have changed since it read them, so nothing was written."""


class RunRequest(NamedTuple):
    kind: Kind
    json: bytes
    warnings: list[Notice]
    """About the records that it uses."""


class RunOutput(NamedTuple):
    """What is stored when a run succeeds."""

    result_json: bytes
    overview_json: bytes | None
    outcome: str
    """Its result, in a few words."""
    marks: Write
    """The write of a calibration's fit as marks, which is made in the same atomic step."""


class Checkpoint(NamedTuple):
    """All that a worker needs to advance a run."""

    state_json: str
    """The computation's state, as it was last saved."""
    age_seconds: float
    """How long ago that was."""
    outcomes: dict[str, str]
    """The outcomes that have not been absorbed, as JSON, by the name of their chunk."""


class TaskStore:
    """Leases tasks to one worker, records its heartbeat, and takes back the tasks of workers that have died."""

    def __init__(self, settings: Settings, worker: str) -> None:
        self.settings = settings
        self.redis = connect(settings)
        self._worker = worker

    def call(self, script: str, *arguments: str | bytes | float) -> Any:
        """Runs one of the scripts in `lua/`, and returns its reply."""
        return run_script(self.redis, script, *arguments)

    def claim(self, *, is_desk_worker: bool = False) -> "Lease | None":
        """Returns a lease on the task whose turn it is, which the caller must keep renewing; or None if none waits."""
        reply = self.call("claim", self._worker, self.settings.lease_seconds, "desk" if is_desk_worker else "worker")
        if not reply:
            return None
        task, attempt, run_seconds, run_description = reply
        run, chunk = task.decode().split("/")
        return Lease(self, run, chunk, attempt, float(run_seconds), run_description)

    def ended_runs(self, runs: list[str]) -> list[str]:
        """Returns those of the runs that have ended."""
        are_live = self.redis.smismember(key_of("runs"), runs) if runs else []
        return [run for run, is_live in zip(runs, are_live, strict=True) if not is_live]

    def heartbeat(self, processes: int, is_listening: bool = True) -> None:
        """Records that the worker is listening with this many processes, or that it no longer is."""
        valid_seconds = _HEARTBEATS_TO_EXPIRY * self.settings.heartbeat_seconds if is_listening else 0
        self.call("heartbeat", self._worker, processes, valid_seconds)

    def is_listening(self, processes: int) -> bool:
        """Returns whether Redis has a heartbeat of this worker, with this many processes."""
        return self.redis.zscore(key_of("workers"), f"{processes}@{self._worker}") is not None

    def worker_processes(self) -> int:
        """Returns the number of computing processes that are listening, apart from desk workers."""
        return int(self.call("heartbeat"))

    def all_are_busy(self) -> bool:
        """Returns whether a task that was sent now would have to wait."""
        return bool(self.redis.zcard(key_of("leases")) > self.worker_processes())

    def leave(self) -> None:
        """Gives back all of the worker's tasks, at no cost to their jobs."""
        self.call("leave", self._worker)

    def reap(self) -> None:
        """Takes back each task whose lease has expired, replaces lost messages, and forgets what is old."""
        settings = self.settings
        messages = json.dumps({queue: serialised_call(CELERY_TASK, queue) for queue in QUEUES})
        self.call("reap", settings.lease_seconds, _MAX_LOSSES, _WORKER_LOST.model_dump_json(), messages)
        job_seconds, max_bytes = 3600 * settings.job_retention_hours, MEGABYTE * settings.max_results_megabytes
        run_seconds = max(86400 * settings.run_retention_days, job_seconds)
        self.call("forget", job_seconds, settings.max_kept_jobs, max_bytes, run_seconds)
        self.call("forget_versions", 86400 * settings.version_retention_days)


@dataclass(frozen=True)
class Lease:
    """One attempt at a task. Once the lease is lost, Redis ignores its writes."""

    store: TaskStore
    run: str
    chunk: str
    attempt: int
    run_seconds: float
    """How much of its time limit the run had used when the task was claimed."""
    run_description: list[Any] | None
    """The reply of `describe_run`, if it came with the claim."""

    def request(self) -> RunRequest | None:
        """Returns what the run computes, or None if it has ended."""
        reply = self.run_description or self.store.call("read_run", self.run)
        if not reply:
            return None
        kind, description, warnings = reply
        blob = StoredBlob.of(description)
        assert blob, "a run holds its request"
        return RunRequest(kind.decode(), blob.read(self.store.redis), WARNINGS.validate_json(warnings))

    def renew(self) -> bool:
        """Extends the lease. Returns False if it has been lost."""
        return bool(self._call("renew", self.store.settings.lease_seconds))

    def give_way(self) -> bool:
        """Gives the task up, to be run again later, if a new request is waiting. Returns whether it did."""
        return bool(self._call("give_way"))

    def overrun(self) -> None:
        """Ends a run at its time limit with what it has absorbed, dropping this chunk and any other that is open."""
        self._call("overrun", OUT_OF_TIME.model_dump_json())

    def save_outcome(self, outcome_json: bytes) -> Checkpoint | None:
        """Stores this chunk's outcome. Returns a checkpoint if it is the next to absorb: the caller must then do so."""
        reply = self._write("save_outcome", outcome_json)
        if not reply:
            return None
        state, age_seconds, outcomes = reply
        return Checkpoint(state.decode(), float(age_seconds), decode_pairs(outcomes))

    def save_state(
        self, state_json: str, seconds: float, progress_json: str, ledger_entries: list[Any], next_chunks: list[str]
    ) -> dict[str, str]:
        """Saves the run's state, sends the tasks of its next chunks, and returns an empty dictionary.

        If the first of those chunks is done already, it saves nothing, and returns the outcomes to absorb by chunk.
        """
        outcomes = self._write("save_state", state_json, seconds, progress_json, as_json(ledger_entries), *next_chunks)
        return decode_pairs(outcomes)

    def saved_state(self) -> str | None:
        """Returns the run's state as it was last saved, or None if the run has ended."""
        state = self.store.redis.hget(key_of("run", self.run), "state")
        return state.decode() if isinstance(state, bytes) else None

    def desk(self) -> Desk:
        """Returns the desk whose run it is."""
        name = self._retrying(lambda: self.store.redis.hget(key_of("run", self.run), "desk"))
        return Desk(self.store.settings, name.decode() if isinstance(name, bytes) else DEFAULT_DESK)

    def marking(self) -> Marking:
        """Returns who submitted a calibration with `store_as`, and the version of the marks at that time."""
        return Marking.model_validate_json(self.store.redis.hget(key_of("run", self.run), "marking") or "{}")

    def saved_ledger(self) -> list[Any]:
        """Returns the ledger entries of all the run's earlier saves, in order."""
        key, entries = key_of("run", self.run, "ledger"), []
        for first in range(0, self.store.redis.llen(key), _SAVES_AT_A_TIME):
            for save in self.store.redis.lrange(key, first, first + _SAVES_AT_A_TIME - 1):
                entries += from_json(save)
        return entries

    def tell_progress(self, progress: Progress) -> None:
        """Shows how far a long chunk has come. It is only for show, so trouble with Redis is ignored."""
        with suppress(redis.RedisError):
            self._call("tell_progress", progress.model_dump_json())

    def succeed(self, desk: Desk, progress_json: str, ending: RunOutput, *, cacheable: bool) -> None:
        """Ends the run, and gives each of its jobs the result. Raises MarksChanged if its write of marks is out of date."""
        result = self._retrying(lambda: stage(desk, ending.result_json))
        overview = self._retrying(lambda: stage(desk, ending.overview_json) if ending.overview_json else StagedBlob())
        cache_bytes = self.store.settings.cache_bytes if cacheable else 0
        reply = self._write("succeed", progress_json, cache_bytes, ending.outcome, *result, *overview, *ending.marks)
        if reply == b"marks_changed":
            raise MarksChanged

    def fail(self, failure: Failure) -> None:
        """Ends the run, and gives each of its jobs the error."""
        log.warning("job failed", extra={"job_id": self.run, "code": failure.code})
        self._write("fail", failure.model_dump_json())

    def _call(self, script: str, *arguments: str | bytes | float) -> Any:
        return self.store.call(script, self.run, self.chunk, self.attempt, *arguments)

    def _write(self, script: str, *arguments: str | bytes | float) -> Any:
        return self._retrying(lambda: self._call(script, *arguments))

    def _retrying(self, write: Callable[[], T]) -> T:
        """Repeats a call for up to a lease's length while Redis restarts or fails over. It must be safe to repeat."""
        deadline = time.monotonic() + self.store.settings.lease_seconds
        while True:
            try:
                return write()
            except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError):
                if time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_SECONDS)
