"""Cash flows, solving for a term, and a funding spread."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import saltus
from saltus.planning.capabilities import VARIANTS
from tests.books import day
from tests.scripts.test_prices import ASIAN, PHOENIX, example
from tests.trades import (
    ESCROWED,
    MARKET,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    option,
    price,
    request,
    touch,
)


def asked(product, model="black_scholes", greeks=(), method="auto", market=MARKET, accuracy=None, **fields):
    return saltus.price(request(model, product, greeks, method, market, **accuracy or {}) | fields)


def refusal(*arguments, **fields):
    with pytest.raises(saltus.InvalidRequest) as refused:
        asked(*arguments, **fields)
    return refused.value.errors[0]


ON_DATES = [name for name in VARIANTS if "continuous" not in name and "american" not in name]


@pytest.mark.parametrize("variant", [*ON_DATES, "continuous asian"])
def test_the_discounted_cash_flows_add_up_to_the_price_and_the_chances_to_one(variant):
    terms = VARIANTS[variant].model_dump(exclude_none=True)
    spread = 0.0 if terms["type"] in ("stock", "future") else 0.01
    result = asked(terms | ({"funding_spread": spread} if spread else {}), "nig", market=ESCROWED, cash_flows=True)
    flows = result.cash_flows
    worth = sum(each.expected.value * math.exp(-(0.04 + spread) * each.time) for each in flows)
    reach = sum(4 * each.std_error + each.bias for each in (result.price, *(flow.expected for flow in flows)))
    assert abs(worth - result.price.value) <= reach + 1e-9
    assert reach < 0.02 * max(abs(result.price.value), 10, terms.get("amount", 0) / 4)  # a swap is worth about 0
    assert sum(each.end_probability.value for each in flows) == pytest.approx(1)
    assert result.expected_life.value == pytest.approx(sum(each.time * each.end_probability.value for each in flows))


def test_the_chance_of_a_first_call_is_black_and_scholess():
    sigma = TYPICAL["black_scholes"]["sigma"]
    market, terms = MARKET | {"valuation_date": day(0)}, NOTE | {"observations": [day(73), day(365)]}
    first, last = asked(terms, market=market, cash_flows=True).cash_flows
    assert (first.time, str(first.date), last.time) == (0.2, day(73), 1.0)
    assert_covers(first.end_probability, norm.cdf((0.025 - sigma**2 / 2) * 0.2 / sigma / 0.2**0.5), 0.001)


def test_a_rebate_at_the_hit_does_not_wait_for_the_payment_date():
    terms = barrier(monitoring=2, rebate=1.0, rebate_at="hit", payment_date=1.5)
    assert [each.time for each in asked(terms, cash_flows=True).cash_flows] == [0.5, 1.0, 1.5]


def test_a_trade_that_can_end_at_any_moment_has_no_dates_to_list():
    for terms in (option("american"), barrier(monitoring="continuous")):
        assert refusal(terms, cash_flows=True).field == "cash_flows"


@pytest.mark.parametrize(
    ("terms", "name", "truth", "between"),
    [
        (option(), "strike", 137.0, None),
        (option(strike=900.0), "strike", 60.0, None),
        (option(), "strike", 60.0, [0, 200]),
        (option(), "maturity", 0.1, None),
        (option("american", "put"), "strike", 111.0, None),
        (barrier(), "barrier", 141.0, None),
        (barrier(), "rebate", 7.0, None),
        (touch(), "funding_spread", 0.03, [-0.1, 0.2]),
        (NOTE, "coupon", 0.031, None),
        (NOTE | {"coupon": 0.0}, "coupon", 0.031, None),
        (NOTE, "knock_in", 0.8, None),
        ({"type": "forward", "maturity": 1.0, "strike": 0.0}, "strike", 102.0, None),
        (PHOENIX, "terms.coupon", 0.013, None),
        (example("accumulator"), "terms.strike", 87.0, None),
        (example("target_redemption"), "terms.strike", 91.0, None),
        (example("target_redemption"), "terms.gearing", 0.7, None),
    ],
)
def test_solving_finds_the_term_that_gave_a_price(terms, name, truth, between):
    own = {"terms": terms["terms"] | {name[6:]: truth}} if name.startswith("terms.") else {name: truth}
    known = asked(terms | own, greeks=["delta"], seed=1)
    solve = {"for": name, "price": known.price.value, "between": between}
    found = asked(terms, greeks=["delta"], solve=solve)
    assert_covers(found.solved, truth, 5e-3 * truth, slack=4 * found.solved.error * (known.price.error > 1e-9))
    assert_agree(found, known, 0.05)


@pytest.mark.slow
def test_a_solved_terms_error_covers_the_truth_on_fresh_seeds():
    target = price("black_scholes", option("asian", fixings=12, strike=104.0), tolerance=1e-4).price.value
    terms = ASIAN | {"terms": {"strike": 100.0}}
    terms["events"] = [ASIAN["events"][0], {"on": "maturity", "do": "pay(max(total - strike, 0))"}]
    solve = {"for": "terms.strike", "price": target}
    found = [
        asked(terms, method="exact", accuracy={"tolerance": 0.05}, solve=solve, seed=seed).solved for seed in range(40)
    ]
    misses = np.array([(each.value - 104) / each.error for each in found])
    assert 0.65 < misses.std() < 1.3
    assert max(each.error for each in found) < 0.2


@pytest.mark.parametrize(
    ("terms", "solve", "field", "words"),
    [
        (option(), {"for": "strik", "price": 5}, "solve.for", "Did you mean strike?"),
        (PHOENIX, {"for": "coupon", "price": 1}, "solve.for", "Did you mean terms.coupon?"),
        (option(), {"for": "right", "price": 5}, "solve.for", "is not one"),
        (NOTE, {"for": "observations", "price": 1}, "solve.for", "is not one"),
        (NOTE | {"autocall": None}, {"for": "autocall", "price": 1}, "solve.for", "needs a start"),
        (option(), {"for": "strike", "price": 150}, "solve.price", "gives prices from"),
        (option(), {"for": "strike", "price": 5, "between": [50, 80]}, "solve.price", "From 50 to 80"),
        (option(), {"for": "strike", "price": 5, "between": [80, 50]}, "solve.between", "least first"),
        (ASIAN | {"terms": {"x": 1}}, {"for": "terms.x", "price": 1}, "solve.for", "does not move"),
    ],
)
def test_what_cannot_be_solved_names_the_field_and_the_cure(terms, solve, field, words):
    error = refusal(terms, solve=solve)
    assert (error.field, words in error.message) == (field, True), error


@pytest.mark.parametrize(
    ("model", "terms", "method"),
    [
        ("nig", option(), "auto"),
        ("black_scholes", option("american", "put"), "auto"),
        ("black_scholes", touch("continuous", pays_at="hit"), "auto"),
        ("kou", option("american", "put"), "auto"),
        ("heston", NOTE, "auto"),
        ("nig", PHOENIX, "auto"),
        ("nig", NOTE, "monte_carlo"),
        ("nig", ASIAN, "auto"),
    ],
)
def test_a_funding_spread_is_a_higher_rate_and_yield_that_leave_the_forward(model, terms, method):
    greeks, moved = ["delta", "theta", "rho"], {"spot": 100.0, "rate": 0.07, "dividend_yield": 0.045}
    funded = price(model, terms | {"funding_spread": 0.03}, greeks, method)
    assert_agree(funded, price(model, terms, greeks, method, moved), 0.1)
    assert abs(funded.price.value / price(model, terms, (), method).price.value - 1) > 0.005


def test_a_ladder_honours_each_products_own_spread():
    products = [option() | {"funding_spread": spread} for spread in (0.0, 0.02, 0.0)]
    found = saltus.prices({"market": MARKET, "model": TYPICAL["nig"], "products": products}).prices
    assert found[1].price.value == pytest.approx(found[0].price.value * math.exp(-0.02))
    assert found[1].implied_volatility == pytest.approx(found[0].implied_volatility)
    assert (
        refusal({"type": "future", "strike": 1, "maturity": 1, "funding_spread": 0.01}).field
        == "product.funding_spread"
    )


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
def test_an_autocallable_takes_a_coupon_and_a_barrier_for_each_observation(method):
    dates = [day(-60), day(-30), day(90), day(180), day(270)]
    stepped = {"coupon": [0.01, 0.02, 0.0, 0.04, 0.05], "coupon_barrier": [0.9, 0.95, 1.0, 0.8, 0.7]}
    market = MARKET | {"spot": 90.0, "valuation_date": day(0), "history": {dates[0]: 92.0, dates[1]: 92.0}}
    schedules = {"observations": dates, "knock_in_monitoring": dates}
    written = PHOENIX | {"terms": PHOENIX["terms"] | stepped, "schedules": schedules, "maturity": dates[-1]}
    built_in = price("nig", NOTE | stepped | schedules | {"maturity": dates[-1]}, ["delta"], method, market)
    assert_agree(built_in, price("nig", written, ["delta"], market=market), 0.02)
    assert refusal(NOTE | {"coupon": [0.01, 0.02]}).field == "product.coupon"
