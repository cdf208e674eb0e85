from tests.processes import until
from workers.leases import TaskStore
from workers.tasks import WorkerSetup
from workers.worker import _Housekeeping


def test_a_probe_that_is_never_read_expires(bare):
    settings = bare.model_copy(update={"lease_seconds": 2})
    store = TaskStore(settings, "killed")
    _Housekeeping(store, WorkerSetup(settings, "killed", is_desk=False))._tick()
    assert store.redis.keys("saltus:queue:*") == [b"saltus:queue:probe:killed"]
    until(lambda: not store.redis.keys("saltus:queue:*"), 5)
