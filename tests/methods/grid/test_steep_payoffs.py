"""Calls whose value lies so far above the spot that an FFT's rounding of the payoff could swamp it.

With no dividend a Bermudan call is never exercised early, and a lookback with one date and a strike above the spot
sees only maturity. So both are the European, which Fourier inversion prices without a grid.
"""

import pytest

from tests.trades import TYPICAL, assert_agree, assert_covers, codes, option, outputs, price

MARKET = {"spot": 100.0, "rate": 0.04}
TERMS = {"strike": 110.0, "maturity": 9.0}
CALLS = [option("bermudan", exercise=3, **TERMS), option("lookback", monitoring=1, **TERMS)]
GREEKS = ["delta", "gamma", "theta", "rho"]


def european(model, greeks):
    return price(model, option(**TERMS), greeks, "fourier", market=MARKET, tolerance=1e-8)


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call["type"])
@pytest.mark.parametrize(
    "model",
    [
        {"type": "black_scholes", "sigma": 1.0},
        {"type": "nig", "alpha": 1.5, "beta": 0.0, "delta": 0.3},
        TYPICAL["kou"] | {"eta_up": 2.0},
    ],
    ids=lambda model: model["type"],
)
def test_a_steep_call_is_its_european(model, call):
    result = price(model, call, GREEKS, "recursion", market=MARKET)
    assert codes(result) == []
    assert_agree(result, european(model, GREEKS), relative=0.01)


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call["type"])
@pytest.mark.parametrize(("sigma", "converges"), [(1.5, True), (1.8, True), (2.2, False)])
def test_the_bias_holds_what_rounding_is_left(sigma, converges, call):
    model = {"type": "black_scholes", "sigma": sigma}
    result, truth = price(model, call, GREEKS, "recursion", market=MARKET), european(model, GREEKS)
    assert result.converged == converges
    for name, ours in outputs(result).items():
        assert abs(ours.value - outputs(truth)[name].value) <= ours.bias, name
    if converges:
        assert_covers(result.price, truth.price.value, 0.01)


NEAR_INDEX_ONE = TYPICAL["tempered_stable"] | {
    "c_up": 0.3625,
    "c_down": 0.3816,
    "alpha_up": 0.514,
    "alpha_down": 0.9995,
    "lambda_up": 4.0,
    "lambda_down": 2.541,
    "sigma": 0.2532,
}


@pytest.mark.parametrize(
    ("model", "maturity", "dates"),
    [(NEAR_INDEX_ONE, 1.0, 252), (NEAR_INDEX_ONE, 1.5, 126), (TYPICAL["kou"] | {"eta_up": 2.0}, 2.0, 504)],
    ids=["daily", "twice a week", "tilted anyway"],
)
def test_the_bias_holds_the_rounding_of_many_dates(model, maturity, dates):
    terms, greeks = {"strike": 140.0, "maturity": maturity}, ["rho", "model.*"]
    result = price(model, option("bermudan", exercise=dates, **terms), greeks, "recursion", market=MARKET)
    truth = price(model, option(**terms), greeks, "fourier", market=MARKET, tolerance=1e-8)
    assert_agree(result, truth, 0.005)
