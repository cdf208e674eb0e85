"""The limits on a request, on the queue and on the jobs that are kept."""

import json

import pytest

from app.http.bodies import nests_deeper
from tests.books import BOOK, mixed_book
from tests.processes import until
from tests.trades import MARKET, TYPICAL, option, request

EUROPEAN = request("nig", option())


def test_limits_name_their_setting(keyed):
    replies = [
        (413, "BODY_MEGABYTES", keyed.post("/v1/price", content=b" " * 200_000)),
        (413, "BODY_MEGABYTES", keyed.put("/v1/portfolios/x", content=iter([b" " * 50_000] * 4))),
        (422, "NESTING", keyed.post("/v1/price", json=json.loads("[" * 40 + "]" * 40))),
        (422, "DATES", keyed.post("/v1/price", json=request("nig", option("asian", fixings=51)))),
        (422, "PATHS", keyed.post("/v1/price", json=request("nig", option(), paths=10**10 + 1))),
        (422, "TRADES", keyed.post("/v1/risk", json=mixed_book(6, 1))),
        (413, "TRADES", keyed.put("/v1/portfolios/x", content=BOOK)),
    ]
    for status, setting, reply in replies:
        assert (reply.status_code, f"SALTUS_MAX_{setting}" in reply.json()["detail"]) == (status, True), reply.text


def test_brackets_in_text_are_not_nesting():
    assert not nests_deeper(json.dumps([["\\", '"[[[[', "{{{{"], [1], [2]]).encode(), 2)
    assert nests_deeper(json.dumps(["]]]", [[1]]]).encode(), 2)


@pytest.mark.parametrize("depth", [1, 2, 31, 32, 33, 200])
def test_nesting_is_counted_exactly_even_where_the_body_breaks_off(depth):
    opening = '{"a": [], "b": ' * (depth - 1) + "["
    for body in (opening + "]" + "}" * (depth - 1), opening):
        assert nests_deeper(body.encode(), 32) == (depth > 32)


def test_a_full_queue_answers_429_but_still_serves_the_cache(keyed):
    keyed.submit(EUROPEAN)
    jobs = [keyed.submit(request("nig", option(), seed=seed, paths=10**10), wait=0) for seed in (1, 2)]
    reply = keyed.post("/v1/price", json=request("kou", option(), paths=1000))
    assert (reply.status_code, reply.headers["Retry-After"], keyed.metric("saltus_queue_depth")) == (429, "5", 2)
    assert keyed.submit(EUROPEAN)["cached"]
    assert keyed.submit(request("kou", option()))["status"] == "succeeded", "one integral needs no place in the queue"
    for job in jobs:
        keyed.delete(f"/v1/jobs/{job['id']}")


def test_old_jobs_are_forgotten(keyed):
    jobs = [keyed.submit(EUROPEAN) for _ in range(25)]
    until(lambda: keyed.job(jobs[0])["status"] == 404)
    assert keyed.job(jobs[-1])["status"] == "succeeded"


@pytest.mark.slow
def test_results_are_bounded_in_bytes_and_polling_does_not_push_a_risk_run_out(keyed):
    night = keyed.finished(keyed.submit(mixed_book(3, 1), "risk"))
    large = {"market": MARKET, "model": TYPICAL["kou"], "times": [0.5, 1.0], "paths": 30_000}  # half a megabyte, packed
    day = [keyed.submit(large | {"seed": seed}, "paths") for seed in range(8)]
    until(lambda: keyed.metric("saltus_result_bytes") < 2 * 2**20)
    kept = [keyed.job(job)["status"] != 404 for job in day]
    assert (kept == sorted(kept), kept[0], kept[-1]) == (True, False, True)

    polls = [keyed.submit(EUROPEAN) for _ in range(40)]
    until(lambda: keyed.job(polls[15])["status"] == 404)
    assert keyed.job(night)["result"] == night["result"]
