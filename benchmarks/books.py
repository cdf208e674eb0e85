"""Risk runs over HTTP on two workers: nine vanillas to each discrete exotic, with delta and gamma."""

import tempfile
import time

from benchmarks.timing import report
from tests.books import mixed_book, structured_book
from tests.processes import serving


def run(body):
    """Seconds, and the most megabytes that the service's processes held beyond their size at rest."""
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
    seconds = run(mixed_book(10_000))[0]
    report("10,000 trades on 50 underlyings, with 20 scenarios", seconds, " s", at_most=20)
    dropped, escrowed = (run(structured_book(1000, each))[0] for each in ("spot", "escrowed"))
    report("1,000 with Americans, dividends and autocallables, likewise", dropped, " s")
    report("the same, over its time with the dividends escrowed", dropped / escrowed, "×", at_most=2)
    longer, megabytes = run(mixed_book(100_000))
    report("100,000 trades with the scenarios: time", longer / seconds, "×", at_most=10, detail=f"{longer:.0f} s")
    report("the same: memory above rest", megabytes / 1000, " GB", at_most=2)
