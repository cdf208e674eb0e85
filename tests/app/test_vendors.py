"""Each vendor's usual layout is read with no options, however it is saved."""

import io
from collections import Counter
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import saltus
from app.uploads.books.book import read_book
from app.uploads.chains.chain import read_chain
from app.uploads.history import read_history
from app.uploads.options import ChainOptions, FileOptions, UploadOptions
from tests.app.saved import SAVINGS
from workers.settings import Settings

EXPORTS = Path(__file__).parent / "exports"
TODAY, EXPIRY, SETTINGS = date(2027, 1, 14), date(2027, 4, 16), Settings()
HOLDINGS = {
    ("stock", None, None, None): 300,
    ("american", "call", 110, EXPIRY): -200,
    ("american", "put", 95, EXPIRY): 100,
}
QUOTES = {
    (95, "call"): (8.22, 8.26),
    (100, "call"): (5.35, 5.39),
    (105, "call"): (3.26, 3.3),
    (95, "put"): (2.51, 2.55),
    (100, "put"): (4.6, 4.64),
    (105, "put"): (7.47, 7.51),
}
CLOSES = {date(2027, 1, 11): 100, date(2027, 1, 12): 102, date(2027, 1, 13): 99.5}
NOT_IN_THE_FILE = {
    "optionmetrics": {"spot"},
    "alpha-vantage": {"spot"},
    "nasdaq": {"spot", "date"},
    "nse-page": {"spot", "date", "expiry"},
}


def samples(kind):
    return pytest.mark.parametrize("name", sorted(path.stem for path in (EXPORTS / kind).glob("*.csv")))


def text_of(kind, name):
    return (EXPORTS / kind / f"{name}.csv").read_text()


def book_of(data, **options):
    return read_book(data, UploadOptions(**options), SETTINGS, will_be_stored=True)


def holdings(book):
    held = Counter()
    for trade in book.portfolio.trades:
        assert trade.underlying == "ZORB"
        held[tuple(getattr(trade.product, name, None) for name in ("type", "right", "strike", "maturity"))] += (
            trade.quantity
        )
    return dict(held)


@samples("books")
def test_a_brokers_export(name):
    ids = [trade.id.lower() for trade in book_of(text_of("books", name).encode()).portfolio.trades]
    for saving, save in SAVINGS.items():
        book = book_of(save(text_of("books", name)))
        assert (saving, holdings(book)) == (saving, HOLDINGS)
        assert (saving, [trade.id.lower() for trade in book.portfolio.trades]) == (saving, ids)


@samples("books")
def test_every_row_with_a_quantity_is_a_trade_or_is_listed(name):
    lines = text_of("books", name).splitlines()
    book = book_of(text_of("books", name).encode())
    listed = {number for each in book.left_out for number in range(each.row, each.last_row + 1)}
    unlisted = [line for number, line in enumerate(lines, start=1) if number not in listed and "ZORB" in line.upper()]
    headings = name == "thinkorswim-positions"  # its ticker's row heads the options, whose own rows lack the name
    assert len(unlisted) + headings == len(book.portfolio.trades)


def test_a_position_keeps_its_id_when_its_quantity_and_its_place_change():
    header, shares, call, put = text_of("books", "tastytrade-positions").splitlines()
    today = book_of("\n".join([header, shares, call, put]).encode()).portfolio.trades
    tomorrow = book_of("\n".join([header, put, call.replace(",-2,", ",-5,")]).encode()).portfolio.trades
    assert [trade.id for trade in today][:2] == ["5W1 ZORB stock", "5W1 ZORB american 2027-04-16 110 call"]
    assert [trade.id for trade in tomorrow] == [today[2].id, today[1].id]


def test_a_size_that_a_price_and_a_value_do_not_show_is_asked_for():
    with pytest.raises(saltus.InvalidRequest, match="multiplier"):
        book_of(text_of("books", "degiro-portfolio").replace('"-374,00"', "").encode())


def test_a_chain_may_repeat_its_header_in_another_case_and_count_its_time_as_excel_does():
    header, row = "Quote_Time,Expiration,Call/Put,Strike,Bid,Ask", "46401.65625,46493,call,{},8.22,8.26"
    text = "\n".join([header, row.format(95), header.upper(), row.format(96)])
    chain = read_chain(text.encode(), ChainOptions(), SETTINGS).chain
    assert (chain.valuation_date, [each.maturity for each in chain.quotes]) == (TODAY, [EXPIRY] * 2)


@pytest.mark.parametrize(("name", "old", "new"), [("by-name", "\n", ",\n"), ("yfinance", "\nDate", "\n\nDate")])
def test_a_history_may_have_an_empty_column_or_row(name, old, new):
    text = text_of("histories", name).replace(old, new)
    assert read_history(text.encode(), "ZORB", FileOptions(), SETTINGS)[0] == CLOSES


def test_another_section_can_be_chosen():
    for name, section in (
        ("ib-activity", "trades"),
        ("thinkorswim-statement", "Account Trade History"),
        ("ib-flex", "6"),
    ):
        book = book_of(text_of("books", name).encode(), section=[section])
        assert holdings(book) == {("stock", None, None, None): 100}


@samples("chains")
def test_a_vendors_chain(name):
    lacking = NOT_IN_THE_FILE.get(name, set())
    options = ChainOptions(**{key: day for key, day in {"date": TODAY, "expiry": EXPIRY}.items() if key in lacking})
    for saving, save in SAVINGS.items():
        chain = read_chain(save(text_of("chains", name)), options, SETTINGS).chain
        found = sorted(
            (each.maturity, each.strike, each.right, round(each.bid, 9), round(each.ask, 9)) for each in chain.quotes
        )
        assert (saving, found) == (saving, sorted((EXPIRY, *terms, *prices) for terms, prices in QUOTES.items()))
        assert (saving, chain.spot, chain.valuation_date) == (saving, None if "spot" in lacking else 100, TODAY)
        assert chain.exercise == ("american" if name == "optionmetrics" else None)


@samples("histories")
def test_a_history(name):
    for saving, save in SAVINGS.items():
        assert (saving, read_history(save(text_of("histories", name)), "ZORB", FileOptions(), SETTINGS)[0]) == (
            saving,
            CLOSES,
        )


@samples("histories")
def test_the_library_takes_a_data_frame_of_it(name):
    header = [0, 1] if name == "yfinance" else 0
    for index in (
        ({}, {"index_col": 0}) if name not in ("yfinance", "by-name") else ({"index_col": 0, "parse_dates": True},)
    ):
        frame = pd.read_csv(io.StringIO(text_of("histories", name)), header=header, **index)
        frame = frame.reset_index() if name == "stooq-bulk" and index else frame
        marks = {
            "market": {"spot": 100, "rate": 0.0, "history": frame},
            "model": {"type": "black_scholes", "sigma": 0.2},
        }
        request = saltus.RiskRequest.parse({"portfolio": {"trades": []}, "underlyings": {"ZORB": marks}})
        assert request.underlyings["ZORB"].market.history == CLOSES
