"""Risk runs over HTTP on two workers: nine vanillas to each discrete exotic, with delta and gamma."""

import tempfile
import time

from benchmarks.timing import report
from tests.books import mixed_book
from tests.processes import serving


def run(trades, scenarios):
    """Seconds, and the most megabytes that the service's processes held beyond their size at rest."""
    body = mixed_book(trades, scenarios=scenarios)
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        time.sleep(5)  # until the desk worker is up too
        rest = peak = service.megabytes()
        started, job = time.perf_counter(), service.http.submit(body, "risk", wait=0)
        while not job.get("finished_at"):
            job, peak = service.http.job(job, wait=2), max(peak, service.megabytes())
        assert job["result"]["totals"]["complete"]
        assert job["result"]["converged"]
        return time.perf_counter() - started, peak - rest


def main():
    report("10,000 trades on 50 underlyings, with 20 scenarios", run(10_000, 20)[0], " s", at_most=120)
    sizes = 1000, 10_000, 100_000
    runs = [run(trades, 0) for trades in sizes]
    for trades, before, after in zip(sizes[1:], runs, runs[1:], strict=False):
        for name, unit, small, large in zip(("time", "memory"), ("s", "MB"), before, after, strict=True):
            detail = f"{small:.0f} and {large:.0f} {unit}"
            report(
                f"ten times the trades, to {trades:,}, no scenarios: {name}",
                large / small,
                "×",
                at_most=11,
                detail=detail,
            )
