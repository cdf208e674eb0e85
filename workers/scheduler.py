"""Starts the scheduled runs that are due. Any number of schedulers may do so side by side."""

import logging
import threading
import time
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NoReturn, cast

from redis import RedisError

from saltus.errors import InvalidRequest
from saltus.planning.risk import plan_risk
from workers.connections import connect
from workers.jobs import Submission, new_submission
from workers.migration import upgrade_everything
from workers.queue import TaskQueue
from workers.record_store import NotStored, RecordStore
from workers.schedules import Schedule, ScheduledRun, ScheduleStore
from workers.scripts import lua_script
from workers.settings import Settings
from workers.texts import stage

_POLL_SECONDS = 0.5  # the clock is read in whole seconds, so this sees each of them

log = logging.getLogger("saltus")


class Scheduler:
    def __init__(self, settings: Settings) -> None:
        self._redis = connect(settings)
        self._queue = TaskQueue(settings)
        self._records = RecordStore(self._redis)
        self._schedules = ScheduleStore(self._redis, self._records)
        self._fire_script = self._redis.register_script(lua_script("fire_schedule", "submit"))

    def run(self) -> NoReturn:
        """Fires schedules as they fall due, until the process is stopped. Being mostly idle, it runs the migration too."""
        threading.Thread(target=self._migrate, daemon=True).start()
        while True:
            try:
                seconds, _ = self._redis.time()  # one clock for all the schedulers
                self.fire_due_schedules(datetime.fromtimestamp(seconds, UTC))
            except RedisError as error:
                log.warning("the schedules wait for Redis: %s", error)
            time.sleep(_POLL_SECONDS)

    def _migrate(self) -> None:
        while True:
            with suppress(RedisError):
                upgrade_everything(self._redis)
                return
            time.sleep(_POLL_SECONDS)

    def fire_due_schedules(self, now: datetime) -> None:
        """Starts one run of each schedule whose next fire time is not after `now`."""
        due_names = cast(list[bytes], self._redis.zrangebyscore("saltus:due", 0, now.timestamp()))
        for name in map(bytes.decode, due_names):
            try:
                self._fire(name, now)
            except NotStored:  # it has just been deleted
                continue
            except RedisError:
                raise
            except Exception:  # one schedule must not hold the others up
                log.exception("a schedule could not fire", extra={"schedule": name})

    def _fire(self, name: str, now: datetime) -> None:
        """Records a run of the schedule and submits its job, unless another scheduler does so first."""
        schedule = self._schedules.get(name)
        due = schedule.next_fire_time
        if due.timestamp() > now.timestamp():
            return
        fire_time, missed = schedule.catch_up(due, now)

        arguments: list[str | bytes | float] = []
        try:
            submission = self._risk_submission(schedule, fire_time.date())
        except InvalidRequest as refused:
            run = ScheduledRun(fire_time=fire_time, missed=missed, job_id=None, error=str(refused))
        else:
            run = ScheduledRun(fire_time=fire_time, missed=missed, job_id=submission.job_id)
            arguments += submission
        next_due = schedule.fire_time_after(fire_time)
        arguments += [name, due.timestamp(), next_due.timestamp(), run.model_dump_json()]

        reply = self._fire_script(args=arguments)
        if reply:
            _, outbox = reply
            self._queue.send(outbox)
            log.info("schedule fired", extra={"schedule": name, "job_id": run.job_id})
        elif run.error:
            log.warning("a scheduled run was refused: %s", run.error, extra={"schedule": name})

    def _risk_submission(self, schedule: Schedule, fire_date: date) -> Submission:
        """Returns the schedule's job on the trades and marks that are stored now, or raises InvalidRequest."""
        dated = schedule.request.model_copy(update={"date": schedule.request.date or fire_date})
        plan = plan_risk(self._records.snapshot(dated, fire_date))
        return new_submission("risk", stage(self._redis, plan.request.canonical().encode()), "batch", fresh=True)
