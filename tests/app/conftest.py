import pytest

from tests.app.guarded import DESK, KEY, LIMITS
from tests.processes import Client, serving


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
