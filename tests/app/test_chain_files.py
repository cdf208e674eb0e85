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
    assert refused_field("Strike,Bid,Ask\n100,1,2\n100,3,4", right="call", expiry=EXPIRY) == "body"
    assert refused_field(CBOE, expiry=date(2027, 1, 1)) == "expiry"
    assert refused_field(CBOE.replace("31.5", "3l.5")) == "rows.5.bid"
    assert refused_field(CBOE.replace("ACMW270305P", "XYZ270305P")) == "underlying"


def test_volatilities_may_be_percentages():
    for cells in (("20%", "21.5%"), ("20", "21.5"), ("0.2", "0.215")):
        quotes = read("maturity,strike,IV\n0.5,100,{}\n0.5,110,{}".format(*cells)).quotes
        assert [each.implied_volatility for each in quotes] == pytest.approx([0.2, 0.215])


def test_an_error_calls_a_column_what_the_file_does():
    with pytest.raises(saltus.InvalidRequest, match="Row 2, column Put Ask: "):
        read("Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask\n2027-02-19,100,2.5,2.6,2.1,dear\n")


def refusal(text, **options):
    with pytest.raises(saltus.InvalidRequest) as refused:
        read(text, **options)
    return str(refused.value)


def test_one_day_and_one_underlying_are_chosen_among_several():
    rows = [
        f"{root}270305C00100000,{bid + day},9,2027-01-0{day}"
        for root, bid in (("GOOG", 1), ("GOOGL", 2))
        for day in (4, 5)
    ]
    text = "\n".join(["contractID,bid,ask,date", *rows])
    assert refusal(text).startswith("underlying: The file has options on GOOG, GOOGL")
    assert refusal(text, underlying="GOOGL").startswith("date: The column date has 2 days")
    assert "not 2027-01-06" in refusal(text, underlying="GOOGL", date=date(2027, 1, 6))
    assert refusal(text, underlying="AAPL").startswith("underlying: The file has no options on AAPL")
    assert [each.bid for each in read(text, underlying="googl", date=date(2027, 1, 5)).quotes] == [7]


def test_a_weekly_root_is_kept_and_an_adjusted_one_is_left_out_unless_it_is_named():
    text = "Symbol,Bid,Ask\nSPX270305C00100000,1,9\nSPXW270305C00100000,2,9\nSPX1270305C00100000,3,9"
    chain, (warning,), _ = read_chain(text.encode(), ChainOptions(), Settings())
    assert ([each.bid for each in chain.quotes], warning.code, "SPX1" in warning.message) == (
        [1, 2],
        "quotes_left_out",
        True,
    )
    assert [each.bid for each in read(text, underlying="SPX1").quotes] == [3]


@pytest.mark.parametrize(
    ("text", "cure", "bids"),
    [
        ("strike,type,close,Geldkurs,Briefkurs\n100,call,0,5,6", {"map": ["Geldkurs:bid", "Briefkurs:ask"]}, [5]),
        ("strike,bid,ask,Art\n105,3,4,Call\n95,2,3,Put", {"map": ["Art:right"]}, [3, 2]),
        (
            "strike,type,bid,ask,Firma\n100,C,3,4,AB\n200,C,2,3,CD",
            {"map": ["Firma:underlying"], "underlying": "CD"},
            [2],
        ),
        (
            "strike,type,bid,ask,Stand\n100,C,3,4,2027-01-04\n100,C,2,3,2027-01-05",
            {"map": ["Stand:date"], "date": "2027-01-04"},
            [3],
        ),
    ],
)
def test_an_unknown_column_that_may_hold_what_the_rest_lack_is_named(text, cure, bids):
    assert f"map={cure['map'][0]}" in refusal(text, expiry=EXPIRY)
    assert [each.bid for each in read(text, expiry=EXPIRY, **cure).quotes] == bids


@pytest.mark.parametrize(
    ("heading", "counts", "options", "maturities"),
    [
        ("Expiry", (38, 73), {}, [38 / 365, 0.2]),
        ("Expiry", (7, 14), {"expiries_in": "days", "date": date(2027, 1, 4)}, [date(2027, 1, 11), date(2027, 1, 18)]),
        ("DTE", (7, 14), {}, [7 / 365, 14 / 365]),
        ("maturity", (0.5, 1), {}, [0.5, 1]),
        ("maturity", (1, 2), {"expiries_in": "years"}, [1, 2]),
        ("maturity", (1, 2), {}, "expiries_in"),
        ("Expiry", ("Dec 17", "Jan 21"), {"date": date(2027, 1, 12)}, [date(2027, 12, 17), date(2028, 1, 21)]),
        ("Expiry", ("Jan 15", "Jan 21"), {"date": date(2027, 1, 12)}, "expiry"),
        ("Expiry", ("Jan 15", "Feb 19"), {}, "date"),
    ],
)
def test_expiries_in_days_in_years_or_with_no_year(heading, counts, options, maturities):
    text = f"Strike,Type,Price,{heading}\n" + "".join(f"100,C,5,{count}\n" for count in counts)
    if isinstance(maturities, str):
        assert refused_field(text, **options) == maturities
    else:
        assert [each.maturity for each in read(text, **options).quotes] == maturities


def test_strikes_in_thousandths_are_shown_by_the_spot_or_the_prices_and_others_far_from_it_are_refused():
    def strikes(heading, scale, **options):
        text = f"exdate,cp_flag,{heading},best_bid,best_offer\n20270305,C,{4000 * scale},90,91\n20270305,C,{4100 * scale},40,41"
        return [each.strike for each in read(text, **options).quotes]

    assert (
        strikes("strike", 1000, spot=4050)
        == strikes("strike_price", 1000)
        == strikes("strike_price", 1)
        == [4000, 4100]
    )
    with pytest.raises(saltus.InvalidRequest, match="none is within a factor of 5 of the spot"):
        strikes("strike", 100, spot=4050)
