"""Starts the scheduled runs that are due. Any number of schedulers may do so side by side."""

import hashlib
import logging
import threading
import time
from datetime import UTC, date, datetime
from typing import Any, NoReturn, cast

from pydantic import BaseModel
from redis import OutOfMemoryError, RedisError

from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.ledger import EarlierRun
from saltus.contracts.results import Notice, by_code
from saltus.contracts.risk import RiskRequest
from saltus.errors import InvalidRequest
from workers.jobs.job_record import read_job
from workers.jobs.migration import upgrade_everything
from workers.jobs.snapshots import Snapshots
from workers.jobs.submission import Submission, new_job_id, prepare_submission
from workers.records.book_store import dated_as_stored
from workers.records.record import NotStored, Record, Unreadable
from workers.records.record_store import RecordStore
from workers.schedules.schedule import Schedule, ScheduledCalibration, ScheduledRun, ScheduleStore
from workers.settings import Settings
from workers.store.blobs import BlobDamaged
from workers.store.connections import connect
from workers.store.desks import Desk
from workers.store.errors import logging_redis_errors
from workers.store.keys import key_of
from workers.store.scripts import run_script

_POLL_SECONDS = 0.5  # the clock is read in whole seconds, so this sees each of them
_RUNS_LOOKED_BACK = 100  # for one that has succeeded
_SUBMITTED = b""  # the note on a calibration that has not been seen to end

_NOTHING_TO_EXPLAIN = Notice(code="nothing_to_explain", message="No earlier run of this schedule is kept.")
_NOT_KEPT = Notice(
    code="run_not_kept",
    message="The desk has stored all that it may, so this run is kept only as long as any other job. "
    "Forget old runs or records, or raise SALTUS_MAX_STORED_MEGABYTES.",
)
_REFUSALS = (InvalidRequest, Unreadable, BlobDamaged)

log = logging.getLogger("saltus")


class _Outcome(BaseModel):
    """How a scheduled calibration ended, and the warnings that the schedule's risk run is to repeat."""

    calibration: ScheduledCalibration
    notices: list[Notice]


def _failed(
    request: CalibrationRequest, job_id: str | None, error: str, effect: str = "failed, and changed no marks"
) -> _Outcome:
    message = f"The calibration of {request.store_as or request.model.type} {effect}. {error}"
    return _Outcome(
        calibration=ScheduledCalibration(job_id=job_id, stored_as=None, error=error),
        notices=[Notice(code="calibration_failed", message=message)],
    )


class Scheduler:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._redis = connect(settings)
        self._troubled: set[str] = set()
        """The schedules whose failure to fire has been logged."""

    def run(self) -> NoReturn:
        """Fires schedules as they fall due, until the process is stopped. Being mostly idle, it runs the migration too."""
        threading.Thread(target=self._migrate, daemon=True).start()
        while True:
            with logging_redis_errors():
                seconds, _ = self._redis.time()  # one clock for all the schedulers
                self.fire_due_schedules(datetime.fromtimestamp(seconds, UTC))
            time.sleep(_POLL_SECONDS)

    def _migrate(self) -> None:
        while True:
            with logging_redis_errors():
                upgrade_everything(self._settings)
                return
            time.sleep(_POLL_SECONDS)

    def fire_due_schedules(self, now: datetime) -> None:
        """Starts one run of each schedule whose next fire time is not after `now`."""
        due = cast(list[bytes], self._redis.zrangebyscore(key_of("due"), 0, now.timestamp()))
        for schedule_id in map(bytes.decode, due):
            desk, name = Desk.of_schedule(self._settings, schedule_id)
            try:
                _DueSchedule(desk, name).fire(now)
                self._troubled.discard(schedule_id)
            except NotStored:  # it has just been deleted
                continue
            except RedisError:
                raise
            except Exception:  # one schedule must not hold the others up
                if schedule_id not in self._troubled:
                    log.exception("a schedule could not fire", extra={"desk": desk.name, "schedule": name})
                self._troubled.add(schedule_id)


class _DueSchedule:
    """Runs the calibrations of one schedule that is due, and then submits its risk run."""

    def __init__(self, desk: Desk, name: str) -> None:
        self._desk = desk
        self._name = name
        self._id = desk.schedule_id(name)
        self._redis = desk.redis
        self._snapshots = Snapshots(desk)
        self._schedules = ScheduleStore(RecordStore(desk))

    def fire(self, now: datetime) -> None:
        """Records a run of the schedule and submits its job, unless another scheduler does so first.

        While its calibrations run, the schedule stays due, and each poll comes back here.
        """
        schedule, record = self._schedules.get(self._name)
        key = record.version.key if record.version else None
        due = schedule.next_fire_time
        if due.timestamp() > now.timestamp():
            return
        fire_time, missed = schedule.catch_up(due, now)
        outcomes = []
        for place, request in enumerate(schedule.calibrations):
            outcome = self._calibrate(due, place, request, fire_time.date(), key)
            if outcome is None:
                return
            outcomes.append(outcome)
        calibrations = [outcome.calibration for outcome in outcomes]
        warnings = by_code(notice for outcome in outcomes for notice in outcome.notices) + schedule.warnings

        run = ScheduledRun(fire_time=fire_time, missed=missed, job_id=None, calibrations=calibrations)
        submission, job_id = None, new_job_id()
        try:
            submission = self._risk_submission(_request_of(schedule, record), fire_time.date(), warnings, job_id)
            run = run.model_copy(update={"job_id": job_id})
        except _REFUSALS as refused:
            run = run.model_copy(update={"error": str(refused)})
        firing = (self._id, due.timestamp(), schedule.fire_time_after(fire_time).timestamp(), run.model_dump_json())

        logged = {"desk": self._desk.name, "schedule": self._name, "job_id": run.job_id}
        if self._submit("fire_schedule", submission, job_id, *firing):
            log.info("schedule fired", extra=logged)
        elif run.error:
            log.warning("a scheduled run was refused: %s", run.error, extra=logged)

    def _submit(self, script: str, submission: Submission | None, job_id: str, *more_arguments: str | float) -> Any:
        """Runs a script that submits a job, and returns its reply. If Redis is full, no part of the request stays."""
        try:
            return run_script(
                self._redis, script, *(submission.script_arguments(job_id) if submission else ()), *more_arguments
            )
        except OutOfMemoryError:
            if submission:
                self._redis.unlink(submission.request.staging_key)
            raise

    def _calibrate(
        self, due: datetime, place: int, request: CalibrationRequest, day: date, key: str | None
    ) -> _Outcome | None:
        """Returns a calibration's outcome, or None until it has ended. The first call submits it.

        Its job may be forgotten before the schedule fires, so Redis keeps a note of each step beside the schedule.
        """
        label = f"{self._id}\n{due.timestamp()}\n{place}\n{request.canonical()}"
        job_id = hashlib.sha256(label.encode()).hexdigest()[:32]  # the same for every scheduler, so there is one job
        note = self._redis.hget(key_of("calibrations", self._id), job_id)
        if note is None:
            try:
                submission = prepare_submission(
                    self._desk, "calibrate", request, self._snapshots.resolve(request, day), key
                )
            except _REFUSALS as refused:
                note = self._note(due, job_id, _failed(request, None, str(refused)))
            else:
                self._submit("submit_calibration", submission, job_id, self._id, due.timestamp())
                note = _SUBMITTED
        if note == _SUBMITTED:
            outcome = self._outcome(job_id, request)
            if outcome is None:
                return None
            note = self._note(due, job_id, outcome)
        return _Outcome.model_validate_json(note)

    def _note(self, due: datetime, job_id: str, outcome: _Outcome) -> bytes:
        """Notes a calibration's outcome, unless another scheduler has. Returns the note that stands."""
        note = outcome.model_dump_json()
        return bytes(run_script(self._redis, "note_calibration", self._id, due.timestamp(), job_id, note))

    def _outcome(self, job_id: str, request: CalibrationRequest) -> _Outcome | None:
        """Returns the outcome of a calibration that was submitted, or None until it has ended."""
        job = read_job(self._desk, job_id)
        if job is None:
            return _failed(request, job_id, "Its job was forgotten before it was read.", "may have changed no marks")
        if not job.ended:
            return None
        if job.result is None:
            return _failed(request, job_id, job.error.message if job.error else "It was cancelled.")
        result = CalibrationResult.model_validate_json(job.result.read(self._redis))
        return _Outcome(
            calibration=ScheduledCalibration(job_id=job_id, stored_as=result.stored_as, error=None),
            notices=[notice.about(request.store_as or request.model.type) for notice in result.warnings],
        )

    def _risk_submission(
        self, request: RiskRequest, fire_date: date, warnings: list[Notice], job_id: str
    ) -> Submission:
        """Returns the schedule's run on the trades and marks that are stored now, or raises InvalidRequest."""
        is_kept = not self._desk.is_full()
        warnings = warnings if is_kept else [*warnings, _NOT_KEPT]

        def prepare(since: str | EarlierRun | None, *more_warnings: Notice) -> Submission:
            given = request.model_copy(update={"explain_since": since})
            resolved = self._snapshots.resolve(given, fire_date)
            distinct = list(dict.fromkeys([*warnings, *more_warnings, *resolved.warnings]))
            submission = prepare_submission(self._desk, "risk", given, resolved._replace(warnings=distinct))
            return submission._replace(jobs_to_keep=f"{job_id} {submission.jobs_to_keep}" if is_kept else "")

        if request.explain_since != "previous":
            return prepare(request.explain_since)
        runs = self._schedules.runs(self._name, _RUNS_LOOKED_BACK)
        previous = next((run.job_id for run in runs if run.status == "succeeded"), None)
        if previous is None:
            return prepare(None, _NOTHING_TO_EXPLAIN)
        try:
            return prepare(previous)
        except _REFUSALS as refused:  # the night's figures matter more than their explanation
            return prepare(None, Notice(code="nothing_to_explain", message=str(refused)))


def _request_of(schedule: Schedule, record: Record) -> RiskRequest:
    """Returns a schedule's request. Trades of its own live through splits, as those of a stored book do."""
    book = schedule.request.portfolio
    return (
        schedule.request
        if isinstance(book, str)
        else schedule.request.model_copy(update={"portfolio": dated_as_stored(book, record)})
    )
