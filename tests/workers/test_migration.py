"""The data of every release becomes today's format."""

import json
import zlib
from contextlib import suppress
from itertools import count
from urllib.parse import unquote

import pytest

from saltus.contracts.books import Marks
from tests.books import MARKS
from tests.processes import bare_redis
from tests.releases.json_changes import changes
from tests.releases.release import releases
from workers.jobs.job_record import JobRecord, read_job
from workers.jobs.migration import upgrade_everything, upgrade_runs
from workers.jobs.submission import Submission
from workers.records import migration
from workers.records.marks_patch import MarksPatch
from workers.records.marks_store import MarksStore
from workers.records.record import Writer
from workers.records.record_store import RecordStore
from workers.schedules.schedule import Schedule
from workers.store.blobs import StoredBlob, stage
from workers.store.connections import connect
from workers.store.desks import Desk
from workers.store.scripts import FORMAT_VERSION, lua_script, run_script
from workers.worker.leases import TaskStore


@pytest.fixture(params=releases(), ids=lambda release: release.folder.name)
def release(request):
    return request.param


@pytest.fixture
def settings(release, tmp_path_factory):
    directory = tmp_path_factory.mktemp("data")
    release.unpack_data(directory)
    with bare_redis(directory, job_retention_hours=10**6, max_results_megabytes=1e-6) as settings:
        yield settings


def records_of(release):
    """Returns each record's body, by its collection and its name."""
    named = {tuple(map(unquote, path.split("/", 3)[2:])): body for path, body in release.replies().items()}
    return {key: body for key, body in named.items() if key[0] != "jobs"}


def assert_whole(settings, release):
    records = RecordStore(Desk(settings))
    for (collection, name), released in records_of(release).items():
        if collection == "underlyings":
            assert MarksStore(records).get(name).marks == Marks.parse(released).with_market(dividend_model="escrowed")
        else:
            assert list(changes(released, json.loads(records.get(collection, name).body), name)) == []
        (first,) = records.versions(collection, name, 10)
        (entry,) = (each for each in records.entries(collection) if each.name == name)
        assert (first.version, first.updated_at) == (1, entry.updated_at)


def test_it_may_be_interrupted_after_any_step_and_forgets_nothing(release, settings, monkeypatch):
    client = connect(settings)
    entries = {collection: RecordStore(Desk(settings)).entries(collection) for collection, _ in records_of(release)}
    evalsha = client.evalsha

    only_reads = client.script_load(lua_script("read_blob"))

    def interrupted(digest, *arguments):
        reply = evalsha(digest, *arguments)
        if digest != only_reads:
            raise InterruptedError
        return reply

    for steps in count():  # noqa: B007
        with monkeypatch.context() as patch, suppress(InterruptedError):
            patch.setattr(client, "evalsha", interrupted)
            upgrade_everything(settings)
            break
    assert steps >= len(records_of(release))

    formats = {client.hget(key, "format") for key in client.keys("saltus:stored:*")} | {client.get("saltus:format")}
    assert formats == {str(FORMAT_VERSION).encode()}
    assert_whole(settings, release)
    assert entries == {collection: RecordStore(Desk(settings)).entries(collection) for collection in entries}
    for path, job in release.replies("/v1/jobs/").items():
        result = JobRecord.of(TaskStore(settings, "test").call("read_job", "default", job["id"])).result
        assert (result and json.loads(result.read(client))) == job["result"], path
        assert not client.hexists(f"saltus:job:{job['id']}", "result")


def test_everything_opens_before_the_migration_has_reached_it_even_in_a_full_redis(release, settings):
    client = connect(settings)
    client.config_set("maxmemory", 1)
    assert_whole(settings, release)
    assert all(
        read_job(Desk(settings), job["id"]).status == job["status"] for job in release.replies("/v1/jobs/").values()
    )


def test_a_migration_that_is_overtaken_by_a_write_leaves_it_alone(settings, monkeypatch):
    underlyings = MarksStore(RecordStore(Desk(settings)))

    def overtaken(*arguments):
        monkeypatch.undo()
        underlyings.patch("ACME", MarksPatch.parse({"market": {"valuation_date": "2027-01-05", "spot": 97}}), Writer())
        return run_script(*arguments)

    monkeypatch.setattr(migration, "run_script", overtaken)
    migration.upgrade_record(Desk(settings), "underlyings", "ACME")
    market = underlyings.get("ACME").marks.model_dump(mode="json")["market"]
    assert (market["spot"], market["history"]) == (97, {"2026-12-30": 98.4, "2027-01-04": 100})


@pytest.mark.parametrize("release", [each for each in releases() if each.folder.name == "f65a7cb"])
def test_the_results_of_the_first_format_count_for_nothing_towards_the_bound_on_bytes(release, settings):
    upgrade_everything(settings)
    TaskStore(settings, "test").reap()  # the bound is far below what these results take
    assert all(read_job(Desk(settings), job["id"]) for job in release.replies("/v1/jobs/").values())


def test_a_name_that_a_mac_wrote_is_found_in_the_composed_form_and_replaces_no_other(release, settings):
    client, records = connect(settings), records_of(release)
    for collection in ("underlyings", "schedules"):
        name = next(name for own, name in records if own == collection)
        for copy in ("e\u0301", "o\u0308", "ö"):
            client.copy(f"saltus:stored:{collection}:{name}", f"saltus:stored:{collection}:{copy}")
            client.zadd(f"saltus:index:{collection}", {copy: 1})
    client.zadd("saltus:due", {"e\u0301": 5})
    upgrade_everything(settings)

    store = RecordStore(Desk(settings))
    for collection in ("underlyings", "schedules"):
        new = {entry.name for entry in store.entries(collection)} - {name for _, name in records}
        assert new == {"é", "ö", "ö (2)"}
        assert len({store.get(collection, name).body for name in new}) == 1
    assert client.zscore("saltus:due", "é") == 5


WARNING = {"code": "extra_columns", "message": "These columns are not known."}
RUN = {"portfolio": {"trades": []}, "underlyings": {"ACME": MARKS["ACME"]}}


def test_the_warnings_inside_a_request_of_the_second_format_move_to_its_run(bare):
    desk = Desk(bare)
    submission = Submission("default", "risk", stage(desk, json.dumps(RUN | {"notices": [WARNING]}).encode()))
    run_script(desk.redis, "submit", *submission.script_arguments("old"))
    for key in ("saltus:job:old", "saltus:run:old"):
        desk.redis.hset(key, "format", 2)
    desk.redis.hdel("saltus:run:old", "warnings")

    upgrade_runs(desk)
    request = TaskStore(bare, "test").claim().request()
    assert (json.loads(request.json), [dict(each) for each in request.warnings]) == (RUN, [WARNING])
    blob_id = read_job(desk, "old").fields["request_text"]
    assert json.loads(StoredBlob.of(run_script(desk.redis, "read_blob", blob_id)).read(desk.redis)) == RUN
    assert desk.redis.keys("saltus:text:*") == [f"saltus:text:{blob_id}".encode()]


def test_a_schedule_of_the_second_format_opens_with_warnings_in_its_request(bare):
    desk, body = Desk(bare), {"cron": "0 0 1 1 *", "request": RUN}
    packed = zlib.compress(json.dumps(body | {"request": RUN | {"notices": [WARNING]}}).encode())
    desk.redis.hset("saltus:stored:schedules:old", mapping={"format": 2, "updated_at": "1.0", "packed": packed})
    assert RecordStore(desk).get("schedules", "old").parsed(Schedule) == Schedule.parse(body)
