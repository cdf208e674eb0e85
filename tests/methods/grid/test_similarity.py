"""Asians and lookbacks on the grid in price and variance."""

import pytest

import saltus
from tests.books import position, shock
from tests.trades import ESCROWED, MARKET, TYPICAL, assert_agree, option, price

STILL = TYPICAL["heston"] | {"v0": 0.04, "theta": 0.04, "sigma_v": 0.0}
BROWNIAN = {"type": "black_scholes", "sigma": 0.2}
INDEX = {"type": "heston", "v0": 0.0478, "kappa": 2.93, "theta": 0.0839, "sigma_v": 1.378, "rho": -0.789}
ASIAN, FLOATING = option("asian", fixings=6), option("lookback", "put", None, monitoring=6)
IN_KIND = MARKET | {"dividends": [{"time": 0.3, "fraction": 0.02}]}

TRADES = {
    "Asian": (ASIAN, MARKET),
    "Asian with dividends": (option("asian", "put", 95.0, fixings=[0.02, 0.4, 0.5, 0.9]), ESCROWED),
    "one fixing": (option("asian", fixings=[0.5]), ESCROWED),
    "Asian far in the money": (option("asian", "put", 400.0, fixings=6), MARKET),
    "new floating lookback": (FLOATING, IN_KIND),
    "seasoned lookback": (option("lookback", "call", None, monitoring=6, running_extreme=85.0), MARKET),
    "fixed strike": (option("lookback", "call", 104.0, monitoring=6), MARKET),
}


@pytest.mark.parametrize("name", TRADES)
def test_a_constant_variance_gives_the_recursions_figures(name):
    (product, market), greeks = TRADES[name], ["delta", "gamma", "theta", "rho"]
    ours = price(STILL, product, greeks, market=market)
    assert (ours.method.type, ours.converged) == ("variance_grid", True)
    assert_agree(
        ours, price(BROWNIAN, product, greeks, "recursion", market=market, tolerance=1e-4), 0.01, {"gamma": 2e-06}
    )


@pytest.mark.parametrize("model", [INDEX, "svcj"], ids=["Feller broken", "svcj"])
@pytest.mark.parametrize("product", [ASIAN, FLOATING], ids=["asian", "lookback"])
def test_against_exact_simulation(model, product):
    simulated = price(model, product, ["delta"], "broadie_kaya", tolerance=0.02)
    assert simulated.price.std_error < 0.02
    assert_agree(price(model, product, ["delta"]), simulated, 0.02)


@pytest.mark.parametrize("product", [ASIAN, FLOATING], ids=["asian", "lookback"])
def test_spot_scenarios_on_one_grid_are_the_single_prices(product):
    moves = -0.1, 0.06
    run = saltus.run_risk(
        {
            "portfolio": {"trades": [position("T", product)]},
            "underlyings": {"A": {"market": MARKET, "model": INDEX}},
            "scenarios": [shock("spot", relative=move) for move in moves],
        }
    )
    for move, scenario in zip(moves, run.scenarios, strict=True):
        alone = price(INDEX, product, market=MARKET | {"spot": 100 * (1 + move)}).price
        assert abs(scenario.value.value - alone.value) <= scenario.value.bias + alone.bias < 0.03


def test_jumps_do_not_leave_the_axis_when_low_fixings_have_raised_the_strike_of_the_rest():
    """With a variance that hardly moves, it is Merton's model."""
    jumps, put = (
        {"intensity": 1.0, "jump_mean": 0.0, "jump_std": 0.05},
        option("asian", "put", maturity=0.5, fixings=52),
    )
    still = TYPICAL["bates"] | jumps | {"v0": 0.01, "theta": 0.01, "sigma_v": 1e-6}
    merton = price({"type": "merton", "sigma": 0.1, **jumps}, put, tolerance=1e-5)
    assert_agree(price(still, put, tolerance=1e-4), merton, 1e-4)
