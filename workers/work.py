"""What a worker does with one task: compute a chunk and, if it is the next in order, advance its run.

To advance a run is to absorb the outcomes that have arrived, and then to finish it or send its next tasks. The workers
take turns at that, so no process coordinates a run, and no task waits for another.
"""

import json
import logging
import math
import time
from functools import lru_cache
from itertools import islice
from typing import Any, TypeAlias

from redis import RedisError

from saltus import engine
from saltus.computation import Chunk, Computation
from saltus.errors import InvalidRequest, NumericalError
from workers.leases import START, Lease, LeaseLost, TaskStore
from workers.queue import split_task
from workers.records import REQUEST_TYPES
from workers.tables import RedisTableCache

AnyComputation: TypeAlias = Computation[Any, Any]

_FIRST_TASK_SECONDS = 0.03  # a run's first task goes on by itself for this long, so that a short job is one task
_OPEN_CHUNKS_PER_PROCESS = 7  # so that one slow chunk does not leave the other processes idle
_SPARE_OPEN_CHUNKS = 2  # so that a run goes on even when no worker's heartbeat is on record
_KEPT_COMPUTATIONS = 4  # a process keeps those of its latest runs, so that it need not plan again for every chunk

log = logging.getLogger("saltus")


class TaskRunner:
    """Performs tasks, one at a time, in a worker's process."""

    def __init__(self, store: TaskStore) -> None:
        self._store = store
        self._tables = RedisTableCache(store.redis, store.settings.cache_bytes)
        self._kept_computation = lru_cache(maxsize=_KEPT_COMPUTATIONS)(self._new_computation)

    def perform(self, task: str) -> None:
        """Performs a task, and then any that it opened and could not send, as happens when Redis is full."""
        self._store.unsent_tasks = [task]
        try:
            while self._store.unsent_tasks:
                with self._store.lease(self._store.unsent_tasks.pop(0)) as lease:
                    if lease:
                        self._attempt(lease)
        except RedisError as error:
            run, _ = split_task(task)
            log.warning("Redis is away, so a task is left to the reaper: %s", error, extra={"job_id": run})

    def _attempt(self, lease: Lease) -> None:
        """Works on a leased task, and fails its run if the computation raises."""
        try:
            if lease.chunk == START:
                self._start_run(lease)
            else:
                self._compute_chunk(lease)
        except LeaseLost:
            return
        except RedisError:
            raise
        except NumericalError as error:
            lease.fail("not_finite", str(error))
        except InvalidRequest as error:
            lease.fail("invalid_request", str(error))
        except Exception as error:  # a fault of ours would only repeat itself, so it is not tried again
            log.exception("a job raised", extra={"job_id": lease.run})
            lease.fail("internal_error", f"The computation raised {type(error).__name__}. The worker's log has more.")

    def _new_computation(self, run: str) -> AnyComputation | None:
        """Returns a run's computation in its first state, or None if the run has ended."""
        stored = self._store.request(run)
        if stored is None:
            return None
        request = REQUEST_TYPES[stored.kind].model_validate_json(stored.json)
        computation = engine.computation(request, self._tables)
        computation.max_seconds = min(computation.max_seconds or math.inf, self._store.settings.max_job_seconds)
        return computation

    def _start_run(self, lease: Lease) -> None:
        """Computes a run's first chunks here, while they are quick and there is nothing to share out."""
        computation = self._new_computation(lease.run)  # a kept one may be past its first state
        if computation is None:
            return
        started = time.perf_counter()
        while _has_one_pending_chunk(computation) and not computation.finished:
            computation.advance()
            if time.perf_counter() - started > _FIRST_TASK_SECONDS:
                break
        self._advance_run(lease, computation, outcomes={}, elapsed_seconds=0.0)

    def _compute_chunk(self, lease: Lease) -> None:
        computation = self._kept_computation(lease.run)
        if computation is None:
            return
        started = time.perf_counter()
        outcome = computation.compute(_parse_chunk(lease.chunk))
        seconds = time.perf_counter() - started
        checkpoint = lease.save_outcome(json.dumps([seconds, outcome]))
        if checkpoint:
            computation.restore(checkpoint.state_json)
            self._advance_run(lease, computation, checkpoint.outcomes, checkpoint.age_seconds)

    def _advance_run(
        self, lease: Lease, computation: AnyComputation, outcomes: dict[str, str], elapsed_seconds: float
    ) -> None:
        """Absorbs outcomes, then finishes the run or saves it. `elapsed_seconds` have passed since its last save."""
        while True:
            elapsed_seconds = _absorb_in_order(computation, outcomes, elapsed_seconds)
            if computation.finished:
                _finish_run(lease, computation)
                return
            outcomes = self._save_run(lease, computation)
            if not outcomes:
                return

    def _save_run(self, lease: Lease, computation: AnyComputation) -> dict[str, str]:
        """Saves the run and opens its next chunks; or, if the first is done already, returns the outcomes to absorb."""
        progress_json = computation.progress().model_dump_json()
        max_open_chunks = _OPEN_CHUNKS_PER_PROCESS * self._store.worker_processes() + _SPARE_OPEN_CHUNKS
        next_chunks = [_chunk_name(chunk) for chunk in islice(computation.pending(), max_open_chunks)]
        return lease.save_state(computation.state.model_dump_json(), progress_json, computation.ledger, next_chunks)


def _absorb_in_order(computation: AnyComputation, outcomes: dict[str, str], elapsed_seconds: float) -> float:
    """Absorbs outcomes until the next one is missing. Returns the part of `elapsed_seconds` that was not charged.

    The computation is charged each chunk's own time, but no more in all than has elapsed. So chunks that ran side by
    side count once, and time spent in a queue or in an outage does not count.
    """
    while not computation.finished:
        chunk = next(computation.pending())
        outcome_json = outcomes.get(_chunk_name(chunk))
        if outcome_json is None:
            break
        chunk_seconds, outcome = json.loads(outcome_json)
        computation.absorb(chunk, outcome)
        charged_seconds = min(chunk_seconds, elapsed_seconds)
        computation.spend(charged_seconds)
        elapsed_seconds -= charged_seconds
    return elapsed_seconds


def _finish_run(lease: Lease, computation: AnyComputation) -> None:
    progress_json = computation.progress().model_dump_json()
    if computation.ledger:  # it holds only the entries since the last save
        computation.ledger[:0] = lease.saved_ledger()
    result_json = computation.result().model_dump_json()
    lease.succeed(progress_json, result_json, cacheable=not computation.state.cut_short)
    log.info("job succeeded", extra={"job_id": lease.run, "seconds": computation.state.seconds})


def _has_one_pending_chunk(computation: AnyComputation) -> bool:
    first_two = list(islice(computation.pending(), 2))
    return len(first_two) == 1


def _chunk_name(chunk: Chunk) -> str:
    return ".".join(map(str, chunk))


def _parse_chunk(name: str) -> Chunk:
    if not name:
        return ()
    return tuple(map(int, name.split(".")))
