"""What a run may ask for in all, and what one slow trade may cost the others."""

import csv
import io
import json

import pytest

import saltus
from app.reports.exports import ExportTooLarge, risk_workbook, trades_csv
from saltus import engine
from saltus.planning.risk import plan_risk
from tests.books import MARKS, position, shock
from tests.trades import MARKET, TYPICAL, option

SIMPLE = {"market": MARKET, "model": TYPICAL["nig"]}
ENDLESS = option("cliquet", resets=250, global_cap=0.2, local_cap=0.05, amount=1e6)
for term in ("right", "strike"):
    del ENDLESS[term]


def planned(underlyings=1, **fields):
    names = [f"U{k}" for k in range(underlyings)]
    book = {"trades": [position(name, option(), underlying=name) for name in names]}
    return plan_risk(
        saltus.RiskRequest.parse({"portfolio": book, "underlyings": dict.fromkeys(names, SIMPLE)} | fields)
    )


def days(*counts):
    return {"name": "later", "shocks": [{"field": "valuation_date", "absolute": count} for count in counts]}


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"scenarios": [days(3650, 1)]}, "scenarios.0"),
        ({"scenarios": [days(3650)] * 100}, "scenarios"),
        ({"underlyings": 1300, "scenarios": [shock("spot", relative=0.01)] * 1000}, "scenarios"),
        (
            {"underlyings": 500, "scenarios": [shock("model.alpha", relative=-k / 1000) for k in range(1000)]},
            "scenarios.999",
        ),
    ],
    ids=["days in one scenario", "days in all", "figures", "the largest shock among half a million"],
)
def test_a_run_that_asks_for_too_much_is_refused(fields, field):
    with pytest.raises(saltus.InvalidRequest) as refused:
        planned(**fields)
    assert refused.value.errors[0].field == field


def test_a_scenario_that_planning_did_not_reach_fails_its_underlyings_trades_by_name(monkeypatch):
    monkeypatch.setattr("saltus.planning.scenarios._MOST_TRIES", 0)
    shocks = [{"underlying": "U1", "field": "model.alpha", "relative": -1.0}]
    rows = saltus.run_risk(planned(2, scenarios=[{"name": "bad", "shocks": shocks}]).request).trades
    assert [row.error and row.error.field for row in rows] == [None, "scenarios.0"]


@pytest.mark.slow
def test_a_slow_trade_is_put_off_and_named_and_costs_no_other_its_value():
    products = [ENDLESS, *(option("asian", strike=90.0 + k, fixings=4) for k in range(12)), option()]
    book = {"trades": [position(f"T{place}", each) for place, each in enumerate(products)]}
    requests = [
        saltus.RiskRequest.parse({"portfolio": book, "underlyings": {"A": SIMPLE}, "accuracy": {"tolerance": 0.01}}),
        saltus.PricesRequest.parse(
            SIMPLE | {"products": [ENDLESS, ENDLESS | {"resets": 2, "amount": 1.0}], "accuracy": {"tolerance": 0.01}}
        ),
    ]
    saltus.prices(
        SIMPLE | {"products": [ENDLESS | {"amount": 1.0}, *products[1:]], "accuracy": {"tolerance": 0.01}}
    )  # warms up
    for request in requests:
        computation = engine.computation(request)
        computation.max_seconds = 2.0
        result = computation.run()
        slow, *others = result.trades if hasattr(result, "trades") else result.prices
        assert slow.error.message.startswith("This trade is slow")
        assert [getattr(row, "error", None) for row in others] == [None] * len(others)


@pytest.mark.slow
def test_many_slow_trades_together_cost_no_other_its_value():
    fields = SIMPLE | {"accuracy": {"tolerance": 0.01}}
    cheap = option("lookback", monitoring=4)
    saltus.prices(fields | {"products": [ENDLESS | {"amount": 1.0}, cheap]})  # warms up
    products = [*(ENDLESS | {"resets": 240 + k} for k in range(10)), cheap]
    computation = engine.computation(saltus.PricesRequest.parse(fields | {"products": products}))
    computation.max_seconds = 3.0
    *slow, valued = computation.run().prices
    assert ({each.error.message[:18] for each in slow}, valued.converged) == ({"This trade is slow"}, True)


def test_an_export_is_whole_however_many_names_its_tags_have_or_is_refused():
    def run(tags_of):
        trades = [position(f"T{k}", {"type": "stock"}, underlying="ACME") | {"tags": tags_of(k)} for k in range(30)]
        return saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": MARKS})

    def many(k):
        return {f"{k} {name}": "=x" for name in range(40)}

    rows = list(csv.DictReader(io.StringIO(trades_csv(run(many)).decode())))
    assert [json.loads(row["tags"]) for row in rows] == [many(k) for k in range(30)]
    with pytest.raises(ExportTooLarge, match="Trades"):
        risk_workbook(run(lambda k: dict.fromkeys(many(k), "x" * 1000)))
