import csv
import io
import re
import unicodedata
import zipfile
from datetime import date

import openpyxl
import pytest
import xlsxwriter

import saltus
from app.uploads.books.book import read_book
from app.uploads.errors import UploadTooLarge
from app.uploads.options import UploadOptions
from tests.books import BOOK
from workers.settings import Settings

ROWS = list(csv.reader(BOOK.splitlines()))
HEAD = "id;underlying;quantity;type;right;strike;maturity\n"


def read(data, **options):
    return read_book(data if isinstance(data, bytes) else data.encode(), UploadOptions(**options), Settings(), True)[:2]


def errors(data):
    with pytest.raises(saltus.InvalidRequest) as raised:
        read(data)
    return {error.field: error.message for error in raised.value.errors}


def typed(cell):
    for kind in (float, date.fromisoformat):
        try:
            return kind(cell)
        except ValueError:
            continue
    return cell


def written(delimiter=",", number=lambda x: f"{x:g}", day="%Y-%m-%d", rows=ROWS):
    spell, file = {float: number, date: lambda x: x.strftime(day), str: str}, io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([spell[type(x)](x) for x in map(typed, row)] for row in rows)
    return file.getvalue()


def workbook(rows, **cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Trades")
    for row in rows:
        sheet.append([typed(cell) or None for cell in row])
    for name, value in cells.items():
        sheet[name] = value
    book.save(file)
    return file.getvalue()


SAME = {
    **{name: BOOK.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "german": written(";", lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")), "%d.%m.%Y"),
    "french": written(";", lambda x: f"{x:,.2f}".replace(",", "\u202f").replace(".", ","), "%d/%m/%Y"),
    "american": written(",", lambda x: f"({-x:,.2f})" if x < 0 else f"{x:,.2f}", "%m/%d/%Y 00:00"),
    "tabs": written("\t", day="%d-%b-%y"),
    "words": written(day="%B %d, %Y"),
    "compact": written(day="%Y%m%d"),
    "reordered": written(rows=[row[::-1] for row in ROWS]),
    "titled": "Book, as of today\n\n" + BOOK.replace("\n", "\r\n,,,\r\n"),
    "casual": BOOK.replace("id,underlying", "Trade ID,UNDERLYING")
    .replace("call", "C")
    .replace("put", "p")
    .replace(",", " , "),
    "xlsx": workbook([["Book"], [], *ROWS]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_is_the_clean_file(name):
    assert read(SAME[name])[0] == read(BOOK)[0]


def test_the_clean_file():
    trade = read(BOOK)[0].trades[4]
    assert (trade.underlying, trade.quantity, trade.product.strike, trade.product.maturity) == (
        "Börse",
        -25000,
        52.25,
        date(2027, 3, 19),
    )


def test_a_guessed_encoding_is_warned_of():
    book, warnings = read((HEAD.strip() + ";Trader\n1;Газпром;5;european;C;9;2027-01-01;x").encode("cp1251"))
    assert (book.trades[0].underlying, [each.code for each in warnings]) == (
        "Газпром",
        ["encoding_guessed"],
    )


def test_what_nothing_settles_is_refused_until_an_option_does():
    text = HEAD + "1;A;1,500;european;C;100;03/04/2027"
    found = errors(text)
    assert "decimal=comma" in found["rows.2.quantity"]
    assert "date_order=dmy" in found["rows.2.maturity"]
    trade = read(text, decimal="comma", date_order="mdy")[0].trades[0]
    assert (trade.quantity, trade.product.maturity) == (1.5, date(2027, 3, 4))


def test_a_term_that_is_missing_names_its_cure():
    head = "id,underlying,quantity,type,right,strike,maturity,barrier\n"
    with pytest.raises(saltus.InvalidRequest) as refused:
        read((head + "a,A,1,Up-and-Out,call,,2027-12-17,120\n").encode())
    assert "needs it: fill in the cell" in str(refused.value)
    assert "needs it: add the column, with dates, Daily" in str(refused.value)


def test_every_bad_row_is_listed():
    rows = [
        "1;A;x;european;C;100;2027-01-01",
        "1;A;1;european;C;-5;2027-01-01",
        "3;A;1;european;C;100;0.5",
        "4;A;1;swap;C;1;2027-02-30",
        "5;A;1;european;C;1;2027-01-01;9",
    ]
    assert set(errors(HEAD + "\n".join(rows))) == {
        "rows.2.quantity",
        "rows.3.strike",
        "rows.3.id",
        "rows.4.maturity",
        "rows.5.type",
        "rows.5.maturity",
        "rows.6",
    }


@pytest.mark.parametrize(
    "dates",
    [
        "2027-02-01|2027-03-15",
        "1 Feb 2027, 15 Mar 2027",
        "[2027-02-01,2027-03-15]",
        "01/02/2027 15/03/2027",
        "Feb 1, 2027, Mar 15, 2027",
    ],
)
def test_a_cell_may_list_dates(dates):
    book, _ = read(f"{HEAD.strip()};fixings\n1;A;1;asian;C;100;2027-03-15;{dates}")
    assert book.trades[0].product.fixings == [date(2027, 2, 1), date(2027, 3, 15)]


@pytest.mark.parametrize("cell", ["#N/A", "=1+1"])
def test_a_broken_cell_is_not_an_empty_one(cell):
    assert list(errors(workbook(ROWS, F8=cell))) == ["rows.8.strike"]


def test_a_workbook_is_measured_before_it_is_opened():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**21)
    with pytest.raises(UploadTooLarge):
        read_book(packed.getvalue(), UploadOptions(), Settings(max_unpacked_megabytes=1), True)
    with pytest.raises(UploadTooLarge):
        read(workbook(ROWS, XFD1000000=1))


@pytest.mark.parametrize(
    "data", [b"", b"\x00\xff" * 99, b"PK\x03\x04junk", b"\xd0\xcf\x11\xe0junk", b"a,b\n1,2", HEAD.encode()]
)
def test_what_is_no_book_is_refused(data):
    assert list(errors(data)) in (["body"], ["encoding"])


@pytest.mark.parametrize("notes", [('"hedge', "ok", "ok"), ('"', '"', "ok")])
def test_a_stray_quote_swallows_no_trade(notes):
    rows = [f"{k};A;1;european;C;100;2027-06-30;{note}" for k, note in enumerate(notes)]
    assert list(errors("\n".join([HEAD.strip() + ";notes", *rows]))) == ["rows.2"]
    assert len(read(f'{HEAD.strip()};notes\n{rows[2][:-2]}"two\nlines"')[0].trades) == 1


@pytest.mark.parametrize(
    ("cell", "prices"),
    [
        ("10 11 12", [10, 11, 12]),
        ("98.5,102.5", [98.5, 102.5]),
        ("[100,102]", [100, 102]),
        ("4 512,5|", [4512.5]),
        ("100,102,104", None),
        ("4 512,5", None),
    ],
)
def test_past_fixings_are_a_list_or_an_error(cell, prices):
    text = f"{HEAD.strip()};fixings;past_fixings\n1;A;1;asian;C;100;2027-03-15;2027-03-15;{cell}"
    assert (
        read(text)[0].trades[0].product.past_fixings == prices
        if prices
        else list(errors(text)) == ["rows.2.past_fixings"]
    )


def test_one_cell_cannot_turn_the_others_round():
    text = HEAD.replace(";", ",") + '1,A,"1,000",european,C,"99,5",27-06-30'
    assert list(errors(text)) == ["rows.2.quantity", "rows.2.maturity"]


def test_a_merged_cell_is_in_each_of_its_rows_and_a_row_of_formulas_is_seen():
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(ROWS))), io.BytesIO()
    book["Trades"].merge_cells("F7:F8")
    book.save(file)
    assert read(file.getvalue())[0].trades[6].product.strike == 50
    assert "rows.9.id" in errors(workbook(ROWS, A9="=A8"))


def test_two_levels_and_payment_at_the_hit_are_read():
    text = (
        "id,underlying,quantity,type,lower,upper,monitoring,start_date,maturity,pays_at\n"
        "T,A,1,Double touch,80,125,12,2027-01-04,2028-01-04,Hit\n"
    )
    product = read(text)[0].trades[0].product
    assert (product.type, product.lower, product.upper, product.pays_at) == ("double_touch", 80, 125, "hit")


def test_a_term_sheet_is_read():
    text = (
        "id,underlying,quantity,type,initial,observations,autocall,coupon,coupon_barrier,memory,start_date,maturity\n"
        "T,A,1,autocallable,100,Quarterly,-|100%|0.95|0.9,2%,80%,yes,2027-01-04,2028-01-04\n"
        "U,A,1,autocallable,100,6m,1.05,0.02,0.8,no,2027-01-04,2028-01-04\n"
        "V,A,5,stock,,,,,,,,\n"
    )
    stepped, level, stock = (trade.product for trade in read(text)[0].trades)
    assert (stepped.observations.every, stepped.autocall, stepped.coupon) == ("3M", [None, 1, 0.95, 0.9], 0.02)
    assert (level.observations.every, level.autocall, stock.type) == ("6M", 1.05, "stock")


def test_an_error_calls_a_column_what_the_file_does():
    found = errors("id;underlying;Qty;type;right;strike;Expiry\nA;X;lots;european;call;100;2027-06-18\n")
    assert found["rows.2.quantity"].startswith("Row 2, column Qty: ")


def rewritten(data, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if "worksheets/" in name else old.read(name))
    return packed.getvalue()


def with_prefix(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


def with_no_addresses(xml):
    return re.sub(r'<c r="\w+"', "<c", xml)


@pytest.mark.parametrize("change", [with_prefix, with_no_addresses])
def test_an_error_is_seen_however_the_xml_is_written(change):
    rows = [HEAD.strip().split(";"), ["1", "A", "5", "digital", "call", "100", "2027-06-18"]]
    rows[0].append("amount")
    assert read(rewritten(workbook(rows, H2=2), change))[0].trades[0].product.amount == 2
    assert list(errors(rewritten(workbook(rows, H2="#N/A"), change))) == ["rows.2.amount"]


def test_a_formula_that_xlsxwriter_gave_no_value_has_none():
    def written_with(*value):
        file = io.BytesIO()
        with xlsxwriter.Workbook(file) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["Symbol", "Qty"])
            sheet.write(1, 0, "A")
            sheet.write_formula(1, 1, "=15*100", None, *value)
        return file.getvalue()

    assert "never calculated" in errors(written_with())["rows.2.quantity"]
    assert read(written_with(1500))[0].trades[0].quantity == 1500


def test_what_a_workbook_hides_is_said():
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(ROWS))), io.BytesIO()
    book.copy_worksheet(book["Trades"]).sheet_state = "hidden"
    book["Trades"].row_dimensions[3].hidden = True
    book.save(file)
    portfolio, (warning,) = read(file.getvalue())
    assert portfolio == read(BOOK)[0]
    assert re.search("not read: Trades Copy.* were read like the rest: 3", warning.message)


def test_a_name_from_a_mac_is_the_same_name():
    assert read(unicodedata.normalize("NFD", BOOK))[0] == read(BOOK)[0]


def test_a_file_of_19000_columns_is_refused_once():
    (message,) = errors(HEAD.strip() + "".join(f";c{place}" for place in range(19_000)) + "\n1" * 19_007).values()
    assert "19,007 columns" in message


def test_a_missing_header_says_what_was_seen_and_what_is_lacking():
    for data in ("Depot\nSymbol;Stück;Kurs\nA;10;99,5", workbook([["Depot"], ["Symbol", "Stück", "Kurs"]])):
        assert re.search("Row 2 .* 'Symbol', 'Stück', 'Kurs'. It lacks a column for quantity:", errors(data)["body"])
