import pytest
from hypothesis import HealthCheck, settings

from tests.processes import serving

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
