"""2,000 mixed jobs and a stream of record writes, on five hosts, through ten failovers and ten cut links."""

import itertools
import tempfile
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import redis

from app.supervisor.data_directory import SERVER
from benchmarks.faults import VARIANTS, accepted, undisturbed
from benchmarks.hosts import hosts, in_a_network_of_its_own
from benchmarks.timing import report
from tests.books import MARKS
from tests.processes import SALTUS, Client, environment, until
from tests.redis_servers import client_of, is_in_step, sentinel_config
from tests.trades import bits

JOBS, FAILOVERS, CUTS = 2000, 10, 10
JOBS_A_FAULT = JOBS // (FAILOVERS + CUTS)
CUT_SECONDS = 6  # long enough for the Sentinels to give up on a primary, and for a worker's leases to end
KEY, REDIS_PORT, SENTINEL_PORT, API_PORT = "benchmark", 6379, 26379, 8000


class Cluster:
    """The API and the scheduler, two Redis servers and two workers. The first three hosts each have a Sentinel."""

    def __init__(self, directory, machines):
        self.api, *others = machines
        self.stores, self.workers = others[:2], others[2:]
        self._directory, self._log = directory, (directory / "log").open("w")
        first, second = self.stores
        durable = ["appendonly yes", "appendfsync always", "repl-diskless-sync-delay 0"]
        self._servers = {
            first: self._server(first, REDIS_PORT, *durable),
            second: self._server(second, REDIS_PORT, *durable, f"replicaof {first.address} {REDIS_PORT}"),
        }
        watchers = [self.api, *self.stores]
        for host in watchers:
            self._server(host, SENTINEL_PORT, *sentinel_config(first.address, REDIS_PORT, quorum=2))
        self._sentinels = [client_of(SENTINEL_PORT, host.address) for host in watchers]
        until(self.is_whole)

        url = f"redis+sentinel://{','.join(f'{host.address}:{SENTINEL_PORT}' for host in watchers)}/saltus"
        settings = environment(redis_url=url, api_keys=KEY, host=self.api.address, workers=1, lease_seconds=3)
        for host, role in [(self.api, "api"), (self.api, "scheduler"), *((host, "worker") for host in self.workers)]:
            host.start([*SALTUS, role], env=settings, stderr=self._log)
        until(self.client().ready, 300)

    def _server(self, host, port, *lines):
        """With no lines, it starts again as it was."""
        home = self._directory / f"{host.address}-{port}"
        if lines:
            home.mkdir()
            common = [f"port {port}", "protected-mode no", f'dir "{home}"', "logfile log"]
            (home / "conf").write_text("\n".join([*common, *lines, ""]))
        return host.start([SERVER, home / "conf", *["--sentinel"] * (port == SENTINEL_PORT)])

    def client(self):
        return Client(API_PORT, KEY, self.api.address)

    @property
    def primary(self):
        address = self._sentinels[0].sentinel_master("saltus")["ip"]
        return next(host for host in self.stores if host.address == address)

    @property
    def replica(self):
        return next(host for host in self.stores if host is not self.primary)

    def is_whole(self):
        """Whether every Sentinel sees the others, the same primary, and a replica that follows it."""

        def view(sentinel):
            primary, replicas = sentinel.sentinel_master("saltus"), sentinel.sentinel_slaves("saltus")
            states = [(each["flags"], each.get("master-link-status")) for each in replicas]
            return primary["ip"], primary["flags"], primary["num-other-sentinels"], states

        with suppress(redis.RedisError):
            sound = (self.primary.address, "master", 2, [("slave", "ok")])
            is_following = is_in_step(client_of(REDIS_PORT, self.replica.address))
            return is_following and all(view(sentinel) == sound for sentinel in self._sentinels)
        return False

    def kill_the_primary(self):
        old = self.primary
        self._servers[old].kill()
        until(lambda: self.primary is not old)
        self._servers[old] = self._server(old, REDIS_PORT)  # it still believes that it is the primary

    def demote_the_primary(self):
        """The old one goes on taking writes until the Sentinels tell it."""
        old = self.primary
        self._sentinels[1].execute_command("SENTINEL FAILOVER saltus")
        until(lambda: self.primary is not old)

    def cut(self, number):
        with [self.primary, self.workers[0], self.replica, self.api, self.workers[1]][number % 5].cut_off():
            time.sleep(CUT_SECONDS)


def write_records(http, is_over):
    """Returns the number and the time of each write that got its 200, and how many did not."""
    stored, refused = [], 0
    for number in itertools.takewhile(lambda _: not is_over.wait(0.02), itertools.count(1)):
        marks = MARKS["ACME"] | {"market": MARKS["ACME"]["market"] | {"spot": number}}
        with suppress(httpx.TransportError):
            if http.put(f"/v1/underlyings/U{number}", json=marks).status_code == 200:
                stored.append((number, time.monotonic()))
                continue
        refused += 1
    return stored, refused


def post_jobs(http, in_flight, first):
    for count in range(first, first + JOBS_A_FAULT):
        number = count % VARIANTS
        in_flight.append((number, until(lambda number=number: accepted(http, number), 120)))
        time.sleep(0.05)


def is_right(http, number, job):
    if http.get(f"/v1/jobs/{job['id']}").status_code == 404:
        return False
    result = http.finished(job)["result"]
    return bool(result) and bits(result) == undisturbed(number)


def measure(cluster):
    failovers = itertools.islice(itertools.cycle([cluster.kill_the_primary, cluster.demote_the_primary]), FAILOVERS)
    cuts = [lambda number=number: cluster.cut(number) for number in range(CUTS)]
    http, in_flight, is_over, spans = cluster.client(), deque(), threading.Event(), []
    with ThreadPoolExecutor(2) as threads:
        writing = threads.submit(write_records, cluster.client(), is_over)
        try:
            for count, fault in enumerate(itertools.chain(*zip(failovers, cuts, strict=True))):
                posting = threads.submit(post_jobs, http, in_flight, count * JOBS_A_FAULT)
                time.sleep(2)
                started = time.monotonic()
                fault()
                until(cluster.is_whole)
                posting.result()
                spans.append((started, time.monotonic()))
        finally:
            is_over.set()
    wrong = sum(not is_right(http, number, job) for number, job in in_flight)
    name = (
        f"{len(in_flight):,} jobs through {FAILOVERS} failovers and {CUTS} cut links: lost, failed, or with other bits"
    )
    report(name, wrong, "", at_most=0, detail=f"{http.metric('saltus_retries_total'):.0f} retries")

    stored, refused = writing.result()
    spots = [http.get(f"/v1/underlyings/U{number}").json().get("market", {}).get("spot") for number, _ in stored]
    lost = sum(spot != number for spot, (number, _) in zip(spots, stored, strict=True))
    report(f"{len(stored):,} records that got their 200: lost", lost, "", at_most=0, detail=f"{refused} were refused")

    times = np.array([when for _, when in stored])
    pauses = [np.diff([start, *times[(start < times) & (times < end)], end]).max() for start, end in spans[::2]]
    report(
        "no write is taken in a failover for: the longest",
        max(pauses),
        " s",
        detail=f"median {np.median(pauses):.1f} s",
    )


def main():
    in_a_network_of_its_own(__name__)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, hosts(5) as machines:
        measure(Cluster(Path(directory), machines))
