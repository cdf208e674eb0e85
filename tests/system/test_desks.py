"""A desk sees only its own, on every route that the API has; and a key does only what its role allows."""

import hashlib
import json
import subprocess
from itertools import product

import pytest

from app.api import create_api
from app.http.sessions import SESSION_COOKIE
from app.middleware.access import needs_key
from app.routes import pages
from tests.books import MARKS, day, position
from tests.processes import SALTUS, Client, environment, serving, until
from tests.trades import TYPICAL, option, request
from workers.settings import Settings

SECRET = "zq7secret"
KEYS = {"a-write": ("a", "write"), "a-price": ("a", "price"), "a-read": ("a", "read"), "b-write": ("b", "write")}
BOOK = {"trades": [position(SECRET, option(maturity=day(90)), underlying=SECRET)]}
CHAIN = {"quotes": [{"maturity": 1.0, "strike": 100.0, "implied_volatility": 0.2}], "spot": 100.0}
SCHEDULE = {"cron": "0 0 1 1 *", "request": {"portfolio": SECRET}}
TEMPLATE = {"events": [{"on": "maturity", "do": f"pay({SECRET})"}]}
RECORDS = {
    "underlyings": MARKS["ACME"],
    "portfolios": BOOK,
    "chains": CHAIN,
    "schedules": SCHEDULE,
    "templates": TEMPLATE,
    "correlations": {"ACME": {"BOLT": 0.5}},
}
FIT = {"market": {"rate": 0.0}, "model": {"type": "black_scholes"}, "quotes": SECRET}

OPERATIONS = [
    *((method.upper(), path) for path, own in create_api(Settings()).openapi()["paths"].items() for method in own),
    *(("GET", route.path) for route in pages.router.routes if not route.include_in_schema),
]


def write_keys(path, keys):
    entries = [
        {"name": name, "key_sha256": hashlib.sha256(name.encode()).hexdigest(), "desk": desk, "role": role}
        for name, (desk, role) in keys.items()
    ]
    path.write_text(json.dumps(entries))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    directory = tmp_path_factory.mktemp("desks")
    write_keys(directory / "keys.json", KEYS)
    with serving(directory, 1, keys_file=directory / "keys.json", api_keys="old") as service:
        service.keys_file, service.of = directory / "keys.json", lambda key: Client(service.port, key)
        owner = service.of("a-write")
        for collection, body in RECORDS.items():
            owner.put(f"/v1/{collection}/{SECRET}", json=body).raise_for_status()
        service.job = owner.finished(owner.submit({"portfolio": SECRET}, "risk"))
        yield service


def filled(path, job):
    """Yields the path with the first desk's names in it."""
    for collection in RECORDS if "{collection}" in path else [""]:
        yield path.format(id=job["id"], name=SECRET, collection=collection) + (f"?name={SECRET}" if collection else "")


def test_only_the_probes_and_the_docs_are_open():
    assert {path for _, path in OPERATIONS if not needs_key(path)} == {
        *("/healthz", "/readyz", "/metrics", "/docs", "/assets/{name}", "/swagger/{name}")
    }


@pytest.mark.parametrize("stranger", ["b-write", "old", "cookie"])
def test_no_route_shows_another_desk_anything_or_lets_it_change_anything(shared, stranger):
    owner, other = shared.of("a-write"), shared.of(None if stranger == "cookie" else stranger)
    if stranger == "cookie":
        other.cookies.set(SESSION_COOKIE, shared.of("b-write").post("/session").cookies[SESSION_COOKIE])
    reads = [
        url for method, path in OPERATIONS if method == "GET" and needs_key(path) for url in filled(path, shared.job)
    ]
    before = {url: owner.get(url) for url in reads}
    assert {reply.status_code for reply in before.values()} == {200}

    for method, path in OPERATIONS:
        for url in filled(path, shared.job) if method in ("GET", "DELETE", "PATCH") else ():
            reply = other.request(method, url, json={} if method == "PATCH" else None)
            assert SECRET not in reply.text, url
            assert shared.job["id"] not in reply.text, url
            if "{" in path and needs_key(path):
                assert reply.status_code == (401 if stranger == "cookie" and method != "GET" else 404), (method, url)
    for collection, body in RECORDS.items():
        other.put(f"/v1/{collection}/{SECRET}", json=body)
        other.put(f"/v1/underlyings/{SECRET}/history", json={day(-1): 5.0})
        other.delete(f"/v1/{collection}/{SECRET}?forget=true")
    other.delete(f"/v1/underlyings/{SECRET}?forget=true")
    assert [url for url in reads if not url.endswith("xlsx") and owner.get(url).content != before[url].content] == []


def test_no_request_can_name_what_is_another_desks(shared):
    bodies = [
        ("risk", {"portfolio": SECRET}),
        ("risk", {"portfolio": {"trades": []}, "explain_since": shared.job["id"]}),
        ("price", {"underlyings": [SECRET], "product": {"type": "stock"}}),
        ("prices", {"underlyings": [SECRET], "products": [{"type": "stock"}]}),
        ("calibrate", FIT),
    ]
    for key, status in (("a-price", 200), ("b-write", 422)):
        assert [shared.of(key).post(f"/v1/{route}", json=body).status_code for route, body in bodies] == [status] * 5
    inline = shared.of("b-write").submit({"portfolio": BOOK}, "risk")["result"]
    assert (inline["totals"]["complete"], inline["snapshot"]["underlyings"]) == (False, {})


def test_a_desk_cannot_tell_from_the_cache_what_another_has_priced(shared):
    body = request("kou", option(strike=123.0))
    assert [shared.of(key).submit(body)["cached"] for key in ("a-price", "a-write", "b-write")] == [False, True, False]


def test_each_role_does_only_its_own(shared):
    for (method, path), key in product(OPERATIONS, ("a-read", "a-price")):
        if method != "GET" and path != "/session":
            computes = method == "POST" or path.startswith("/v1/jobs")
            status = shared.of(key).request(method, path.format(id="0" * 32, name="absent")).status_code
            assert (status == 403) == (key == "a-read" or not computes), (method, path, key)
    assert shared.of("a-price").post("/v1/calibrate", json=FIT | {"store_as": "fit"}).status_code == 403
    fit = shared.of("a-write").submit(
        FIT | {"quotes": CHAIN["quotes"], "market": {"spot": 100.0, "rate": 0.0}, "store_as": "fit"}, "calibrate"
    )
    assert shared.of("a-price").delete(f"/v1/jobs/{fit['id']}?forget=true").status_code == 403
    shared.of("a-write").delete("/v1/underlyings/fit?forget=true")
    assert shared.of("a-read").post("/session").status_code == 204


def test_a_schedule_and_its_fit_stay_in_their_desk(shared):
    fit = FIT | {"quotes": CHAIN["quotes"], "market": {"spot": 100.0, "rate": 0.0}, "store_as": "fitted"}
    for key, seed in (("a-write", 1), ("b-write", 2)):
        body = {
            "cron": "0 0 1 1 *",
            "request": {"portfolio": {"trades": []}, "seed": seed},
            "calibrations": [fit][: 2 - seed],
        }
        shared.of(key).put("/v1/schedules/night", json=body).raise_for_status()
    shared.redis().zadd("saltus:due", {"a\nnight": 1.7e9, "b\nnight": 1.7e9})
    for key, seed, marks in (("a-write", 1, 200), ("b-write", 2, 404)):
        http = shared.of(key)
        (run,) = until(lambda http=http: http.get("/v1/schedules/night/runs").json()["runs"])
        assert http.finished({"id": run["job_id"]})["result"]["seed"] == seed
        assert http.get("/v1/underlyings/fitted").status_code == marks
        assert shared.of("a-price").delete(f"/v1/jobs/{run['job_id']}?forget=true").status_code == (403, 404)[seed - 1]
    assert shared.of("a-read").get("/v1/underlyings/fitted/versions").json()["versions"][0]["key"] == "a-write"


def test_the_file_is_read_again_when_it_changes_and_one_that_is_unfit_changes_nothing(shared):
    def statuses():
        return [http.get("/v1/jobs").status_code for http in (shared.of("new"), shared.of("a-read"), browser)]

    browser = shared.of(None)
    browser.cookies.set(SESSION_COOKIE, shared.of("a-read").post("/session").cookies[SESSION_COOKIE])
    assert statuses() == [401, 200, 200]
    write_keys(shared.keys_file, {"new": ("c", "read")})
    assert statuses() == [200, 401, 401]
    shared.keys_file.write_text('[{"name": ')
    assert statuses() == [200, 401, 401]
    shared.keys_file.write_text("[]")
    assert [*statuses(), shared.of(None).get("/v1/jobs").status_code] == [401] * 4
    write_keys(shared.keys_file, KEYS)


def test_an_unfit_file_stops_the_start(tmp_path):
    write_keys(tmp_path / "keys.json", {"key": ("a", "admin")})
    command = [*SALTUS, "serve", "--port", "0", "--data-dir", tmp_path]
    ended = subprocess.run(command, env=environment(keys_file=tmp_path / "keys.json"), capture_output=True, text=True)
    assert (ended.returncode, "0.role" in ended.stderr) == (2, True)


def test_a_vanilla_passes_thirty_grids_and_another_desk_is_not_starved(shared):
    shared.await_desk()
    busy, other = shared.of("a-price"), shared.of("b-write")
    slow = option("american", "put")
    grids = [
        busy.submit(request(TYPICAL["bates"], slow | {"strike": 90.0 + k}, tolerance=1e-6), wait=0) for k in range(30)
    ]
    assert busy.submit(request("heston", option()), fresh=True, wait=30)["status"] == "succeeded"
    assert other.finished(other.submit(request("kou", option()), fresh=True, wait=0, priority="batch"))["result"]
    assert [busy.delete(f"/v1/jobs/{job['id']}").json()["status"] for job in grids].count("cancelled") > 25
