"""Early exercise, against QuantLib, against the limit of Bermudans, and at its edges."""

import math

import pytest
import QuantLib as ql

from tests import peers
from tests.trades import (
    ESCROWED,
    EVERY_GREEK,
    MARKET,
    TYPICAL,
    assert_agree,
    assert_covers,
    codes,
    on_clock,
    option,
    outputs,
    price,
)

PUT, CALL = option("american", "put"), option("american", "call")
NEGATIVE = {"spot": 100.0, "rate": -0.01, "dividend_yield": -0.03}
CURVE = {"times": [0.3, 1.0], "zero_rates": [0.02, 0.05]}


def black_scholes(sigma):
    return {"type": "black_scholes", "sigma": sigma}


def quantlib(right, sigma, market, strike=100.0):
    peer = peers.american(right, strike)
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    peer.setPricingEngine(ql.QdFpAmericanEngine(peers.black_scholes_process(sigma, market), scheme))
    return peer.NPV()


def limit_of_bermudans(model, product, market):
    """It is sound far from the boundary, where the shortfall of n dates is c/n."""
    coarse, fine = (
        price(model, product | {"type": "bermudan", "exercise": dates}, market=market, tolerance=1e-4).price.value
        for dates in (200, 400)
    )
    return 2 * fine - coarse


@pytest.mark.parametrize("method", ["exercise_boundary", "wiener_hopf"])
@pytest.mark.parametrize(
    ("right", "spot"), [("put", 82.0), ("put", 100.0), ("put", 125.0), ("call", 100.0), ("call", 150.0)]
)
def test_black_scholes_against_quantlib(method, right, spot):
    market = {"spot": spot, "rate": 0.05, "dividend_yield": 0.04 if right == "call" else 0.0}
    result = price("black_scholes", option("american", right), ["delta", "rho"], method, market, tolerance=1e-4)
    assert_covers(result.price, quantlib(right, 0.2, market), 1e-4, slack=1e-7)
    for greek, field, bump in (("delta", "spot", 0.01), ("rho", "rate", 1e-4)):
        up, down = (quantlib(right, 0.2, market | {field: market[field] + way * bump}) for way in (1, -1))
        truth = (up - down) / (2 * bump)
        assert_covers(result.greeks[greek], truth, 0.01 * abs(truth), slack=1e-4 * abs(truth))


@pytest.mark.parametrize("method", ["auto", "wiener_hopf"])
def test_gamma_and_theta_beside_the_boundary(method):
    result = price("black_scholes", PUT, ["gamma", "theta"], method, {"spot": 81.0, "rate": 0.05})
    assert_covers(result.greeks["gamma"], 0.0381174, 4e-4, slack=4e-6)
    assert_covers(result.greeks["theta"], -0.0210697, 0.01, slack=3e-6)


@pytest.mark.parametrize("model", ["black_scholes", "nig", "heston"])
@pytest.mark.parametrize("product", [PUT, CALL | {"strike": 90.0}], ids=["put", "call"])
@pytest.mark.slow
def test_the_boundary_in_the_diagnostics_parts_holding_from_exercising(model, product):
    market = MARKET | {"dividend_yield": 0.06}
    found = price(model, product, market=market, tolerance=1e-3).diagnostics
    boundary, side = found["exercise_boundary"], 1 if product["right"] == "call" else -1
    step = side * (found["exercise_boundary_error"] + 0.01 * boundary)
    assert found["exercise_boundary_error"] < 0.03 * boundary
    inside, outside = (
        price(model, product, ["delta", "theta"], market=market | {"spot": boundary + way * step}) for way in (1, -1)
    )
    payoffs = [side * (boundary + way * step - product["strike"]) for way in (1, -1)]
    assert [each.value for each in outputs(inside).values()] == pytest.approx([payoffs[0], side, 0.0], abs=1e-12)
    assert outside.price.value > payoffs[1] + outside.price.bias


def test_a_call_with_no_yield_has_no_boundary():
    for model in ("black_scholes", "kou"):
        assert price(model, CALL, market=MARKET | {"dividend_yield": 0.0}).diagnostics["exercise_boundary"] is None


def test_almost_no_volatility_at_the_strike():
    """The put is then the perpetual one, whose boundary is a share σ²/(2·carry) under the strike."""
    market = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
    result = price(black_scholes(0.001), PUT | {"maturity": 180 / 365}, ["delta"], market=market)
    assert_covers(result.greeks["delta"], -math.exp(-1), 0.002, slack=2e-5)
    assert result.converged


@pytest.mark.parametrize(("rate", "value"), [(0.05, 10.0), (-0.02, 100 * math.exp(0.02) - 90)])
def test_no_volatility_is_the_best_of_the_forwards(rate, value):
    result = price(black_scholes(1e-8), PUT, ["delta", "gamma"], market={"spot": 90.0, "rate": rate})
    assert_covers(result.price, value, 1e-6, slack=1e-10)
    assert_covers(result.greeks["delta"], -1.0, 1e-4)
    assert result.greeks["gamma"].value == pytest.approx(0.0, abs=1e-6)


def test_a_huge_variance_tends_to_the_perpetual_call():
    sigma, rate, dividend_yield = 4.0, 0.04, 0.03
    half = 0.5 - (rate - dividend_yield) / sigma**2
    power = half + math.sqrt(half**2 + 2 * rate / sigma**2)
    boundary = 100 * power / (power - 1)
    market = {"spot": 100.0, "rate": rate, "dividend_yield": dividend_yield}
    result = price(black_scholes(sigma), CALL | {"maturity": 20.0}, market=market)
    assert_covers(result.price, (boundary - 100) * (100 / boundary) ** power, 0.01)


@pytest.mark.parametrize("method", ["auto", "recursion"])
def test_a_dividend_that_is_a_spike_in_the_yield(method):
    spike = {"times": [100 / 365, 101 / 365, 1.0], "zero_rates": [0.0, -math.log(0.98) * 365 / 101, -math.log(0.98)]}
    market = {"spot": 100.0, "rate": 0.03, "dividend_yield": spike}
    result = price("black_scholes", CALL | {"strike": 90.0}, [], method, market, tolerance=0.001)
    assert_covers(result.price, 13.9144, 0.001 if result.converged else 0.02, slack=3e-4)
    assert result.converged or method == "recursion"


@pytest.mark.parametrize("model", ["merton", "kou", "variance_gamma", "nig", "meixner", "cgmy", "tempered_stable"])
def test_every_levy_model_against_bermudans_on_a_curve_and_a_clock(model):
    market = MARKET | {"rate": CURVE}
    result = price(on_clock(model), PUT, market=market, tolerance=3e-4)
    assert_covers(result.price, limit_of_bermudans(on_clock(model), PUT, market), 3e-4, slack=4e-4)


@pytest.mark.parametrize("model", ["black_scholes", "merton", "nig"])
def test_negative_rates_give_two_boundaries(model):
    product = PUT | {"strike": 130.0}
    result = price(model, product, market=NEGATIVE, tolerance=2e-4)
    assert_covers(result.price, limit_of_bermudans(model, product, NEGATIVE), 2e-4, slack=2e-4)
    assert 130 / 3 < result.diagnostics["far_exercise_boundary"] < result.diagnostics["exercise_boundary"] < 100
    below = price(model, product, market=NEGATIVE | {"spot": 30.0})
    assert below.price.value > 100.1


@pytest.mark.parametrize("model", ["kou", "bates"])
def test_a_call_with_dividends_and_no_yield_is_exercised_only_on_their_eves(model):
    market, product = ESCROWED | {"dividend_yield": 0.0}, CALL | {"strike": 85.0}
    eves = product | {"type": "bermudan", "exercise": [dividend["time"] - 1e-9 for dividend in market["dividends"]]}
    greeks = ["delta", "gamma", "theta", "rho"]
    assert_agree(price(model, product, greeks, market=market), price(model, eves, greeks, market=market), 0.02)


@pytest.mark.parametrize("product", [PUT, CALL], ids=["put", "call"])
def test_three_methods_agree_on_every_greek(product):
    market = MARKET | {"dividend_yield": 0.05}
    exact = price("black_scholes", product, EVERY_GREEK, market=market)
    assert exact.method.type == "exercise_boundary"
    assert_agree(price("black_scholes", product, EVERY_GREEK, "wiener_hopf", market), exact, 0.01)
    still = TYPICAL["heston"] | {"theta": 0.04, "sigma_v": 0.0}
    greeks = [*EVERY_GREEK[:-1], "implied_vega"]
    assert_agree(
        price(still, product, greeks, market=market), price("black_scholes", product, greeks, market=market), 0.01
    )


@pytest.mark.parametrize(
    ("spot", "value"), [(8.0, 2.0), (9.0, 1.10763), (10.0, 0.52004), (11.0, 0.21368), (12.0, 0.08204)]
)
def test_heston_against_ikonen_and_toivanen(spot, value):
    model = {"type": "heston", "v0": 0.0625, "kappa": 5.0, "theta": 0.16, "sigma_v": 0.9, "rho": 0.1}
    result = price(model, option("american", "put", 10.0, 0.25), market={"spot": spot, "rate": 0.1}, tolerance=2e-4)
    assert_covers(result.price, value, 2e-4, slack=3e-5)


def test_a_model_with_no_density_has_a_price_and_says_that_its_greeks_may_not_exist():
    result = price("watanabe", PUT, ["delta"], tolerance=0.02)
    european = price("watanabe", option(right="put"), tolerance=0.01).price
    assert european.value + 0.05 < result.price.value < european.value + 100 * -math.expm1(-0.04)
    assert (codes(result), result.greeks["delta"].bias) == (["no_density"], None)
    at_no_rate = {"spot": 100.0, "rate": 0.0}
    held, simulated = (
        price("watanabe", each, market=at_no_rate, tolerance=0.005).price for each in (PUT, option(right="put"))
    )
    assert_covers(held, simulated.value, 0.005, slack=4 * simulated.std_error + simulated.bias)
