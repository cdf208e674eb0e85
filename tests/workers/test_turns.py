"""Which task a worker is given, and what one desk may queue. The tests are the only workers."""

import asyncio
import json
import time

import pytest

from workers.jobs.job_store import JobStore, QueueFull
from workers.jobs.submission import Submission
from workers.store.blobs import stage
from workers.store.desks import Desk
from workers.worker.leases import TaskStore


def submit(desk, about, priority="interactive", is_quick=False):
    async def submitted():
        request = stage(desk, about.encode())
        async with JobStore(desk.settings).running() as jobs:
            return await jobs.submit(Submission(desk.name, "price", request, is_quick=is_quick, priority=priority))

    return asyncio.run(submitted())


def claims(settings, count, is_desk_worker=False):
    store = TaskStore(settings, "test")
    leases = [store.claim(is_desk_worker=is_desk_worker) for _ in range(count)]
    return [lease and lease.request().json.decode() for lease in leases]


def test_desks_take_turns_whatever_their_priorities(bare):
    for place in range(4):
        submit(Desk(bare, "a"), f"a{place}")
    submit(Desk(bare, "b"), "b batch", "batch")
    submit(Desk(bare, "b"), "b urgent")
    assert claims(bare, 7) == ["a0", "b urgent", "a1", "b batch", "a2", "a3", None]


def test_a_desk_that_has_had_a_long_task_lets_the_others_have_as_long(bare):
    for place in range(3):
        for name in "ab":
            submit(Desk(bare, name), f"{name}{place}")
    store, served = TaskStore(bare, "test"), []
    for seconds in (1, 0, 0, 0, 0):
        lease = store.claim()
        served.append(lease.request().json.decode())
        time.sleep(seconds)
        store.call("cancel", served[-1][0], lease.run, 0)
    assert served == ["a0", "b0", "b1", "b2", "a1"]


def test_the_desk_worker_takes_what_is_quick_and_then_the_newest_and_never_a_batch(bare):
    desk = Desk(bare)
    submit(desk, "batch", "batch")
    for about in ("old grid", "vanilla", "new grid"):
        submit(desk, about, is_quick=about == "vanilla")
    assert claims(bare, 4, is_desk_worker=True) == ["vanilla", "new grid", "old grid", None]


def test_the_queues_hold_a_message_for_each_task_that_waits(bare):
    desk = Desk(bare)

    def messages():
        return [desk.redis.llen(f"saltus:queue:{name}") for name in ("first", "rest")]

    TaskStore(bare, "test").reap()  # which gives Redis the messages to copy
    jobs = [submit(desk, str(place), "batch" if place else "interactive") for place in range(3)]
    assert messages() == [1, 2]
    desk.redis.delete("saltus:queue:rest")
    TaskStore(bare, "test").reap()
    assert messages() == [1, 2]
    TaskStore(bare, "test").call("cancel", "default", jobs[1].id, 0)
    claims(bare, 1)
    assert messages() == [0, 1]


def test_each_copy_of_a_message_has_its_own_id(bare):
    for place in range(2):
        submit(Desk(bare), str(place))
    TaskStore(bare, "test").reap()
    messages = [json.loads(each) for each in Desk(bare).redis.lrange("saltus:queue:first", 0, -1)]
    assert len({each["headers"]["id"] for each in messages}) == 2
    assert len({each["properties"]["delivery_tag"] for each in messages}) == 2


@pytest.mark.parametrize("limit", [{"max_queued_jobs": 1}, {"max_results_megabytes": 1e-5}])
def test_a_full_queue_shuts_out_only_that_desk_and_that_priority(bare, limit):
    settings = bare.model_copy(update=limit)
    first = submit(Desk(settings), "first", "batch")
    with pytest.raises(QueueFull):
        submit(Desk(settings), "second", "batch")
    assert submit(Desk(settings), "urgent").status == submit(Desk(settings, "b"), "other", "batch").status == "queued"
    TaskStore(bare, "test").call("cancel", "default", first.id, 0)
    assert submit(Desk(settings), "second", "batch").status == "queued"


def test_tasks_that_an_earlier_release_left_waiting_are_taken_up(bare):
    TaskStore(bare, "test").reap()
    client, job = Desk(bare).redis, submit(Desk(bare), "old", "batch")
    client.rename("saltus:waiting:batch", "saltus:waiting")
    client.rename("saltus:queue:rest", "saltus:queue:batch")
    TaskStore(bare, "test").call("upgrade_waiting")
    assert (client.keys("saltus:queue:*"), TaskStore(bare, "test").claim().run) == ([b"saltus:queue:rest"], job.id)
