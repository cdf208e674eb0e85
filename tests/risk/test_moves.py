"""Futures and cash, the shocks of dividends and currencies, and a value at risk on volatilities."""

import math
import random

import numpy as np
import pytest

import saltus
from tests.books import day, position, shock
from tests.risk.test_report import CALL, DATED, run, two_currencies
from tests.trades import TYPICAL, codes, option, price

FUTURE = {"type": "future", "strike": 90.0, "maturity": day(365)}
CASH = {"type": "cash", "amount": 1000.0, "maturity": day(365)}


def test_a_future_is_its_forward_undiscounted_in_every_greek():
    result = price("heston", FUTURE, ["delta", "gamma", "rho", "dividend_rho", "theta"], market=DATED)
    forward = 100 * math.exp(0.025)
    expected = [forward - 90, forward / 100, 0, forward, -forward, -0.025 * forward]
    assert [each.value for each in (result.price, *result.greeks.values())] == pytest.approx(expected)


def cash_run(trade, **fields):
    return saltus.run_risk(
        {"portfolio": {"trades": [{"id": "C", "quantity": 1, "product": CASH} | trade]}, "date": day(0), **fields}
    )


def test_cash_needs_no_underlying_where_its_currency_has_a_rate():
    fields = {"currency": "USD", "fx": {"EUR": 1.1}, "discount_rates": {"EUR": 0.02}, "greeks": ["rho", "delta"]}
    fields |= {"scenarios": [shock("rate", absolute=0.01), shock("fx", relative=0.1)]}
    result = cash_run({"currency": "EUR"}, value_at_risk={"confidence": 0.5, "returns": {"A": [0.1, -0.1]}}, **fields)
    value = 1100 * math.exp(-0.02)
    assert (result.totals.value.value, result.totals.greeks["rho"].value) == pytest.approx((value, -value))
    assert [each.pnl.value for each in result.scenarios] == pytest.approx([value * math.expm1(-0.01), value / 10])
    assert (result.value_at_risk.var.value, codes(result)) == (0, [])
    assert saltus.run_risk(result.snapshot.model_dump()).totals.value == result.totals.value


@pytest.mark.parametrize("trade", [{}, {"currency": "EUR"}])
def test_cash_that_nothing_discounts_fails_with_the_cure(trade):
    assert cash_run(trade).trades[0].error.field == "discount_rates"


def test_only_cash_may_have_no_underlying():
    with pytest.raises(saltus.InvalidRequest, match=r"trades\.0\.underlying: Field required"):
        cash_run({"product": CALL})


def test_a_dividend_cut_moves_only_those_to_come():
    dividends = [{"time": day(-5), "amount": 9.0}, {"time": day(9), "amount": 4.0}, {"time": day(99), "fraction": 0.1}]
    swap = {"type": "variance_swap", "start_date": day(-6), "maturity": day(0), "observations": [day(0)], "strike": 0.2}
    market = {"spot": 100.0, "rate": 0.0, "valuation_date": day(0), "dividends": dividends, "history": {day(-6): 100.0}}
    result = run(
        [FUTURE, swap | {"dividend_adjusted": True}], market=market, scenarios=[shock("dividends", relative=-0.5)]
    )
    assert result.scenarios[0].pnl.value == pytest.approx(98 * 0.95 - 96 * 0.9)


@pytest.mark.parametrize("how", [{"field": "fx"}, {"field": "fx.EUR"}, {"field": "fx", "underlying": "EUR"}])
def test_a_currency_moves_the_whole_value_that_is_held_in_it(how):
    shocks = [how | {"relative": -0.1}, {"field": "spot", "relative": 0.05}]
    (scenario,) = (result := saltus.run_risk(two_currencies(scenarios=[{"name": "s", "shocks": shocks}]))).scenarios
    moved = 10 * price("nig", CALL, market=DATED | {"spot": 105.0}).price.value
    assert (scenario.value.value, codes(result)) == (pytest.approx(moved * 1.99), [])
    assert scenario.pnl.value == pytest.approx(scenario.value.value - result.totals.value.value)


def test_a_currency_must_keep_a_price():
    with pytest.raises(saltus.InvalidRequest, match=r"scenarios\.0: .*above 0"):
        saltus.run_risk(two_currencies(scenarios=[shock("fx", absolute=-1.5)]))


@pytest.mark.parametrize(
    "idle",
    [
        shock("dividends", relative=-0.5),
        shock("fx", relative=0.1),
        shock("fx.JPY", relative=0.1),
        shock("rate", relative=0.5),
    ],
)
def test_a_shock_that_moves_nothing_says_so(idle):
    result = run([CALL], market=DATED | {"rate": 0.0}, scenarios=[idle, shock("spot", relative=0.0)])
    assert (codes(result), idle["name"] in result.warnings[0].message, "spot" in result.warnings[0].message) == (
        ["shock_moves_nothing"],
        True,
        False,
    )


@pytest.mark.parametrize("model", ["black_scholes", "heston", "variance_gamma"])
@pytest.mark.parametrize("days", [6, 120])
def test_each_day_of_a_value_at_risk_is_the_scenario_of_its_two_moves(model, days):
    """Over many days the prices are interpolated, and a scenario's never are."""
    draw = random.Random(days)
    returns, moves = ([draw.gauss(0, size) for _ in range(days)] for size in (0.03, 0.01))
    book = [
        option(strike=103.0, maturity=day(2)),
        option("digital", maturity=day(9)),
        option(right="put", maturity=day(400)),
    ]
    market, asked = (
        DATED | {"dividends": [{"time": day(5), "amount": 2.0}], "dividend_model": "escrowed"},
        {"returns": {"A": returns}, "volatility_moves": {"A": moves}},
    )
    scenarios = [
        {"name": "s", "shocks": [{"field": "spot", "relative": each}, {"field": "volatility", "absolute": move}]}
        for each, move in zip(returns, moves, strict=True)
    ]
    result = run(book, model, market, scenarios=scenarios, value_at_risk={"confidence": 1 / days / 2, **asked})
    measures = result.value_at_risk
    assert measures.losses == pytest.approx(
        [-each.pnl.value for each in result.scenarios], abs=measures.var.bias + 1e-7
    )
    assert (measures.var.bias < 0.005, measures.factors) == (True, {"A": ["spot", "volatility"]})


def test_no_price_is_interpolated_across_the_kink_where_a_volatility_stops_falling():
    draw = random.Random(0)
    returns, moves = ([draw.uniform(-size, size) for _ in range(150)] for size in (0.03, 0.13))
    asked = {"confidence": 0.001, "returns": {"A": returns}, "volatility_moves": {"A": moves}}
    pairs = zip(returns, moves, strict=True)
    scenarios = [
        {"name": "s", "shocks": [{"field": "spot", "relative": a}, {"field": "volatility", "absolute": b}]}
        for a, b in pairs
    ]
    model = TYPICAL["variance_gamma"] | {"sigma": 0.2}
    result = run([option(strike=106.0, maturity=day(30))], model, scenarios=scenarios, value_at_risk=asked)
    exact = [-each.pnl.value for each in result.scenarios]
    assert result.value_at_risk.losses == pytest.approx(exact, abs=result.value_at_risk.var.bias + 1e-9)
    assert "volatility_capped" in codes(result)


def test_a_day_cannot_take_all_of_a_volatility():
    asked = {"confidence": 0.5, "returns": {"A": [0.0, 0.0]}, "volatility_moves": {"A": [-0.9, 0.0]}}
    result = run([option("american", maturity=day(365)), CALL], "black_scholes", value_at_risk=asked)
    assert (codes(result), 0 < result.value_at_risk.var.value < result.totals.value.value) == (
        ["volatility_capped"],
        True,
    )


def test_the_groups_shares_add_up_to_the_expected_shortfall():
    returns = {"USD": [-0.05, 0.01, -0.01, 0.02], "EUR": [0.01, -0.04, 0.0, 0.03]}
    result = saltus.run_risk(two_currencies(group_by=["book"], value_at_risk={"confidence": 0.5, "returns": returns}))

    def loss(move):
        return 10 * np.subtract(
            *(price("nig", CALL, market=DATED | {"spot": spot}).price.value for spot in (100.0, 100 * (1 + move)))
        )

    expected = [1.1 * (loss(0.01) + loss(-0.04)) / 2, (loss(-0.05) + loss(0.01)) / 2]
    for groups in (result.totals.by_underlying, result.totals.by_tag["book"]):
        assert [each.expected_shortfall.value for each in groups.values()] == pytest.approx(expected)
    assert result.value_at_risk.expected_shortfall.value == pytest.approx(sum(expected))


HISTORY = {
    "spot": 49.5,
    "rate": 0.0,
    "valuation_date": day(3),
    "history": {day(-3): 100.0, day(0): 102.0, day(1): 100.0, day(2): 50.0},
    "dividends": [{"time": day(1), "amount": 2.0}],
    "splits": [{"time": day(2), "ratio": 2}],
}


def test_returns_from_history_are_net_of_dividends_and_splits():
    measures = run(
        [{"type": "stock"}], market=HISTORY, value_at_risk={"confidence": 0.5, "from_history": 4}
    ).value_at_risk
    assert (measures.losses, measures.factors) == (pytest.approx([-0.99, 0, 0, 0.495]), {"A": ["spot"]})


def test_an_exchange_that_was_shut_has_no_return_that_day():
    closes = {"A": {day(0): 100.0, day(1): 110.0}, "B": {day(0): 100.0}}
    market = {"spot": 99.0, "rate": 0.0, "valuation_date": day(2), "calendar": {"holidays": [day(1)]}}
    marks = {name: {"market": market | {"history": own}, "model": TYPICAL["nig"]} for name, own in closes.items()}
    book = {"trades": [position(name, {"type": "stock"}, underlying=name) for name in marks]}
    result = saltus.run_risk(
        {"portfolio": book, "underlyings": marks, "value_at_risk": {"confidence": 0.5, "from_history": 2}}
    )
    assert result.value_at_risk.losses == pytest.approx([-9.9, 9.9 + 0.99])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"from_history": 5}, r"value_at_risk\.from_history: .*only 4 days.*history of A.*ask for 4"),
        ({}, r"value_at_risk\.returns: .*from_history"),
        ({"returns": {"A": [0.1]}, "volatility_moves": {"A": [0.1, 0.1]}}, r"volatility_moves: .*same number"),
        ({"returns": {"A": [0.1]}, "volatility_moves": {"A": [25]}}, r"volatility_moves\.A\.0: .*write 30% as 0\.3"),
        ({"returns": {"A": [0.1]}, "volatility_moves": {"a": [0.01]}}, r"volatility_moves\.a: .*spelling"),
    ],
)
def test_days_that_cannot_be_had_are_refused(asked, message):
    with pytest.raises(saltus.InvalidRequest, match=message):
        run([CALL], market=HISTORY, value_at_risk={"confidence": 0.5, **asked})
