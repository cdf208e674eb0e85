"""Stored marks and portfolios, and risk runs on them."""

import csv
import json
import subprocess

import pytest

import saltus
from tests.books import BOOK, EXAMPLES, MARKS, mixed_book, position, shock
from tests.processes import SALTUS, environment, until
from tests.trades import bits, option

CSV = {"Content-Type": "text/csv"}


@pytest.fixture
def stored(http):
    for name, marks in MARKS.items():
        http.put(f"/v1/underlyings/{name}", json=marks).raise_for_status()
    assert http.put("/v1/portfolios/desk", content=BOOK, headers=CSV).json()["trade_count"] == 7


def test_a_run_spread_over_workers_gives_the_bits_of_the_library(http):
    body = mixed_book(60, underlyings=4, scenarios=2)
    job = http.finished(http.submit(body, "risk"))
    assert (job["priority"], bits(job["result"])) == ("batch", bits(saltus.run_risk(body)))


def test_a_run_keeps_its_snapshot_and_warns_of_old_marks(http, stored):
    job = http.submit({"portfolio": "desk", "date": "2027-01-05"}, "risk", wait=0)
    assert http.delete("/v1/portfolios/desk").status_code == 204
    result = http.finished(job)["result"]
    assert [each["code"] for each in result["warnings"]] == ["stale_marks"]
    assert bits(saltus.run_risk(result["snapshot"])) == bits(result)
    assert http.post("/v1/risk", json={"portfolio": "desk"}).json()["errors"][0]["field"] == "portfolio"


def test_a_bad_file_stores_nothing(http, stored):
    before = http.get("/v1/portfolios/desk").json()
    reply = http.put("/v1/portfolios/desk", content=BOOK.replace("call", "cal"), headers=CSV)
    assert [each["field"] for each in reply.json()["errors"]] == ["rows.2.right", "rows.4.right", "rows.6.right"]
    reply = http.put("/v1/portfolios/desk", json={"trades": [position("x", option())]})
    assert reply.json()["errors"][0]["field"] == "trades.0.product.maturity"
    assert http.get("/v1/portfolios/desk").json() == before
    assert http.put("/v1/portfolios/desk", json=before).status_code == 200


@pytest.mark.parametrize("name", ["EUR/USD", "a:b *{c}", "Börse ☃"])
def test_names_are_text(http, name):
    path = f"/v1/underlyings/{name}"
    assert http.put(path, json=MARKS["Börse"]).json()["name"] == name
    assert name in [each["name"] for each in http.get("/v1/underlyings").json()["items"]]
    assert http.get(path).json()["model"] == MARKS["Börse"]["model"] | {"term_structure": None}
    assert [http.delete(path).status_code, http.get(path).status_code, http.delete(path).status_code] == [204, 404, 404]


def test_exported_ids_stay_text(http, stored):
    trades = [position(name, option(), -1.0, "ACME") for name in ("=1+1", "@x", 'a,"b')]
    job = http.submit({"portfolio": {"trades": trades}}, "risk")
    rows = list(csv.DictReader(http.get(f"/v1/jobs/{job['id']}/trades.csv").text.splitlines()))
    assert [row["id"] for row in rows] == ["'=1+1", "'@x", 'a,"b']
    assert float(rows[0]["value"]) == job["result"]["trades"][0]["value"]["value"] < 0


def test_the_command_gives_the_numbers_of_the_service(http, stored):
    command = [*SALTUS, "risk", EXAMPLES / "book.csv", EXAMPLES / "marks.json", "--greek", "delta", "--format", "json"]
    printed = json.loads(subprocess.check_output(command, env=environment()))
    assert (
        printed["trades"]
        == http.finished(http.submit({"portfolio": "desk", "greeks": ["delta"]}, "risk"))["result"]["trades"]
    )


def test_cancelling_a_run_frees_the_workers_even_inside_an_endless_trade(service, stored):
    http, trades = (
        service.http,
        [position(name, option("lookback", monitoring="continuous"), 1.0, "Börse") for name in "abcdefgh"],
    )
    body = {
        "portfolio": {"trades": trades},
        "accuracy": {"tolerance": 1e-7},
        "method": {"type": "monte_carlo"},
        "scenarios": [shock("spot", relative=0.1)] * 8,
    }
    job = http.submit(body, "risk", wait=0)
    until(lambda: service.redis().zcard("saltus:leases") == 2)
    http.delete(f"/v1/jobs/{job['id']}")
    assert http.submit({"portfolio": "desk"}, "risk", fresh=True, wait=30)["status"] == "succeeded"


def test_a_stored_book_remembers_the_choice_for_each_heading_and_not_the_blanket(http):
    def put(headings, query=""):
        cells = {"Way": "S", "Buch": "B1", "Kurs": "9", "Faktor": "100"}
        text = f"Symbol,Qty,{','.join(headings)}\nA,5,{','.join(map(cells.get, headings))}"
        reply = http.put(f"/v1/portfolios/remembers?{query}", content=text).json()
        return [each["field"] for each in reply["errors"]] if "errors" in reply else list(reply["columns"].values())[2:]

    assert put(["Way", "Buch", "Kurs"]) == ["columns.Way", "columns.Buch", "columns.Kurs"]
    assert put(["Way", "Buch", "Kurs"], "map=Way:side&ignore=Kurs&other_columns=tags") == ["side", "tag", "ignored"]
    assert put(["Buch"]) == ["tag"]
    http.put("/v1/portfolios/remembers", json={"trades": []}).raise_for_status()
    assert put(["Kurs", "Way"]) == ["ignored", "side"]
    assert http.get("/v1/portfolios/remembers").json()["trades"][0]["quantity"] == -5
    assert put(["Way", "Faktor"]) == ["columns.Faktor"]
    assert put(["Kurs"], "map=Kurs:tag") == put(["Kurs"]) == ["tag"]
    http.delete("/v1/portfolios/remembers")
    assert put(["Buch"]) == ["columns.Buch"]


def test_a_name_finds_its_marks_in_either_unicode_form(http):
    composed, decomposed = "Zürich", "Zu\N{COMBINING DIAERESIS}rich"
    assert http.put(f"/v1/underlyings/{decomposed}", json=MARKS["ACME"]).json()["name"] == composed
    for name in (composed, decomposed):
        book = {"trades": [position("T", {"type": "stock"}) | {"underlying": name}]}
        totals = http.finished(http.submit({"portfolio": book}, "risk"))["result"]["totals"]
        assert (totals["complete"], list(totals["by_underlying"])) == (True, [composed])
