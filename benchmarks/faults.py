"""10,000 mixed jobs through 50 kills and 10 clean restarts."""

import itertools
import tempfile
import time
from collections import deque
from contextlib import suppress
from functools import cache

import httpx
import numpy as np

import saltus
from benchmarks.timing import report
from tests.books import mixed_book
from tests.processes import VICTIMS, free_port, serving, until
from tests.trades import MARKET, bits, option, request

JOBS, KILLS, RESTARTS = 10_000, 50, 10
IN_FLIGHT = 60
VARIANTS = 200  # of the requests. Each job is computed afresh, and compared with the library's result for its variant
# The limits are reached early, so that the second half shows whether anything else grows.
SETTINGS = {"max_kept_jobs": 1000, "max_results_megabytes": 8, "lease_seconds": 3}


@cache
def variant(number):
    """Returns a route and a request. A twentieth are risk runs, as many are calibrations, and a fifth are grids."""
    strike = 80 + number / 5
    if number % 20 == 0:
        return "risk", mixed_book(8, underlyings=2, scenarios=2) | {"seed": number}
    if number % 20 == 1:
        smile = [{"maturity": 1.0, "strike": k, "implied_volatility": 0.2 + (strike - k) / 900} for k in (80, 100, 120)]
        return "calibrate", {"market": MARKET, "model": {"type": "nig"}, "quotes": smile}
    if number % 5 == 2:
        return "price", request("heston" if number % 20 == 2 else "nig", option("american", "put", strike))
    if number % 20 == 3:
        return "price", request("nig", option("asian", fixings=12), method="exact", seed=number, paths=1_000_000)
    return "price", request("kou", option(strike=strike), ["delta"])


@cache
def undisturbed(number):
    route, body = variant(number)
    return bits(getattr(saltus, "run_risk" if route == "risk" else route)(body))


def accepted(http, number):
    route, body = variant(number)
    with suppress(httpx.TransportError):
        reply = http.post(f"/v1/{route}?wait=0", json=body, headers={"Cache-Control": "no-cache"})
        return reply.status_code in (200, 202) and reply.json()
    return None


def megabytes(service):
    until(service.http.ready)
    return service.redis().info("memory")["used_memory"] / 2**20, service.role("api").memory_info().rss / 2**20


def main():
    numbers, victims, port = iter(range(JOBS)), itertools.cycle(VICTIMS), free_port()
    in_flight, wrong, sizes, started = deque(), 0, [], time.perf_counter()
    with tempfile.TemporaryDirectory() as data:
        for life in range(RESTARTS + 1):
            with serving(data, port=port, **SETTINGS) as service:
                for count in itertools.islice(numbers, -(-JOBS // (RESTARTS + 1))):
                    number = count % VARIANTS
                    in_flight.append((number, until(lambda number=number: accepted(service.http, number))))
                    if count % (JOBS // KILLS) == JOBS // KILLS - 1:
                        sizes.append(megabytes(service))
                        service.kill(next(victims))
                    while len(in_flight) > (IN_FLIGHT if count < JOBS - 1 else 0):
                        number, job = in_flight.popleft()
                        result = service.http.finished(job)["result"]
                        wrong += not result or bits(result) != undisturbed(number)
                if life == RESTARTS:
                    until(service.http.ready)
                    detail = f"{service.http.metric('saltus_retries_total'):.0f} retries"
    detail += f", {time.perf_counter() - started:.0f} s"
    name = f"{JOBS:,} jobs through {KILLS} kills and {RESTARTS} restarts: lost, failed, or with other bits"
    report(name, wrong, "", at_most=0, detail=detail)
    *_, third, last = (np.median(quarter, axis=0) for quarter in np.array_split(sizes, 4))
    for name, before, after in zip(("Redis", "the API"), third, last, strict=True):
        report(
            f"the memory of {name}: last quarter over third",
            after / before,
            "×",
            at_most=1.05,
            detail=f"{after:.0f} MB",
        )
