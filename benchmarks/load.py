"""The service under many clients, behind a risk run, and with large requests."""

import asyncio
import itertools
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import saltus
from benchmarks.latency import europeans, round_trips
from benchmarks.timing import report
from tests.books import mixed_book
from tests.processes import Client, serving, until
from tests.trades import MARKET, TYPICAL, option, request


def asian(seed, paths):
    return request("nig", option("asian", fixings=12), method="exact", seed=seed, paths=paths)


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


def longest_wait(service, action):
    """Returns the longest that /healthz took while the action ran, in milliseconds."""
    waits = []
    with ThreadPoolExecutor(1) as thread, Client(service.port) as prober:
        done = thread.submit(action)
        while not done.done():
            waits.append(prober.get("/healthz").elapsed.total_seconds())
            time.sleep(0.005)
        done.result()
    return 1e3 * max(waits)


def curl(service, path, *options):
    """Another process does the sending and the reading, so that this one is free to time the service."""
    command = ["curl", "-sSf", "--noproxy", "*", "--compressed", *options, f"http://127.0.0.1:{service.port}{path}"]
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def large_requests(service, directory):
    book = Path(directory) / "book.csv"
    rows = (f"T{k},A,{1 + k % 7},forward,{80 + k % 40},2030-06-28" for k in range(150_000))
    book.write_text("\n".join(["id,underlying,quantity,type,strike,maturity", *rows]))
    wait = longest_wait(service, curl(service, "/v1/portfolios/large", "-T", book))
    report("/healthz during an upload of 150,000 trades: the longest", wait, " ms", at_most=100)

    service.http.put(
        "/v1/underlyings/A", json={"market": MARKET | {"valuation_date": "2027-01-04"}, "model": TYPICAL["nig"]}
    )
    job = service.http.submit({"portfolio": "large"}, "risk", wait=0)
    until(lambda: service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["finished_at"], 600)
    api = service.role("api")
    for path in ("/report", "", "/events", "/trades.csv"):
        before = api.memory_info().rss
        wait = longest_wait(service, curl(service, f"/v1/jobs/{job['id']}{path}"))
        growth = f"the API grew by {(api.memory_info().rss - before) / 2**20:.0f} MB"
        report(f"/healthz while its run's /v1/jobs/ID{path} is read", wait, " ms", at_most=100, detail=growth)


def twenty_runs(service):
    def seconds(batches):
        started = time.perf_counter()
        for batch in batches:
            for job in [service.http.submit(book, "risk", fresh=True, wait=0) for book in batch]:
                service.http.finished(job)
        return time.perf_counter() - started

    books = [mixed_book(300, scenarios=2) | {"seed": seed} for seed in range(20)]
    report("twenty risk runs at once, over the same in turn", seconds([books]) / seconds(zip(books)), "×", at_most=1.05)


def main():
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        time.sleep(5)  # until the desk worker is up too
        behind_a_risk_run(service)
        asyncio.run(crowd(service))
        twenty_runs(service)
        large_requests(service, data)
