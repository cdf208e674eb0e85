"""Stored marks from day to day: patches, closes, versions, ETags, and runs and prices on them."""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import openpyxl
import pytest

import saltus
from saltus.contracts.books import Marks
from tests.books import day, position
from tests.trades import TYPICAL, barrier, option
from workers.records.marks_store import MarksStore
from workers.records.record import Change, NotStored, RecordQuery, Writer
from workers.records.record_store import RecordStore
from workers.store.connections import connect
from workers.store.desks import Desk
from workers.worker.leases import TaskStore

MODEL = TYPICAL["black_scholes"]
STOCK = {"type": "stock"}


def marks(today, spot=100.0, **market):
    return {"market": {"spot": spot, "rate": 0.03, "valuation_date": day(today), **market}, "model": MODEL}


class Underlying:
    def __init__(self, http, name):
        self.http, self.name, self.path = http, name, f"/v1/underlyings/{name}"

    def put(self, *arguments, **market):
        return self.http.put(self.path, json=marks(*arguments, **market)).raise_for_status().json()

    def patch(self, **market):
        return self.http.patch(self.path, json={"market": market})

    def market(self, **query):
        return self.http.get(self.path, params=query).raise_for_status().json()["market"]

    def run(self, product, **fields):
        book = {"trades": [position("T", product, underlying=self.name)]}
        return self.http.submit({"portfolio": book, **fields}, "risk")["result"]


@pytest.fixture
def acme(http, request):
    return Underlying(http, "".join(filter(str.isalnum, request.node.name))[-60:])


def test_a_roll_needs_only_the_date_and_the_spot(acme):
    curve = {"times": [day(1), day(90)], "zero_rates": [0.02, 0.03]}
    acme.put(0, dividend_yield=curve, dividends=[{"time": day(1), "amount": 2.0}], currency="USD")
    for today, spot in ((1, 94.0), (2, 103.0)):
        acme.patch(valuation_date=day(today), spot=spot).raise_for_status()
    market = acme.market()
    assert (market["history"], market["currency"]) == ({day(0): 100, day(1): 94}, "USD")
    assert market["dividends"] == [{"time": day(1), "amount": 2, "fraction": None}]
    assert market["dividend_yield"]["times"][0] == day(90)
    assert market["dividend_yield"]["zero_rates"][0] == pytest.approx((0.03 * 90 - 0.02) / 89)
    out = barrier("down", monitoring="continuous", barrier=95.0, maturity=day(365), start_date=day(0))
    assert acme.run(out)["totals"]["value"]["value"] == 0


def test_only_a_null_takes_from_the_past(acme):
    acme.put(3, history={day(0): 97, day(1): 98, day(2): 99}, dividends=[{"time": day(1), "amount": 2.0}])
    acme.put(3, history={})
    acme.patch(history={day(1): None, day(2): 99.5}, dividends=[]).raise_for_status()
    assert (acme.market()["history"], len(acme.market()["dividends"])) == ({day(0): 97, day(2): 99.5}, 1)
    acme.patch(history=None, dividends=None).raise_for_status()
    assert (acme.market()["history"], acme.market()["dividends"]) == ({}, [])


@pytest.mark.parametrize(
    ("patch", "field"),
    [
        ({"market": {"spot": None}}, "market.spot"),
        ({"market": {"spto": 101}}, "market.spto"),
        ({"market": {"valuation_date": "5 January"}}, "market.valuation_date"),
        ({"market": {"history": {day(-1): -3}}}, f"market.history.{day(-1)}"),
        ({"market": {"calendar": "XXXX"}}, "market.calendar"),
        ({"model": {"type": "nig"}}, "model.alpha"),
        ({"market": None}, "market"),
        ({"spot": 101}, "spot"),
        ([], "body"),
    ],
)
def test_a_bad_patch_names_its_field_and_changes_nothing(acme, patch, field):
    version = acme.put(0)["version"]
    reply = acme.http.patch(acme.path, json=patch, headers={"Content-Type": "application/merge-patch+json"})
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)
    assert acme.http.get(f"{acme.path}/versions").json()["versions"][0]["version"] == version


def test_there_is_nothing_to_patch_before_there_are_marks(acme):
    assert acme.patch(spot=1.0).status_code == 404


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


CLOSES = {"2027-01-14": 100.5, "2027-01-15": 1020.25}
HISTORIES = {
    "adjusted_too": "Date,Open,Close,Adj Close\n2027-01-14,1,100.5,99\n2027-01-15,1,1020.25,999\n2027-01-18,null,null,null",
    "newest_first": 'Date,Close/Last,Volume\n01/15/2027,"$1,020.25",5\n01/14/2027,$100.50,7\n',
    "by_name": "Kurse\n\nDatum;OTHER;NAME\n14.01.2027;3,5;100,5\n15.01.2027;3,6;1.020,25\n",
    "by_row": "date,symbol,close\n2027-01-14,OTHER,3\n2027-01-14,NAME,100.5\n2027-01-15,NAME,1020.25\n",
    "workbook": workbook([("Date", "Close"), (date(2027, 1, 14), 100.5), (date(2027, 1, 15), 1020.25)]),
    "json": CLOSES,
    "named_json": {"history": CLOSES},
}


@pytest.mark.parametrize("form", HISTORIES)
def test_closes_may_come_before_the_marks(acme, form):
    body = HISTORIES[form].replace("NAME", acme.name) if isinstance(HISTORIES[form], str) else HISTORIES[form]
    receipt = acme.http.put(f"{acme.path}/history", **{"json" if isinstance(body, dict) else "content": body})
    assert receipt.json().get("close_count") == 2, receipt.text
    assert (acme.http.get(acme.path).status_code, acme.http.get(f"{acme.path}/history").json()) == (404, CLOSES)
    acme.put(11)
    assert acme.market()["history"] == {"2027-01-14": 100.5}
    acme.put(14)
    assert acme.market()["history"] == CLOSES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Adj Close\n2027-01-14,99\n", "only adjusted"),
        ("Date,A,B\n2027-01-14,99,98\n", "among Date, A, B"),
        ("Date,Close,Close\n2027-01-14,99,98\n", "among Close, Close"),
        ("Date,Ticker,Close\n2027-01-14,A,99\n2027-01-14,B,98\n", "closes of A, B"),
        ("Date,Close\n2027-01-14 10:00,99\n2027-01-14 11:00,98\n", "second close"),
        ("Date,Close\n2027-01-14,0\n", "no price"),
        ("Date,Close\n01/02/2027,99\n", "date_order"),
        ("Date,Close\n", "no closes"),
    ],
)
def test_a_history_that_is_unclear_is_refused_with_its_cause(acme, text, cause):
    reply = acme.http.put(f"{acme.path}/history", content=text)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text


def test_every_write_can_be_read_again_as_it_was_and_undone(acme):
    http, seen = acme.http, {}
    writes = (
        lambda: acme.put(0, history={day(-1): 99}, dividends=[{"time": day(1), "amount": 2.0}]),
        lambda: acme.patch(valuation_date=day(1), spot=94),
        lambda: http.put(f"{acme.path}/history", json={day(-1): 9.9}),
        lambda: acme.patch(history=None, dividends=None),
    )
    for number, write in enumerate(writes, start=1):
        write()
        seen[number] = http.get(acme.path).json()
    assert http.delete(acme.path).status_code == 204
    versions = http.get(f"{acme.path}/versions").json()["versions"]
    assert [(each["version"], each["deleted"]) for each in versions] == [(5, True), *((k, False) for k in (4, 3, 2, 1))]
    assert {number: http.get(acme.path, params={"version": number}).json() for number in seen} == seen
    assert [http.get(acme.path, params=query).status_code for query in ({}, {"version": 5}, {"version": 6})] == [
        404
    ] * 3
    page = http.get(f"{acme.path}/versions", params={"limit": 2, "before": 4}).json()["versions"]
    assert page == versions[2:4]

    http.put(acme.path, json=seen[2])
    assert http.get(acme.path).json() == seen[2]


def test_a_day_that_is_undone_leaves_no_close(acme):
    acme.put(0)
    acme.put(1, 5.0)
    acme.http.put(acme.path, json=acme.http.get(acme.path, params={"version": 1}).json())
    acme.put(2)
    assert acme.market()["history"] == {day(0): 100}


BODIES = {
    "underlyings": marks(0),
    "portfolios": {"trades": []},
    "chains": {"quotes": [{"maturity": 1.0, "strike": 100.0, "implied_volatility": 0.2}]},
    "schedules": {"cron": "0 0 1 1 *", "request": {"portfolio": {"trades": []}}},
}


@pytest.mark.parametrize("collection", BODIES)
def test_a_write_may_depend_on_what_was_read(keyed, collection):
    path, body = f"/v1/{collection}/guarded", BODIES[collection]

    def put(**headers):
        return keyed.put(path, json=body, headers={name.replace("_", "-"): text for name, text in headers.items()})

    assert put(if_match="*").status_code == 412
    first = put(if_none_match="*").headers["ETag"]
    assert (put(if_none_match="*").status_code, keyed.get(path).headers["ETag"]) == (412, first)
    second = put(if_match=f'"0-0", W/{first}', authorization="Bearer second").headers["ETag"]
    assert (put(if_match=first).status_code, keyed.delete(path, headers={"If-Match": first}).status_code) == (412, 412)
    assert keyed.get(path, headers={"If-None-Match": second}).status_code == (200 if collection == "schedules" else 304)
    assert keyed.delete(path, headers={"If-Match": second}).status_code == 204
    assert [each["key"] for each in keyed.get(f"{path}/versions").json()["versions"]] == ["key-1", "key-2", "key-1"]
    assert keyed.put(path, json=keyed.get(path, params={"version": 1}).json()).status_code == 200
    keyed.delete(path)


def test_a_name_may_end_like_a_part_of_a_record(http):
    http.put("/v1/underlyings/EUR/USD", json=marks(0, 1.1))
    http.put("/v1/underlyings/EUR/USD%2Fhistory", json=marks(0, 1.2))
    http.put("/v1/underlyings/EUR/USD/history", json={day(-1): 1.05})
    assert http.get("/v1/underlyings/EUR%2FUSD").json()["market"]["history"] == {day(-1): 1.05}
    assert http.get("/v1/underlyings/EUR/USD%2Fhistory").json()["market"]["spot"] == 1.2


def test_writes_at_the_same_time_lose_nothing(acme):
    acme.put(40)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda k: acme.patch(history={day(k): 100.0 + k}).raise_for_status(), range(40)))
    assert acme.market()["history"] == {day(k): 100 + k for k in range(40)}


def test_a_dated_run_takes_the_marks_of_its_day_and_any_other_the_last_written(acme):
    for today, spot in ((0, 100.0), (1, 101.0), (4, 104.0), (1, 101.5)):
        acme.put(today, spot)
    values = [acme.run(STOCK, date=each and day(each - 1))["totals"]["value"]["value"] for each in (1, 2, 4, 9, None)]
    assert values == pytest.approx([100, 101.5, 101.5, 104, 101.5])
    assert [each["code"] for each in acme.run(STOCK, date=day(3))["warnings"]] == ["stale_marks"]
    assert f"of {day(-1)} or before" in acme.run(STOCK, date=day(-1))["trades"][0]["error"]["message"]


def test_a_run_carries_only_the_closes_that_its_trades_can_read(acme):
    acme.put(0, history={day(-k): 100.0 for k in range(1, 400)})
    asian = option("asian", maturity=day(30), fixings=[day(-100), day(30)])
    snapshots = (acme.run(product)["snapshot"] for product in (STOCK, asian))
    assert [len(each["underlyings"][acme.name]["market"]["history"]) for each in snapshots] == [10, 110]


def test_a_postponed_dividend_is_said_and_paid_once(acme):
    acme.put(0, rate=0.0, dividends=[{"time": day(1), "amount": 2.0}])
    book, paid = {"trades": [position("T", STOCK, underlying=acme.name)]}, []
    job = acme.http.submit({"portfolio": book}, "risk")
    for today, spot in ((1, 100.0), (2, 98.0), (3, 98.0)):
        receipt = acme.put(today, spot, rate=0.0, dividends=[{"time": day(2), "amount": 2.0}] * (today == 1))
        job = acme.http.submit({"portfolio": book, "explain_since": job["id"]}, "risk")
        said = [[each["code"] for each in reply["warnings"]] for reply in (receipt, job["result"])]
        assert said == [["dividend_postponed"] * (today == 1)] * 2
        assert job["result"]["explain"]["change"]["value"] == pytest.approx(0, abs=1e-9)
        paid.append(job["result"]["explain"]["cash_paid"]["value"])
    assert paid == [0, 2, 0]


def test_a_price_may_name_stored_marks_and_follows_them(acme):
    asian = option("asian", maturity=day(30), fixings=[day(-50), day(30)], average="geometric")
    for spot in (100.0, 104.0):  # the same bytes are posted again
        acme.put(0, spot, history={day(-50): 90.0})
        for live in ({}, {acme.name: 102.0}):
            afresh = saltus.price(marks(0, live.get(acme.name, spot), history={day(-50): 90.0}) | {"product": asian})
            named = {"underlyings": [acme.name], "spots": live}
            (of_many,) = acme.http.submit(named | {"products": [asian]}, "prices")["result"]["prices"]
            alone = acme.http.submit(named | {"product": asian})["result"]
            assert alone["price"]["value"] == of_many["price"]["value"] == afresh.price.value


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"underlyings": ["nobody"]}, "underlyings"),
        ({"underlyings": ["A", "B"]}, "underlyings"),
        ({"underlyings": ["A"], "spots": {"a": 1.0}}, "spots"),
        ({"underlyings": ["A"], "model": MODEL}, "model"),
        (marks(0) | {"spots": {"A": 1.0}}, "spots"),
        ({"model": MODEL}, "market"),
    ],
)
def test_a_price_on_stored_marks_ignores_no_field(http, fields, field):
    assert http.post("/v1/price", json=fields | {"product": option()}).json()["errors"][0]["field"] == field
    with pytest.raises(saltus.InvalidRequest):
        saltus.price(fields | {"product": option()})


def test_old_versions_go_but_the_current_one_and_the_closes_stay(bare):
    client, settings = connect(bare), bare.model_copy(update={"version_retention_days": 1e-9})
    records = RecordStore(Desk(bare))
    underlyings = MarksStore(records)
    for today in range(3):
        underlyings.put("A", Marks.parse(marks(today, 100.0 + today)), Writer())
    records.put("chains", "gone", Change(b"{}"))
    records.remove("chains", "gone")
    TaskStore(bare, "test").reap()
    assert len(records.versions("underlyings", "A", 10)) == 3

    time.sleep(0.01)
    TaskStore(settings, "test").reap()
    assert [each.version for each in records.versions("underlyings", "A", 10)] == [3]
    assert list(underlyings.get("A").marks.market.history.values()) == [100, 101]
    assert underlyings.find({"A": None}, on=date.fromisoformat(day(1))) == ({}, [])
    with pytest.raises(NotStored):
        records.get("underlyings", "A", RecordQuery(version=2))
    assert client.keys("*chains*") == client.keys("saltus:superseded") == []


def test_a_day_takes_as_much_room_however_long_the_past(bare):
    client, underlyings = connect(bare), MarksStore(RecordStore(Desk(bare)))

    def bytes_of_ten_days(name, closes):
        history = {day(-k): 100.0 + k / 7 for k in range(1, closes)}
        sizes = []
        for today in range(11):  # each write repeats the whole history, as a program that reads and writes back does
            underlyings.put(name, Marks.parse(marks(today, history=history)), Writer())
            sizes.append(sum(map(len, client.hvals(f"saltus:stored:underlyings:{name}"))))
        return sizes[-1] - sizes[0]

    assert bytes_of_ten_days("old", 2000) <= 1.05 * bytes_of_ten_days("new", 2) < 5000
