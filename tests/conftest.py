import pytest
from hypothesis import HealthCheck, settings

from tests.guarded import DESK, KEY, LIMITS
from tests.processes import Client, bare_redis, serving

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.trades")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), lease_seconds=3) as running:
        yield running


@pytest.fixture
def http(service):
    return service.http


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    directory = tmp_path_factory.mktemp("guarded")
    with (
        (directory / "log").open("w") as log,
        serving(directory, 1, log, api_keys=f"{KEY}, second", cors_origins=DESK, lease_seconds=3, **LIMITS) as service,
    ):
        service.log = directory / "log"
        yield service


@pytest.fixture
def keyed(guarded):
    with Client(guarded.port, KEY) as client:
        yield client


@pytest.fixture
def bare(tmp_path_factory):
    """The settings of an empty Redis with no service on it, so that the test takes every step itself."""
    with bare_redis(tmp_path_factory.mktemp("bare")) as settings:
        yield settings
