"""The service on a Redis that is not its own: a strict one, a full one, and one that fails over."""

import shutil
import signal
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from app.supervisor.data_directory import SERVER
from tests.books import MARKS
from tests.processes import serving, until
from tests.redis_servers import is_in_step, running, sentinel_config
from tests.trades import option, request

FIT = {
    "market": {"spot": 100.0, "rate": 0.0},
    "model": {"type": "black_scholes"},
    "quotes": [{"maturity": 1.0, "strike": 100.0, "implied_volatility": 0.2}],
    "store_as": "fitted",
}
REPLICATION = ("appendonly yes", "repl-diskless-sync-delay 0")
DEBIANS = shutil.which("redis-server")  # 7.0, the oldest that serves


def prices(http):
    reply = http.post("/v1/price", json=request("kou", option()), headers={"Cache-Control": "no-cache"})
    return reply.status_code == 200 and reply.json()["status"] == "succeeded"


def put(http, name):
    return http.put(f"/v1/underlyings/{name}", json=MARKS["ACME"])


@pytest.mark.parametrize("program", [SERVER, DEBIANS], ids=["Valkey", "Redis 7.0"])
def test_a_strict_and_then_full_redis(tmp_path, program):
    user = "user desk on >secret ~saltus:* resetchannels +@all -@dangerous +info"
    with running(tmp_path, user, program=program) as redis, (tmp_path / "log").open("w") as log:
        url = f"redis://desk:secret@127.0.0.1:{redis.port}"
        with serving(tmp_path, 1, log, redis_url=url, lease_seconds=2) as service:
            http = service.http
            service.http.put(
                "/v1/schedules/night", json={"cron": "0 0 1 1 *", "request": {"portfolio": {"trades": []}}}
            )
            job = http.submit(request("kou", option()))
            assert (put(http, "A").status_code, job["status"], http.job(job)["status"]) == (
                200,
                "succeeded",
                "succeeded",
            )
            assert "NOPERM" not in (tmp_path / "log").read_text()

            redis.execute_command("ACL SETUSER desk -zadd")
            assert ((reply := put(http, "B")).status_code, "NOPERM" in reply.text) == (503, True)
            redis.execute_command("ACL SETUSER desk +zadd")
            until(lambda: "NOPERM" in (tmp_path / "log").read_text())

            until(lambda: redis.zcard("saltus:workers") == 2)
            for role in (["worker"], ["worker", "--desk"]):
                service.role(*role).suspend()
            fit = http.submit(FIT, "calibrate", wait=0)
            redis.config_set("maxmemory", 1)
            for role in (["worker"], ["worker", "--desk"]):
                service.role(*role).kill()
            redis.delete("saltus:workers")
            until(http.ready)
            assert http.finished(fit)["result"]["stored_as"] == "fitted"
            paths = ("/v1/underlyings/A", "/v1/underlyings/fitted", "/v1/schedules/night/runs", "/stored", "/v1/jobs")
            assert [http.get(path).status_code for path in paths] == [200] * 5
            assert ((reply := put(http, "C")).status_code, "OOM" in reply.text) == (503, True)
            assert http.delete("/v1/underlyings/A?forget=true").status_code == 204
            until(lambda: not redis.zcard("saltus:cache-use"))

            redis.config_set("maxmemory", 0)
            redis.config_set("save", "3600 1")
            shutil.rmtree(tmp_path / str(redis.port))  # as with a full disk, it can no longer save
            redis.bgsave()
            until(lambda: redis.info("persistence")["rdb_last_bgsave_status"] == "err")
            assert ((reply := put(http, "D")).status_code, "MISCONF" in reply.text) == (503, True)


@contextmanager
def forwarding(target):
    """Yields a port that leads each new connection to `target[0]`, as a name or a virtual address does."""

    def copy(source, sink):
        with suppress(OSError), source, sink:
            while data := source.recv(2**16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", target[0]))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=copy, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]


@contextmanager
def pair(directory):
    with (
        running(directory, *REPLICATION) as primary,
        running(directory, *REPLICATION, f"replicaof 127.0.0.1 {primary.port}") as replica,
    ):
        until(lambda: is_in_step(replica))
        yield primary, replica


def test_it_follows_an_address_to_the_new_primary_and_says_why_a_write_fails_meanwhile(tmp_path):
    with (
        pair(tmp_path) as (old, new),
        forwarding(target := [old.port]) as port,
        serving(tmp_path, 1, redis_url=f"redis://127.0.0.1:{port}", lease_seconds=2) as service,
    ):
        http, worker = service.http, service.role("worker")
        assert put(http, "A").status_code == 200
        assert new.exists("saltus:stored:underlyings:A")
        new.process.send_signal(signal.SIGSTOP)
        until(lambda: psutil.Process(new.process.pid).status() == psutil.STATUS_STOPPED)
        assert ((reply := put(http, "B")).status_code, "did not acknowledge" in reply.text) == (503, True)
        new.process.send_signal(signal.SIGCONT)

        new.replicaof("no", "one")
        old.replicaof("127.0.0.1", new.port)
        until(lambda: is_in_step(old))
        assert ((reply := put(http, "C")).status_code, "READONLY" in reply.text) == (503, True)
        target[0] = new.port
        assert put(http, "C").status_code == 200
        until(lambda: prices(http))
        until(http.ready)
        assert service.role("worker") == worker


def test_it_follows_sentinels_even_while_the_old_primary_does_not_know(tmp_path):
    with pair(tmp_path) as (old, new), ExitStack() as stack:
        sentinel = stack.enter_context(running(tmp_path, *sentinel_config("127.0.0.1", old.port, 1), is_sentinel=True))
        # Of the three that are listed, one is away.
        url = f"redis+sentinel://127.0.0.1:1,127.0.0.1:{sentinel.port},localhost:{sentinel.port}/saltus"
        service = stack.enter_context(serving(tmp_path, 1, redis_url=url, lease_seconds=2))
        http, worker = service.http, service.role("worker")
        long = http.submit(request("nig", option("asian", fixings=12), method="exact", paths=20_000_000), wait=0)
        assert put(http, "A").status_code == 200

        sentinel.execute_command("SENTINEL FAILOVER saltus")
        names, ends_at = [], time.monotonic() + 4
        while time.monotonic() < ends_at or not names:
            if put(http, name := f"B{len(names)}").status_code == 200:
                names.append(name)
        assert new.info()["role"] == "master"
        assert [name for name in names if not new.exists(f"saltus:stored:underlyings:{name}")] == []
        assert http.finished(long)["status"] == "succeeded"

        until(lambda: is_in_step(old) and [each["flags"] for each in sentinel.sentinel_slaves("saltus")] == ["slave"])
        assert put(http, "C").status_code == 200
        new.process.kill()
        until(lambda: prices(http))
        assert {http.get(f"/v1/underlyings/{name}").status_code for name in ("A", *names, "C")} == {200}
        until(http.ready)
        assert service.role("worker") == worker
