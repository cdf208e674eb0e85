"""Today's service opens every release's data directory, and carries on where that release stopped.

A stored schedule may fire at any moment, so no test counts the jobs or needs the queue to be empty.
"""

import csv
import io
import json
import math
from datetime import UTC, datetime
from urllib.parse import unquote
from zoneinfo import ZoneInfo

import pytest
from cronsim import CronSim

from tests.processes import serving, until
from tests.releases.json_changes import changes
from workers.jobs.contracts import KINDS

COLLECTIONS = ("underlyings", "portfolios", "chains", "schedules")
RETENTION_HOURS = 100 * 365 * 24  # or the stored jobs would be forgotten at start-up
LEASE_SECONDS = 3  # the job in flight waits for its dead workers' leases to end
WIDEST_ERROR = 0.01  # as a share of a figure's scale: agreement within a wider error bar would say little
ROUNDING = 1e-12  # as a share of a figure's scale: sums may be taken in another order


@pytest.fixture(scope="module")
def http(release, tmp_path_factory):
    """A client of today's service, started on a copy of the release's data directory."""
    directory = tmp_path_factory.mktemp(release.folder.name)
    release.unpack_data(directory)
    with serving(directory, job_retention_hours=RETENTION_HOURS, lease_seconds=LEASE_SECONDS) as service:
        yield service.http


def read(http, path, **query):
    reply = http.get(path, params=query)
    assert reply.status_code == 200, (path, reply.text)
    return reply


def name_in(path):
    """Returns the name in a path such as /v1/portfolios/desk."""
    return unquote(path.split("/", 3)[3])


def succeeded(http, job):
    """Waits for the job, which must succeed, and returns its result."""
    job = http.finished(job)
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def estimates(value, path=()):
    """Returns every estimate inside a JSON value, by the tuple of keys and indices that leads to it."""
    if isinstance(value, dict) and "std_error" in value:
        return {path: value}
    found = {}
    if isinstance(value, dict | list):
        steps = value.keys() if isinstance(value, dict) else range(len(value))
        for step in steps:
            found |= estimates(value[step], (*path, step))
    return found


def assert_agrees(result, reference):
    """Each of the reference's estimates is in the result, within both error bars, and the result's bar is narrow.

    A figure may be near zero, so its scale is the largest that the reference has of that name, such as `gamma`.
    """
    live = estimates(result)
    references = estimates(reference)
    assert references
    assert references.keys() - live.keys() == set()
    for path, theirs in references.items():
        ours = live[path]
        scale = max(abs(each["value"]) for other, each in references.items() if other[-1] == path[-1])
        allowance = 4 * math.hypot(ours["std_error"], theirs["std_error"]) + ours["bias"] + theirs["bias"]
        assert abs(ours["value"] - theirs["value"]) <= allowance + ROUNDING * scale, (path, ours, theirs)
        assert math.hypot(ours["std_error"], ours["bias"]) <= WIDEST_ERROR * scale, (path, ours)


def stored_runs(release):
    """Returns the release's risk jobs that succeeded, by path."""
    jobs = release.replies("/v1/jobs/")
    return {path: job for path, job in jobs.items() if job["kind"] == "risk" and job["status"] == "succeeded"}


def stored_result(release, book):
    """Returns the result of the release's plain run of this book, or None if it made none."""
    results = (job["result"] for job in stored_runs(release).values())
    return next((each for each in results if each["snapshot"]["portfolio"] == book and "explain" not in each), None)


def risk_request(release, book_name):
    """Returns what a stored schedule asks of this book, which is what the release ran; or else a plain valuation."""
    requests = (schedule["request"] for schedule in release.replies("/v1/schedules/").values())
    request = next((request for request in requests if request["portfolio"] == book_name), {"portfolio": book_name})
    return request | {"explain_since": None}  # only a schedule has a previous run


def test_every_reply_is_the_same_but_for_new_fields(release, http):
    assert release.replies()
    for path, released in release.replies().items():
        assert list(changes(released, read(http, path).json(), path)) == []


def test_a_stored_result_is_the_same_to_the_bit(release, http):
    jobs = release.replies("/v1/jobs/")
    assert any(job["result"] for job in jobs.values())
    for path, job in jobs.items():
        live = read(http, path).json()
        # As text, because == takes -0.0 for 0.0 and 1 for 1.0.
        assert json.dumps(live["result"], sort_keys=True) == json.dumps(job["result"], sort_keys=True), path


def test_all_that_was_stored_is_listed(release, http):
    jobs = read(http, "/v1/jobs", limit=500).json()["jobs"]
    listed = {("jobs", job["id"]) for job in jobs}
    for kind in COLLECTIONS:
        listed |= {(kind, item["name"]) for item in read(http, f"/v1/{kind}").json()["items"]}
    stored = {(path.split("/")[2], name_in(path)) for path in release.replies()}
    assert stored - listed == set()


def test_a_stored_job_still_has_its_events_and_its_report(release, http):
    for path, job in release.replies("/v1/jobs/").items():
        *_, last = http.events(job)
        assert last["event"] == job["status"]
        assert list(changes(job, last["data"], path)) == []
        assert job["id"] in read(http, f"{path}/report").text


def test_a_stored_run_still_exports_its_trades(release, http):
    for path, job in stored_runs(release).items():
        table = read(http, f"{path}/trades.csv").content.decode("utf-8-sig")
        exported = {row["id"]: float(row["value"]) for row in csv.DictReader(io.StringIO(table))}
        assert exported == {trade["id"]: trade["value"]["value"] for trade in job["result"]["trades"]}


@pytest.mark.parametrize("kind", COLLECTIONS)
def test_what_was_read_can_be_stored_again(release, http, kind):
    for path, released in release.replies(f"/v1/{kind}/").items():
        copy = f"{path}-copy"
        receipt = http.put(copy, json=released)
        assert receipt.status_code == 200, receipt.text
        live = read(http, copy).json()
        assert http.delete(copy).status_code == 204
        assert list(changes(released, live, copy)) == []


def test_the_job_in_flight_succeeds_with_the_right_value(release, http):
    assert_agrees(succeeded(http, {"id": release.in_flight_id}), release.in_flight_reference)


def test_a_stored_book_runs_on_the_stored_marks_as_it_did(release, http):
    books = release.replies("/v1/portfolios/")
    assert books
    for path, book in books.items():
        request = risk_request(release, name_in(path))
        stored = stored_result(release, book)
        result = succeeded(http, http.submit(request, "risk", fresh=True))
        assert [trade["id"] for trade in result["trades"]] == [trade["id"] for trade in book["trades"]]
        assert result["totals"]["complete"], [trade["error"] for trade in result["trades"]]
        if stored:
            dated_today = stored["snapshot"] | {"date": result["snapshot"]["date"]}
            assert list(changes(dated_today, result["snapshot"], "snapshot")) == []
            assert_agrees(result, stored)


def fire_time_after(schedule, moment):
    return next(CronSim(schedule["cron"], moment.astimezone(ZoneInfo(schedule["timezone"]))))


def next_fire_time(http, path, after):
    """Waits until the schedule has caught up on every fire time up to `after`, and returns its next one."""

    def caught_up():
        due = datetime.fromisoformat(read(http, path).json()["next_fire_time"])
        return due if due > after else None

    return until(caught_up)


def test_a_stored_schedule_keeps_its_timetable(release, http):
    entries = {entry["name"]: entry for entry in read(http, "/v1/schedules").json()["items"]}
    for path, schedule in release.replies("/v1/schedules/").items():
        before = datetime.now(UTC)
        due = next_fire_time(http, path, after=before)
        after = datetime.now(UTC)
        # The two differ only if a fire time passed during the wait.
        assert fire_time_after(schedule, before) <= due <= fire_time_after(schedule, after)

        stored_at = datetime.fromisoformat(entries[name_in(path)]["updated_at"])
        runs = read(http, f"{path}/runs").json()["runs"]
        if fire_time_after(schedule, stored_at) <= before:
            assert runs, "it was overdue, and did not catch up"
        for run in runs:
            assert run["error"] is None
            assert succeeded(http, {"id": run["job_id"]})["totals"]["complete"]


def test_a_stored_job_has_its_request_or_says_that_none_was_kept(release, http):
    for path, job in release.replies("/v1/jobs/").items():
        reply = http.get(f"{path}/request")
        if "/v1/jobs/{id}/request" in release.openapi["paths"]:
            assert KINDS[job["kind"]].request.parse(reply.json())
        else:
            assert (reply.status_code, "did not keep" in reply.json()["detail"]) == (404, True)
