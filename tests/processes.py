"""Real services, for the tests and the benchmarks."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
import redis

from app.supervisor.private_redis import server_command
from workers.settings import Settings
from workers.store.connections import connect

SALTUS = [sys.executable, "-m", "app"]
VICTIMS = ("pool", "worker", "api", "scheduler", "redis")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.05)
    return value


def environment(**settings):
    ours = {name: value for name, value in os.environ.items() if name == "SALTUS_KERNEL_DIR" or "SALTUS" not in name}
    return ours | {f"SALTUS_{name.upper()}": str(value) for name, value in settings.items()}


@contextmanager
def bare_redis(directory, **values):
    """Runs a Redis on the directory's data, with no service on it, and yields settings that point to it."""
    settings = Settings(redis_url=f"unix://{directory}/s", **values)

    def has_loaded():
        with suppress(redis.RedisError):
            return connect(settings).dbsize() >= 0

    with subprocess.Popen(server_command(directory, directory / "s")) as server:
        try:
            until(has_loaded)
            yield settings
        finally:
            server.terminate()


class Client(httpx.Client):
    def __init__(self, port, key=None, host="127.0.0.1"):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=f"http://{host}:{port}", headers=headers, timeout=70, trust_env=False)

    def ready(self):
        with suppress(httpx.TransportError):
            return self.get("/readyz").status_code == 200
        return False

    def submit(self, request, route="price", fresh=False, **options):
        headers = {"Cache-Control": "no-cache"} if fresh else {}
        reply = self.post(f"/v1/{route}", json=request, params=options, headers=headers)
        assert reply.status_code in (200, 202), reply.text
        return reply.json()

    def job(self, job, wait=0):
        return self.get(f"/v1/jobs/{job['id']}", params={"wait": wait}).json()

    def finished(self, job, seconds=120):
        """Through any restarts."""

        def ended():
            with suppress(httpx.TransportError):
                found = self.job(job, wait=2)
                return found if found.get("finished_at") else None

        return until(ended, seconds)

    def metric(self, name):
        return sum(float(line.split()[-1]) for line in self.get("/metrics").text.splitlines() if line.startswith(name))

    def events(self, job, **headers):
        with self.stream("GET", f"/v1/jobs/{job['id']}/events", headers=headers) as reply:
            event = {}
            for line in reply.iter_lines():
                if line:
                    name, _, value = line.partition(": ")
                    event[name] = json.loads(value) if name == "data" else value
                elif "event" in event:
                    yield event
                    event = {}


class Service:
    """A running `saltus serve`."""

    def __init__(self, process, port):
        self.process, self.port, self.http = process, port, Client(port)

    def role(self, *words):
        """The supervisor's child whose command line ends with these words, or holds the one word."""
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                line = " ".join(child.cmdline()).strip()
                if line.endswith(" ".join(words)) or (words[0] != "worker" and words[0] in line):
                    return child
        return None

    def megabytes(self):
        return sum(each.memory_info().rss for each in psutil.Process(self.process.pid).children(recursive=True)) / 2**20

    def kill(self, victim):
        """One of VICTIMS. The supervisor, or Celery, starts another."""
        if victim == "pool":
            doomed = until(lambda: (worker := self.role("worker")) and worker.children())
        else:
            doomed = [until(lambda: self.role("valkey-server" if victim == "redis" else victim))]
        for process in doomed:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def redis_url(self):
        return "unix://" + next(c.laddr for c in self.role("valkey-server").net_connections("unix") if c.laddr)

    def redis(self):
        return redis.Redis.from_url(self.redis_url(), decode_responses=True)

    def await_desk(self):
        until(lambda: self.redis().zcard("saltus:workers") == 2)


@contextmanager
def serving(data_dir, workers=2, log=None, program=SALTUS, cwd=None, port=None, variables=None, **settings):
    port = port or free_port()
    command = [*program, "serve", "--port", str(port), "--workers", str(workers), "--data-dir", str(data_dir)]
    own = environment(**{"log_level": "info" if log else "warning"} | settings)
    process = subprocess.Popen(command, env=own | (variables or {}), stderr=log, cwd=cwd)
    service = Service(process, port)
    try:
        until(lambda: process.poll() is not None or service.http.ready(), 240)
        assert process.poll() is None
        yield service
    finally:
        service.http.close()
        process.send_signal(signal.SIGINT)
        try:
            process.wait(30)
        finally:
            process.kill()  # one that hangs fails the test, and must not outlive it
