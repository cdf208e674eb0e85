"""Format 1, as release 0.1.0 left it, becomes format 2."""

import json
from contextlib import suppress
from itertools import count

import pytest

from tests.processes import bare_redis
from tests.releases.release import releases
from workers import migration
from workers.connections import connect
from workers.job_record import JobRecord
from workers.leases import TaskStore
from workers.record_store import RecordStore

RELEASE = next(release for release in releases() if release.folder.name == "f65a7cb")


@pytest.fixture
def settings(tmp_path_factory):
    directory = tmp_path_factory.mktemp("v1")
    RELEASE.unpack_data(directory)
    with bare_redis(directory, job_retention_hours=10**6, max_results_megabytes=1e-6) as settings:
        yield settings


def test_it_may_be_interrupted_after_any_step_and_forgets_nothing(settings, monkeypatch):
    client, store = connect(settings), TaskStore(settings, "test")
    keys = client.keys("saltus:job:*")
    results = {key.decode().rpartition(":")[2]: client.hget(key, "result") for key in keys}
    run_script = client.evalsha

    def interrupted(*arguments):
        run_script(*arguments)
        raise InterruptedError

    for steps in count():  # noqa: B007
        with monkeypatch.context() as patch, suppress(InterruptedError):
            patch.setattr(client, "evalsha", interrupted)
            migration.upgrade_everything(client)
            break
        for path, book in RELEASE.replies("/v1/portfolios/").items():
            assert json.loads(RecordStore(client).get("portfolios", path.rpartition("/")[2]).body) == book
    assert steps > len(keys)

    store.reap()  # the bound on bytes is far below what these results take
    assert client.get("saltus:format") == b"2"
    assert {client.hget(key, "format") for key in keys + client.keys("saltus:stored:*")} == {b"2"}
    assert any(results.values())
    for job_id, result in results.items():
        job = JobRecord.of(store.call("read_job", job_id))
        assert (job.result and job.result.read(client)) == result
        assert not client.hexists(f"saltus:job:{job_id}", "result")
