"""The ledger on stored books and marks."""

import io

import openpyxl
import pytest

import saltus
from tests.books import day, position
from tests.risk.desk import Desk
from tests.risk.test_ledger import lived
from tests.trades import option
from tests.workers.test_marks import STOCK, acme  # noqa: F401

SPLIT = [{"time": day(2), "ratio": 2}]


def run(acme, **fields):  # noqa: F811
    job = acme.http.finished(acme.http.submit({"portfolio": acme.name, **fields}, "risk"))
    return job["id"], saltus.RiskResult.parse(job["result"])


@pytest.fixture
def stored(acme):  # noqa: F811
    """An underlying with marks of the first day, and a book of the same name."""

    def put_book(*trades):
        book = {"trades": [each | {"underlying": acme.name} for each in trades]}
        acme.http.put(f"/v1/portfolios/{acme.name}", json=book).raise_for_status()

    acme.put(0, rate=0.0)
    acme.put_book = put_book
    return acme


@pytest.mark.parametrize("seed", [20, 21])
def test_a_desk_whose_records_are_stored_makes_what_the_library_says(http, seed):
    ids, names = [], {name: f"{name} of {seed}" for name in "AB"}

    def on_the_service(body):
        trades = [each | {"underlying": names.get(each["underlying"])} for each in body["portfolio"]["trades"]]
        http.put(f"/v1/portfolios/desk{seed}", json={"trades": trades}).raise_for_status()
        for name, marks in body.pop("underlyings").items():
            http.put(f"/v1/underlyings/{names[name]}", json=marks).raise_for_status()
        job = http.finished(
            http.submit(body | {"portfolio": f"desk{seed}", "explain_since": ids[-1] if ids else None}, "risk")
        )
        ids.append(job["id"])
        return saltus.RiskResult.parse(job["result"])

    def always_marked():
        desk = Desk(seed)
        for share in desk.shares.values():
            share.marked = desk.runs
        return desk

    served, computed = (
        [each.explain.pnl.value for each in lived(always_marked(), how)[1:]]
        for how in (on_the_service, saltus.run_risk)
    )
    assert served == pytest.approx(computed, abs=1e-6)
    workbook = openpyxl.load_workbook(io.BytesIO(http.get(f"/v1/jobs/{ids[-1]}/trades.xlsx").content))
    headings, *rows = workbook["Profit by trade"].values
    assert sum(row[headings.index("pnl")] for row in rows) == pytest.approx(served[-1])
    assert "Profit by trade" in http.get(f"/v1/jobs/{ids[-1]}/report").text


def test_a_stored_trade_is_in_the_shares_of_the_day_when_its_terms_were_last_changed(stored):
    kept, restated = position("kept", STOCK, 100.0), position("restated", STOCK, 100.0) | {"trade_date": day(-9)}
    stored.put_book(kept, restated)
    first, _ = run(stored)
    stored.patch(valuation_date=day(2), splits=SPLIT)
    stored.put_book(kept | {"tags": {"book": "x"}}, restated | {"quantity": 200.0}, position("new", STOCK, 100.0))
    _, second = run(stored, explain_since=first)
    assert ([row.quantity for row in second.trades], second.explain.unpriced) == ([200, 200, 100], ["new"])
    assert (second.explain.pnl.value, second.totals.value.value) == (0, 25_000)
    assert run(stored, date=day(0))[1].totals.value.value == 25_000
    assert "terms_as_of" not in stored.http.get(f"/v1/portfolios/{stored.name}").text


def test_a_split_belongs_to_the_past_and_restates_what_a_roll_leaves(stored):
    stored.patch(splits=SPLIT, dividends=[{"time": day(on), "amount": 1.0} for on in (1, 3, 90)])
    assert stored.patch(valuation_date=day(4)).json()["warnings"] == []
    market = stored.market()
    assert (market["spot"], market["history"], [each["amount"] for each in market["dividends"]]) == (
        50,
        {day(0): 100},
        [1, 0.5, 0.5],
    )
    stored.put(7, 51.0)
    assert stored.market()["splits"] == SPLIT
    stored.patch(splits=[{"time": day(3), "ratio": 2}])
    assert stored.market()["splits"] == [{"time": day(3), "ratio": 2}]
    assert [each["code"] for each in stored.patch(splits=None).json()["warnings"]] == ["possible_split"]
    assert "splits" not in stored.market()


def test_a_spot_before_the_close_is_no_close_and_its_hour_does_not_outlive_its_day(stored):
    stored.patch(valuation_date=day(1), spot=101.0, time_of_day="13:00", close="16:00")
    stored.patch(valuation_date=day(2), spot=102.0)
    market = stored.market()
    assert (market["history"], market["close"], "time_of_day" in market) == ({day(0): 100}, "16:00", False)


def test_a_dividend_of_long_ago_is_corrected_and_a_run_carries_no_more_closes_for_it(stored):
    stored.put_book(position("S", STOCK, 100.0))
    stored.patch(dividends=[{"time": day(1), "amount": 1.0}])
    job, _ = run(stored)
    for today in (1, 2, 30, 60, 61):
        stored.patch(valuation_date=day(today))
        job, result = run(stored, explain_since=job)
    stored.patch(dividends=[{"time": day(1), "amount": 1.5}])
    _, result = run(stored, explain_since=job)
    assert (result.explain.corrections.value, result.explain.to_date.year.value) == (50, 150)
    assert list(map(str, result.snapshot.underlyings[stored.name].market.history)) == [day(1), day(60)]


def test_a_value_at_risk_takes_its_days_from_the_stored_closes_and_marks(stored):
    stored.put_book(position("C", option(maturity=day(365))))
    stored.http.put(f"{stored.path}/history", json={day(-4): 96.0, day(-3): 100.0}).raise_for_status()
    for today, spot, sigma in ((1, 103.0, 0.3), (2, 100.0, 0.22)):
        patch = {"market": {"valuation_date": day(today), "spot": spot}, "model": {"sigma": sigma}}
        stored.http.patch(stored.path, json=patch).raise_for_status()
    _, found = run(stored, value_at_risk={"confidence": 0.5, "from_history": 4})
    first = stored.http.get(stored.path, params={"version": 1}).json()["model"]["sigma"]
    days = {
        "returns": {stored.name: [100 / 96 - 1, 0, 0.03, 100 / 103 - 1]},
        "volatility_moves": {stored.name: [0, 0, 0.3 - first, -0.08]},
    }
    _, given = run(stored, value_at_risk={"confidence": 0.5, **days})
    assert found.value_at_risk.losses == pytest.approx(given.value_at_risk.losses, abs=1e-7)
    assert "few_volatility_moves" in [each.code for each in found.warnings]
    too_many = stored.http.post(
        "/v1/risk", json={"portfolio": stored.name, "value_at_risk": {"confidence": 0.5, "from_history": 5}}
    )
    assert (too_many.status_code, "value_at_risk.from_history" in too_many.text) == (422, True)
