"""The ledger on two workers: explaining a book, a value at risk with volatilities, and a long chain of nights."""

import random
import statistics
import tempfile
import time

from benchmarks.timing import report
from tests.books import day, mixed_book, next_day, position, vanillas_at_risk
from tests.processes import serving
from tests.trades import TYPICAL, option


def timed(http, body):
    """The seconds until a risk run has ended, without fetching its result; and its id."""
    started, job = time.perf_counter(), http.submit(body, "risk", wait=0)
    while not job.get("finished_at"):
        job = http.job(job, wait=2)
    assert job["result"]["totals"]["complete"]
    return time.perf_counter() - started, job["id"]


def more_valuations(http, book):
    """How many times a run of the book on the next day takes, on top of itself, to explain its profit."""
    _, earlier = timed(http, book)
    alone, explained = (timed(http, next_day(book) | more)[0] for more in ({}, {"explain_since": earlier}))
    return explained / alone - 1, f"{explained:.1f} s against {alone:.1f} s"


def nights(http, count=102, underlyings=20, trades=2000):
    """The seconds of each night's run of a stored book of shares and options, whose marks are rolled and pay dividends."""
    draw, names = random.Random(0), [f"N{k}" for k in range(underlyings)]
    market = {"spot": 100.0, "rate": 0.03, "valuation_date": day(0)}
    market["dividends"] = [{"time": day(20 + 91 * k), "amount": 0.5} for k in range(8)]
    for name in names:
        http.put(f"/v1/underlyings/{name}", json={"market": market, "model": TYPICAL["heston"]}).raise_for_status()
    products = [option(strike=draw.uniform(85, 115), maturity=day(draw.randint(120, 730))) for _ in range(trades)]
    products[:underlyings] = [{"type": "stock"}] * underlyings
    deal = {"price": 5.0, "trade_date": day(0)}
    book = [position(f"T{k}", terms, 100, names[k % underlyings]) | deal for k, terms in enumerate(products)]
    http.put("/v1/portfolios/nights", json={"trades": book}).raise_for_status()
    seconds, earlier = [], None
    for night in range(count):
        for name in names:
            roll = {"valuation_date": day(night), "spot": draw.uniform(98, 102)}
            http.patch(f"/v1/underlyings/{name}", json={"market": roll}).raise_for_status()
        taken, earlier = timed(http, {"portfolio": "nights", "date": day(night), "explain_since": earlier})
        seconds.append(taken)
    return seconds


def main():
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        time.sleep(5)  # until the desk worker is up too
        http, book = service.http, mixed_book(10_000)
        more, detail = more_valuations(http, book | {"scenarios": [], "greeks": []})
        report(
            "explaining 10,000 trades, in more valuations of their prices alone", more, "×", at_most=3, detail=detail
        )
        more, detail = more_valuations(http, book)
        report("the same, with delta, gamma and 20 scenarios", more, "×", at_most=3, detail=detail)
        seconds, _ = timed(http, vanillas_at_risk(10_000))
        report("value at risk on 500 days of spots and volatilities, for 10,000 vanillas", seconds, " s", at_most=10)
        each = nights(http)
        early, late = statistics.median(each[1:6]), statistics.median(each[-5:])
        report(
            "the hundredth night of a chain, over the second", late / early, "×", at_most=1.1, detail=f"{late:.2f} s"
        )
