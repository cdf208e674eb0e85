"""The private Redis of `saltus serve`: a real server, on a unix socket, with an append-only file."""

import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from redis import RedisError

from app.hosts import short_temp_dir
from app.supervisor.child_processes import CannotRun, ChildProcess, stop_children
from app.supervisor.data_directory import SERVER, DamagedData, check, locked
from app.supervisor.stop_signals import StopSignals
from workers.settings import Settings
from workers.store.append_only import flush
from workers.store.connections import connect
from workers.store.keys import key_of

_FLUSH_SECONDS = 1  # a power cut loses about this much of the workers' progress, which is then computed again
_REDIS_POLL_SECONDS = 0.02  # short, because nothing else starts until Redis answers
_OF_DAMAGE = re.compile(r" # .*(append only|AOF|RDB|checksum|short read|manifest)", re.IGNORECASE)


@contextmanager
def private_redis(settings: Settings, stopping: StopSignals) -> Iterator[tuple[ChildProcess, Settings]]:
    """Runs a Redis on the data directory while the context is open. Yields it, and settings that point to it."""
    directory = settings.data_dir.resolve()
    with locked(directory) as lock_fd, tempfile.TemporaryDirectory(prefix="saltus-", dir=short_temp_dir()) as private:
        socket_path = Path(private) / "redis.sock"  # a path in the data directory may be too long for a socket
        settings = settings.model_copy(update={"redis_url": f"unix://{socket_path}", "redis_dir": directory})
        # The server inherits the lock, so the directory stays locked for as long as anything can write to it.
        command = server_command(directory, socket_path)
        server = ChildProcess("Redis", command, settings, pass_fds=[lock_fd], before_start=partial(check, directory))
        try:
            while not _answers(settings) and not stopping.wait(_REDIS_POLL_SECONDS):
                if server.has_exited:
                    raise _why_it_did_not_start(server, directory)
            with suppress(RedisError):  # after a crash, old heartbeats would make the service look ready
                connect(settings).delete(key_of("workers"))
            threading.Thread(target=_keep_flushed, args=(directory, stopping), daemon=True).start()
            yield server, settings
        finally:
            stop_children([server])
            with suppress(OSError):
                flush(directory)


def _why_it_did_not_start(server: ChildProcess, directory: Path) -> CannotRun:
    log = directory / "redis.log"
    since_start = log.read_text(errors="replace").rpartition(" is starting")[2] if log.is_file() else ""
    for line in since_start.splitlines():
        if _OF_DAMAGE.search(line):
            return DamagedData(directory, f"Redis said, {line.partition(' # ')[2] or line}".rstrip("."))
    return CannotRun(f"Redis did not start. {server.exit_report()}\nSee {log}")


def _answers(settings: Settings) -> bool:
    """Returns whether the server is listening, and has loaded its files."""
    try:
        connect(settings).dbsize()
    except RedisError:
        return False
    return True


def server_command(directory: Path, socket: Path) -> list[str]:
    """Returns the command line of a server that keeps its files in `directory`, and listens only on `socket`."""
    options = {
        "port": "0",  # no TCP
        "unixsocket": str(socket),
        "unixsocketperm": "700",
        "dir": str(directory),
        "appendonly": "yes",
        "appendfsync": "no",  # see `_keep_flushed`
        "aof-load-truncated": "no",  # `check` has healed all that should be
        "save": "",  # no snapshots
        "maxmemory-policy": "noeviction",
        "logfile": str(directory / "redis.log"),
    }
    return [SERVER, *(word for name, value in options.items() for word in (f"--{name}", value))]


def _keep_flushed(directory: Path, stopping: StopSignals) -> None:
    """Flushes what workers write, until the service is asked to stop. The API flushes its own writes before it answers.

    Left to do that itself, Redis either waits for the disk at every write, or holds writes back while a flush is slow.
    """
    while not stopping.wait(_FLUSH_SECONDS):
        with suppress(OSError):
            flush(directory)
