"""A desk's own templates, and scripts in its books."""

import csv
import io
import json

import pytest

from tests.books import day, position
from tests.scripts.test_prices import example
from tests.trades import MARKET, TYPICAL, option, price, request

CALL = {"terms": {"gearing": 1}, "events": [{"on": "maturity", "do": "pay(gearing * max(price - strike, 0))"}]}
TRADE = {"type": "script", "maturity": 1.0, "amount": 100.0, "terms": {"strike": 100.0}}
MARKS = {"market": MARKET | {"valuation_date": day(0)}, "model": TYPICAL["nig"]}


def result_of(http, body, kind="price"):
    return http.finished(http.submit(body, kind))["result"]


def test_a_trade_follows_its_template_unless_it_names_a_version(http):
    receipt = http.put("/v1/templates/my/call", json=CALL).json()
    assert (receipt["version"], receipt["required_terms"]) == (1, ["strike"])
    trade, call = TRADE | {"template": "my/call"}, price("nig", option()).price.value
    assert result_of(http, request("nig", trade))["price"]["value"] == pytest.approx(call, abs=0.01)
    http.put("/v1/templates/my/call", json=CALL | {"terms": {"gearing": 2}}).raise_for_status()
    for pinned, version in [({}, 2), ({"template_version": 1}, 1)]:
        found = result_of(http, request("nig", trade | pinned))
        assert found["template"] == {"name": "my/call", "version": version}
        assert found["price"]["value"] == pytest.approx(version * call, abs=0.01)
    assert http.get("/v1/templates/my/call?version=1").json()["terms"] == {"gearing": 1}
    assert "my/call" in [each["name"] for each in http.get("/v1/templates").json()["items"]]
    solve = {"for": "terms.strike", "price": 2 * call, "between": [80, 130]}
    solved = result_of(http, request("nig", trade | {"terms": {}}) | {"solve": solve})["solved"]
    assert solved["value"] == pytest.approx(100, abs=0.02)
    assert http.delete("/v1/templates/my/call").status_code == 204
    assert http.post("/v1/price", json=request("nig", trade)).json()["errors"][0]["field"] == "product.template"


def test_a_built_in_template_is_read_and_copied_but_never_replaced(http):
    assert "snowball" in http.get("/v1/templates").json()["built_in"]
    snowball = http.get("/v1/templates/snowball").json()
    assert http.put("/v1/templates/snowball", json=snowball).status_code == 422
    http.put("/v1/templates/our snowball", json=snowball).raise_for_status()
    ours = result_of(http, request("nig", example("snowball") | {"template": "our snowball"}))
    assert ours["price"]["value"] == price("nig", example("snowball")).price.value


@pytest.mark.parametrize(
    ("template", "field"),
    [
        ({"events": [{"on": 4, "do": "pay(prise)"}]}, "events.0.do"),
        ({"events": [{"on": 4, "do": "while 1: pay(1)"}]}, "events.0.do"),
        (CALL | {"terms": {"gering": 2, "gearing": 1}}, "terms.gering"),
    ],
)
def test_a_template_with_a_mistake_is_not_stored(http, template, field):
    assert http.put("/v1/templates/bad", json=template).json()["errors"][0]["field"] == field
    assert http.get("/v1/templates/bad").status_code == 404


def test_in_a_book_a_trade_that_does_not_fit_its_template_fails_alone(http):
    http.put("/v1/templates/listed", json=CALL).raise_for_status()
    trade = TRADE | {"template": "listed", "maturity": day(365), "start_date": day(0)}
    products = [trade, trade | {"terms": {"strike": 100, "gering": 2}}, trade | {"template": "gone"}]
    book = {"trades": [position(f"T{k}", each) for k, each in enumerate(products)]}
    http.put("/v1/portfolios/scripted", json=book).raise_for_status()
    good, misspelt, gone = result_of(http, {"portfolio": "scripted", "underlyings": {"A": MARKS}}, "risk")["trades"]
    assert good["template"] == {"name": "listed", "version": 1}
    assert (misspelt["error"]["field"], gone["error"]["field"]) == ("product.terms.gering", "product.template")


def test_a_stored_script_is_checked_and_must_age(http):
    events = [{"on": [0.5], "do": "pay(price)"}]
    for own, field in [(events, "events.0.on"), ([{"on": "maturity", "do": "pay(prise)"}], "events.0.do")]:
        book = {"trades": [position("T", {"type": "script", "maturity": day(365), "events": own})]}
        assert http.put("/v1/portfolios/bad", json=book).json()["errors"][0]["field"] == f"trades.0.product.{field}"


def test_scripts_are_read_from_a_file(http):
    events = [{"on": "dates", "do": "if price > strike:\n    if n:\n        pay(1)\n    pay(2)"}]
    heads = ["id", "underlying", "quantity", "template", "maturity", "start_date", "amount"]
    rows = [
        [*heads, "initial", "Terms.Coupon", "knock_in", "observations"],
        ["P", "A", 1, "athena", day(365), day(0), 100, 100, "2.5%", "65%", "3M"],
        ["S", "A", 1, "", day(365), day(0), 100, "", "", "", ""],
    ]
    more = [["terms.autocall", "TERM: STRIKE", "schedules.dates", "events"], ["100%; 100%; 95%; 90%", "", "", ""]]
    file = io.StringIO()
    csv.writer(file).writerows(
        map(list.__add__, rows, [*more, ["", 100, "Monthly", json.dumps(events, separators=(",", ":\xa0"))]])
    )
    headers = {"Content-Type": "text/csv"}
    reply = http.put("/v1/portfolios/filed", content=file.getvalue(), headers=headers)
    assert reply.status_code == 200, reply.text
    note, written = (each["product"] for each in http.get("/v1/portfolios/filed").json()["trades"])
    assert note["terms"] == {"initial": 100, "coupon": 0.025, "knock_in": 0.65, "autocall": [1, 1, 0.95, 0.9]}
    assert note["schedules"]["observations"]["every"] == "3M"
    assert (written["events"], written["terms"]) == (events, {"strike": 100})
    assert result_of(http, {"portfolio": "filed", "underlyings": {"A": MARKS}}, "risk")["totals"]["complete"]
    refused = http.put("/v1/portfolios/filed", content=file.getvalue().replace("65%", "65"), headers=headers).json()
    assert "knock_in" in refused["errors"][0]["field"]
    assert "write 65% as 0.65" in refused["errors"][0]["message"]
