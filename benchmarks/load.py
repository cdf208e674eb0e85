"""The service under kills, under many clients, and behind a risk run."""

import asyncio
import itertools
import tempfile
import time
from collections import Counter
from contextlib import suppress

import httpx
import numpy as np

import saltus
from benchmarks.latency import europeans, round_trips
from benchmarks.timing import report
from tests.books import mixed_book
from tests.processes import VICTIMS, serving, until
from tests.trades import bits, option, request


def asian(seed, paths):
    return request("nig", option("asian", fixings=12), method="exact", seed=seed, paths=paths)


def through_kills(service):
    def accepted(body):
        with suppress(httpx.TransportError):
            reply = service.http.post("/v1/price?wait=0", json=body)
            return reply.status_code in (200, 202) and reply.json()

    bodies, jobs, victims = [asian(seed, 400_000) for seed in range(1000)], [], itertools.cycle(VICTIMS)
    for k, body in enumerate(bodies):
        jobs.append(until(lambda body=body: accepted(body)))
        time.sleep(0.03)
        if k % 50 == 49:
            service.kill(next(victims))
    results = [service.http.finished(job)["result"] for job in jobs]
    lost = sum(
        not result or bits(result) != bits(saltus.price(body)) for result, body in zip(results, bodies, strict=True)
    )
    report(
        "1,000 jobs through 20 kills: lost, or with other bits",
        lost,
        "",
        at_most=0,
        detail=f"{service.http.metric('saltus_retries_total'):.0f} retries",
    )


async def crowd(service):
    job = service.http.submit(asian(0, 10**11), wait=0, priority="batch")
    statuses, strikes, deadline, sizes = Counter(), itertools.count(), time.monotonic() + 60, []

    async def exchange(text, stream):
        """httpx would take the cores that are being measured."""
        reader, writer = await asyncio.open_connection("127.0.0.1", service.port)
        writer.write(text.encode())
        statuses[(await reader.readline()).split()[1].decode()] += 1
        while await reader.read(2**16) and not (stream and time.monotonic() > deadline):
            statuses["events"] += stream
        writer.close()

    async def client():
        while time.monotonic() < deadline:
            body = saltus.PriceRequest.parse(request("nig", option(strike=80 + next(strikes) / 1000))).canonical()
            head = f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\nConnection: close"
            await exchange(f"POST /v1/price HTTP/1.1\r\nHost: localhost\r\n{head}\r\n\r\n{body}", False)

    async def watch():
        for _ in range(4):
            await asyncio.sleep(14.5)
            sizes.append(service.role("api").memory_info().rss / 2**20)

    listen = f"GET /v1/jobs/{job['id']}/events HTTP/1.1\r\nHost: localhost\r\n\r\n"
    await asyncio.gather(watch(), *(client() for _ in range(50)), *(exchange(listen, True) for _ in range(200)))
    service.http.delete(f"/v1/jobs/{job['id']}")
    errors = sum(count for status, count in statuses.items() if status.startswith("5"))
    report("50 clients and 200 event streams for a minute: 5xx", errors, "", at_most=0, detail=str(dict(statuses)))
    report(
        "the API's memory at the end, over that after 15 s",
        sizes[-1] / sizes[0],
        "×",
        at_most=1.05,
        detail=f"{sizes[-1]:.0f} MB",
    )


def behind_a_risk_run(service):
    job = service.http.submit(mixed_book(5000), "risk", wait=0)
    until(lambda: service.http.job(job)["progress"]["fraction"] > 0.01)
    times = 1e3 * np.array(round_trips(service.port, europeans(1000)))
    assert service.http.delete(f"/v1/jobs/{job['id']}").json()["status"] == "cancelled"
    report(
        "a Fourier price while a risk run fills the workers: p99",
        np.quantile(times, 0.99),
        " ms",
        at_most=50,
        detail=f"median {np.median(times):.1f} ms",
    )


def main():
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        time.sleep(5)  # until the desk worker is up too
        behind_a_risk_run(service)
        asyncio.run(crowd(service))
        through_kills(service)
