"""What a desk keeps: scheduled runs, those that are explained from, and records, up to a bound on their bytes."""

import asyncio
import json
import random
import time

import pytest

import saltus
from tests.books import MARKS, position
from tests.trades import option
from tests.workers.test_marking import perform_tasks
from workers.jobs.job_record import read_job
from workers.jobs.job_store import JobStore
from workers.jobs.snapshots import Snapshots
from workers.jobs.submission import prepare_submission
from workers.records.record import Change, Writer
from workers.records.record_store import RecordStore
from workers.schedules.schedule import Schedule, ScheduleStore
from workers.schedules.scheduler import Scheduler
from workers.store.desks import Desk, DeskFull
from workers.worker.leases import TaskStore

RUN = {"portfolio": {"trades": [position("T", option(maturity="2028-01-04"), underlying="ACME")]}, "underlyings": MARKS}


def run(desk, **fields):
    async def submitted():
        given = saltus.RiskRequest.parse(RUN | fields)
        async with JobStore(desk.settings).running() as jobs:
            return await jobs.submit(prepare_submission(desk, "risk", given, Snapshots(desk).resolve(given)))

    job = asyncio.run(submitted())
    perform_tasks(desk.settings)
    return job.id


def fire(desk):
    schedules = ScheduleStore(RecordStore(desk))
    Scheduler(desk.settings).fire_due_schedules(schedules.get("monthly")[0].next_fire_time)
    perform_tasks(desk.settings)
    job = read_job(desk, schedules.runs("monthly", 1)[0].job_id)
    return job.id, json.loads(job.result.read(desk.redis))


def reap(settings, **changes):
    time.sleep(0.01)
    TaskStore(settings.model_copy(update=changes), "test").reap()


def stored_bytes(desk):
    return sum(int(desk.redis.hget(f"saltus:desk:{desk.name}:text-bytes", kind) or 0) for kind in ("records", "kept"))


def test_a_run_that_a_schedule_names_is_kept_from_then_on_but_not_for_another_desk(bare):
    desk, other = Desk(bare, "risk"), Desk(bare, "other")
    named, foreign = run(desk), run(desk, seed=1)
    for each, job_id in ((desk, named), (other, foreign)):
        schedule = Schedule(cron="0 0 1 * *", request=RUN | {"explain_since": job_id})
        ScheduleStore(RecordStore(each)).put("monthly", schedule, Writer())
    reap(bare, job_retention_hours=1e-9)
    assert (fire(desk)[1]["explain"]["since"], read_job(desk, foreign)) == (named, None)


def test_they_outlast_every_other_job_and_go_by_their_own_age(bare):
    desk = Desk(bare, "risk")
    ScheduleStore(RecordStore(desk)).put(
        "monthly", Schedule(cron="0 0 1 * *", request=RUN | {"explain_since": "previous"}), Writer()
    )
    of_the_schedule = stored_bytes(desk)
    (scheduled, _), explained = fire(desk), run(desk, seed=1)
    others = [run(desk, explain_since=explained), run(desk, seed=2)]
    reap(bare, job_retention_hours=1e-9, max_kept_jobs=1, max_results_megabytes=1e-9)
    assert [bool(read_job(desk, each)) for each in (scheduled, explained, *others)] == [True, True, False, False]
    assert fire(desk)[1]["explain"]["since"] == scheduled
    assert bare.run_retention_days > 366

    reap(bare, job_retention_hours=1e-9, run_retention_days=1e-9)
    assert (desk.redis.keys("saltus:job:*"), desk.redis.keys("saltus:text:*"), stored_bytes(desk)) == (
        [],
        [],
        of_the_schedule,
    )


def test_a_full_desk_stores_nothing_more_until_it_forgets_and_its_schedule_still_runs(bare):
    desk = Desk(bare.model_copy(update={"max_stored_megabytes": 0.1}), "full")
    records, large = RecordStore(desk), Change(random.Random(0).randbytes(60_000))
    ScheduleStore(records).put("monthly", Schedule(cron="0 0 1 * *", request=RUN), Writer())
    before = stored_bytes(desk)
    records.put("chains", "large", large)
    with pytest.raises(DeskFull):
        records.put("chains", "large", large)
    RecordStore(Desk(desk.settings, "other")).put("chains", "large", large)

    fuller = Desk(bare.model_copy(update={"max_stored_megabytes": 0.01}), "full")
    job_id, result = fire(fuller)
    assert "run_not_kept" in [each["code"] for each in result["warnings"]]
    with pytest.raises(DeskFull):
        run(fuller, explain_since=job_id)

    records.remove("chains", "large")
    assert stored_bytes(desk) > 60_000
    records.forget("chains", "large")
    assert stored_bytes(desk) == before
    records.put("chains", "large", large)
    reap(bare, version_retention_days=1e-9)  # the forgotten record's first version had the same number
    assert records.get("chains", "large").body == large.body
