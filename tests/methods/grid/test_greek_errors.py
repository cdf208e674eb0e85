"""Greeks on the stepping grids whose changes from level to level could hide their errors."""

import math

import numpy as np
import pytest

from tests.trades import assert_covers, option, outputs, price, touch

ALWAYS = "continuous"


def variance_gamma(sigma, nu, theta):
    return {"type": "variance_gamma", "sigma": sigma, "nu": nu, "theta": theta}


def assert_holds_far_finer_solve(name, relative, *trade, **accuracy):
    """An output's bar is within this share of it, and holds all of the bar of a solve at least four times as sharp."""
    ours = outputs(price(*trade, **accuracy))[name]
    tighter = {"tolerance": ours.bias / 5} if name == "price" else {"greek_tolerances": {name: ours.bias / 5}}
    finer = outputs(price(*trade, **accuracy | tighter))[name]
    assert finer.bias < ours.bias / 4
    assert_covers(ours, finer.value, relative * abs(finer.value), slack=-finer.bias)


def central_difference(price_at, bump):
    return (price_at(bump).price.value - price_at(-bump).price.value) / (2 * bump)


def test_gamma_beside_the_kink_that_a_rate_pillar_sends_out_from_a_barrier():
    """The drift carries that kink almost to the spot, where the waves that the steps make of it have a node."""
    market = {"spot": 100.0, "rate": {"times": [0.26044, 0.86814], "zero_rates": [0.07839, 0.075984]}}
    product = touch(ALWAYS, barrier=104.30687, direction="up", maturity=0.86814, pays_if="untouched")
    trade = variance_gamma(0.468712, 0.327141, -0.218622), product, ["gamma", "theta"], "wiener_hopf", market
    assert_holds_far_finer_solve("gamma", 0.005, *trade)


@pytest.mark.slow
def test_gamma_where_the_errors_of_the_two_axes_cancel():
    dividends = [
        {"time": 0.0591737, "amount": 0.337751},
        {"time": 0.1285394, "fraction": 0.01446569},
        {"time": 0.2260983, "fraction": 0.01471315},
    ]
    market = {
        "spot": 100.0,
        "rate": 0.0501101,
        "dividend_yield": 0.01261596,
        "dividends": dividends,
        "dividend_model": "escrowed",
    }
    diffusion = {"v0": 0.09185568, "kappa": 2.04859, "theta": 0.1717138, "sigma_v": 0.7689859, "rho": -0.1480464}
    jumps = {"intensity": 0.1627738, "jump_mean": -0.1123588, "jump_std": 0.2486301}
    model = {"type": "svcj", **diffusion, **jumps, "variance_jump_mean": 0.1251048, "jump_correlation": -0.4858301}
    asian = option("asian", "call", 87.30615, 0.246747, fixings=52)
    assert_holds_far_finer_solve("gamma", 2e-4, model, asian, ["gamma"], "variance_grid", market)


def test_gamma_converges_smoothly_on_the_eve_of_a_dividend_under_pure_jumps():
    rate = {"times": [0.0352524, 0.117508], "zero_rates": [0.0840261, 0.070022]}
    market = {"spot": 100.0, "rate": rate, "dividends": [{"time": 1 / 365, "amount": 2.281588}]}
    product = touch(ALWAYS, barrier=90.84243, maturity=0.117508, pays_at="hit")
    trade = variance_gamma(0.184015, 0.0616913, -0.108531), product, ["gamma"], "wiener_hopf", market
    assert_holds_far_finer_solve("gamma", 1e-5, *trade, tolerance=2e-6)


@pytest.mark.parametrize("name", ["price", "delta"])
def test_the_axis_keeps_pace_with_the_steps_over_three_dividends(name):
    """The axis's error is a cell's fourth power over a step. With √2 times the nodes a level, it is of the first order."""
    paid = [(1.106654, 0.862803), (1.807015, 1.91701), (2.069764, 0.72367)]
    dividends = [{"time": time, "amount": amount} for time, amount in paid]
    market = {"spot": 100.0, "rate": 0.0483505, "dividend_yield": 0.0251117, "dividends": dividends}
    model = {"type": "merton", "sigma": 0.283191, "intensity": 0.263176, "jump_mean": -0.0156245, "jump_std": 0.0840405}
    product = touch(ALWAYS, barrier=317.6668, direction="up", maturity=2.221438, pays_if="untouched")
    assert_holds_far_finer_solve(name, 3e-4, model, product, ["delta"], "wiener_hopf", market, tolerance=2e-6)


@pytest.mark.parametrize("drift", [1.2e-4, -1.2e-4, 2e-5])
def test_greeks_that_move_almost_no_drift_are_differences_of_prices(drift):
    sigma, nu, theta, rate = 0.43932, 0.06638, -0.26203, 0.04735
    dividend_yield = rate - drift + math.log(1 - nu * (theta + sigma**2 / 2)) / nu
    product = touch(ALWAYS, barrier=138.14, direction="up", maturity=3.2887, pays_at="hit")

    def priced(greeks=(), rate=rate, theta=theta, **accuracy):
        market = {"spot": 100.0, "rate": rate, "dividend_yield": dividend_yield}
        return price(variance_gamma(sigma, nu, theta), product, greeks, "wiener_hopf", market, **accuracy)

    greeks, bump = priced(["rho", "model.theta"]).greeks, abs(drift) / 4
    rho = central_difference(lambda move: priced(rate=rate + move, tolerance=1e-7), bump)
    in_theta = central_difference(lambda move: priced(theta=theta + move, tolerance=1e-7), bump)
    assert_covers(greeks["rho"], rho, 1e-3)
    assert_covers(greeks["model.theta"], in_theta, 1e-4)


def test_an_american_rho_with_no_smooth_fit():
    rate = {"times": [0.0249203, 0.0830676], "zero_rates": [0.0561299, 0.0753656]}
    market = {"spot": 100.0, "rate": rate, "dividend_yield": 0.0530806}
    up = {"c_up": 0.514193, "alpha_up": 0.141597, "lambda_up": 39.5631}
    down = {"c_down": 0.514193, "alpha_down": 0.744424, "lambda_down": 21.7541}
    term_structure = {"times": [0.0332271, 0.0830676], "scales": [1.327489, 1.0]}
    model = {"type": "tempered_stable", **up, **down, "term_structure": term_structure}
    put = option("american", "put", 98.3127, 0.0830676)
    assert_holds_far_finer_solve("rho", 0.006, model, put, ["rho"], "wiener_hopf", market)


def test_an_american_vega_holds_at_every_phase_of_the_ripple():
    """Over these volatilities the exercise boundary moves by more than a cell. A fit to finer prices has no ripple."""
    market = {"spot": 100.0, "rate": 0.07, "dividends": [{"time": 0.041, "amount": 1.3027}]}
    put, sigmas = option("american", "put", 104.5832, 0.1667), np.linspace(0.116, 0.119, 13)

    def priced(sigma, greeks=(), **accuracy):
        return price(variance_gamma(sigma, 0.0667, -0.0221), put, greeks, "wiener_hopf", market, **accuracy)

    wide = np.linspace(0.1075, 0.1275, 5)
    curve = np.polynomial.Polynomial.fit(wide, [priced(sigma, tolerance=5e-6).price.value for sigma in wide], 4)
    for sigma in sigmas:
        assert_covers(priced(sigma, ["model.sigma"]).greeks["model.sigma"], curve.deriv()(sigma), 0.02)
