import asyncio
from itertools import islice

import psutil
import pytest
import redis

import saltus
from tests.processes import until
from tests.trades import MARKET, TYPICAL, bits, option, request, slow_paths
from workers.jobs.job_record import JobRecord, read_job
from workers.jobs.job_store import JobStore
from workers.settings import Settings
from workers.store.desks import Desk

ASIAN = option("asian", fixings=12)


def endless(seed):
    return request("nig", ASIAN, method="exact", seed=seed, paths=10**10)


def test_equal_requests_are_served_from_the_cache(http):
    first = http.submit(request("kou", option(strike=101.0)))
    second = http.submit(dict(reversed(request("kou", option(strike=101)).items())))
    fresh = http.submit(request("kou", option(strike=101.0)), fresh=True)
    assert [job["cached"] for job in (first, second, fresh)] == [False, True, False]
    assert len({first["id"], second["id"], fresh["id"]}) == 3
    assert second["result"] == first["result"] == http.job(second)["result"]
    assert bits(fresh["result"]) == bits(first["result"])


def test_a_job_that_comes_with_its_announcement_is_the_one_that_is_stored(service):
    store = redis.Redis.from_url(service.redis_url())
    with store.pubsub(ignore_subscribe_messages=True) as subscription:
        subscription.subscribe("saltus:ended")
        until(lambda: store.pubsub_numsub("saltus:ended")[0][1] == 2)  # the API is the other
        job = service.http.submit(request("black_scholes", option("american", "put"), ["delta"]), fresh=True)
        messages = (each["data"] for each in subscription.listen())
        _, _, lines = next(each for each in messages if each.startswith(job["id"].encode())).partition(b"\n")
    assert JobRecord.announced(lines) == read_job(Desk(Settings(redis_url=service.redis_url())), job["id"])
    assert job == service.http.job(job)


def test_a_task_whose_message_is_lost_is_sent_again(service):
    http, store = service.http, service.redis()
    pool = service.role("worker").children()
    for process in pool:
        process.suspend()  # each takes one message, and the last job's stays in the queue
    try:
        jobs = [http.submit(request("kou", option()), fresh=True, wait=0, priority="batch") for _ in range(3)]
        assert store.delete("saltus:queue:rest") == 1
    finally:
        for process in pool:
            process.resume()
    assert [http.finished(job)["status"] for job in jobs] == ["succeeded"] * 3


def test_a_damaged_cache_entry_is_computed_again(service):
    body = request("kou", option(strike=102.0))
    first, store = service.http.submit(body), service.redis()
    store.set("saltus:cache:" + store.zrange("saltus:cache-use", -1, -1)[0], "{}\n{")
    second = service.http.submit(body)
    assert not second["cached"]
    assert bits(second["result"]) == bits(first["result"])


def test_a_result_that_was_cut_short_is_not_cached(http):
    body = request("nig", ASIAN, method="exact", paths=10**10, max_seconds=0.2)
    jobs = [http.submit(body), http.submit(body)]
    assert [(job["cached"], job["result"]["converged"]) for job in jobs] == [(False, False)] * 2


def test_a_shared_computation_stops_with_its_last_job(service):
    http, store = service.http, service.redis()
    reply = http.post("/v1/price?wait=0&priority=batch", json=endless(1))
    first, second = reply.json(), http.submit(endless(1), wait=0)
    assert (reply.status_code, reply.headers["Location"]) == (202, f"/v1/jobs/{first['id']}")
    assert store.smembers("saltus:runs") == {first["id"]}
    assert store.hget(f"saltus:run:{first['id']}", "priority") == "interactive"

    assert http.delete(f"/v1/jobs/{first['id']}").json()["status"] == "cancelled"
    paths = http.job(second)["progress"]["paths"]
    until(lambda: http.job(second)["progress"]["paths"] > paths)
    assert http.job(first)["status"] == "cancelled"

    http.delete(f"/v1/jobs/{second['id']}")
    assert store.keys("saltus:run*") == []
    assert store.keys("saltus:waiting*") == store.keys("saltus:leases") == []


def test_both_jobs_of_a_shared_computation_get_its_result(http):
    body = request("nig", ASIAN, method="exact", paths=3_000_000)
    first, second = (http.job(job, wait=60) for job in [http.submit(body, wait=0), http.submit(body, wait=0)])
    assert first["result"] == second["result"] != None  # noqa: E711
    assert http.delete(f"/v1/jobs/{first['id']}").json()["status"] == "succeeded"


def test_a_desk_request_is_answered_during_a_long_job(http):
    long = http.submit(endless(2), wait=0)
    assert http.submit(request("nig", option()), fresh=True)["status"] == "succeeded"
    assert http.delete(f"/v1/jobs/{long['id']}").json()["status"] == "cancelled"


def test_events_show_progress_resume_and_end(http):
    job = http.submit(endless(3), wait=0)
    early = list(islice((event for event in http.events(job) if event["data"]["paths"]), 2))
    assert early[0]["data"]["paths"] < early[1]["data"]["paths"]
    assert early[1]["data"]["estimate"]["std_error"] > 0
    assert early[1]["data"]["seconds_left"] > 0

    resumed = http.events(job, **{"Last-Event-ID": early[1]["id"]})
    assert int(next(resumed)["id"]) > int(early[1]["id"])
    http.delete(f"/v1/jobs/{job['id']}")
    last = list(resumed)[-1]
    assert (last["event"], last["data"]) == ("cancelled", http.job(job))
    assert [event["event"] for event in http.events(job)] == ["progress", "cancelled"]
    assert http.get(f"/v1/jobs/{job['id']}/events", headers={"Last-Event-ID": last["id"]}).status_code == 204


def test_jobs_are_listed_in_pages_and_filtered(http):
    ids = [http.submit(request("nig", option(strike=90.0 + k)))["id"] for k in range(5)]
    cancelled = http.delete(f"/v1/jobs/{http.submit(endless(4), wait=0)['id']}").json()
    first = http.get("/v1/jobs?limit=3&status=succeeded&kind=price").json()
    second = http.get(f"/v1/jobs?limit=2&cursor={first['next_cursor']}").json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert http.get("/v1/jobs?status=cancelled").json()["jobs"][0]["id"] == cancelled["id"]


def test_tables_are_shared_by_the_workers(service):
    http, store, model = service.http, service.redis(), TYPICAL["cgmy"] | {"c": 0.37}
    before = len(store.keys("saltus:cache:table:*"))
    first = http.submit(request(model, ASIAN, method="transform_table", paths=1000))
    assert first["result"]["diagnostics"]["tables_built"] == len(store.keys("saltus:cache:table:*")) - before > 0
    others = [
        http.submit(request(model, ASIAN | {"strike": 90.0 + k}, method="transform_table", paths=1000))
        for k in range(8)
    ]
    assert [job["result"]["diagnostics"]["tables_built"] for job in others] == [0] * 8


@pytest.mark.slow
def test_a_multilevel_job_is_spread_streams_its_levels_and_gives_the_librarys_bits(http):
    body = {
        "model": TYPICAL["nig"],
        "horizon": 1.0,
        "method": {"type": "stick_breaking"},
        "accuracy": {"tolerance": 1e-4},
    }
    *progress, last = http.events(http.submit(body, "drawdown", wait=0))
    running = [event["data"] for event in progress if 0 < event["data"]["fraction"] < 1]
    assert running[-1]["levels"][-1]["cutoff"] < running[-1]["levels"][0]["cutoff"]
    assert bits(last["data"]["result"]) == bits(saltus.drawdown(body))


def test_a_long_job_runs_on_every_worker_and_cancelling_frees_them(service):
    store, job = service.redis(), service.http.submit(endless(5), wait=0)
    until(lambda: store.zcard("saltus:leases") == 2)
    service.http.delete(f"/v1/jobs/{job['id']}")
    pool = service.role("worker").children()
    until(lambda: max(psutil.Process(each.pid).cpu_percent(0.2) for each in pool) < 10, 5)
    assert store.llen("saltus:queue:rest") == 0


def test_the_request_is_kept_as_it_was_understood(http):
    body = request("kou", option(strike=103))
    first, cached = http.submit(body), http.submit(body)
    understood = http.get(f"/v1/jobs/{cached['id']}/request").json()
    assert understood == saltus.PriceRequest.parse(body).model_dump(mode="json")
    assert http.submit(understood)["result"] == first["result"]


@pytest.mark.slow
def test_a_result_is_stored_once_sent_in_slices_and_goes_with_its_last_job(service):
    http, store = service.http, service.redis()
    body = {"market": MARKET, "model": TYPICAL["kou"], "times": [0.5, 1.0], "paths": 70_000}
    before = store.info("memory")["used_memory"]
    jobs = [http.submit(body, "paths") for _ in range(10)]
    assert jobs[-1]["result"]["prices"] == saltus.paths(body).prices
    assert store.info("memory")["used_memory"] - before < 2.6e6  # less than one copy as text

    path = f"/v1/jobs/{jobs[0]['id']}"
    packed, plain = (http.get(path, headers={"Accept-Encoding": accepted}) for accepted in ("gzip", "gzip;q=0"))
    assert (packed.headers["Content-Encoding"], plain.headers.get("Content-Encoding")) == ("gzip", None)
    assert packed.content == plain.content
    assert int(plain.headers["Content-Length"]) == len(plain.content) > 1.5 * packed.num_bytes_downloaded
    assert list(http.events(jobs[0]))[-1]["data"] == jobs[0]

    kept_bytes = http.metric("saltus_result_bytes")
    for job in jobs:
        assert http.job(job)["result"] == jobs[0]["result"]
        assert http.delete(f"/v1/jobs/{job['id']}?forget=true").json() == job | {"result": None}
        assert http.job(job)["status"] == 404
    assert kept_bytes - http.metric("saltus_result_bytes") > 1e6
    assert not http.submit(body, "paths")["cached"]


def test_forgetting_a_job_leaves_its_run_to_the_other(http):
    body = request("nig", ASIAN, method="exact", seed=1, paths=3_000_000)
    first, second = http.submit(body, wait=0), http.submit(body, wait=0)
    assert http.delete(f"/v1/jobs/{first['id']}?forget=true").json()["status"] == "cancelled"
    assert http.finished(second)["status"] == "succeeded"
    assert first["id"] not in [job["id"] for job in http.get("/v1/jobs").json()["jobs"]]


def test_a_quick_request_passes_slow_ones_and_a_cancel_frees_their_workers(service):
    http = service.http
    service.await_desk()
    slow = [http.submit(slow_paths(seed, paths=4000), "paths", wait=0) for seed in range(4)]
    for quick in (request("nig", option()), request("nig", ASIAN, method="exact", paths=400_000)):
        assert http.submit(quick, fresh=True, wait=5)["status"] == "succeeded"
    assert [http.delete(f"/v1/jobs/{job['id']}").json()["status"] for job in slow] == ["cancelled"] * 4
    assert http.submit(request("nig", option()), fresh=True, wait=5, priority="batch")["status"] == "succeeded"


def test_a_chunk_that_outlasts_the_time_limit_is_given_up(http):
    method = {"type": "broadie_kaya", "integrated_variance": "inversion"}
    job = http.submit(request("heston", option("asian", fixings=4000), method=method, max_seconds=0.1), wait=8)
    assert job["error"]["code"] == "time_limit"


def test_a_store_leaves_no_listener_at_whatever_moment_it_is_closed(bare):
    async def tasks_left(turns):
        async with JobStore(bare).running():
            for _ in range(turns):
                await asyncio.sleep(0)
        return asyncio.all_tasks() - {asyncio.current_task()}

    for turns in range(60):  # from before the listener connects until it has subscribed
        assert not asyncio.run(tasks_left(turns))


def test_one_integral_is_answered_as_it_is_submitted_with_a_workers_bits(http):
    """It tries a few, as the first may meet cold code. No worker is as quick as this wait."""
    bodies = [request("nig", option(strike=103.25 + k), ["delta", "gamma"]) for k in range(8)]
    jobs = ((body, http.submit(body, wait=1e-6)) for body in bodies)
    body, answered = next((body, job) for body, job in jobs if job["status"] == "succeeded")
    by_worker = http.finished(http.submit(body, fresh=True, wait=0))
    assert bits(answered["result"]) == bits(by_worker["result"])
    assert http.job(answered)["result"] == answered["result"]
