"""Books as brokers and booking systems export them: what could change a value is honoured or refused."""

import io

import openpyxl
import pytest

import saltus
from app.uploads.books.book import read_book
from app.uploads.options import UploadOptions
from workers.settings import Settings

CALL = {
    "Trade ID": "T",
    "Ticker": "A",
    "Qty": "10",
    "Product": "Vanilla",
    "Call/Put": "C",
    "Strike": "100",
    "Expiry": "2027-12-17",
}


def book(*rows, **options):
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    text = "\n".join(",".join(line) for line in [headings, *([row.get(each, "") for each in headings] for row in rows)])
    return read_book(text.encode(), UploadOptions(**options), Settings(), True)


def refusal(*rows, **options):
    with pytest.raises(saltus.InvalidRequest) as refused:
        book(*rows, **options)
    return refused.value.errors[0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"Buy/Sell": "Sell"}, {"quantity": -10}),
        ({"Direction": "Short", "Qty": "-10"}, {"quantity": -10}),
        ({"Side": "BOT", "Multiplier": "100"}, {"quantity": 1000}),
        ({"Product": "Binary", "Payout": "250000"}, {"type": "digital", "amount": 250000}),
        ({"Exercise Style": "American"}, {"type": "american"}),
        ({"Exercise": "A", "Product": "Option"}, {"type": "american"}),
        ({"Product": "American Put", "Call/Put": ""}, {"type": "american", "right": "put"}),
        ({"Ccy": "eur"}, {"currency": "EUR"}),
        (
            {
                "Product": "",
                "Barrier Type": "Down & In",
                "Barrier Level": "80",
                "Monitoring": "Daily",
                "Trade Date": "2027-01-04",
            },
            {"type": "barrier", "direction": "down", "knock": "in", "barrier": 80, "start_date": "2027-01-04"},
        ),
        (
            {"Product": "Option", "Averaging Dates": "2027-06-01|2027-12-17", "Average Type": "Geometric"},
            {"type": "asian", "average": "geometric"},
        ),
        (
            {"Book": "S", "Comment": "cancelled?", "Premium": "4.2"},
            {"tags": {"Book": "S", "Comment": "cancelled?", "Premium": "4.2"}},
        ),
    ],
)
def test_the_usual_names_and_words_are_read(cells, expected):
    trade = book(CALL | cells).portfolio.trades[0].model_dump(mode="json")
    assert (trade | trade["product"]).items() >= expected.items()


@pytest.mark.parametrize(
    ("cells", "field"),
    [
        ({"Way": "S"}, "columns.Way"),
        ({"Flag": "Bermudan"}, "columns.Flag"),
        ({"Stage": "Cancelled"}, "columns.Stage"),
        ({"Unit": "JPY"}, "columns.Unit"),
        ({"KO Lvl": "120"}, "columns.KO Lvl"),
        ({"Averaging": "Yes"}, "columns.Averaging"),
        ({"Strike (%)": "105"}, "columns.Strike (%)"),
        ({"Strike": "105%"}, "rows.2.strike"),
        ({"Strike Price": "101"}, "rows.2.strike"),
        ({"Barrier Level": "120"}, "rows.2.barrier"),
        ({"Buy/Sell": "Buy", "Qty": "-10"}, "rows.2.side"),
        ({"Status": "Pending"}, "rows.2.status"),
        ({"Notional": "5000"}, "rows.2.amount"),
        ({"Product": "Digital", "Style": "American"}, "rows.2.style"),
        ({"Product": "Future"}, "rows.2.type"),
    ],
)
def test_what_could_change_a_value_and_is_not_understood_is_refused(cells, field):
    assert refusal(CALL | cells).field == field


def test_every_unknown_column_is_refused_in_one_reply_with_its_cures():
    row = CALL | {"Way": "S", "Faktor": "7", "Desk": "Paris", "Realized P&L": "5", "Unused": ""}
    with pytest.raises(saltus.InvalidRequest) as refused:
        book(row)
    assert [each.field for each in refused.value.errors] == ["columns.Way", "columns.Faktor"]
    assert all(cure in refusal(row).message for cure in ("map=Way:FIELD", "ignore=Way", "other_columns=tags"))
    assert refusal(row, map=["Wya:side"]).field == refusal(row, map=["Way:sid"]).field == "map"

    read = book(row, map=["Way:side"], ignore=["faktor"])
    assert (read.portfolio.trades[0].quantity, [each.code for each in read.warnings]) == (-10, ["ignored_columns"])
    assert [read.columns[each] for each in ("Ticker", "Way", "Faktor", "Desk")] == [
        "underlying",
        "side",
        "ignored",
        "tag",
    ]
    tagged = book(row, map=["Way:side"], other_columns="tags")
    assert (tagged.portfolio.trades[0].tags["Faktor"], tagged.choices) == ("7", {"way": "side", "faktor": "tag"})


def test_totals_and_dead_trades_are_left_out_and_a_company_called_total_is_not():
    live = CALL | {"Status": "Live", "Ticker": "TOTAL"}
    read = book(CALL | {"Status": "Cancelled"}, live, {"Trade ID": "Grand Total", "Qty": "20"})
    assert [trade.underlying for trade in read.portfolio.trades] == ["TOTAL"]
    assert ([each.row for each in read.left_out], [each.code for each in read.warnings]) == (
        [2, 4],
        ["trades_left_out"],
    )
    fund = {"Symbol": "VTI", "Description": "VANGUARD TOTAL STOCK MARKET", "Qty": "5"}
    assert [trade.quantity for trade in book(fund).portfolio.trades] == [5]


OPEN = {"Underlying": "A", "Call/Put": "P", "Strike": "100", "Expiry": "2027-12-17"}


@pytest.mark.parametrize(
    ("row", "options", "expected"),
    [
        (OPEN | {"Contracts": "10"}, {}, ("A", 1000, "american")),
        (OPEN | {"Contracts": "10", "Underlying": "$SPX"}, {}, ("$SPX", 1000, "european")),
        (OPEN | {"Contracts": "10", "Contract Mult": "10", "Style": "E"}, {}, ("A", 100, "european")),
        (OPEN | {"Contracts": "10"}, {"map": ["Contracts:quantity"], "style": "european"}, ("A", 10, "european")),
        (OPEN | {"Qty": "3", "Action": "SELL_TO_OPEN"}, {}, ("A", -300, "american")),
        (OPEN | {"Qty": "3", "Kauf/Verkauf": "Verkauf", "Product": "Vanilla"}, {}, ("A", -3, "european")),
        (OPEN | {"Lots": "3"}, {"multiplier": 50, "style": "american"}, ("A", 150, "american")),
        ({"Symbol": "SPXW  271217P05000000", "Qty": "1"}, {}, ("SPX", 100, "european")),
        ({"Symbol": "OEX 17DEC27 2500 P", "Qty": "1"}, {}, ("OEX", 100, "american")),
        ({"Symbol": "BTC-17DEC27-90000-P", "Qty": "2"}, {}, ("BTC", 2, "european")),
        ({"Symbol": "BRK.B", "Description": "BRKB 12/17/2027 Put $500.00", "Qty": "1"}, {}, ("BRK.B", 100, "american")),
        ({"Symbol": "NA", "Qty": "7"}, {}, ("NA", 7, "stock")),
    ],
)
def test_what_is_left_open_is_settled_by_the_caller_or_the_markets_convention(row, options, expected):
    (trade,) = book(row, **options).portfolio.trades
    assert (trade.underlying, trade.quantity, trade.product.type) == expected


@pytest.mark.parametrize(
    "symbol",
    [
        *("ZORB  270406C00110500", "O:ZORB270406C00110500", ".ZORB270406C110.5", "ZORB--270406C00110500"),
        *("ZORB_040627C110.5", "ZORB 06APR27 110.5 C", "ZORB Apr 6 '27 $110.50 Call", "ZORB Apr06'27 110.5 CALL"),
        *(
            "ZORB 4/6/2027 Call $110.50",
            "ZORB US 04/06/27 C110.5 Equity",
            "ZORB C110.50 06APR27",
            "ZORB|20270406|110.50C",
        ),
    ],
)
def test_each_spelling_of_a_contract(symbol):
    text = f"Symbol;Qty\n{symbol};1"
    (trade,) = read_book(text.encode(), UploadOptions(), Settings(), True).portfolio.trades
    assert (trade.id, trade.quantity) == ("ZORB american 2027-04-06 110.5 call", 100)


@pytest.mark.parametrize(
    ("row", "field"),
    [
        (OPEN | {"Qty": "10"}, "style"),
        (OPEN | {"Lots": "10", "Style": "A"}, "multiplier"),
        (OPEN | {"Qty": "10", "Style": "A", "Instrument Type": "Equity Option"}, "multiplier"),
        (OPEN | {"Contracts": "10", "Underlying": "DAX"}, "multiplier"),
        (OPEN | {"Contracts": "1", "Symbol": "A 17DEC27 105 P"}, "strike"),
        ({"Symbol": "ZORB1 270416C00110000", "Qty": "1"}, "symbol"),
        ({"Symbol": "ZORB 04/06/2027 110 C", "Qty": "1"}, "symbol"),
        ({"Symbol": "ZORB Apr27 110C", "Qty": "1"}, "symbol"),
        ({"Symbol": "NIFTY27APR22000CE", "Qty": "1", "Type": "Equity"}, "symbol"),
        ({"Symbol": "ZORB", "Description": "a put on Zorb", "Qty": "1"}, "type"),
        ({"Symbol": "ZORB", "Comment": "Apr 16 2027 110 call", "Qty": "1"}, "type"),
        ({"Symbol": "ZORBD27110", "Underlying": "ZORB", "Qty": "1"}, "type"),
        ({"Symbol": "ZORB", "Type": "Cash", "Qty": "1"}, "type"),
        ({"Symbol": "/ESH27", "Qty": "1"}, "type"),
        (OPEN | {"Qty": "1", "Type": "FX Option"}, "type"),
    ],
)
def test_what_no_convention_settles_is_asked_for(row, field):
    assert refusal(row).field == f"rows.2.{field}"


def test_skip_leaves_rows_out_and_lists_them():
    read = book({"Symbol": "ZORB", "Qty": "5"}, {"Symbol": "/ESH27", "Qty": "1"}, skip=["/esh27"])
    assert (len(read.portfolio.trades), [(each.row, each.text) for each in read.left_out]) == (1, [(3, "/ESH27, 1")])


def test_tables_that_nothing_tells_apart_are_asked_about():
    text = b"Mine\nSymbol,Qty\nA,1\n\nYours\nSymbol,Side,Qty\nA,Sell,2\n"
    with pytest.raises(saltus.InvalidRequest, match=r"section: .*Mine \(row 2\), Yours \(row 6\)"):
        read_book(text, UploadOptions(), Settings(), True)
    both = read_book(text, UploadOptions(section=["mine", "6"]), Settings(), True)
    assert [trade.quantity for trade in both.portfolio.trades] == [1, -2]


def test_an_expiry_that_may_be_days_is_asked_about():
    text = b"Underlying,Qty,Product,Call/Put,Strike,Expiry\nA,1,European,C,100,73"
    with pytest.raises(saltus.InvalidRequest, match="expiries_in=days"):
        read_book(text, UploadOptions(), Settings(), will_be_stored=False)
    read = read_book(text, UploadOptions(expiries_in="days"), Settings(), will_be_stored=False)
    assert read.portfolio.trades[0].product.maturity == 0.2


def test_a_strike_that_a_workbook_shows_as_a_percentage_is_refused():
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(list(CALL))
    workbook.active.append(list((CALL | {"Strike": 1.05}).values()))
    workbook.active["F2"].number_format = "0.0%"
    workbook.save(file)
    with pytest.raises(saltus.InvalidRequest, match="'105%' is in %"):
        read_book(file.getvalue(), UploadOptions(), Settings(), True)
