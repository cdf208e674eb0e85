import math

import numpy as np
import pytest

import saltus
from tests.books import position, shock
from tests.trades import MARKET, TYPICAL, assert_covers, barrier, codes, option, outputs, price


def run(trades, model="nig", **fields):
    marks = {"A": {"market": MARKET, "model": TYPICAL[model]}}
    return saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": marks, **fields})


def assert_same(estimate, other, factor=1.0):
    assert (
        abs(estimate.value - factor * other.value)
        <= 4 * math.hypot(estimate.std_error, factor * other.std_error)
        + estimate.bias
        + abs(factor) * other.bias
        + 1e-9
    )
    assert estimate.error < 0.05 * abs(factor)


@pytest.mark.parametrize(
    ("model", "product", "parameter"),
    [
        ("nig", option(), "delta"),
        ("variance_gamma", option("digital", "put", amount=10.0), "sigma"),
        ("heston", option(right="put"), "v0"),
        ("nig", option("asian", fixings=6), "delta"),
        ("kou", barrier(), "sigma"),
        ("cgmy", option("lookback", "put", None, monitoring=6, running_extreme=104.0), "c"),
        ("heston", option("asian", fixings=4), "v0"),
        ("heston", barrier(monitoring=4), "theta"),
        ("nig", barrier(monitoring="continuous"), "delta"),
    ],
)
def test_a_position_and_its_scenarios_equal_the_trade_alone(model, product, parameter):
    scenarios = [shock("spot", relative=-0.1), shock("rate", absolute=0.02), shock(f"model.{parameter}", relative=0.3)]
    result = run([position("x", product, -3.0)], model, greeks=["delta"], scenarios=scenarios)
    for ours, theirs in zip(
        (result.trades[0].value, result.trades[0].greeks["delta"]),
        outputs(price(model, product, ["delta"])).values(),
        strict=True,
    ):
        assert_same(ours, theirs, -3.0)
    moved = TYPICAL[model] | {parameter: 1.3 * TYPICAL[model][parameter]}
    alone = [
        price(model, product, market=MARKET | {"spot": 90.0}),
        price(model, product, market=MARKET | {"rate": 0.06}),
        price(moved, product),
    ]
    for scenario, each in zip(result.scenarios, alone, strict=True):
        assert_same(scenario.value, each.price, -3.0)


def test_common_random_numbers_make_a_small_shock_precise():
    result = run(
        [position("x", option("asian", fixings=4))],
        "heston",
        method={"type": "monte_carlo"},
        greeks=["delta"],
        scenarios=[shock("spot", absolute=0.01)],
    )
    pnl, delta = result.scenarios[0].pnl, result.trades[0].greeks["delta"]
    assert pnl.std_error < 0.02 * result.totals.value.std_error
    assert pnl.value == pytest.approx(0.01 * delta.value, rel=0.01)


@pytest.mark.parametrize("method", ["stick_breaking", "time_stepping"])
def test_a_multilevel_scenario_has_the_error_of_its_change(method):
    lookback = option("lookback", monitoring="continuous", running_extreme=110.0)
    options = {"method": {"type": method}, "accuracy": {"paths": 4000}, "scenarios": [shock("spot", relative=0.02)]}
    results = [run([position("x", lookback)], "black_scholes", seed=seed, **options) for seed in range(40)]
    values, errors = np.transpose([(each.scenarios[0].pnl.value, each.scenarios[0].pnl.std_error) for each in results])
    assert values.std(ddof=1) == pytest.approx(errors.mean(), rel=0.35)
    assert errors.mean() < 0.2 * results[0].totals.value.std_error


def test_a_shock_through_a_barrier_gives_the_breached_value():
    result = run(
        [position("x", barrier(monitoring="continuous", rebate=2.0))],
        "black_scholes",
        scenarios=[shock("spot", relative=0.3)],
    )
    assert_covers(result.scenarios[0].value, 2 * math.exp(-0.04), 0.02, 1e-12)


def test_value_at_risk_ranks_in_exact_arithmetic():
    returns = [(k - 50) / 500 for k in range(100)]
    tail = run(
        [position("x", option(), 10.0)], value_at_risk={"confidence": 0.97, "returns": {"A": returns}}
    ).value_at_risk
    values = [
        10 * price("nig", option(), market=MARKET | {"spot": 100 * (1 + each)}).price.value
        for each in (0, *returns[:3])
    ]
    assert_covers(tail.var, values[0] - values[3], 0.01, 1e-9)
    assert_covers(tail.expected_shortfall, values[0] - sum(values[1:]) / 3, 0.01, 1e-9)


def test_a_bad_trade_and_a_missing_greek_fail_alone():
    trades = [
        position("good", option()),
        position("lost", option(), underlying="B"),
        position("dated", option(maturity="2030-01-01")),
    ]
    result = run(trades, greeks=["delta", "vega"])
    assert [row.error and row.error.field for row in result.trades] == [None, "underlying", "market.valuation_date"]
    assert (list(result.trades[0].greeks), list(result.trades[0].greek_errors)) == (["delta"], ["vega"])
    assert (result.totals.complete, result.totals.value.value) == (False, result.trades[0].value.value)
    assert codes(result) == ["trades_failed", "greeks_missing"]


def test_a_state_with_a_lower_spot_is_held_to_todays_tolerance():
    run = saltus.run_risk(
        {
            "portfolio": {"trades": [position("T", option("lookback", "put", monitoring=4))]},
            "underlyings": {"A": {"market": MARKET, "model": TYPICAL["heston"]}},
            "scenarios": [shock("spot", relative=-0.3)],
        }
    )
    assert run.converged
    assert run.scenarios[0].value.error <= 1e-4 * MARKET["spot"]
