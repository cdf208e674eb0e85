"""Damage to the private Redis's files stops the start, and can be repaired. A backup is taken while the service runs."""

import os
import shutil
import subprocess
import threading

import pytest

from app.supervisor.data_directory import check
from tests.books import MARKS
from tests.processes import SALTUS, bare_redis, environment, serving
from tests.trades import option, request
from workers.records.record_store import RecordStore
from workers.store.append_only import read_flush_point
from workers.store.desks import Desk

COUNT = 200


def saltus(*arguments):
    return subprocess.run(
        [*SALTUS, *map(str, arguments)], env=environment(), capture_output=True, text=True, timeout=60
    )


def count_marks(directory):
    check(directory)
    with bare_redis(directory) as settings:
        return len(RecordStore(Desk(settings)).entries("underlyings"))


def appended(directory):
    (path,) = directory.glob("appendonlydir/*.incr.aof")
    return path


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A data directory, after a rewrite and then more writes; and a backup from the middle of those."""
    directory, backup = tmp_path_factory.mktemp("data"), tmp_path_factory.mktemp("backup")
    with serving(directory, 1) as service:

        def put(numbers):
            for number in numbers:
                service.http.put(f"/v1/underlyings/U{number}", json=MARKS["ACME"]).raise_for_status()

        put(range(COUNT // 4))
        assert b"U%d" % (COUNT // 4 - 1) in appended(directory).read_bytes()[: read_flush_point(directory).size]
        job = service.http.submit(request("nig", option("asian", fixings=12), method="exact", paths=10**10), wait=0)
        assert job["id"].encode() in appended(directory).read_bytes()[: read_flush_point(directory).size]
        service.http.delete(f"/v1/jobs/{job['id']}")

        writer = threading.Thread(target=put, args=[range(COUNT // 4, COUNT // 2)])
        writer.start()
        service.redis().bgrewriteaof()
        assert saltus("backup", backup, "--data-dir", directory).returncode == 0
        writer.join()
        put(range(COUNT // 2, COUNT))
        assert "Another saltus serve" in saltus("repair", "--data-dir", directory).stderr
    return directory, backup


@pytest.fixture
def directory(stopped, tmp_path_factory):
    return shutil.copytree(stopped[0], tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)


def overwrite(path, share):
    with path.open("r+b") as file:
        data = file.read()
        file.seek(data.index(b"\r\n*", int(share * len(data))))
        file.write(b"\0" * 64)


DAMAGE = {
    "the manifest is gone": (
        lambda data: (data / "appendonlydir/appendonly.aof.manifest").unlink(),
        "manifest",
        COUNT,
        COUNT,
    ),
    "the manifest is empty": (
        lambda data: os.truncate(data / "appendonlydir/appendonly.aof.manifest", 0),
        "manifest",
        COUNT,
        COUNT,
    ),
    "the file is cut short": (
        lambda data: os.truncate(appended(data), appended(data).stat().st_size // 2),
        "cut short",
        COUNT // 4,
        COUNT - 1,
    ),
    "the file is gone": (lambda data: appended(data).unlink(), "is missing", COUNT // 4, COUNT // 2),
    "its middle is garbled": (
        lambda data: overwrite(appended(data), 0.6),
        "cannot be read from byte",
        COUNT // 4,
        COUNT - 1,
    ),
    "the folder is gone": (lambda data: shutil.rmtree(data / "appendonlydir"), "manifest", 0, 0),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_stops_the_start_and_repair_keeps_a_copy_and_saves_the_rest(directory, name):
    damage, said, least, most = DAMAGE[name]
    damage(directory)
    files = {path.name: path.read_bytes() for path in directory.glob("appendonlydir/*")}
    refusal = saltus("serve", "--port", 0, "--data-dir", directory)
    assert (refusal.returncode, said in refusal.stderr, "saltus repair" in refusal.stderr) == (2, True, True)

    assert saltus("repair", "--data-dir", directory).returncode == 0
    assert {path.name: path.read_bytes() for path in directory.glob("before-repair-*/appendonlydir/*")} == files
    assert least <= count_marks(directory) <= most


def test_a_damaged_base_stops_the_start_and_repair_says_that_it_needs_a_backup(directory):
    (base,) = directory.glob("appendonlydir/*.base.*")
    os.truncate(base, base.stat().st_size // 2)
    assert "is damaged" in saltus("serve", "--port", 0, "--data-dir", directory).stderr
    assert "start on a backup" in saltus("repair", "--data-dir", directory).stderr


@pytest.mark.parametrize(
    "tail", [b"*3\r\n$3\r\nSET\r\n$1\r\nk", b"\0" * 4096, None], ids=["half a command", "zeros", "cut"]
)
def test_a_torn_last_write_is_healed_and_logged(directory, tail, caplog):
    data = appended(directory).read_bytes()
    appended(directory).write_bytes(data + tail if tail else data[:-7])
    assert count_marks(directory) == COUNT
    assert "was torn" in caplog.text


def test_a_backup_has_all_that_was_stored_before_it(stopped):
    assert COUNT // 4 <= count_marks(stopped[1]) <= COUNT // 2
    assert "there already" in saltus("backup", stopped[1], "--data-dir", stopped[0]).stderr
