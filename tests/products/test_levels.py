"""Two levels, and cash that is paid at the hit."""

import math

import numpy as np
import pytest

import saltus
from tests.books import day, position, shock
from tests.trades import (
    EVERY_GREEK,
    MARKET,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    option,
    outputs,
    price,
    touch,
)

SIGMA = 0.25
BLACK_SCHOLES = {"type": "black_scholes", "sigma": SIGMA}
DATED = MARKET | {"valuation_date": day(0), "history": {day(-60): 90.0, day(-30): 135.0, day(-10): 79.0}}
HIGH_RATE = MARKET | {"rate": 0.2, "dividend_yield": 0.17}


def double_barrier(knock="out", right="call", monitoring=6, **terms):
    levels = {"lower": 80.0, "upper": 130.0}
    return option("double_barrier", right, knock=knock, monitoring=monitoring, **levels | terms)


def double_touch(monitoring=6, **terms):
    return {"type": "double_touch", "lower": 80.0, "upper": 130.0, "monitoring": monitoring, "maturity": 1.0} | terms


def by_quadrature(market, paid_at_end, paid_at_hit, lower=80.0, upper=130.0, dates=6):
    """Black–Scholes, backwards from date to date on Gauss–Legendre nodes that are split at the strike of 100."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    pieces = [np.log([lower, 100.0]), np.log([100.0, upper])]
    x = np.concatenate([low + (high - low) * (nodes + 1) / 2 for low, high in pieces])
    weights = np.concatenate([(high - low) * weights / 2 for low, high in pieces])
    drift = (market["rate"] - market["dividend_yield"] - SIGMA**2 / 2) / dates
    deviation = SIGMA / math.sqrt(dates)

    def step_back(starts, values):
        z = (x - starts[:, None] - drift) / deviation
        stays = weights * np.exp(-z * z / 2) / (deviation * math.sqrt(2 * math.pi))
        return math.exp(-market["rate"] / dates) * (stays @ values + paid_at_hit * (1 - stays.sum(1)))

    values = paid_at_end(np.exp(x))
    for _ in range(dates - 1):
        values = step_back(x, values)
    return step_back(np.log([market["spot"]]), values)[0]


@pytest.mark.parametrize("method", ["recursion", "monte_carlo", "exact", "transform_table"])
@pytest.mark.parametrize(
    ("product", "paid_at_end", "paid_at_hit"),
    [
        (double_barrier(), lambda spot: np.maximum(spot - 100, 0), 0.0),
        (double_barrier(right="put", rebate=4.0, rebate_at="hit"), lambda spot: np.maximum(100 - spot, 0), 4.0),
        (double_touch(amount=5.0, pays_at="hit"), np.zeros_like, 5.0),
        (double_touch(amount=5.0, pays_if="untouched"), lambda spot: np.full_like(spot, 5.0), 0.0),
    ],
)
def test_price_delta_and_rho_match_quadrature(method, product, paid_at_end, paid_at_hit):
    def value(**moved):
        return by_quadrature(HIGH_RATE | moved, paid_at_end, paid_at_hit)

    accuracy = {} if method == "recursion" else {"paths": 400_000}
    result = price(BLACK_SCHOLES, product, ["delta", "rho"], method, market=HIGH_RATE, **accuracy)
    assert_covers(result.price, value(), 0.01)
    assert_covers(result.greeks["delta"], (value(spot=100.01) - value(spot=99.99)) / 0.02, 0.002, slack=1e-7)
    assert_covers(result.greeks["rho"], (value(rate=0.20001) - value(rate=0.19999)) / 2e-5, 0.06, slack=1e-6)


@pytest.mark.parametrize("estimator", ["conditional", "likelihood_ratio", "finite_difference"])
@pytest.mark.parametrize(
    "product",
    [double_barrier("in", rebate=2.0), barrier(rebate=9.0, rebate_at="hit"), touch(amount=9.0, pays_at="hit")],
)
def test_every_estimator_agrees_with_the_recursion(product, estimator):
    method = {"type": "exact", "estimator": estimator}
    greeks = ["delta", "gamma", "rho", "dividend_rho", "theta", "model.sigma"]
    simulated = price("kou", product, greeks, method, market=HIGH_RATE, paths=200_000)
    assert_agree(
        simulated, price("kou", product, greeks, "recursion", market=HIGH_RATE), 0.1, {"gamma": 0.02, "theta": 0.2}
    )


@pytest.mark.parametrize("model", TYPICAL)
def test_under_every_model_in_and_out_make_the_vanilla(model):
    knocked_in, knocked_out, vanilla = (
        price(model, product, seed=seed, tolerance=0.03).price
        for seed, product in enumerate((double_barrier("in"), double_barrier("out"), option()))
    )
    errors = [each.error for each in (knocked_in, knocked_out, vanilla)]
    assert abs(knocked_in.value + knocked_out.value - vanilla.value) <= 4 * math.hypot(*errors) <= 0.21


def test_a_level_out_of_reach_leaves_the_single_barrier():
    double = price("nig", double_barrier(lower=1e-3, upper=120.0, rebate=2.0, rebate_at="hit"), EVERY_GREEK)
    assert_agree(double, price("nig", barrier(rebate=2.0, rebate_at="hit"), EVERY_GREEK), 0.05)


def test_a_double_touch_is_held_to_a_basis_point_of_its_amount():
    result = price("heston", double_touch(monitoring=1, amount=0.01))
    assert result.converged
    assert result.price.error <= 1e-6


@pytest.mark.parametrize("breached_on", [day(-30), day(-10)])
def test_a_past_breach_of_either_level_decides_the_trade(breached_on):
    dates = {"maturity": day(365), "monitoring": [day(-60), breached_on, day(365)]}
    assert_agree(price("nig", double_barrier("in", **dates), market=DATED), price("nig", option()), 1e-6)
    at_maturity, at_hit = (price("nig", double_touch(pays_at=at, **dates), market=DATED) for at in ("maturity", "hit"))
    assert at_maturity.price.value == pytest.approx(math.exp(-MARKET["rate"]))
    assert at_hit.price.value == 0


def test_a_hit_today_is_paid_in_full():
    product = double_touch(upper=100.0, maturity=day(365), monitoring=[day(0), day(365)], amount=3.0, pays_at="hit")
    result = price("nig", product, ["delta", "rho", "theta"], market=DATED)
    assert [each.value for each in outputs(result).values()] == [3, 0, 0, 0]


@pytest.mark.parametrize("model", ["nig", "heston"])
def test_a_scenario_is_the_single_price_in_the_moved_market(model):
    product = double_barrier(rebate=5.0, rebate_at="hit")
    run = saltus.run_risk(
        {
            "portfolio": {"trades": [position("T", product)]},
            "underlyings": {"A": {"market": MARKET, "model": TYPICAL[model]}},
            "scenarios": [shock("spot", relative=0.1), shock("rate", absolute=0.1)],
        }
    )
    for scenario, moved in zip(run.scenarios, ({"spot": 110.0}, {"rate": MARKET["rate"] + 0.1}), strict=True):
        alone = price(model, product, market=MARKET | moved).price
        assert_covers(scenario.value, alone.value, 0.012, slack=4 * alone.std_error + alone.bias)


@pytest.mark.parametrize(
    ("product", "field"),
    [
        (double_barrier(lower=130.0), "product.upper"),
        (double_barrier("in", rebate_at="hit"), "product.rebate_at"),
        (double_touch(pays_if="untouched", pays_at="hit"), "product.pays_at"),
    ],
)
def test_refusals_name_the_field(product, field):
    with pytest.raises(saltus.InvalidRequest) as refused:
        price("nig", product)
    assert [error.field for error in refused.value.errors] == [field]
