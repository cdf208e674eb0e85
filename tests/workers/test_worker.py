import pytest

from tests.processes import until
from workers.worker.leases import TaskStore
from workers.worker.main import _Housekeeping
from workers.worker.tasks import WorkerSetup


@pytest.mark.slow
def test_a_probe_that_is_never_read_expires(bare):
    settings = bare.model_copy(update={"lease_seconds": 2})
    store = TaskStore(settings, "killed")
    _Housekeeping(store, WorkerSetup(settings, "killed", is_desk_worker=False))._tick()
    assert store.redis.keys("saltus:queue:*") == [b"saltus:queue:probe:killed"]
    until(lambda: not store.redis.keys("saltus:queue:*"), 5)
