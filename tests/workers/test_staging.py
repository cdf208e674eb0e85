"""A large request that is refused leaves none of its slices in Redis."""

import asyncio
import random
from datetime import timedelta

import pytest
from redis import OutOfMemoryError

from tests.books import MARKS, position
from tests.trades import option
from workers.jobs.job_store import JobStore, QueueFull
from workers.jobs.submission import Submission
from workers.records.record import Writer
from workers.records.record_store import RecordStore
from workers.schedules import scheduler
from workers.schedules.schedule import Schedule, ScheduleStore
from workers.store.blobs import SLICE_BYTES, stage
from workers.store.connections import connect
from workers.store.desks import Desk

LARGE = random.Random(0).randbytes(12 * SLICE_BYTES)


def submit(settings, text):
    async def submitted():
        async with JobStore(settings).running() as jobs:
            return await jobs.submit(Submission("default", "risk", text))

    return asyncio.run(submitted())


def test_a_request_that_fills_redis_is_refused_but_a_result_is_taken(bare):
    client = connect(bare)
    client.config_set("maxmemory", client.info("memory")["used_memory"] + len(LARGE) // 2)
    with pytest.raises(OutOfMemoryError):
        stage(Desk(bare), LARGE, is_request=True)
    assert client.keys("saltus:staged:*") == []
    assert client.hlen(stage(Desk(bare), LARGE).staging_key) == 11


@pytest.mark.parametrize(("refusal", "maxmemory"), [(QueueFull, 0), (OutOfMemoryError, 1)])
def test_a_refused_submission_takes_its_slices_away(bare, refusal, maxmemory):
    client, settings = connect(bare), bare.model_copy(update={"max_queued_jobs": 1})
    submit(settings, stage(Desk(bare), b"{}"))
    text = stage(Desk(bare), LARGE, is_request=True)
    client.config_set("maxmemory", maxmemory)
    with pytest.raises(refusal):
        submit(settings, text)
    assert client.keys("saltus:staged:*") == []


@pytest.mark.parametrize("obstacle", ["full already", "full once staged", "a rival"])
def test_a_large_schedule_that_cannot_fire_leaves_no_slices(bare, monkeypatch, obstacle):
    client = connect(bare)
    schedules = ScheduleStore(RecordStore(Desk(bare)))
    trades = [position(str(k), option(maturity="2028-01-04"), underlying="ACME") for k in range(3000)]
    schedules.put(
        "large", Schedule(cron="0 0 1 1 *", request={"portfolio": {"trades": trades}, "underlyings": MARKS}), Writer()
    )
    due, prepare_submission = schedules.get("large")[0].next_fire_time, scheduler.prepare_submission

    def obstructed(*arguments):
        request = prepare_submission(*arguments)
        assert obstacle != "full already"
        assert client.exists(request.request.staging_key)
        if obstacle == "a rival":
            client.zadd("saltus:due", {"large": (due + timedelta(365)).timestamp()})
        else:
            client.config_set("maxmemory", 1)
        return request

    monkeypatch.setattr(scheduler, "prepare_submission", obstructed)
    client.config_set("maxmemory", int(obstacle == "full already"))
    if obstacle == "a rival":
        scheduler.Scheduler(bare).fire_due_schedules(due)
        assert schedules.get("large")[0].next_fire_time > due
    else:
        with pytest.raises(OutOfMemoryError):
            scheduler.Scheduler(bare).fire_due_schedules(due)
    assert client.keys("saltus:staged:*") == client.keys("saltus:job:*") == []
