"""How long files take to read, and how that grows with their rows."""

import csv
import io
from datetime import date, timedelta

from app.uploads.books.book import read_book
from app.uploads.chains.chain import read_chain
from app.uploads.options import ChainOptions, UploadOptions
from benchmarks.timing import SHARED, best_times, report
from workers.settings import Settings

SETTINGS = Settings()


def terms(count):
    """Yields expiries and strikes: a hundred strikes to an expiry."""
    for place in range(count):
        week, step = divmod(place, 100)
        yield date(2027, 1, 15) + timedelta(weeks=week), 50 + step


def chain_file(quotes):
    rows = [
        f"{day},ZORB{day:%y%m%d}C{strike:05}000,{strike / 7:.2f},{strike / 6:.2f},{strike},"
        f"ZORB{day:%y%m%d}P{strike:05}000,{strike / 9:.2f},{strike / 8:.2f}"
        for day, strike in terms(quotes // 2)
    ]
    return "\n".join(["Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask", *rows]).encode()


def book_file(trades):
    rows = [f"ZORB {day:%d%b%y} {strike} C,{strike - 100.5},{strike / 7:.2f},Flow" for day, strike in terms(trades)]
    return "\n".join(["Symbol,Quantity,Cost Basis,Book", *rows]).encode()


def growth(work, read, file_of, count):
    small, large = file_of(count), file_of(10 * count)
    short, long = best_times(lambda: read(small), lambda: read(large), rounds=9)
    report(
        f"{work}: {10 * count:,} over {count:,}", long / short, "×", at_most=11, detail=f"{short:.3f} and {long:.3f} s"
    )


def main():
    def chain(data):
        return read_chain(data, ChainOptions(), SETTINGS).chain

    if (path := SHARED / "data" / "spx-2022-02-04.csv").exists():
        data = path.read_bytes()
        ours, split = best_times(lambda: chain(data), lambda: list(csv.reader(io.StringIO(data.decode()))), rounds=9)
        detail = f"{ours / split:.1f} times as long as the csv module takes to split it"
        report(f"the S&P 500 chain, of {len(chain(data).quotes):,} quotes", ours, " s", at_most=0.2, detail=detail)
    growth("quotes", chain, chain_file, 4000)
    growth("positions", lambda data: read_book(data, UploadOptions(), SETTINGS, will_be_stored=True), book_file, 2000)
