"""Continuous barriers, touches and lookbacks with no paths: against QuantLib, each other, and the simulations."""

import math

import pytest
import QuantLib as ql

from tests import peers
from tests.references import continuous_lookback
from tests.trades import (
    ESCROWED,
    EVERY_GREEK,
    MARKET,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    on_clock,
    option,
    price,
    touch,
)

ALWAYS = {"monitoring": "continuous"}
CORRIDOR = {"lower": 82.0, "upper": 121.0} | ALWAYS
SLOPING = ESCROWED | {"rate": {"times": [0.3, 1.0], "zero_rates": [0.01, 0.05]}}
FLOATING_PUT = option("lookback", "put", None, **ALWAYS)
PRODUCTS = {
    "up-and-out": barrier(**ALWAYS),
    "down-and-in with a rebate": barrier("down", "in", rebate=2.0, **ALWAYS),
    "down-and-out, rebate at the hit": barrier("down", rebate=3.0, rebate_at="hit", **ALWAYS),
    "paid late": barrier("down", "out", "put", rebate=1.0, payment_date=1.2, **ALWAYS),
    "touch at the hit": touch("continuous", pays_at="hit"),
    "double knock-in": option("double_barrier", knock="in", **CORRIDOR),
    "double touch at the hit": {"type": "double_touch", "maturity": 0.5, "pays_at": "hit", **CORRIDOR},
    "new floating lookback": FLOATING_PUT,
    "seasoned floating lookback": option("lookback", "call", None, running_extreme=93.0, **ALWAYS),
    "fixed lookback": option("lookback", "call", 108.0, **ALWAYS),
}


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize("direction", ["up", "down"])
def test_black_scholes_barriers_against_quantlib(direction, knock, right):
    product = barrier(direction, knock, right, rebate=3.0, **ALWAYS) | ({"rebate_at": "hit"} if knock == "out" else {})
    peer = peers.barrier_option(product)
    peer.setPricingEngine(ql.AnalyticBarrierEngine(peers.black_scholes_process(0.2)))
    result = price("black_scholes", product)
    assert result.method.type == "reflection"
    assert_covers(result.price, peer.NPV(), 1e-10, slack=1e-12)


@pytest.mark.parametrize("carry", [0.025, 1e-3, 1e-9, 0.0])
def test_the_lookback_is_smooth_as_the_carry_vanishes(carry):
    market = MARKET | {"dividend_yield": MARKET["rate"] - carry}
    exact = price("black_scholes", FLOATING_PUT, EVERY_GREEK, market=market)
    assert_agree(
        price("black_scholes", FLOATING_PUT, EVERY_GREEK, "wiener_hopf", market, tolerance=1e-4),
        exact,
        0.01,
        {"gamma": 7e-09},
    )
    assert exact.price.bias < 1e-10


@pytest.mark.parametrize("name", PRODUCTS)
def test_the_factors_give_the_closed_forms(name):
    exact = price("black_scholes", PRODUCTS[name], EVERY_GREEK)
    assert_agree(price("black_scholes", PRODUCTS[name], EVERY_GREEK, "wiener_hopf"), exact, 0.02, {"gamma": 7e-09})


@pytest.mark.parametrize("name", list(PRODUCTS)[:7])
@pytest.mark.slow
def test_the_variance_grid_gives_the_factors_in_a_real_market(name):
    """With a variance that stays put, Bates is Merton."""
    jumps = {field: TYPICAL["merton"][field] for field in ("intensity", "jump_mean", "jump_std")}
    still = TYPICAL["bates"] | jumps | {"v0": 0.15**2, "theta": 0.15**2, "sigma_v": 0.0}
    greeks = ["delta", "gamma", "theta"]
    on_grid, by_factors = (
        price(on_clock(model), PRODUCTS[name], greeks, market=SLOPING) for model in (still, "merton")
    )
    assert (on_grid.method.type, by_factors.method.type) == ("variance_grid", "wiener_hopf")
    assert_agree(on_grid, by_factors, 0.03)


@pytest.mark.parametrize("model", ["merton", "kou", "variance_gamma", "nig", "meixner", "cgmy", "tempered_stable"])
def test_every_levy_model_against_stick_breaking(model):
    for product in (barrier(**ALWAYS), FLOATING_PUT):
        sticks = price(model, product, [], "monte_carlo", tolerance=0.015)
        assert sticks.method.type == "stick_breaking"
        assert_agree(price(model, product, tolerance=0.001), sticks, 0.02)


def test_a_lookback_against_spitzers_identity():
    assert_covers(
        price("nig", FLOATING_PUT, tolerance=1e-4).price,
        continuous_lookback("nig", FLOATING_PUT)["price"],
        1e-4,
        slack=1e-3,
    )


@pytest.mark.parametrize(
    "name", ["up-and-out", "down-and-in with a rebate", "new floating lookback", "seasoned floating lookback"]
)
@pytest.mark.slow
def test_dividends_a_curve_and_a_clock_against_time_stepping(name):
    solved, simulated = (
        price(on_clock("kou"), PRODUCTS[name], [], method, SLOPING, tolerance=tolerance)
        for method, tolerance in (("wiener_hopf", 0.003), ("monte_carlo", 0.015))
    )
    assert_agree(solved, simulated, 0.02)


@pytest.mark.parametrize(
    "name",
    ["down-and-out, rebate at the hit", "double knock-in", "new floating lookback", "seasoned floating lookback"],
)
@pytest.mark.slow
def test_greeks_under_cash_dividends_are_the_slopes_of_prices(name):
    product, model = PRODUCTS[name], "black_scholes"

    def value(spot=100.0, elapsed=0.0):
        dividends = [dividend | {"time": dividend["time"] - elapsed} for dividend in ESCROWED["dividends"]]
        later = product | {"maturity": product["maturity"] - elapsed}
        return price(model, later, market=ESCROWED | {"spot": spot, "dividends": dividends}, tolerance=1e-4).price.value

    greeks = price(model, product, ["delta", "gamma", "theta"], market=ESCROWED, tolerance=1e-3).greeks
    up, middle, down = value(101.0), value(), value(99.0)
    assert_covers(greeks["delta"], (up - down) / 2, 0.005, slack=5e-4)
    assert_covers(greeks["gamma"], up - 2 * middle + down, 5e-4, slack=1e-4)
    assert_covers(greeks["theta"], (value(elapsed=0.01) - value(elapsed=-0.01)) / 0.02, 0.05, slack=0.01)


def test_two_barriers_under_cash_dividends_are_the_limit_of_dates_with_a_shift():
    """Broadie, Glasserman and Kou (1997): dates see a barrier that is 0.5826 steps' deviations further out."""
    product = {"type": "double_touch", "maturity": 1.0, "pays_if": "untouched", **CORRIDOR}
    market = ESCROWED | {"rate": 0.1, "dividends": [{"time": 0.9995, "amount": 6.0}]}
    shift = math.exp(0.5826 * 0.2 * 0.95 / math.sqrt(1000))
    dated = product | {"monitoring": 1000, "lower": 82.0 * shift, "upper": 121.0 / shift}
    truth = price("black_scholes", dated, market=market, tolerance=1e-5).price.value
    assert_covers(price("black_scholes", product, market=market, tolerance=3e-5).price, truth, 3e-5, slack=1.5e-3)


@pytest.mark.parametrize("model", ["nig", "variance_gamma", "heston"])
def test_a_touch_is_likelier_the_nearer_its_level(model):
    chances = [price(model, touch("continuous", barrier=level)).price for level in (80.0, 95.0, 99.5, 99.99)]
    assert [each.value for each in chances] == sorted(each.value for each in chances)
    assert chances[-1].value < math.exp(-MARKET["rate"])
    assert max(each.bias for each in chances) <= 1e-4


@pytest.mark.slow
def test_a_gamma_that_is_infinite_is_not_called_converged():
    """With no diffusion, the chance of passing a level falls like a fractional power of the distance to it."""
    result = price("nig", option("lookback", "call", 100.0, **ALWAYS), ["delta", "gamma"])
    assert (result.converged, codes(result)) == (False, ["not_converged", "noisy_greek"])
    assert "gamma" in result.warnings[0].message
    assert result.greeks["delta"].bias < 0.005


def test_time_stepping_says_whether_it_used_controls():
    used, plain = (
        price("kou", barrier(**ALWAYS), [], {"type": "time_stepping"} | asked, paths=20_000)
        for asked in ({"control_variate": True}, {})
    )
    assert (used.method.control_variate, plain.method.control_variate) == (True, False)
    assert used.diagnostics["controls"] > 0
    assert "controls" not in plain.diagnostics
    assert used.price.std_error < plain.price.std_error
    assert_agree(used, plain, 0.2)


@pytest.mark.parametrize("name", ["up-and-out", "double knock-in"])
def test_fine_levels_add_more_steps_than_nodes_and_keep_their_error_bars(name):
    greeks = ["delta", "gamma", "theta"]
    on_grid = price("black_scholes", PRODUCTS[name], greeks, "wiener_hopf", tolerance=5e-6)
    assert on_grid.diagnostics["price_nodes"] < 5 * on_grid.diagnostics["time_steps"]  # doubling gives over 6
    assert_agree(on_grid, price("black_scholes", PRODUCTS[name], greeks, "reflection"), 1e-3)


def test_a_lookback_struck_far_from_the_spot_keeps_its_error_bar_on_fine_levels():
    model, market = {"type": "black_scholes", "sigma": 0.39584}, {"spot": 100.0, "rate": 0.03695}
    call = option("lookback", "call", 153.742, 0.69543, running_extreme=113.749, **ALWAYS)
    on_grid, closed = (price(model, call, [], each, market, tolerance=2e-4) for each in ("wiener_hopf", "reflection"))
    assert_covers(on_grid.price, closed.price.value, 2e-4)


def test_normal_jumps_beside_a_barrier_keep_the_error_bars():
    """On equal steps, an error of order 1.5 hides behind that of order 2 here, and takes theta outside its bar."""
    jumps = {"intensity": 1.271399, "jump_mean": -0.2377327, "jump_std": 0.2538982}
    model, market = {"type": "merton", "sigma": 0.3100256, **jumps}, {"spot": 100.0, "rate": 0.002544}
    product = touch("continuous", barrier=144.33011, direction="up", maturity=2.106269)
    trade = model, product, ["delta", "gamma", "theta"], "wiener_hopf", market
    finer = price(*trade, tolerance=1e-6, greek_tolerances={"theta": 2.5e-7})
    assert finer.converged
    assert_agree(price(*trade), finer, 0.01)


def test_small_jumps_are_kept_where_the_spot_is_beside_a_barrier():
    """On the usual number of laws, gamma seems to settle five bars from its limit."""
    model = {"type": "variance_gamma", "sigma": 0.1505425, "nu": 0.2500624, "theta": -0.0886442}
    rate = {"times": [0.0890374, 0.2967914], "zero_rates": [0.0130134, 0.0299492]}
    product = touch("continuous", barrier=99.978906, maturity=0.2967914, pays_at="hit")
    trade = model, product, ["gamma"], "wiener_hopf", {"spot": 100.0, "rate": rate, "dividend_yield": 0.0119652}
    finer = price(*trade, greek_tolerances={"gamma": 1e-4})
    assert finer.converged
    assert_agree(price(*trade), finer, 0.01)
