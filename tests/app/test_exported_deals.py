"""What a deal cost, and how it ended, as brokers and booking systems write it."""

from datetime import date
from pathlib import Path

import pytest

import saltus
from app.uploads.books.book import read_book
from app.uploads.options import UploadOptions
from tests.app.test_exported_books import CALL, book, refusal
from workers.settings import Settings

EXPORTS = Path(__file__).parent / "exports" / "books"
DAY = date(2027, 1, 14)


def read(data):
    return read_book(data if isinstance(data, bytes) else data.encode(), UploadOptions(), Settings(), True)


@pytest.mark.parametrize(
    ("name", "fees"),
    [
        ("degiro-transactions", 1.5),
        ("etrade-transactions", 1.04),
        ("fidelity-history", 1.35),
        ("ib-activity-trades", 1.0),
        ("ib-flex-trades", 1.0),
        ("schwab-transactions", 1.98),
        ("tastytrade-transactions", 3.4),
        ("thinkorswim-trades", None),
    ],
)
def test_a_list_of_deals_gives_each_its_price_its_fees_and_its_day(name, fees):
    trades = read((EXPORTS / f"{name}.csv").read_bytes()).portfolio.trades
    (sold,) = (each for each in trades if getattr(each.product, "right", None) == "call" and each.quantity < 0)
    assert (sold.price, sold.fees) == (2.5, pytest.approx(fees))
    assert all(each.price is not None and each.trade_date and not each.terms_as_of for each in trades)


@pytest.mark.parametrize(
    "path",
    [*EXPORTS.glob("*-positions.csv"), *map(EXPORTS.joinpath, ("ib-activity.csv", "ib-flex.csv"))],
    ids=lambda path: path.stem,
)
def test_a_file_of_positions_gives_its_day_and_no_mark_is_taken_for_a_deals_price(path):
    stated = {(each.price, each.trade_date, each.terms_as_of) for each in read(path.read_bytes()).portfolio.trades}
    assert stated == {(None, None, None if path.stem == "tastytrade-positions" else DAY)}


NOTE = {"Product": "Autocallable", "Call/Put": "", "Strike": "", "Notional": "1000", "Initial Level": "100"}
NOTE |= {"Observation Dates": "2027-06-01|2027-12-17"}


@pytest.mark.parametrize(
    ("cells", "price", "fees"),
    [
        ({"Premium": "4.2", "Commission": "3", "Fees": "0.5"}, 4.2, 3.5),
        ({"Price": "USD 4.2", "Commission": "(3.00)"}, 4.2, 3),
        ({"Premium": "-4.2"}, 4.2, None),
        ({"Total Premium": "4200", "Multiplier": "100"}, 4.2, None),
        ({"Premium": "4.2", "Price": "5"}, 4.2, None),
        ({"Price": "5", "Market Value": "50"}, None, None),
        (NOTE | {"Price": "98.5%"}, 985, None),
    ],
)
def test_a_booking_systems_price_is_that_of_one_unit(cells, price, fees):
    result = book(CALL | cells)
    assert (result.portfolio.trades[0].price, result.portfolio.trades[0].fees, result.warnings) == (
        pytest.approx(price),
        fees,
        [],
    )


@pytest.mark.parametrize("cells", [{"Premium": "4200"}, {"Premium": "4.2%"}, NOTE | {"Price": "98.5"}])
def test_a_price_in_other_units_is_not_booked_as_one_units(cells):
    result = book(CALL | cells)
    assert (result.portfolio.trades[0].price, [each.code for each in result.warnings]) == (None, ["prices_not_read"])


@pytest.mark.parametrize(
    ("cells", "field"), [({"Premium": "cheap"}, "price"), ({"Exercise Date": "2027-06-01"}, "ended_on")]
)
def test_a_deal_that_cannot_be_read_is_refused(cells, field):
    assert refusal(CALL | cells).field == f"rows.2.{field}"


def test_a_trade_that_has_expired_or_was_exercised_stays_for_what_it_paid():
    american = CALL | {"Style": "American", "Status": "Exercised"}
    rows = (
        CALL | {"Status": "Expired"},
        american | {"Trade ID": "U", "Exercise Date": "2027-06-01"},
        american | {"Trade ID": "V"},
    )
    result = book(*rows)
    assert [(each.id, each.ended_on) for each in result.portfolio.trades] == [("T", None), ("U", date(2027, 6, 1))]
    assert "Exercise Date" in result.left_out[0].reason


@pytest.mark.parametrize(
    ("strike", "price", "expected"), [("99", "99", 0), ("", "99", 0), ("99", "-1.5", -1.5), ("99", "101", None)]
)
def test_a_forwards_own_level_is_not_what_it_cost(strike, price, expected):
    (trade,) = book(
        CALL | {"Product": "Forward", "Call/Put": "", "Strike": strike, "Trade Price": price}
    ).portfolio.trades
    assert (trade.product.strike, trade.price) == (99, expected)


def test_futures_and_cash_are_held():
    text = "id,underlying,quantity,type,maturity,amount,currency,multiplier,price\n"
    text += "F,ES,2,Future,2027-03-19,,,50,5000\nC,,1,cash,,250,USD,,\n"
    future, cash = read(text).portfolio.trades
    assert (future.quantity, future.product.strike, future.price) == (100, 5000, 0)
    assert (cash.underlying, cash.product.amount, cash.currency) == (None, 250, "USD")


HEADER = "Date,Action,Symbol,Description,Quantity,Price,Fees & Comm,Amount"
CALLS = "ZORB 01/15/2027 100.00 C"
BOUGHT = f"01/13/2027,Buy to Open,{CALLS},,3,$2.00,$1.00,"
CLOSES = {12: 100.0, 13: 101.0, 14: 105.0, 15: 107.0, 18: 110.0}


@pytest.mark.parametrize(
    ("rows", "made"),
    [
        ([f"01/18/2027,Expired,{CALLS},,3,,,"], 300 * 7),
        ([f"01/14/2027,Exchange or Exercise,{CALLS},,3,,$5.00,"], 300 * 5 - 5),
        ([f"01/14/2027,Exchange or Exercise,{CALLS},,1,,,"], 100 * 5 + 200 * 7),
        ([f"01/14/2027,Exchange or Exercise,{CALLS},,3,,,", "01/14/2027,Buy,ZORB,,300,$100.00,,"], 300 * 10),
        ([f"01/14/2027,Exchange or Exercise,{CALLS},,3,,,", "01/13/2027,Buy,ZORB,,10,$100.00,,"], 300 * 5 + 10 * 10),
        (
            [f"01/14/2027,Exchange or Exercise,{CALLS},,3,,,", f"01/15/2027,Sell to Open,{CALLS},,3,$8.00,,"],
            300 * (5 + 1),
        ),
        ([f"01/18/2027,Exchange or Exercise,{CALLS},,3,,,", "01/18/2027,Buy,ZORB,,300,$100.00,,"], 300 * 10),
    ],
)
def test_however_an_option_ends_it_pays_once(rows, made):
    """Each night's file has the rows up to its day."""
    result = None
    for today, spot in CLOSES.items():
        so_far = [row for row in (BOUGHT, *rows) if int(row[3:5]) <= today]
        trades = read("\n".join([HEADER, *so_far])).portfolio if so_far else {"trades": []}
        market = {"spot": spot, "rate": 0.0, "valuation_date": f"2027-01-{today}"}
        marks = {"ZORB": {"market": market, "model": {"type": "black_scholes", "sigma": 0.25}}}
        result = saltus.run_risk({"portfolio": trades, "underlyings": marks, "explain_since": result})
        assert not result.explain or (result.explain.unpriced, result.explain.not_explained) == ([], [])
    assert result.explain.to_date.month.value == pytest.approx(made - 601)


def test_a_row_for_a_split_restates_the_deals_before_it():
    rows = [
        "01/15/2027,Buy,ZORB,,10,$51.00,,",
        "01/14/2027,Stock Split,ZORB,,300,$50.00,,",
        "01/13/2027,Buy,ZORB,,300,$90.00,,",
    ]
    later, earlier = read("\n".join([HEADER, *rows])).portfolio.trades
    assert (earlier.id, earlier.quantity, earlier.price, earlier.terms_as_of) == (
        "ZORB stock +300 on 2027-01-13",
        600,
        45,
        date(2027, 1, 18),  # the marks may have it on the next business day
    )
    assert (later.quantity, later.terms_as_of) == (10, None)


def test_the_two_rows_of_a_reverse_split_are_one():
    rows = [
        "01/14/2027,Reverse Split,ZORB,,30,,,",
        "01/14/2027,Reverse Split,ZORB,,-300,,,",
        "01/13/2027,Buy,ZORB,,300,$9.00,,",
    ]
    (trade,) = read("\n".join([HEADER, *rows])).portfolio.trades
    assert (trade.quantity, trade.price) == pytest.approx((30, 90))


def test_shares_that_no_option_in_the_file_delivered_come_in_at_the_market():
    rows = [
        BOUGHT,
        "01/14/2027,Exchange or Exercise,ZORB 01/15/2027 50.00 C,,6,,,",
        "01/14/2027,Buy,ZORB,,600,$50.00,,",
    ]
    assert [each.price for each in read("\n".join([HEADER, *rows])).portfolio.trades] == [2, None]
