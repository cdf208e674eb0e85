import pytest

from tests.processes import bare_redis


@pytest.fixture
def bare(tmp_path_factory):
    """The settings of an empty Redis with no service on it, so that the test takes every step itself."""
    with bare_redis(tmp_path_factory.mktemp("bare")) as settings:
        yield settings
