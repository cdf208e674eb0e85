"""Laws at the edges of their models' domains, each against a value that is known some other way."""

import math

import mpmath
import numpy as np
import pytest

import saltus
from saltus.polling import polling
from tests.trades import TYPICAL, assert_covers, built, codes, option, price, refused_field

MARKET = {"spot": 100.0, "rate": 0.03}
HEAVY_TAIL = {"type": "variance_gamma", "sigma": 1.743, "nu": 14.29, "theta": -1.45}
"""Its last finite moment is of the order 1.0005."""


def european(model, market=MARKET, **terms):
    return price(model, option(**terms), market=market).price.value


@pytest.mark.parametrize(
    ("model", "maturity"),
    [
        (TYPICAL["merton"] | {"intensity": 12.0, "jump_mean": 4.0, "jump_std": 0.9}, 0.1),
        (TYPICAL["bates"] | {"intensity": 60.0, "jump_mean": -0.05, "jump_std": 0.001}, 0.5),
    ],
    ids=["many under the dual law", "many beside a variance"],
)
def test_explicit_jumps_are_stable_from_the_coarsest_level(model, maturity):
    """With no dividend a call is never exercised early. The time limit leaves only the three coarsest levels."""
    result = price(model, option("american", maturity=maturity), market=MARKET, max_seconds=1e-9)
    assert_covers(result.price, european(model, maturity=maturity), 0.5)


@pytest.mark.parametrize(
    ("model", "right", "maturity"),
    [
        (TYPICAL["bates"] | {"kappa": 600.0, "theta": 1e-8, "intensity": 0.17, "jump_mean": 0.78}, "call", 37.0),
        (TYPICAL["svcj"] | {"intensity": 0.8, "variance_jump_mean": 0.024, "jump_correlation": -1000.0}, "put", 80.0),
    ],
    ids=["a call with no diffusion", "a put under a strong upward drift"],
)
def test_the_variance_grid_holds_a_very_wide_law(model, right, maturity):
    """With no interest, neither right is exercised early."""
    market, terms = {"spot": 100.0, "rate": 0.0}, {"right": right, "maturity": maturity}
    result = price(model, option("bermudan", exercise=5, **terms), market=market, max_seconds=1e-9)
    assert_covers(result.price, european(model, market, **terms), 1.0)


@pytest.mark.parametrize("maturity", [0.001, 0.002, 0.0027, 0.004])
def test_a_kink_that_pure_jumps_leave_sharp_is_resolved(maturity):
    """Early exercise gains at most the interest on the strike."""
    model, market = {"type": "cgmy", "c": 1.05, "g": 11.0, "m": 23.7, "y": 0.45}, {"spot": 100.0, "rate": 0.0006}
    terms = {"right": "put", "maturity": maturity}
    result = price(model, option("american", **terms), market=market)
    assert_covers(result.price, european(model, market, **terms), 0.002, slack=100 * market["rate"] * maturity)


def test_a_lookback_under_a_law_far_wider_than_any_axis_pays_its_strike():
    model = {"type": "cgmy", "c": 0.7, "g": 1e6, "m": 2.0, "y": 1.999999}
    result = price(model, option("lookback", "put", monitoring="continuous"), market=MARKET)
    assert_covers(result.price, 100 * math.exp(-0.03), 0.01)


@pytest.mark.parametrize("product", [option("bermudan", exercise=10), option("lookback", monitoring=10)])
def test_a_call_whose_value_lies_beyond_every_float_is_refused(product):
    assert refused_field(HEAVY_TAIL, product | {"maturity": 0.05}) == "model"


def test_a_continuous_asian_call_with_a_heavy_tail_is_simulated_as_its_put():
    model = {"type": "black_scholes", "sigma": 6.0}
    call = option("asian", fixings="continuous", strike=50.0)
    result = price(model, call, method="monte_carlo", market=MARKET, tolerance=0.3)
    truth = price(model, call, method="recursion", market=MARKET).price
    assert result.diagnostics["put_call_parity"]
    assert "infinite_variance" not in codes(result)
    assert_covers(result.price, truth.value, 0.3, slack=truth.bias)


def test_a_continuous_asian_has_a_theta_when_the_price_collapses():
    model, put = {"type": "black_scholes", "sigma": 6.0}, option("asian", "put", fixings="continuous")
    theta = price(model, put, ["theta"], "time_stepping", market=MARKET, paths=20_000).greeks["theta"]
    truth = price(model, put, ["theta"], "recursion", market=MARKET).greeks["theta"]
    assert_covers(theta, truth.value, abs(truth.value), slack=truth.bias)


def test_a_continuous_limit_has_an_estimate_however_short_the_time():
    asian = option("asian", fixings="continuous")
    hurried, truth = (price("kou", asian, **accuracy).price for accuracy in ({"max_seconds": 1e-9}, {}))
    assert_covers(hurried, truth.value, 0.05, slack=truth.bias)


def test_a_control_that_explains_every_path_does_not_hide_those_unseen():
    """The put is so deep in the money that no path ends out of it, though some may."""
    terms = {"right": "put", "strike": 180.0, "maturity": 0.03}
    result = price("cgmy", option(**terms), method="monte_carlo", market=MARKET)
    assert result.diagnostics["controls"]
    assert_covers(result.price, european("cgmy", **terms), 0.01)


@pytest.mark.parametrize("s", [1.0, 3 + 40j, 2e5j])
def test_a_steeply_tempered_exponent_keeps_its_digits(s):
    model = built({"type": "cgmy", "c": 0.5, "g": 1e6, "m": 1e6, "y": 1.8})
    with mpmath.workdps(40):
        y, decay = mpmath.mpf(1.8), mpmath.mpf(1e6)
        truth = complex(0.5 * mpmath.gamma(-y) * ((decay - s) ** y + (decay + s) ** y - 2 * decay**y))
    assert model.exponent(np.array([s + 0j]))[0] == pytest.approx(truth, rel=1e-13)


def test_the_bar_of_a_transform_holds_the_rounding_of_a_huge_cumulant():
    """The call is worth the spot, as the price all but surely ends near 0."""
    for decay in np.linspace(5, 50, 10):
        model = TYPICAL["tempered_stable"] | {"c_down": 625.6, "alpha_down": 1.999999, "lambda_down": float(decay)}
        assert_covers(price(model, option(maturity=81.0), market=MARKET).price, 100.0, 1.0)


def test_a_transform_looks_for_a_cancel():
    def cancel():
        looks.append(None)
        if len(looks) > 3:
            raise saltus.NumericalError("cancelled")

    looks = []
    with polling(cancel), pytest.raises(saltus.NumericalError, match="cancelled"):
        price("heston", option("asian", average="geometric", fixings=500))


@pytest.mark.parametrize(
    ("model", "right", "maturity"),
    [
        ({"type": "meixner", "alpha": 0.0433, "beta": -3.1396, "delta": 1.4456}, "call", 0.0011),
        ({"type": "nig", "alpha": 32.5382, "beta": -32.5366, "delta": 1e-6}, "put", 1.6),
    ],
    ids=["a call", "a put"],
)
def test_a_very_heavy_lower_tail_does_not_push_the_axis_up(model, right, maturity):
    """With no interest, neither right is exercised early."""
    market, terms = {"spot": 100.0, "rate": 0.0}, {"right": right, "maturity": maturity}
    result = price(model, option("bermudan", exercise=10, **terms), market=market, max_seconds=1e-9)
    assert_covers(result.price, european(model, market, **terms), 10.0)


def test_an_atom_beside_the_strike_is_resolved():
    """With a negative rate a put is never exercised early."""
    model = {"type": "kou", "sigma": 1e-8, "intensity": 0.766, "p_up": 0.229, "eta_up": 40.78, "eta_down": 14.65}
    market, terms = {"spot": 100.0, "rate": -0.00094, "dividend_yield": 0.02286}, {"right": "put", "maturity": 0.000388}
    assert_covers(
        price(model, option("american", **terms), market=market).price, european(model, market, **terms), 1e-4
    )


@pytest.mark.parametrize(
    ("model", "product", "field"),
    [
        (TYPICAL["bates"] | {"jump_mean": 5.0}, option("american", "put", maturity=3.0), "model.type"),
        ({"type": "black_scholes", "sigma": 2.5}, option("bermudan", exercise=3, maturity=9.0), "model"),
        (
            TYPICAL["heston"] | {"v0": 9.8, "kappa": 0.01},
            option("lookback", monitoring="continuous", maturity=11.0),
            "model",
        ),
    ],
    ids=["jumps that multiply the price by 150", "a call that rounding would swamp", "a payoff with no variance"],
)
def test_what_no_error_bar_would_hold_is_refused(model, product, field):
    assert refused_field(model, product) == field
