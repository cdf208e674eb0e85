"""A Greek is usable, or the result says that it is not."""

import pytest

from saltus.methods.grid.recursion.sweep import Sweep
from tests import sheet
from tests.trades import ESCROWED, INDEX, NOTE, assert_agree, assert_covers, codes, option, price

AVERAGE_STRIKE = {"type": "average_strike", "right": "call", "maturity": 1.0, "fixings": 4}


def test_a_named_method_does_no_more_work_and_names_each_noisy_greek():
    digital, method = option("digital"), {"type": "exact", "estimator": "likelihood_ratio"}
    noisy = price("nig", digital, ["gamma", "cash_gamma"], method, tolerance=0.01)
    assert noisy.paths == price("nig", digital, [], method, tolerance=0.01).paths
    assert (noisy.converged, codes(noisy)) == (True, ["noisy_greek"])
    assert "gamma, cash_gamma" in noisy.warnings[0].message


def test_a_greek_with_its_own_tolerance_is_not_called_noisy():
    method = {"type": "exact", "estimator": "likelihood_ratio"}
    result = price("nig", option("digital"), ["gamma"], method, tolerance=0.01, greek_tolerances={"gamma": 1.0})
    assert codes(result) == []


def test_auto_draws_more_paths_for_a_greek_but_only_so_many():
    alone, with_greek = (price("kou", AVERAGE_STRIKE, greeks, tolerance=0.1) for greeks in ([], ["theta"]))
    assert alone.paths < with_greek.paths <= 17 * alone.paths
    assert codes(with_greek) == []


def test_a_multilevel_run_does_so_too():
    asian = option("asian", fixings="continuous")
    named, auto = (price("heston", asian, ["gamma"], each, tolerance=0.05) for each in ("monte_carlo", "auto"))
    assert auto.method.type == "time_stepping"
    assert (codes(named), codes(auto)) == (["noisy_greek"], [])
    assert named.paths < auto.paths


@pytest.mark.parametrize("product", sheet.PRODUCTS)
@pytest.mark.parametrize("model", ["kou", "heston"])
def test_a_desks_exotics_are_usable_at_the_default_accuracy(model, product):
    assert sheet.is_usable(sheet.priced(model, product))


@pytest.mark.parametrize("kind", ["asian", "lookback", "barrier"])
def test_the_recursions_theta_is_the_slope_of_its_prices_as_the_first_step_shrinks(kind):
    terms = {"barrier": 80.0, "direction": "down", "knock": "in"} if kind == "barrier" else {}

    def after(years, greeks=()):
        dates = {"fixings" if kind == "asian" else "monitoring": [day / 50 - years for day in range(1, 51)]}
        return price("kou", option(kind, "put", 95.0, maturity=1 - years, **dates, **terms), greeks, tolerance=1e-7)

    slope = (after(1e-3).price.value - after(-1e-3).price.value) / 2e-3
    assert_covers(after(0.0, ["theta"]).greeks["theta"], slope, 1e-3, slack=2e-4)


def test_broadie_kaya_has_little_noise_on_daily_steps_of_a_variance_that_reaches_zero():
    asian, greeks = option("asian", maturity=0.25, fixings=63), ["theta", "model.v0"]
    result = price(INDEX, asian, greeks, "broadie_kaya", paths=30_000)
    assert all(greek.std_error < 0.01 * abs(greek.value) for greek in result.greeks.values())
    assert (result.price.estimator, result.greeks["theta"].estimator) == ("plain", "pathwise+score+baseline")
    assert_agree(result, price(INDEX, asian, greeks), 0.2)


def test_broadie_kaya_gives_a_daily_lookback_the_theta_of_the_grid():
    lookback = option("lookback", "put", None, maturity=0.2, monitoring=50)
    theta = price(INDEX, lookback, ["theta"], "broadie_kaya", paths=32_000).greeks["theta"]
    truth = price(INDEX, lookback, ["theta"], "variance_grid").greeks["theta"]
    assert_covers(theta, truth.value, 0.8, slack=truth.bias)  # from the first step alone, its standard error is 1.6


@pytest.mark.parametrize(
    ("observations", "estimator", "paths"), [(1, "conditional", 20_000), (50, "likelihood_ratio", 5000)]
)
def test_spreading_theta_lowers_its_noise_and_keeps_its_mean(monkeypatch, observations, estimator, paths):
    levels = {"autocall": 1.1, "knock_in": 0.9, "coupon_barrier": 0.9, "coupon": 0.001}
    note = NOTE | levels | {"maturity": 0.2, "observations": observations, "knock_in_monitoring": 50}
    spread = price("heston", note, ["theta"], "broadie_kaya", paths=paths).greeks["theta"]
    monkeypatch.setattr("saltus.methods.simulation.planning.estimator_rules.EstimatorRules._spreads", lambda rules: ())
    plain = price("heston", note, ["theta"], "broadie_kaya", paths=paths).greeks["theta"]
    assert spread.estimator.startswith(estimator)
    assert spread.std_error < 0.6 * plain.std_error
    assert abs(spread.value - plain.value) < 4 * plain.std_error


def test_a_greek_that_is_finished_on_a_coarse_grid_keeps_its_value_while_the_price_goes_on():
    put, greeks = option("bermudan", "put", exercise=1), ["rho", "model.sigma_v"]
    loose, tight = (price(INDEX, put, greeks, "variance_grid", tolerance=each) for each in (1e-2, 2e-5))
    assert tight.diagnostics["extrapolated_grids"] > loose.diagnostics["extrapolated_grids"]
    assert_agree(tight, price(INDEX, option(right="put"), greeks), 0.3)


@pytest.mark.parametrize(
    "product", [option("bermudan", "put", exercise=1), option("asian", fixings=1)], ids=["events", "mean"]
)
def test_the_recursion_drops_the_worlds_of_finished_greeks_and_keeps_their_values(product, monkeypatch):
    drop, dropped = Sweep.drop_bumped_worlds, []
    monkeypatch.setattr(Sweep, "drop_bumped_worlds", lambda sweep: dropped.append(drop(sweep)))
    greeks = ["rho", "theta", "model.alpha", "delta"]
    result = price("nig", product, greeks, "recursion", ESCROWED, tolerance=1e-8)
    assert len(dropped) == 1
    assert_agree(result, price("nig", option(right=product["right"]), greeks, market=ESCROWED), 1e-3)


def test_a_greek_is_not_finished_by_coarse_grids_that_show_the_second_order_by_chance():
    market, model = {"spot": 100.0, "rate": 0.074}, {"type": "black_scholes", "sigma": 0.1348}
    terms = {"barrier": 92.94, "direction": "down", "knock": "out", "rebate": 2.0, "rebate_at": "hit"}
    put = option("barrier", "put", 89.8, maturity=1.49, monitoring="continuous", **terms)
    on_grid, closed = (price(model, put, ["rho"], method, market=market) for method in ("wiener_hopf", "reflection"))
    assert_agree(on_grid, closed, 0.01)


def test_an_americans_greek_is_not_finished_on_three_levels():
    market = {"spot": 100.0, "rate": 0.0472, "dividend_yield": 0.0527}
    model, call = {"type": "black_scholes", "sigma": 0.4538}, option("american", "call", 142.12, maturity=1.2457)
    on_grid, direct = (
        price(model, call, ["rho"], each, market=market) for each in ("wiener_hopf", "exercise_boundary")
    )
    assert_agree(on_grid, direct, 0.01)
