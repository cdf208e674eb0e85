"""Starts the scheduled runs that are due. Any number of schedulers may do so side by side."""

import asyncio
import logging
from datetime import UTC, date, datetime
from typing import cast

from redis import RedisError

from saltus.errors import InvalidRequest
from saltus.planning.risk import plan_risk
from workers.jobs import JobStore, Submission, new_submission
from workers.record_store import NotStored, RecordStore
from workers.schedules import Schedule, ScheduledRun, ScheduleStore
from workers.scripts import lua_script
from workers.settings import Settings

_POLL_SECONDS = 0.5  # the clock is read in whole seconds, so this sees each of them

log = logging.getLogger("saltus")


async def run_scheduler(settings: Settings) -> None:
    """Fires schedules as they fall due, until the process is stopped."""
    async with JobStore(settings).running() as jobs:
        while True:
            try:
                seconds, _ = await jobs.redis.time()  # one clock for all the schedulers
                await fire_due_schedules(jobs, datetime.fromtimestamp(seconds, UTC))
            except RedisError as error:
                log.warning("the schedules wait for Redis: %s", error)
            await asyncio.sleep(_POLL_SECONDS)


async def fire_due_schedules(jobs: JobStore, now: datetime) -> None:
    """Starts one run of each schedule whose next fire time is not after `now`."""
    due_names = cast(list[bytes], await jobs.redis.zrangebyscore("saltus:due", 0, now.timestamp()))
    for name in map(bytes.decode, due_names):
        try:
            await _fire(jobs, name, now)
        except NotStored:  # it has just been deleted
            continue
        except RedisError:
            raise
        except Exception:  # one schedule must not hold the others up
            log.exception("a schedule could not fire", extra={"schedule": name})


async def _fire(jobs: JobStore, name: str, now: datetime) -> None:
    """Records a run of the schedule and submits its job, unless another scheduler does so first."""
    schedule = await ScheduleStore(jobs.redis).get(name)
    due = schedule.next_fire_time
    if due.timestamp() > now.timestamp():
        return
    fire_time, missed = schedule.catch_up(due, now)

    arguments: list[str | float] = []
    try:
        submission = await _risk_submission(RecordStore(jobs.redis), schedule, fire_time.date())
    except InvalidRequest as refused:
        run = ScheduledRun(fire_time=fire_time, missed=missed, job_id=None, error=str(refused))
    else:
        run = ScheduledRun(fire_time=fire_time, missed=missed, job_id=submission.job_id)
        arguments += submission
    next_due = schedule.fire_time_after(fire_time)
    arguments += [name, due.timestamp(), next_due.timestamp(), run.model_dump_json()]

    fire_and_submit = jobs.redis.register_script(lua_script("fire_schedule", "submit"))
    reply = await fire_and_submit(args=arguments)
    if reply:
        _, outbox = reply
        jobs.send_tasks(outbox)
        log.info("schedule fired", extra={"schedule": name, "job_id": run.job_id})
    elif run.error:
        log.warning("a scheduled run was refused: %s", run.error, extra={"schedule": name})


async def _risk_submission(records: RecordStore, schedule: Schedule, fire_date: date) -> Submission:
    """Returns the schedule's job on the trades and marks that are stored now, or raises InvalidRequest."""
    dated = schedule.request.model_copy(update={"date": schedule.request.date or fire_date})
    plan = plan_risk(await records.snapshot(dated, fire_date))
    return new_submission("risk", plan.request.canonical(), "batch", fresh=True)
