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


def test_the_two_cures_and_the_reply():
    row = CALL | {"Way": "S", "Lot": "7", "Desk": "Paris"}
    assert all(cure in refusal(row).message for cure in ("map=Way:FIELD", "ignore=Way"))
    portfolio, warnings, columns = book(row, map=["Way:side"], ignore=["lot"])
    assert (portfolio.trades[0].quantity, [each.code for each in warnings]) == (
        -10,
        ["extra_columns", "ignored_columns"],
    )
    assert [columns[each] for each in ("Ticker", "Way", "Lot", "Desk")] == ["underlying", "side", "ignored", "tag"]
    assert refusal(row, map=["Wya:side"]).field == refusal(row, map=["Way:sid"]).field == "map"


def test_totals_and_dead_trades_are_left_out_and_a_company_called_total_is_not():
    live = CALL | {"Status": "Live", "Ticker": "TOTAL"}
    portfolio, warnings, _ = book(CALL | {"Status": "Cancelled"}, live, {"Trade ID": "Grand Total", "Qty": "20"})
    assert ([trade.underlying for trade in portfolio.trades], [each.code for each in warnings]) == (
        ["TOTAL"],
        ["trades_left_out"],
    )


def test_a_strike_that_a_workbook_shows_as_a_percentage_is_refused():
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(list(CALL))
    workbook.active.append(list((CALL | {"Strike": 1.05}).values()))
    workbook.active["F2"].number_format = "0.0%"
    workbook.save(file)
    with pytest.raises(saltus.InvalidRequest, match="'105%' is in %"):
        read_book(file.getvalue(), UploadOptions(), Settings(), True)
