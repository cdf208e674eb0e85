"""Risk runs over HTTP on two workers: mostly vanillas, then Americans and notes over dividends, then notes under surfaces."""

import tempfile
import time

from benchmarks.release import released
from benchmarks.timing import report
from tests.books import mixed_book, notes_book, structured_book
from tests.processes import serving


def run(body, **of_service):
    """Seconds, and the most megabytes that the service's processes held beyond their size at rest."""
    with tempfile.TemporaryDirectory() as data, serving(data, **of_service) as service:
        time.sleep(5)  # until the desk worker is up too
        rest = peak = service.megabytes()
        started, job = time.perf_counter(), service.http.submit(body, "risk", wait=0)
        while not job.get("finished_at"):
            job, peak = service.http.job(job, wait=2), max(peak, service.megabytes())
        assert job["result"]["totals"]["complete"]
        assert job["result"]["converged"]
        return time.perf_counter() - started, peak - rest


def main():
    seconds, before = run(mixed_book(10_000))[0], run(mixed_book(10_000), **released())[0]
    work, detail = "10,000 trades with 20 scenarios, against the release", f"{seconds:.1f} and {before:.1f} s"
    report(work, before / seconds, "×", at_least=4, detail=detail)
    dropped, escrowed = (run(structured_book(1000, each))[0] for each in ("spot", "escrowed"))
    report("1,000 with Americans, dividends and autocallables, likewise", dropped, " s")
    report("the same, over its time with the dividends escrowed", dropped / escrowed, "×", at_most=2)
    longer, megabytes = run(mixed_book(100_000))
    report("100,000 trades with the scenarios: time", longer / seconds, "×", at_most=10, detail=f"{longer:.0f} s")
    report("the same: memory above rest", megabytes / 1000, " GB", at_most=2)
    report("1,000 scripted notes and worst-ofs under surfaces", run(notes_book(1000))[0], " s", at_most=120)
