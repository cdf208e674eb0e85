"""What a worker does with one task: compute a chunk and, if it is the next in order, advance its run.

To advance a run is to absorb the outcomes that have arrived, and then to finish it or send its next tasks. The workers
take turns at that, so no process coordinates a run, and no task waits for another.
"""

import logging
import math
import time
from contextlib import suppress
from itertools import islice

from pydantic_core import from_json
from redis import RedisError

from saltus import engine
from saltus.calibration.run import Calibration
from saltus.computation import Chunk
from saltus.contracts.base import Contract
from saltus.contracts.bulk import in_bulk
from saltus.contracts.prices import PricesRequest
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult
from saltus.errors import InvalidRequest, NumericalError
from workers.jobs.contracts import KINDS, Failure
from workers.jobs.overview import RiskOverview
from workers.jobs.summaries import describe_result
from workers.records.marking import marked
from workers.records.record import Write
from workers.store.blobs import SLICE_BYTES, BlobGone
from workers.store.desks import Desk
from workers.store.errors import logging_redis_errors
from workers.worker.computation_cache import AnyComputation, ComputationCache
from workers.worker.leases import FINISH, OUT_OF_TIME, START, Lease, MarksChanged, RunOutput, TaskStore, as_json
from workers.worker.table_cache import RedisTableCache
from workers.worker.watchdog import ActiveTask, LeaseLost, Watchdog

# A run's first task goes on by itself for so long, so that a short job is one task; and longer if no worker is free.
_FIRST_TASK_SECONDS, _FIRST_TASK_SECONDS_IF_BUSY = 0.03, 0.25
_OPEN_CHUNKS_PER_PROCESS = 7  # so that one slow chunk does not leave the other processes idle
_SPARE_OPEN_CHUNKS = 2  # so that a run goes on even when no worker's heartbeat is on record

log = logging.getLogger("saltus")


class TaskRunner:
    """Performs tasks, one at a time, in a worker's process."""

    def __init__(self, store: TaskStore, watchdog: Watchdog) -> None:
        self.store = store
        self._watchdog = watchdog
        self._tables = RedisTableCache(store.redis, store.settings.cache_bytes)
        self._computations = ComputationCache()

    def perform(self) -> None:
        """Performs the task whose turn it is, if any waits. If Redis fails meanwhile, the task is left to the reaper."""
        with logging_redis_errors():
            if lease := self.store.claim(is_desk_worker=self._watchdog.gives_way):
                with self._watchdog.watching(lease) as watched:
                    self._attempt(watched)
            self._computations.drop_ended(self.store)

    def _attempt(self, task: ActiveTask) -> None:
        """Works on a leased task, and fails its run if the computation raises."""
        lease = task.lease
        try:
            if lease.chunk == START:
                self._start_run(task)
            elif lease.chunk == FINISH:
                self._cut_run_short(task)
            else:
                self._compute_chunk(task)
        except (LeaseLost, BlobGone):
            self._computations.pop(lease.run, None)
        except RedisError:
            raise
        except NumericalError as error:
            lease.fail(Failure(code="not_finite", message=str(error)))
        except InvalidRequest as error:
            lease.fail(Failure(code="invalid_request", message=str(error)))
        except Exception as error:  # a fault of ours would only repeat itself, so it is not tried again
            log.exception("a job raised", extra={"job_id": lease.run})
            message = f"The computation raised {type(error).__name__}. The worker's log has more."
            lease.fail(Failure(code="internal_error", message=message))

    def _new_computation(self, task: ActiveTask) -> AnyComputation:
        """Builds a run's computation in its initial state, and caches it for the run's later chunks."""
        stored = task.lease.request()
        if stored is None:
            raise LeaseLost
        with in_bulk():
            request = KINDS[stored.kind].request.model_validate_json(stored.json)
        max_seconds = min(_own_time_limit(request), self.store.settings.max_job_seconds)
        with task.within(math.inf if task.lease.chunk == FINISH else max_seconds):
            computation = engine.computation(request, self._tables, stored.warnings)
        computation.max_seconds = max_seconds
        self._computations[task.lease.run] = computation, len(stored.json)
        return computation

    def _computation(self, task: ActiveTask) -> AnyComputation:
        """Returns a run's computation from the cache, or builds it. Its state is whatever it was last left in."""
        cached = self._computations.get(task.lease.run)
        return cached[0] if cached else self._new_computation(task)

    def _start_run(self, task: ActiveTask) -> None:
        """Computes a run's first chunks here, while they are quick and sharing them out would gain nothing."""
        computation = self._new_computation(task)  # a kept one may be past its first state
        computation.on_progress = task.lease.tell_progress
        started = time.perf_counter()
        with task.within(computation.max_seconds):
            while not computation.finished and self._should_go_on(computation, time.perf_counter() - started):
                computation.advance()
        self._advance_run(task.lease, computation, outcomes={}, elapsed_seconds=0.0)

    def _should_go_on(self, computation: AnyComputation, seconds: float) -> bool:
        """Returns whether a run's first task, after so many seconds, should compute another chunk itself."""
        if seconds < _FIRST_TASK_SECONDS and len(list(islice(computation.pending(), 2))) == 1:
            return True
        return seconds < _FIRST_TASK_SECONDS_IF_BUSY and self.store.all_are_busy()

    def _compute_chunk(self, task: ActiveTask) -> None:
        lease = task.lease
        computation = self._computation(task)
        computation.on_progress = lease.tell_progress
        started = time.perf_counter()
        with task.within(computation.max_seconds):
            outcome = computation.compute(_parse_chunk(lease.chunk))
        seconds = time.perf_counter() - started
        checkpoint = lease.save_outcome(as_json([seconds, outcome]))
        if checkpoint:
            computation.restore(checkpoint.state_json)
            self._advance_run(lease, computation, checkpoint.outcomes, checkpoint.age_seconds)

    def _cut_run_short(self, task: ActiveTask) -> None:
        lease = task.lease
        computation, state_json = self._computation(task), lease.saved_state()
        if state_json is None:
            return
        computation.restore(state_json)
        computation.state.cut_short = True
        if computation.has_estimate:
            self._finish_run(lease, computation)
        else:
            lease.fail(OUT_OF_TIME)

    def _advance_run(
        self, lease: Lease, computation: AnyComputation, outcomes: dict[str, str], elapsed_seconds: float
    ) -> None:
        """Absorbs outcomes, then finishes the run or saves it. `elapsed_seconds` have passed since its last save."""
        while True:
            elapsed_seconds = _absorb_in_order(computation, outcomes, elapsed_seconds)
            if computation.finished:
                self._finish_run(lease, computation)
                return
            outcomes = self._save_run(lease, computation)
            if not outcomes:
                return

    def _save_run(self, lease: Lease, computation: AnyComputation) -> dict[str, str]:
        """Saves the run and opens its next chunks; or, if the first is done already, returns the outcomes to absorb."""
        state, progress_json = computation.state, computation.progress().model_dump_json()
        max_open_chunks = _OPEN_CHUNKS_PER_PROCESS * self.store.worker_processes() + _SPARE_OPEN_CHUNKS
        next_chunks = [_chunk_name(chunk) for chunk in islice(computation.pending(), max_open_chunks)]
        return lease.save_state(state.model_dump_json(), state.seconds, progress_json, computation.ledger, next_chunks)

    @in_bulk()
    def _finish_run(self, lease: Lease, computation: AnyComputation) -> None:
        self._computations.pop(lease.run, None)
        progress_json = computation.progress().model_dump_json()
        if lease.chunk != START:  # it holds only the entries since the last save
            computation.ledger[:0] = lease.saved_ledger()
        desk = lease.desk()
        while True:
            with suppress(MarksChanged):  # the next ending is made from the new ones
                ending = self._output(desk, lease, computation)
                lease.succeed(desk, progress_json, ending, cacheable=not computation.state.cut_short)
                break
        log.info("job succeeded", extra={"job_id": lease.run, "seconds": computation.state.seconds})

    def _output(self, desk: Desk, lease: Lease, computation: AnyComputation) -> RunOutput:
        result, marks, overview_json = computation.result(), Write(), None
        if isinstance(computation, Calibration) and (name := computation.request.store_as):
            result, marks = marked(desk, name, lease.marking(), result)
        result_json = result.model_dump_json().encode()
        if isinstance(result, RiskResult) and len(result_json) > SLICE_BYTES:
            overview_json = RiskOverview.of(result).model_dump_json().encode()
        return RunOutput(result_json, overview_json, describe_result(result), marks)


def _own_time_limit(request: Contract) -> float:
    """Returns the seconds that a request allows itself. Where there are many trades, `max_seconds` is for each."""
    accuracy = None if isinstance(request, RiskRequest | PricesRequest) else getattr(request, "accuracy", None)
    return (accuracy and accuracy.max_seconds) or math.inf


@in_bulk()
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
        chunk_seconds, outcome = from_json(outcome_json)
        computation.absorb(chunk, outcome)
        charged_seconds = min(chunk_seconds, elapsed_seconds)
        computation.spend(charged_seconds)
        elapsed_seconds -= charged_seconds
    return elapsed_seconds


def _chunk_name(chunk: Chunk) -> str:
    return ".".join(map(str, chunk))


def _parse_chunk(name: str) -> Chunk:
    return tuple(map(int, name.split("."))) if name else ()
