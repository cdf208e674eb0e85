"""One task: compute a chunk and, if it is the next in order, steer its run. No task waits for another."""

import json
import logging
import time
from functools import lru_cache
from itertools import islice
from typing import Any

from redis import RedisError

from saltus import engine
from saltus.computation import Chunk, Computation
from saltus.errors import InvalidRequest, NumericalError
from workers.leases import START, Lease, LeaseLost, Store, Turn
from workers.records import REQUESTS
from workers.tables import SharedTables

_ALONE_SECONDS = 0.03  # a task goes on by itself for this long, so that a short job is one task
_CHUNKS_AHEAD = 7  # for each process, so that one slow chunk does not leave the others idle

log = logging.getLogger("saltus")


def _name(chunk: Chunk) -> str:
    return ".".join(map(str, chunk))


class Work:
    def __init__(self, store: Store) -> None:
        self._store, self._tables = store, SharedTables(store)
        self._computation = lru_cache(maxsize=4)(self._build)

    def _build(self, run: str) -> Computation[Any, Any] | None:
        found = self._store.request(run)
        if found is None:
            return None
        computation = engine.computation(REQUESTS[found[0]].model_validate_json(found[1]), self._tables)
        computation.max_seconds = min(computation.max_seconds or float("inf"), self._store.settings.max_job_seconds)
        return computation

    def __call__(self, task: str) -> None:
        """A full Redis takes no messages, so this goes on with the tasks that it could not send."""
        tasks = self._store.unsent = [task]
        try:
            while tasks:
                with self._store.lease(tasks.pop(0)) as lease:
                    if lease:
                        self._attempt(lease)
        except RedisError as error:
            log.warning(
                "Redis is away, so a task is left to the reaper: %s", error, extra={"job_id": task.split("/")[0]}
            )

    def _attempt(self, lease: Lease) -> None:
        try:
            if computation := (self._build if lease.chunk == START else self._computation)(lease.run):
                computation.poll = lease.poll
                self._compute(lease, computation)
        except LeaseLost:
            return
        except RedisError:
            raise
        except NumericalError as error:
            lease.fail("not_finite", str(error))
        except InvalidRequest as error:
            lease.fail("invalid_request", str(error))
        except Exception as error:  # a fault of ours would only repeat itself
            log.exception("a job raised", extra={"job_id": lease.run})
            lease.fail("internal_error", f"The computation raised {type(error).__name__}. The worker's log has more.")

    def _compute(self, lease: Lease, computation: Computation[Any, Any]) -> None:
        started = time.perf_counter()
        if lease.chunk != START:
            outcome = computation.compute(tuple(int(part) for part in lease.chunk.split(".") if part))
            if turn := lease.deposit(json.dumps([time.perf_counter() - started, outcome])):
                computation.restore(turn.state)
                self._steer(lease, computation, turn)
            return
        while len(list(islice(computation.pending(), 2))) == 1 and not computation.finished:
            computation.advance()
            if time.perf_counter() - started > _ALONE_SECONDS:
                break
        self._steer(lease, computation, Turn("", 0.0, {}))

    def _steer(self, lease: Lease, computation: Computation[Any, Any], turn: Turn) -> None:
        outcomes, elapsed = turn.outcomes, turn.seconds_since_saved
        while True:
            while not computation.finished and _name(chunk := next(computation.pending())) in outcomes:
                seconds, outcome = json.loads(outcomes[_name(chunk)])
                computation.absorb(chunk, outcome)
                # Chunks that ran side by side count once, and time spent queued or down does not count.
                computation.spend(min(seconds, elapsed))
                elapsed -= min(seconds, elapsed)
            progress = computation.progress().model_dump_json()
            if computation.finished:
                computation.ledger[:0] = lease.ledger() if computation.ledger else []
                lease.succeed(progress, computation.result().model_dump_json(), cache=not computation.state.cut_short)
                log.info("job succeeded", extra={"job_id": lease.run, "seconds": computation.state.seconds})
                return
            chunks = [
                _name(chunk) for chunk in islice(computation.pending(), _CHUNKS_AHEAD * self._store.processes() + 2)
            ]
            if not (outcomes := lease.save(computation.state.model_dump_json(), progress, computation.ledger, chunks)):
                return
