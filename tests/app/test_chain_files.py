"""Option chains as they are saved."""

from datetime import date

import pytest

import saltus
from app.uploads.chains.chain import read_chain
from app.uploads.options import ChainOptions
from workers.settings import Settings

EXPIRY = date(2027, 3, 5)
PRICES = {990: (31.5, 32.5, 20.0, 21.0), 1000: (25.0, 26.0, 24.5, 25.5), 1010: (19.0, 20.0, 29.0, 30.0)}
QUOTES = {(EXPIRY, k, right, *p[at : at + 2]) for k, p in PRICES.items() for right, at in (("call", 0), ("put", 2))}


def side_by_side(top, row):
    return "\n".join([top, *(row.format(*p, k=k) for k, p in PRICES.items())])


def one_to_a_row(top, row, bottom=""):
    rows = [
        row.format(k=k, right=right, R=right[0].upper(), bid=bid, ask=ask) for _, k, right, bid, ask in sorted(QUOTES)
    ]
    return "\n".join([top, *rows, bottom])


CBOE = side_by_side(
    '\nAcme Index,Last: 1001.5,Change: 2\n"Date: January 9 2027, 8:09 PM EST",Bid: 1,Ask: 2\n'
    "Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV",
    "Fri Mar 05 2027,ACMW270305C{k:05}000,0,{0},{1},0.2,{k}.00,ACMW270305P{k:05}000,0,{2},{3},0.2",
)
FILES = {
    "cboe": CBOE,
    "barchart": one_to_a_row(
        "Symbol,Strike,Last,% From Last,Bid,Midpoint,Ask,IV,Type,DTE,Exp Date",
        'ACM|20270305|{k}.00{R},"{k:,}",0,+1.5%,{bid},1,{ask},20.1%,{right},56,03/05/27',
        '"Downloaded from Barchart.com as of 01-08-2027 04:10pm CST"',
    ),
    "yfinance": one_to_a_row(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,inTheMoney",
        "7,ACM270305{R}{k:05}000,2027-01-08 19:59:00+00:00,{k}.0,3.0,{bid},{ask},0.2,True",
    ),
    "named sides": side_by_side("Put Bid;Put Ask;Strike;Call Bid;Call Ask;Expiry", "{2};{3};{k};{0};{1};05.03.2027")
    .replace(".0;", ",0;")
    .replace(".5;", ",5;"),
    "sides in a title": side_by_side(
        "Puts,,,Calls,,\nBid,Ask,Strike,Bid,Ask,Exp", "{2},{3},{k},{0},{1},2027-03-05 (w)"
    ),
    "a total": side_by_side("Exp,Strike,Call Bid,Call Ask,Put Bid,Put Ask", "2027-03-05,{k},{0},{1},{2},{3}")
    + "\nTotal,3000,75.5,78.5,73.5,76.5",
    "sides by their prices": side_by_side("Bid,Ask,Strike,Bid.1,Ask.1,Exp", "{2},{3},{k},{0},{1},2027-03-05"),
}


def read(text, **options):
    return read_chain(text.encode(), ChainOptions(**options), Settings()).chain


def refused_field(text, **options):
    with pytest.raises(saltus.InvalidRequest) as refused:
        read(text, **options)
    return refused.value.errors[0].field


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_same_quotes(name):
    quotes = read(FILES[name]).quotes
    assert len(quotes) == len(QUOTES)
    assert {(each.maturity, each.strike, each.right, each.bid, each.ask) for each in quotes} == QUOTES


def test_the_spot_and_the_day_come_from_the_file_or_an_option():
    friday = date(2027, 1, 8)
    found = [(each.spot, each.valuation_date) for each in map(read, (CBOE, FILES["barchart"], FILES["yfinance"]))]
    assert found == [(1001.5, friday), (None, friday), (None, None)]
    assert read(CBOE, spot=1000).spot == 1000
    assert read("Last: 1001.5\n" + FILES["named sides"]).spot == 1001.5


def test_what_the_file_does_not_say_is_refused_by_its_option():
    text = "Strike,Bid,Ask\n100,-,1.5\n110,0.5,0.6"
    assert [refused_field(text), refused_field(text, right="call")] == ["right", "expiry"]
    assert [each.bid for each in read(text, right="call", expiry=EXPIRY).quotes] == [0, 0.5]
    assert refused_field(CBOE, expiry=date(2027, 1, 1)) == "expiry"
    assert refused_field(CBOE.replace("31.5", "3l.5")) == "rows.5.bid"
    assert refused_field(CBOE.replace("ACMW270305P", "XYZ270305P")) == "body"


def test_volatilities_may_be_percentages():
    for cells in (("20%", "21.5%"), ("20", "21.5"), ("0.2", "0.215")):
        quotes = read("maturity,strike,IV\n0.5,100,{}\n0.5,110,{}".format(*cells)).quotes
        assert [each.implied_volatility for each in quotes] == pytest.approx([0.2, 0.215])


def test_an_error_calls_a_column_what_the_file_does():
    with pytest.raises(saltus.InvalidRequest, match="Row 2, column Put Ask: "):
        read("Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask\n2027-02-19,100,2.5,2.6,2.1,dear\n")
