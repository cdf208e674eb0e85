import subprocess
from contextlib import suppress

import pytest
from redis import RedisError

from app.private_redis import server_command
from tests.processes import until
from workers.connections import connect
from workers.settings import Settings


@pytest.fixture
def bare(tmp_path_factory):
    """The settings of an empty Redis with no service on it, so that the test takes every step itself."""
    directory = tmp_path_factory.mktemp("bare")
    settings = Settings(redis_url=f"unix://{directory}/s")

    def answers():
        with suppress(RedisError):
            return connect(settings).ping()

    with subprocess.Popen(server_command(directory, directory / "s")) as server:
        until(answers)
        yield settings
        server.terminate()
