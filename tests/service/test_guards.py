"""Keys, origins, limits, logs and metrics."""

import json
import subprocess
import time

import pytest

from app.access import COOKIE, session_token
from app.limits import nests_deeper
from tests.books import BOOK, mixed_book
from tests.processes import SALTUS, Client, environment, free_port, serving, until
from tests.trades import option, request

KEY, DESK = "first-key-0123456789", "https://desk.example"
EUROPEAN = request("nig", option())
LIMITS = {
    "max_body_megabytes": 0.1,
    "max_dates": 50,
    "max_paths": 10**10,
    "max_trades": 5,
    "max_queued_jobs": 2,
    "max_kept_jobs": 20,
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    directory = tmp_path_factory.mktemp("guarded")
    with (
        (directory / "log").open("w") as log,
        serving(directory, 1, log, api_keys=f"{KEY}, second", cors_origins=DESK, **LIMITS) as service,
    ):
        service.log = directory / "log"
        yield service


@pytest.fixture
def keyed(guarded):
    with Client(guarded.port, KEY) as client:
        yield client


def test_a_key_is_needed(guarded, keyed):
    stranger = guarded.http
    assert [
        stranger.get(path).status_code for path in ("/", "/v1/jobs", f"/v1/jobs?key={KEY}", "/v1/capabilities")
    ] == [401] * 4
    assert [stranger.get(path).status_code for path in ("/healthz", "/readyz", "/docs", "/metrics")] == [200] * 4
    offers = ["Bearer second", f"bearer {KEY}", f"Bearer {KEY[:-1]}", "Bearer", "Bearer é".encode(), f"Basic {KEY}"]
    assert [stranger.get("/v1/jobs", headers={"Authorization": each}).status_code for each in offers] == [
        200,
        200,
        401,
        401,
        401,
        401,
    ]


def test_a_session_reads_and_cannot_write(guarded, keyed):
    def status(method, token):
        return guarded.http.request(method, "/v1/underlyings/x", headers={"Cookie": f"{COOKIE}={token}"}).status_code

    token, now = keyed.post("/session").cookies[COOKIE], int(time.time())
    assert (status("GET", token), status("DELETE", token)) == (404, 401)
    assert [
        status("GET", each) for each in (session_token(KEY, now - 1), session_token("other", now + 99), f"1{token}")
    ] == [401] * 3


def test_only_listed_origins_get_cors(keyed):
    allowed = [
        keyed.get("/v1/jobs", headers={"Origin": each}).headers.get("Access-Control-Allow-Origin")
        for each in (DESK, "https://other.example")
    ]
    assert allowed == [DESK, None]


def test_another_site_cannot_drive_a_keyless_service(http):
    cases = [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Origin": str(http.base_url)},
    ]
    assert [http.post("/v1/price", json=EUROPEAN, headers=each).status_code for each in cases] == [403, 403, 403, 200]


def test_binding_beyond_loopback_needs_keys(tmp_path):
    command = [*SALTUS, "serve", "--host", "0.0.0.0", "--port", str(free_port()), "--data-dir", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=30)
    assert (done.returncode, "SALTUS_API_KEYS" in done.stderr) == (2, True)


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


def test_a_full_queue_answers_429_but_still_serves_the_cache(keyed):
    keyed.submit(EUROPEAN)
    jobs = [keyed.submit(request("nig", option(), seed=seed, paths=10**10), wait=0) for seed in (1, 2)]
    reply = keyed.post("/v1/price", json=request("kou", option()))
    assert (reply.status_code, reply.headers["Retry-After"], keyed.metric("saltus_queue_depth")) == (429, "5", 2)
    assert keyed.submit(EUROPEAN)["cached"]
    for job in jobs:
        keyed.delete(f"/v1/jobs/{job['id']}")


def test_old_jobs_are_forgotten(keyed):
    jobs = [keyed.submit(EUROPEAN) for _ in range(25)]
    until(lambda: keyed.job(jobs[0])["status"] == 404)
    assert keyed.job(jobs[-1])["status"] == "succeeded"


def test_metrics_count_and_logs_carry_ids_but_no_key(guarded, keyed):
    names = (
        "saltus_cache_hits_total",
        "saltus_paths_total",
        'saltus_request_seconds_count{method="POST",route="/v1/price"',
    )
    before, body = [keyed.metric(name) for name in names], request("kou", option(), paths=5000)
    job = keyed.post("/v1/price", json=body, headers={"X-Request-ID": "abc-1"}).json()
    keyed.submit(body)
    assert [keyed.metric(name) - each for name, each in zip(names, before, strict=True)] == [1, 5000, 2]
    keyed.get(f"/v1/jobs/{KEY}?key={KEY}")
    text = guarded.log.read_text()
    ours = [line for line in map(json.loads, text.splitlines()) if line.get("job_id") == job["id"]]
    assert {(line["message"], line.get("request_id")) for line in ours} == {
        ("POST /v1/price", "abc-1"),
        ("job succeeded", None),
    }
    assert KEY not in text
