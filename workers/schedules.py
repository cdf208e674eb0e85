"""Risk runs on a timetable."""

from datetime import UTC, datetime
from functools import cache
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import Field, model_validator
from redis.asyncio import Redis

from saltus.contracts.base import Contract, invalid
from saltus.contracts.results import Answer
from saltus.contracts.risk import RiskRequest
from workers.records import Status
from workers.shelves import Entry, NotStored, Shelves

_zones = cache(available_timezones)


class Schedule(Contract):
    cron: Annotated[str, Field(max_length=500)]
    """Five fields: minute, hour, day of the month, month, day of the week. `0 22 * * 1-5` is 22:00 on weekdays."""
    timezone: Annotated[str, Field(max_length=100)] = "UTC"
    """An IANA name, such as `Europe/London`."""
    request: RiskRequest
    """The body of POST /v1/risk. Stored trades and marks are read at each fire time."""

    @model_validator(mode="after")
    def _fires(self) -> Self:
        if self.timezone not in _zones():
            raise invalid("Give an IANA time zone, such as Europe/London", "timezone")
        if len(self.cron.split()) != 5:
            raise invalid("Give five fields: minute, hour, day of the month, month, day of the week", "cron")
        try:
            self.after(datetime.now(UTC))
        except (CronSimError, ValueError, StopIteration) as error:
            raise invalid(f"{str(error) or 'It never fires'}: write it like 0 22 * * 1-5", "cron") from None
        return self

    def after(self, moment: datetime) -> datetime:
        """The first fire time. In a repeated hour cronsim may offer one that is past, so they are compared in UTC."""
        times = CronSim(self.cron, moment.astimezone(ZoneInfo(self.timezone)))
        return next(time for time in times if time.timestamp() > moment.timestamp())

    def latest(self, due: datetime, now: datetime) -> tuple[datetime, int]:
        """The last fire time from `due` up to now, and how many were missed before it."""
        latest, missed = due.astimezone(ZoneInfo(self.timezone)), 0
        while (following := self.after(latest)).timestamp() <= now.timestamp():
            latest, missed = following, missed + 1
        return latest, missed


class StoredSchedule(Schedule):
    next_fire_time: datetime
    """In the schedule's time zone."""


class ScheduledRun(Answer):
    fire_time: datetime
    """The time that the run is for."""
    missed: int
    """Earlier fire times that passed with no scheduler up. This one run catches up on them."""
    job_id: str | None
    """Null if the request was refused."""
    status: Status | None = None
    """The job's. Null once the job has been forgotten."""
    error: str | None = None
    """Why the request was refused."""


class Schedules:
    def __init__(self, redis: Redis) -> None:
        self._redis, self._shelves = redis, Shelves(redis)

    async def put(self, name: str, schedule: Schedule) -> Entry:
        timing, due = f"{schedule.cron} {schedule.timezone}", schedule.after(datetime.now(UTC)).timestamp()
        return await self._shelves.put("schedules", name, schedule.model_dump_json(), timing, due)

    async def get(self, name: str) -> StoredSchedule:
        schedule = Schedule.model_validate_json(await self._shelves.get("schedules", name))
        if (due := await self._redis.zscore("saltus:due", name)) is None:
            raise NotStored("schedules")
        return StoredSchedule(**dict(schedule), next_fire_time=datetime.fromtimestamp(due, ZoneInfo(schedule.timezone)))

    async def runs(self, name: str, limit: int) -> list[ScheduledRun]:
        await self._shelves.get("schedules", name)
        runs = [
            ScheduledRun.model_validate_json(each)
            for each in await self._redis.lrange(f"saltus:fired:{name}", 0, limit - 1)
        ]
        async with self._redis.pipeline() as reads:
            for run in runs:
                reads.hget(f"saltus:job:{run.job_id}", "status")
            statuses = [each and each.decode() for each in await reads.execute()]
        return [
            run.model_copy(update={"status": "failed" if run.error else each})
            for run, each in zip(runs, statuses, strict=True)
        ]
