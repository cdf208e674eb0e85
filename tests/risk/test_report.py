"""Currencies, groups, shocks of volatility and time, ladders, and the explanation of a change."""

import csv
import io
import math

import openpyxl
import pytest

import saltus
from app.reports.exports import risk_workbook, trades_csv
from saltus.products import PRODUCTS
from tests.books import day, position, shock
from tests.trades import ESCROWED, MARKET, TYPICAL, assert_covers, barrier, codes, on_clock, option, price, touch
from workers.jobs.overview import MAX_LISTED_TRADES, RiskOverview

DATED = MARKET | {"valuation_date": day(0)}
PARTS = ("time", "corrections", "spot", "rates", "dividends", "model", "fx", "trades")
CALL = option(maturity=day(365))


def run(products, model="nig", market=DATED, **fields):
    trades = [position(f"T{k}", each) for k, each in enumerate(products)]
    marks = {"A": {"market": market, "model": TYPICAL[model] if isinstance(model, str) else model}}
    return saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": marks, **fields})


def two_currencies(euro=1.1, **fields):
    marks = {name: {"market": DATED | {"currency": name}, "model": TYPICAL["nig"]} for name in ("USD", "EUR")}
    trades = [position(name, CALL, 10.0, name) | {"tags": {"Book": name.lower()}} for name in marks]
    return {"portfolio": {"trades": trades}, "underlyings": marks, "currency": "USD", "fx": {"EUR": euro}, **fields}


def test_totals_are_converted_and_grouped():
    fields = {"greeks": ["delta", "cash_delta"], "group_by": ["book"], "scenarios": [shock("spot", relative=0.1)]}
    result = saltus.run_risk(two_currencies(**fields))
    totals, own = result.totals, result.trades[1]
    assert totals.by_underlying["EUR"].value.value == own.value.value
    assert (totals.value.value, totals.by_tag["book"]["eur"].value.value) == pytest.approx(
        [2.1 * own.value.value, 1.1 * own.value.value]
    )
    assert {name: each.value for name, each in totals.greeks.items()} == pytest.approx(
        {"cash_delta": 210 * own.greeks["delta"].value}
    )
    assert result.scenarios[0].pnl.value == pytest.approx(2.1 * result.scenarios[0].by_underlying["EUR"].pnl.value)


def test_every_exported_row_names_its_currency():
    result = saltus.run_risk(two_currencies(scenarios=[shock("spot", relative=0.1)]))
    assert [row["currency"] for row in csv.DictReader(trades_csv(result).decode().splitlines())] == ["USD", "EUR"]
    sheet = openpyxl.load_workbook(io.BytesIO(risk_workbook(result)))["Scenarios"]
    assert {row[1:3] for row in sheet.iter_rows(2, values_only=True)} == {
        ("all", "USD"),
        ("USD", "USD"),
        ("EUR", "EUR"),
    }
    assert str(result).count("EUR, in EUR") == 2
    assert b"currency" not in trades_csv(run([CALL]))


def test_a_page_converts_and_labels_a_currency_that_only_a_small_trade_states():
    trades = [position(f"T{k}", CALL, 1.0, "US") | {"currency": "USD"} for k in range(MAX_LISTED_TRADES)]
    trades.append(position("yen", CALL, 10.0, "JP") | {"currency": "JPY"})
    marks = {name: {"market": DATED, "model": TYPICAL["nig"]} for name in ("US", "JP")}
    body = {"portfolio": {"trades": trades}, "underlyings": marks, "currency": "USD", "fx": {"JPY": 0.0067}}
    shown = RiskOverview.of(saltus.run_risk(body)).result
    assert "yen" not in [row.id for row in shown.trades]
    assert "JP, in JPY" in str(shown)
    in_dollars = [shown.rate_of(name) * each.value.value for name, each in shown.totals.by_underlying.items()]
    assert sum(in_dollars) == pytest.approx(shown.totals.value.value)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"fx": {}}, "fx"),
        ({"currency": None, "fx": {}}, "fx"),
        ({"currency": None}, "currency"),
        ({"group_by": ["bok"]}, "group_by"),
    ],
)
def test_what_cannot_be_added_up_is_refused(change, field):
    with pytest.raises(saltus.InvalidRequest) as refused:
        saltus.run_risk(two_currencies() | change)
    assert refused.value.errors[0].field == field


@pytest.mark.parametrize(
    "model", [on_clock("black_scholes"), "variance_gamma", "heston"], ids=["clock", "vg", "heston"]
)
@pytest.mark.parametrize("points", [0.05, -0.03])
def test_volatility_moves_at_the_money_at_every_tenor(model, points):
    for maturity in (0.1, 0.55, 3.3):
        product = option(strike=100 * math.exp(0.025 * maturity), maturity=maturity)
        moved = {"type": "black_scholes", "sigma": price(model, product).implied_volatility + points}
        value = run([product], model, MARKET, scenarios=[shock("volatility", absolute=points)]).scenarios[0].value
        assert value.value == pytest.approx(price(moved, product).price.value, rel=2e-3)


@pytest.mark.slow
def test_a_price_that_reverts_gains_what_volatility_it_can_and_says_so():
    product = option(strike=100 * math.exp(0.025 * 0.25), maturity=0.25)
    result = run([product], "levy_ou", MARKET, scenarios=[shock("volatility", absolute=0.02)])
    moved = {"type": "black_scholes", "sigma": price("levy_ou", product).implied_volatility + 0.02}
    assert result.scenarios[0].value.value == pytest.approx(price(moved, product).price.value, rel=2e-3)
    assert codes(result) == ["volatility_capped"]


def test_a_list_of_scenarios_is_a_ladder():
    products, greeks = [option(), barrier()], ["delta", "theta"]
    (scenario,) = run(products, greeks=greeks, scenarios=[shock("spot", relative=0.1)], scenario_greeks=True).scenarios
    alone = run(products, market=DATED | {"spot": 110.0}, greeks=greeks).totals
    for name, truth in alone.by_underlying["A"].greeks.items():
        assert_covers(scenario.by_underlying["A"].greeks[name], truth.value, 0.01, slack=truth.bias)
    assert list(scenario.greeks) == ["theta"]


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_day_passing_is_theta_and_two_years_leave_what_was_paid(name):
    market = ESCROWED | {"rate": {"times": [0.5, 2.0], "zero_rates": [0.03, 0.05]}}
    scenarios = [shock("valuation_date", absolute=days) for days in (1, 200, 731, 800)]
    result = run([PRODUCTS[name].typical], on_clock("black_scholes"), market, greeks=["theta"], scenarios=scenarios)
    assert result.totals.complete, result.trades[0].error
    one_day, _, ended, later = result.scenarios
    if name not in (
        "stock",
        "cliquet",
        "variance_swap",
    ):  # the first is paid its yield, and the others' first return ages
        theta = result.trades[0].greeks["theta"]
        assert_covers(one_day.pnl, theta.value / 365, 0.02, slack=(4 * theta.error + 0.02 * abs(theta.value)) / 365)
    if name != "stock":
        assert (ended.value.value, ended.value.error) == pytest.approx((later.value.value, 0), abs=1e-9)


def test_the_value_includes_what_was_paid_meanwhile():
    note = {
        "type": "autocallable",
        "initial": 100.0,
        "observations": 4,
        "coupon": 0.02,
        "coupon_barrier": 0.8,
        "maturity": 1.0,
    }
    hit = touch([0.1, 0.5], barrier=101.0, pays_at="hit", amount=7.0)
    paid = [(7.0, hit), (10.0, option(strike=90.0, maturity=day(8))), (100.0, {"type": "stock"})]
    paid.append((7.0, option(strike=90.0, maturity=day(30))))  # by then, the price has dropped by the dividend
    market = DATED | {"dividend_yield": 0.0, "dividends": [{"time": day(9), "amount": 3.0}]}
    for cash, product in (*paid, (1.08, note)):
        scenario = shock("valuation_date", absolute=400 if product is note else 60)
        assert run([product], market=market, scenarios=[scenario]).scenarios[0].value.value == pytest.approx(cash)


@pytest.mark.parametrize("method", ["auto", "stick_breaking"])
def test_a_state_beside_a_barrier_has_its_own_bias(method):
    product, market = touch("continuous", barrier=50.0), {"spot": 100.0, "rate": 0.03}
    fields = {
        "scenarios": [shock("spot", absolute=-49.5)],
        "method": {"type": method},
        "accuracy": {"tolerance": 0.003},
    }
    assert_covers(run([product], market=market, **fields).scenarios[0].value, 0.833717, 0.003, slack=1e-5)


def test_a_state_with_no_hit_has_an_error_and_a_state_keeps_its_warnings():
    scenarios = [shock("spot", relative=-0.9), shock("model.alpha", absolute=-10.9) | {"name": "heavy"}]
    model, product = TYPICAL["nig"] | {"beta": 2.5}, option("asian", fixings=3)
    method = {"type": "exact", "estimator": "pathwise"}
    far, heavy = run([product], model, scenarios=scenarios, method=method, accuracy={"paths": 4000}).scenarios
    assert (far.value.value, far.value.std_error > 0, codes(far)) == (0, True, [])
    assert codes(heavy) == ["infinite_variance"]


def explained(before, after):
    earlier = saltus.run_risk(before)
    result = saltus.run_risk(after | {"explain_since": earlier})
    parts, explain = {name: getattr(result.explain, name).value for name in PARTS}, result.explain
    change = result.totals.value.value + explain.cash_paid.value - earlier.totals.value.value
    assert (sum(parts.values()), explain.change.value) == pytest.approx((change, change), abs=1e-9)
    assert codes(result) == []
    return parts, explain


def test_each_change_alone_is_all_of_its_own_part():
    changes = {
        "time": {"market": DATED | {"valuation_date": day(3), "history": dict.fromkeys(map(day, range(3)), 100.0)}},
        "spot": {"market": DATED | {"spot": 101.0}},
        "rates": {"market": DATED | {"rate": 0.05}},
        "dividends": {"market": DATED | {"dividends": [{"time": day(30), "amount": 1.0}]}},
        "model": {"model": TYPICAL["kou"]},
    }
    trades = [
        position("a", CALL, 3.0),
        position("b", option("asian", fixings=4, maturity=day(365), start_date=day(0)), -1.0),
    ]
    marks = {"market": DATED, "model": TYPICAL["nig"]}
    for part, change in changes.items():
        parts, _ = explained(
            *({"portfolio": {"trades": trades}, "underlyings": {"A": marks | each}} for each in ({}, change))
        )
        assert [name for name, value in parts.items() if value] == [part]
    parts, _ = explained(two_currencies(), two_currencies(1.2))
    assert parts == dict.fromkeys(PARTS, 0) | {"fx": pytest.approx(price("nig", option()).price.value)}


def test_a_night_in_which_everything_moves():
    expiring = position("expiring", option(strike=90.0, maturity=day(1)), 5.0)
    before = [position("kept", CALL), position("resized", CALL, 2.0), position("removed", CALL, 4.0), expiring]
    after = [position("kept", CALL), position("resized", CALL, 3.0), position("new", CALL, 8.0)]
    market = DATED | {"spot": 103.0, "rate": 0.05, "valuation_date": day(2), "history": {day(1): 102.0}}
    parts, explain = explained(
        {"portfolio": {"trades": before}, "underlyings": {"A": {"market": DATED, "model": TYPICAL["nig"]}}},
        {"portfolio": {"trades": after}, "underlyings": {"A": {"market": market, "model": TYPICAL["kou"]}}},
    )
    assert explain.cash_paid.value == pytest.approx(5 * 12)
    assert parts["trades"] == pytest.approx(5 * price("kou", CALL, market=market).price.value)
    only_time = price("nig", CALL, market=DATED | {"valuation_date": day(2)}).price.value
    only_spot = price("nig", CALL, market=DATED | {"valuation_date": day(2), "spot": 103.0}).price.value
    assert parts["spot"] == pytest.approx(7 * (only_spot - only_time) + 5 * 2)
