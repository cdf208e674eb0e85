"""Whether a year of daily marks on 500 underlyings slows a write or a run, and how much room a day takes."""

import random
import tempfile
from itertools import count

from benchmarks.timing import best_times, report
from saltus.contracts.books import Marks
from tests.books import day, position
from tests.processes import serving
from tests.trades import TYPICAL, option
from workers.records.marks_patch import MarksPatch
from workers.records.marks_store import MarksStore
from workers.records.record import Writer
from workers.records.record_store import RecordStore
from workers.settings import Settings
from workers.store.connections import connect
from workers.store.desks import Desk

UNDERLYINGS, YEAR, FORTNIGHT = 500, 252, 10
BUSINESS_DAYS = [offset for offset in range(-400, 100) if offset % 7 < 5]


def mark(store, names, days):
    """Writes each day's marks straight to the store, which is what the route does."""
    draw, first = random.Random(0), {"spot": 100.0, "rate": 0.03, "valuation_date": day(days[0])}
    for name in names:
        store.put(name, Marks.parse({"market": first, "model": TYPICAL["heston"]}), Writer())
        for today in days[1:]:
            patch = {"market": {"valuation_date": day(today), "spot": draw.uniform(90, 110)}}
            store.patch(name, MarksPatch.parse(patch), Writer())


def main():
    past = [offset for offset in BUSINESS_DAYS if offset <= 0]
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        settings = Settings(redis_url=service.redis_url())
        http, client = service.http, connect(settings)
        names = {days: [f"U{days}-{k}" for k in range(UNDERLYINGS)] for days in (FORTNIGHT, YEAR)}
        mark(MarksStore(RecordStore(Desk(settings))), names[FORTNIGHT], past[-FORTNIGHT:])
        before = client.info("memory")["used_memory"]
        mark(MarksStore(RecordStore(Desk(settings))), names[YEAR], past[-YEAR:])
        day_bytes = (client.info("memory")["used_memory"] - before) / (UNDERLYINGS * YEAR)

        def run(days):
            book = {"trades": [position(name, option(maturity=day(365)), underlying=name) for name in names[days]]}
            return lambda: http.finished(http.submit({"portfolio": book}, "risk", fresh=True))

        def roll(days):
            nights = count(1)

            def every_underlying():
                patch = {"market": {"valuation_date": day(next(nights)), "spot": 101.0}}
                for name in names[days]:
                    http.patch(f"/v1/underlyings/{name}", json=patch).raise_for_status()

            return every_underlying

        for work, contender in (("a run on 500 underlyings", run), ("a patch of each", roll)):
            early, late = best_times(contender(FORTNIGHT), contender(YEAR))
            report(
                f"{work}: after a year of marks, over a fortnight",
                late / early,
                "×",
                at_most=1.2,
                detail=f"{late:.2f} s",
            )
        report("Redis's memory for one day of one underlying", day_bytes / 1000, " kB")
