"""Risk runs on a timetable."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from itertools import islice
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import Field, model_validator

from saltus.contracts.base import Contract, invalid
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.results import Answer, Notice
from saltus.contracts.risk import RiskRequest
from workers.jobs.contracts import Status
from workers.records.record import Change, NotStored, Record, Timing, Version, Writer
from workers.records.record_store import RecordStore
from workers.store.keys import key_of
from workers.store.scripts import run_script

_CRON_FIELDS = 5  # cronsim would also take a sixth, for seconds

_time_zones = cache(available_timezones)  # each call would search the disk


@lru_cache(1024)
def _is_for_every_hour(cron: str) -> bool:
    times = CronSim(f"0 {cron.split()[1]} * * *", datetime(2001, 1, 1, 23, 30))
    return [time.hour for time in islice(times, 24)] == list(range(24))


def _first_reached(on_the_wall: datetime, zone: ZoneInfo) -> datetime:
    """Returns the first moment at which a zone's clocks show this time, or have jumped past it."""
    time = on_the_wall.replace(tzinfo=zone)
    while time.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != time.replace(tzinfo=None):
        time += timedelta(minutes=1)
    return time


class Schedule(Contract):
    cron: Annotated[str, Field(max_length=500)]
    """Five fields: minute, hour, day of the month, month, day of the week. `0 22 * * 1-5` is 22:00 on weekdays."""
    timezone: Annotated[str, Field(max_length=100)] = "UTC"
    """An IANA name, such as `Europe/London`."""
    request: RiskRequest
    """The body of POST /v1/risk. Stored trades and marks are read at each fire time."""
    calibrations: Annotated[list[CalibrationRequest], Field(max_length=500)] = []
    """Bodies of POST /v1/calibrate, which run in order before the risk run. With `store_as`, they mark it."""

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if self.timezone not in _time_zones():
            raise invalid("Give an IANA time zone, such as Europe/London", "timezone")
        if len(self.cron.split()) != _CRON_FIELDS:
            raise invalid("Give five fields: minute, hour, day of the month, month, day of the week", "cron")
        try:
            self.fire_time_after(datetime.now(UTC))
        except (CronSimError, ValueError, StopIteration) as error:
            raise invalid(f"{str(error) or 'It never fires'}: write it like 0 22 * * 1-5", "cron") from None
        return self

    @property
    def warnings(self) -> list[Notice]:
        """Warnings about the schedule itself, which its receipt and each of its runs repeat."""
        message = f"Every run is dated {self.request.date}, and takes no later marks: remove request.date."
        return [Notice(code="fixed_date", message=message)] if self.request.date else []

    def fire_time_after(self, moment: datetime) -> datetime:
        """Returns the first fire time after `moment`, in the schedule's time zone.

        Times that the clocks skip fire once, as they change, and one that they repeat fires the first time. A schedule for
        every hour just goes on.
        """
        zone = ZoneInfo(self.timezone)
        candidates: Iterable[datetime] = CronSim(self.cron, moment.astimezone(zone))
        if not _is_for_every_hour(self.cron):
            on_the_wall = CronSim(self.cron, moment.astimezone(zone).replace(tzinfo=None, fold=0))
            candidates = (_first_reached(time, zone) for time in on_the_wall)
        # In the hour that repeats, a candidate may be past. Python compares two times in one zone by the wall clock.
        return next(time for time in candidates if time.timestamp() > moment.timestamp())

    def catch_up(self, due: datetime, now: datetime) -> tuple[datetime, int]:
        """Returns the last of the fire times from `due` up to `now`, and how many came before it."""
        latest, missed = due.astimezone(ZoneInfo(self.timezone)), 0
        while (following := self.fire_time_after(latest)).timestamp() <= now.timestamp():
            latest, missed = following, missed + 1
        return latest, missed


class StoredSchedule(Schedule):
    next_fire_time: datetime
    """In the schedule's time zone."""


class ScheduledCalibration(Answer):
    job_id: str | None
    """Null if the request was refused."""
    stored_as: str | None
    """The underlying whose marks it became, if any."""
    error: str | None
    """Why it was refused, or failed."""


class ScheduledRun(Answer):
    fire_time: datetime
    """The time that the run is for."""
    missed: int
    """Earlier fire times that passed with no scheduler up. This one run catches up on them."""
    job_id: str | None
    """Null if the request was refused."""
    status: Status | None = None
    """The job's status. Null once the job has been forgotten."""
    error: str | None = None
    """Why the request was refused."""
    calibrations: list[ScheduledCalibration] = []
    """What became of each of the schedule's."""


class ScheduleStore:
    """Stores schedules with their next fire times, and reads their past runs."""

    def __init__(self, records: RecordStore) -> None:
        self._desk = records.desk
        self._redis = records.desk.redis
        self._records = records

    def put(self, name: str, schedule: Schedule, writer: Writer) -> Version:
        """Stores a schedule. One that is stored again with the same cron and time zone keeps its next fire time."""
        timing = Timing(
            rule=f"{schedule.cron} {schedule.timezone}",
            first_fire_timestamp=schedule.fire_time_after(datetime.now(UTC)).timestamp(),
        )
        change = Change(schedule.model_dump_json().encode(), timing=timing)
        version = self._records.put("schedules", name, change, writer)
        if isinstance(schedule.request.explain_since, str):  # it may not fire for weeks
            run_script(self._redis, "keep_jobs", self._desk.name, schedule.request.explain_since)
        return version

    def get(self, name: str) -> tuple[StoredSchedule, Record]:
        """Returns a schedule with its next fire time, and the record that holds it; or raises NotStored."""
        record = self._records.get("schedules", name)
        schedule = record.parsed(Schedule)
        return StoredSchedule(**dict(schedule), next_fire_time=self.next_fire_time(name, schedule)), record

    def next_fire_time(self, name: str, schedule: Schedule) -> datetime:
        """Returns when the schedule of this name fires next, in its time zone, or raises NotStored."""
        timestamp = self._redis.zscore(key_of("due"), self._desk.schedule_id(name))
        if timestamp is None:
            raise NotStored("schedules")
        return datetime.fromtimestamp(timestamp, ZoneInfo(schedule.timezone))

    def runs(self, name: str, limit: int) -> list[ScheduledRun]:
        """Returns a schedule's latest runs, newest first, each with its job's present status."""
        schedule_id = self._desk.schedule_id(name)
        if self._redis.zscore(key_of("due"), schedule_id) is None:
            raise NotStored("schedules")
        stored_runs = self._redis.lrange(key_of("fired", schedule_id), 0, limit - 1)
        runs = [ScheduledRun.model_validate_json(run) for run in stored_runs]
        with self._redis.pipeline(transaction=False) as pipeline:  # a full Redis 7.0 refuses even reads in one
            for run in runs:
                pipeline.hget(key_of("job", run.job_id or ""), "status")
            job_statuses = pipeline.execute()
        return [_with_status(run, job_status) for run, job_status in zip(runs, job_statuses, strict=True)]


def _with_status(run: ScheduledRun, job_status: bytes | None) -> ScheduledRun:
    return run.model_copy(update={"status": "failed" if run.error else job_status.decode() if job_status else None})
