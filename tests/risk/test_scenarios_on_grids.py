"""Scenarios that are read off the grid that has valued a trade today."""

import pytest

import saltus
from saltus.methods.core.deterministic import Solve
from tests.books import notes_book, position, shock
from tests.trades import MARKET, NOTE, TYPICAL, barrier, option, price, touch

PAYING = MARKET | {"dividends": [{"time": 0.3, "amount": 2.0}]}
MOVES = [("spot", -12.0), ("spot", 0.5), ("spot", 9.0), ("rate", 0.01), ("dividend_yield", -0.01)]
DAILY_NOTE = NOTE | {"coupon_barrier": 0.8, "knock_in": 0.7, "knock_in_monitoring": 63}
CASES = {
    "Asian": ("nig", option("asian", fixings=12), MARKET),
    "lookback": ("kou", option("lookback", "put", None, monitoring=12), MARKET),
    "knock-out over cash": ("cgmy", barrier(monitoring=12), PAYING),
    "Bermudan": ("merton", option("bermudan", "put", exercise=4), PAYING),
    "continuous touch": ("kou", touch("continuous", barrier=80.0), MARKET),
    "Heston knock-out": ("heston", barrier(monitoring=6), MARKET),
    "Heston note, in two parts": ("heston", DAILY_NOTE, MARKET),
}


def run(model, product, market, scenarios):
    book = {"portfolio": {"trades": [position("T", product)]}, "scenarios": scenarios}
    return saltus.run_risk(book | {"underlyings": {"A": {"market": market, "model": TYPICAL[model]}}})


@pytest.mark.parametrize("name", CASES)
def test_each_is_the_price_in_that_market_and_most_need_no_plan(name, monkeypatch):
    (model, product, market), read, scenario_prices = CASES[name], [], Solve.scenario_prices
    monkeypatch.setattr(Solve, "scenario_prices", lambda *all: read.append(scenario_prices(*all)) or read[-1])
    result = run(model, product, market, [shock(field, absolute=move) for field, move in MOVES])
    tolerance = 1e-4 if product["type"] in ("touch", "autocallable") else 0.01
    for (field, move), found in zip(MOVES, result.scenarios, strict=True):
        alone = price(model, product, market=market | {field: market[field] + move}, tolerance=tolerance / 4).price
        assert abs(found.value.value - alone.value) <= found.value.bias + alone.bias
        assert found.value.bias <= tolerance
    assert (read[0].values >= 0).sum() >= 3


def test_scenarios_leave_todays_figures_as_they_are():
    model, product, market = CASES["Heston knock-out"]
    many = [shock("spot", relative=-0.3), shock("volatility", relative=0.5)]
    assert run(model, product, market, many).trades == run(model, product, market, []).trades


def test_a_spot_far_off_todays_axis_is_solved_afresh():
    product = option("asian", "put", maturity=0.1, fixings=4)
    (found,) = run("black_scholes", product, MARKET, [shock("spot", relative=-0.9)]).scenarios
    alone = price("black_scholes", product, market=MARKET | {"spot": 10.0}).price
    assert found.value.value == pytest.approx(alone.value, abs=1e-6)


def test_a_spot_beyond_a_continuous_barrier_has_touched_it():
    (found,) = run(
        "kou", barrier(monitoring="continuous", barrier=110.0), MARKET, [shock("spot", relative=0.2)]
    ).scenarios
    assert found.value.value == 0


def test_a_note_in_two_parts_agrees_with_its_simulation():
    on_grid, on_paths = price("heston", DAILY_NOTE), price("heston", DAILY_NOTE, method="monte_carlo", tolerance=4e-4)
    assert on_grid.method.type == "variance_grid"
    assert abs(on_grid.price.value - on_paths.price.value) <= 4 * on_paths.price.error + on_grid.price.bias <= 2e-3


def test_the_benchmarks_notes_are_all_live_under_their_surfaces():
    result = saltus.run_risk(
        notes_book(2, underlyings=3) | {"greeks": [], "scenarios": [], "accuracy": {"tolerance": 1.0}}
    )
    assert [(each.method, each.status) for each in result.trades] == [("local_grid", "live"), ("joint_paths", "live")]
