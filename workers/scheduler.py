"""Starts the runs that are due. Any number of schedulers may do so side by side."""

import asyncio
import logging
from datetime import UTC, datetime
from typing import Any

from redis import RedisError

from saltus.errors import InvalidRequest
from saltus.planning.risk import plan_risk
from workers.connections import script
from workers.jobs import Jobs, new_job
from workers.schedules import ScheduledRun, Schedules
from workers.settings import Settings
from workers.shelves import NotStored, Shelves

_POLL_SECONDS = 0.5

log = logging.getLogger("saltus")


async def _fire(jobs: Jobs, name: str, now: datetime) -> None:
    schedule = await Schedules(jobs.redis).get(name)
    due = schedule.next_fire_time
    if due.timestamp() > now.timestamp():
        return
    (fire_time, missed), job, error = schedule.latest(due, now), [], None
    try:
        request = schedule.request.model_copy(update={"date": schedule.request.date or fire_time.date()})
        request = plan_risk(await Shelves(jobs.redis).snapshot(request, fire_time.date())).request
        job = new_job("risk", request.canonical(), "batch", fresh=True)
    except InvalidRequest as refusal:
        error = str(refusal)
    run = ScheduledRun(fire_time=fire_time, missed=missed, job_id=job[0] if job else None, error=error)
    step: list[Any] = [name, due.timestamp(), schedule.after(fire_time).timestamp(), run.model_dump_json()]
    if accepted := await jobs.redis.register_script(script("fire", "submit"))(args=[*job, *step]):
        jobs.send(accepted[1])
        log.info("schedule fired", extra={"schedule": name, "job_id": run.job_id})
    elif error:
        log.warning("a scheduled run was refused: %s", error, extra={"schedule": name})


async def fire_all(jobs: Jobs, now: datetime) -> None:
    due: Any = await jobs.redis.zrangebyscore("saltus:due", 0, now.timestamp())
    for name in due:
        try:
            await _fire(jobs, name.decode(), now)
        except NotStored:
            continue
        except RedisError:
            raise
        except Exception:  # one schedule must not hold the others up
            log.exception("a schedule could not fire", extra={"schedule": name.decode()})


async def run_scheduler(settings: Settings) -> None:
    async with Jobs(settings).running() as jobs:
        while True:
            try:
                seconds, _ = await jobs.redis.time()  # one clock for all the schedulers
                await fire_all(jobs, datetime.fromtimestamp(seconds, UTC))
            except RedisError as error:
                log.warning("the schedules wait for Redis: %s", error)
            await asyncio.sleep(_POLL_SECONDS)
