"""Real processes are killed, and every job must still end with the bits of an undisturbed run."""

import shutil
import time
from functools import cache

import pytest

import saltus
from tests.books import MARKS, mixed_book
from tests.processes import VICTIMS, serving, until
from tests.trades import bits, option, request, slow_paths
from workers.jobs.contracts import Failure
from workers.settings import Settings
from workers.worker.leases import TaskStore

LONG = {
    "price": request("nig", option("asian", fixings=12), ["delta"], "exact", paths=45_000_000),
    "drawdown": {"model": request("nig", None)["model"], "horizon": 1.0, "accuracy": {"tolerance": 2e-5}},
    "risk": mixed_book(300, underlyings=36, scenarios=2),
}


@cache
def undisturbed(route):
    return bits(getattr(saltus, "run_risk" if route == "risk" else route)(LONG[route]))


def started(http):
    jobs = {route: http.submit(body, route, fresh=True, wait=0, priority="batch") for route, body in LONG.items()}
    until(lambda: all(http.job(job)["progress"]["fraction"] > 0 for job in jobs.values()))
    assert all(http.job(job)["status"] == "running" for job in jobs.values())
    return jobs


def assert_undisturbed(http, jobs):
    for route, job in jobs.items():
        ended = http.finished(job)
        assert ended["status"] == "succeeded", ended["error"]
        assert bits(ended["result"]) == undisturbed(route)


@pytest.mark.parametrize("victim", VICTIMS)
def test_jobs_resume_when_a_process_is_killed(service, victim):
    http = service.http
    jobs = started(http)
    before = http.job(jobs["price"])["progress"]["paths"]
    service.kill(victim)
    http.close()
    http = service.http = type(http)(service.port)  # its connections died with the API
    seen = until(lambda: (paths := http.job(jobs["price"]).get("progress", {}).get("paths")) != before and paths, 30)
    assert seen > before
    assert_undisturbed(http, jobs)
    until(lambda: http.ready() and service.role("scheduler"))


@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_jobs_and_stored_data_survive_a_restart_and_a_backup(tmp_path, how):
    with serving(tmp_path / "data") as service:
        jobs = started(service.http)
        service.http.put("/v1/underlyings/B", json=MARKS["Börse"])
        getattr(service.process, how)()
        service.process.wait()
    shutil.copytree(tmp_path / "data", tmp_path / "restored")
    with serving(tmp_path / "restored") as service:
        assert service.http.get("/v1/underlyings/B").json()["model"] == MARKS["Börse"]["model"] | {
            "term_structure": None
        }
        assert_undisturbed(service.http, jobs)


def test_a_full_redis_refuses_new_work_and_finishes_what_it_has(service):
    http, store = service.http, service.redis()
    http.put("/v1/underlyings/B", json=MARKS["Börse"])
    jobs = started(http)
    store.config_set("maxmemory", 1)
    try:
        for reply in (
            http.post("/v1/price", json=request("kou", option())),
            http.put("/v1/underlyings/B", json=MARKS["ACME"]),
        ):
            assert (reply.status_code, "full" in reply.json()["detail"]) == (503, True)
        assert_undisturbed(http, jobs)
        assert http.get("/v1/underlyings/B").json()["model"] == MARKS["Börse"]["model"] | {"term_structure": None}
    finally:
        store.config_set("maxmemory", 0)


def test_a_run_that_another_engine_began_starts_again(service):
    jobs = started(service.http)
    for job in jobs.values():
        service.redis().hset(f"saltus:run:{job['id']}", "engine", "0.0.1+older")
    assert_undisturbed(service.http, jobs)


def test_a_superseded_attempt_cannot_write_and_the_third_loss_fails_the_job(tmp_path):
    with serving(tmp_path, 1, lease_seconds=1) as service:
        service.await_desk()
        workers = [service.role("worker"), service.role("worker", "--desk")]
        for worker in workers:
            worker.suspend()  # so that this test is the only worker
        settings = Settings(redis_url=service.redis_url(), lease_seconds=1)
        store, job, lost = (
            TaskStore(settings, "test"),
            service.http.submit(LONG["price"], wait=0),
            [],
        )
        for _ in range(3):
            lease = store.claim()
            for stale in lost:
                stale.fail(Failure(code="stale", message="This must not be written."))
            assert service.http.job(job)["status"] == "running"
            lost.append(lease)
            until(lambda: store.reap() or not store.redis.zcard("saltus:leases"))
        for worker in workers:
            worker.resume()
        assert service.http.job(job)["error"]["code"] == "worker_lost"
        assert service.http.metric("saltus_retries_total") == 2


def test_clean_stops_during_one_long_chunk_cost_its_job_nothing(service):
    service.await_desk()
    job, store = service.http.submit(slow_paths(paths=300), "paths", wait=0, priority="batch"), service.redis()
    for attempt in "123":  # three losses would fail it
        until(lambda attempt=attempt: store.hget(f"saltus:run:{job['id']}:chunks", "start") == attempt)
        worker = service.role("worker")
        worker.terminate()
        until(lambda: not store.zcard("saltus:leases"))
        assert not store.exists(f"saltus:run:{job['id']}:losses")
    assert service.http.finished(job)["status"] == "succeeded"


def test_a_chunk_that_keeps_killing_its_worker_fails_its_job(service):
    job, store = service.http.submit(slow_paths(1), "paths", wait=0, priority="batch"), service.redis()
    for attempt in "123":
        until(lambda attempt=attempt: store.hget(f"saltus:run:{job['id']}:chunks", "start") == attempt)
        service.kill("pool")
        time.sleep(0.1)
    assert service.http.finished(job)["error"]["code"] == "worker_lost"
    assert service.http.submit(request("kou", option()), fresh=True, priority="batch")["status"] == "succeeded"
