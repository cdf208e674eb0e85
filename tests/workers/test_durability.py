"""A write that is not on the disk is not acknowledged."""

import os
import resource
import subprocess

import psutil
import pytest

from app.supervisor.private_redis import server_command
from tests.processes import until
from tests.redis_servers import answers
from workers.records.record import Change
from workers.records.record_store import RecordStore
from workers.settings import Settings
from workers.store.desks import Desk
from workers.store.errors import NotDurable


def test_the_write_that_fills_the_disk_is_refused(tmp_path_factory):
    directory = tmp_path_factory.mktemp("full")
    desk = Desk(Settings(redis_url=f"unix://{directory}/s", redis_dir=directory))
    # With Python's signals, a file that is too large is an error, and does not kill the server.
    with subprocess.Popen(server_command(directory, directory / "s"), restore_signals=False) as server:
        try:
            until(lambda: answers(desk.redis))
            psutil.Process(server.pid).rlimit(resource.RLIMIT_FSIZE, (2**17, 2**17))
            RecordStore(desk).put("chains", "small", Change(b"{}"))
            with pytest.raises(NotDurable, match="disk"):
                RecordStore(desk).put("chains", "large", Change(os.urandom(2**18)))
        finally:
            server.kill()
