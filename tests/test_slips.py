"""The slips of a first hour: percentages for shares, a field in the wrong place, and a missing history."""

import math

import pytest

import saltus
from tests.books import day, position, shock
from tests.trades import MARKET, NOTE, TYPICAL, barrier, codes, forward_start, option, price, request


def run(product, model="nig", **fields):
    marks = {"A": {"market": MARKET, "model": TYPICAL[model] if isinstance(model, str) else model}}
    return saltus.run_risk({"portfolio": {"trades": [position("x", product)]}, "underlyings": marks, **fields})


def first_error(body):
    with pytest.raises(saltus.InvalidRequest) as refused:
        saltus.price(body)
    return refused.value.errors[0]


@pytest.mark.parametrize(
    ("change", "field", "cure"),
    [
        ({"model": {"type": "black_scholes", "sigma": 30}}, "model.sigma", "30% as 0.3"),
        ({"model": TYPICAL["heston"] | {"rho": -70}}, "model.rho", "30% as 0.3"),
        ({"market": MARKET | {"rate": 4}}, "market.rate", "30% as 0.3"),
        ({"method": "exact"}, "method", '{"type": '),
        ({"tolerance": 0.01}, "tolerance", "belong in accuracy"),
        ({"product": option(expiry=1.0)}, "product.expiry", "Did you mean maturity?"),
    ],
)
def test_an_error_names_the_cure(change, field, cure):
    error = first_error(request("nig", option()) | change)
    assert error.field == field
    assert cure in error.message


def test_a_negative_strike_is_not_called_a_percentage():
    assert "%" not in first_error(request("nig", option(strike=-100.0))).message


def test_all_the_missing_closes_are_counted():
    product = barrier(monitoring={"every": "1D"}, start_date=day(-14), maturity=day(90))
    error = first_error(request("nig", product, market=MARKET | {"valuation_date": day(0)}))
    assert f"9 more closes, from {day(-13)} to {day(-3)}" in error.message


@pytest.mark.parametrize(
    ("product", "field", "cure"),
    [
        (NOTE | {"knock_in": 65.0}, "knock_in", "65% as 0.65"),
        (NOTE | {"autocall": [1.0, 95.0, None, 0.9]}, "autocall", "95% as 0.95"),
        (NOTE | {"coupon": 2.0}, "coupon", "2% as 0.02"),
        (forward_start(moneyness=105.0), "moneyness", "105% as 1.05"),
        ({"type": "cliquet", "maturity": 1.0, "resets": 4, "local_floor": -5.0}, "local_floor", "-5% as -0.05"),
    ],
)
def test_a_share_that_can_only_be_a_percentage_is_refused(product, field, cure):
    error = first_error(request("black_scholes", product))
    assert (error.field, cure in error.message) == (f"product.{field}", True)
    assert run(product, "black_scholes").trades[0].error.field == error.field


def test_a_level_that_is_meant_to_be_out_of_reach_is_taken_as_it_stands():
    never = price("black_scholes", NOTE | {"autocall": 999.0})
    assert never.price.value == pytest.approx(price("black_scholes", NOTE | {"autocall": None}).price.value, abs=2e-4)


@pytest.mark.parametrize(
    ("field", "move"), [("spot", {"relative": 10}), ("rate", {"absolute": 1}), ("volatility", {"absolute": 5})]
)
def test_a_shock_that_can_only_be_a_percentage_is_refused(field, move):
    with pytest.raises(saltus.InvalidRequest, match=rf"scenarios.0.shocks.0.{next(iter(move))}: .* as 0\."):
        run(option(), scenarios=[shock(field, **move)])


@pytest.mark.parametrize(
    ("field", "move", "expected"),
    [
        ("spot", {"relative": 2}, ["looks_like_percent"]),
        ("rate", {"absolute": 0.25}, ["looks_like_percent"]),
        ("spot", {"absolute": 10}, []),
        ("volatility", {"relative": 1}, []),
    ],
)
def test_a_shock_that_may_be_a_percentage_is_warned_of(field, move, expected):
    assert codes(run(option(), scenarios=[shock(field, **move)])) == expected


@pytest.mark.parametrize(
    ("model", "points"), [("merton", 4.9), ("heston", 3.0), ("nig", 3.0), (TYPICAL["merton"] | {"sigma": 3.0}, 0.05)]
)
def test_volatility_moves_where_the_longest_options_are_worth_their_bound(model, points):
    product = option(strike=100 * math.exp(0.025 * 0.25), maturity=0.25)
    moved = {"type": "black_scholes", "sigma": price(model, product).implied_volatility + points}
    result = run(product, model, scenarios=[shock("volatility", absolute=points)])
    assert result.scenarios[0].value.value == pytest.approx(price(moved, product).price.value, rel=2e-3)


@pytest.mark.parametrize(("days", "expected"), [(99, ["few_returns"]), (100, [])])
def test_a_value_at_risk_needs_a_day_in_its_tail(days, expected):
    assert codes(run(option(), value_at_risk={"confidence": 0.99, "returns": {"A": [0.01] * days}})) == expected
