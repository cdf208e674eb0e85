"""Redis servers and Sentinels on TCP, for the tests and the benchmarks."""

import subprocess
from contextlib import contextmanager, suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.supervisor.data_directory import SERVER
from tests.processes import free_port, until


def client_of(port, host="127.0.0.1"):
    return redis.Redis(
        host, port, decode_responses=True, socket_timeout=1, socket_connect_timeout=1, retry=Retry(NoBackoff(), 0)
    )


def answers(client):
    with suppress(redis.RedisError):
        return client.ping()
    return False


def sentinel_config(primary_host, primary_port, quorum):
    return [
        f"sentinel monitor saltus {primary_host} {primary_port} {quorum}",
        "sentinel down-after-milliseconds saltus 2000",  # at 1000, the period of their pings, they condemn a new primary
        "sentinel failover-timeout saltus 3000",
    ]


@contextmanager
def running(directory, *lines, program=SERVER, is_sentinel=False):
    """Yields a client of a new server that has these lines in its configuration. It has the `port` and the `process`."""
    port = free_port()
    (directory / str(port)).mkdir()
    config = directory / str(port) / "redis.conf"
    config.write_text(
        "\n".join([f"port {port}", "bind 127.0.0.1", f'dir "{config.parent}"', "logfile log", *lines, ""])
    )
    with subprocess.Popen([program, config, *["--sentinel"][:is_sentinel]]) as process:
        try:
            client = client_of(port)
            until(lambda: answers(client))
            client.port, client.process = port, process
            yield client
        finally:
            process.kill()


def is_in_step(replica):
    with suppress(redis.RedisError):
        return replica.info("replication").get("master_link_status") == "up"
    return False
