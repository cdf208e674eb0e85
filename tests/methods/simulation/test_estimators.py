import pytest

import saltus
from saltus.methods.simulation.planning.tails import is_heavy
from saltus.planning.request import plan_price
from tests.trades import (
    EVERY_GREEK,
    EXACT,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    codes_but_noise,
    forward_start,
    option,
    outputs,
    price,
    request,
    touch,
)

FIRST_ORDER = [name for name in EVERY_GREEK if name != "gamma"]
GEOMETRIC = option("asian", fixings=[0.7, 1.5], maturity=1.5, average="geometric")


def exact(estimator, **options):
    return {"type": "exact", "estimator": estimator, **options}


@pytest.mark.parametrize("model", EXACT)
@pytest.mark.parametrize(
    "estimator", ["auto", "likelihood_ratio", "lr_pathwise", "pathwise_lr", "conditional", "finite_difference"]
)
def test_every_estimator_agrees_with_fourier(model, estimator):
    result = price(model, GEOMETRIC, EVERY_GREEK, exact(estimator), paths=200_000)
    assert_agree(
        result, price(model, GEOMETRIC, EVERY_GREEK, "fourier"), 0.12, {"model.eta_up": 0.0007, "model.nu": 0.04}
    )


@pytest.mark.parametrize("model", EXACT)
@pytest.mark.parametrize("product", [option("digital", "put", 92.0), option("digital", pays="asset"), forward_start()])
def test_monte_carlo_agrees_with_fourier(model, product):
    result = price(model, product, EVERY_GREEK, "monte_carlo", paths=600_000)
    assert result.price.std_error > 0
    assert_agree(result, price(model, product, EVERY_GREEK, "fourier"), 0.05, {"theta": 0.009})


@pytest.mark.parametrize("product", [option(), option("digital"), GEOMETRIC])
def test_difference_of_gammas(product):
    result = price(
        "variance_gamma", product, EVERY_GREEK, exact("auto", representation="gamma_difference"), paths=400_000
    )
    assert_agree(result, price("variance_gamma", product, EVERY_GREEK, "fourier"), 0.25, {"gamma": 0.0002})


@pytest.mark.parametrize("model", ["black_scholes", "kou", "nig"])
@pytest.mark.parametrize(
    "product",
    [
        option("asian", "put", fixings=3),
        barrier(monitoring=3, rebate=1.0),
        barrier("down", "in", "put", [0.3, 0.6]),
        touch(3),
        option("lookback", "call", None, monitoring=3, running_extreme=94.0),
        option("lookback", "call", 105.0, monitoring=3),
    ],
    ids=lambda product: product["type"],
)
def test_conditional_agrees_with_likelihood_ratio(model, product):
    conditional = price(model, product, EVERY_GREEK, exact("conditional"), paths=100_000)
    assert_agree(
        price(model, product, EVERY_GREEK, exact("likelihood_ratio"), seed=1, paths=400_000),
        conditional,
        0.1,
        {"model.p_up": 0.04, "model.eta_up": 0.0005},
    )


@pytest.mark.parametrize("product", [option("asian", fixings=26), option("lookback", "put", None, monitoring=26)])
def test_pathwise_agrees_with_conditional_where_the_clock_stands_still(product):
    model = TYPICAL["variance_gamma"] | {"nu": 1.0}
    conditional = price(model, product, FIRST_ORDER, exact("conditional"), paths=50_000)
    assert_agree(price(model, product, FIRST_ORDER, exact("pathwise"), seed=1, paths=100_000), conditional, 0.3)


def test_weekly_variance_gamma_barrier():
    """The references are from a Fourier convolution on two grids."""
    model = {"type": "variance_gamma", "sigma": 0.17, "nu": 0.2, "theta": -0.21}
    product, market = barrier(monitoring=52, barrier=122.0), {"spot": 100, "rate": 0.05}
    result = price(model, product, ["delta", "gamma"], "monte_carlo", market, paths=200_000)
    assert_covers(result.price, 3.1514986, 0.005)
    assert_covers(result.greeks["delta"], -0.0236127, 0.001)
    assert_covers(result.greeks["gamma"], -0.0194859, 0.0004)
    assert not result.warnings


def test_a_strike_on_the_peak_of_the_density_is_differenced():
    model, market = {"type": "variance_gamma", "sigma": 0.2, "nu": 1.0, "theta": -0.02}, {"spot": 100, "rate": 0}
    result = price(model, option(maturity=0.9), ["delta", "gamma"], "monte_carlo", market, paths=200_000)
    assert result.greeks["gamma"].estimator == "finite_difference"
    assert_agree(result, price(model, option(maturity=0.9), ["delta", "gamma"], "fourier", market), 0.1)


@pytest.mark.parametrize("model", [TYPICAL["merton"] | {"intensity": 0.0}, TYPICAL["kou"] | {"p_up": 1.0}])
def test_greeks_on_the_edge_of_the_domain(model):
    result = price(model, option(), ["model.*"], "monte_carlo", paths=400_000)
    assert_agree(
        result,
        price(model, option(), ["model.*"], "fourier"),
        0.1,
        {"model.jump_mean": 0.001, "model.jump_std": 0.0007},
    )


def test_a_finite_difference_shrinks_its_bump_to_meet_the_tolerance():
    trade = "black_scholes", option(strike=60.0, right="put"), ["vega"]
    coarse = price(*trade, exact("finite_difference"), paths=10_000)
    fine = price(*trade, exact("finite_difference"), tolerance=1.0, greek_tolerances={"vega": 0.003})
    assert fine.converged
    assert fine.diagnostics["bumps"]["vega"] < coarse.diagnostics["bumps"]["vega"]
    assert_covers(fine.greeks["vega"], price(*trade).greeks["vega"].value, 0.003)


def test_a_noisy_differences_bias_does_not_hold_its_noise():
    method = {"type": "exact", "estimator": "finite_difference"}
    gammas = [price("kou", barrier(), ["gamma"], method, seed=seed, paths=10_000).greeks["gamma"] for seed in range(20)]
    assert sum(gamma.bias for gamma in gammas) < 0.1 * sum(gamma.std_error for gamma in gammas)


def test_centring_the_score_lowers_the_variance():
    plain, centred = (
        price("nig", option(strike=70.0), ["delta"], exact("likelihood_ratio", center_score=flag), paths=50_000)
        for flag in (False, True)
    )
    assert centred.greeks["delta"].std_error < 0.6 * plain.greeks["delta"].std_error
    assert_agree(plain, centred, 0.03)


@pytest.mark.parametrize(
    ("fixings", "greek", "outcome"),
    [(8, "delta", None), (4, "delta", ["infinite_variance"]), (3, "delta", []), (4, "gamma", None),
     (2, "gamma", ["infinite_variance"]), (1, "gamma", []), ([0.5, 0.6], "delta", []), ([0.5, 0.6], "rho", None)],
)  # fmt: skip
def test_variance_gamma_scores_need_long_steps(fixings, greek, outcome):
    trade = "variance_gamma", option("asian", fixings=fixings), [greek], exact("likelihood_ratio")
    if outcome is None:
        with pytest.raises(saltus.InvalidRequest, match=r"method\.estimator: .*no mean.*(pathwise|conditional)"):
            price(*trade, paths=100)
    else:
        assert codes_but_noise(price(*trade, paths=100)) == outcome


@pytest.mark.parametrize("product", [option(), option("digital", pays="asset")])
def test_a_call_of_infinite_variance_is_simulated_by_parity(product):
    model = TYPICAL["kou"] | {"eta_up": 1.6, "intensity": 0.3}
    result = price(model, product, EVERY_GREEK, "monte_carlo", paths=200_000)
    assert not codes_but_noise(result)
    assert_agree(result, price(model, product, EVERY_GREEK, "fourier"), 0.1)
    assert codes(price(model, product, method="exact", paths=100)) == ["infinite_variance"]


@pytest.mark.parametrize(("sigma_v", "expected"), [(0.3, False), (3.0, True)])
def test_a_tail_is_judged_alike_on_few_dates_and_on_many(sigma_v, expected):
    for fixings in (50, 20_000):
        model = TYPICAL["heston"] | {"sigma_v": sigma_v, "rho": 0.7}
        body = request(model, option("asian", fixings=fixings), method="broadie_kaya")
        problem = plan_price(saltus.PriceRequest.parse(body)).problem
        assert is_heavy(problem, problem.claim) == expected


def test_a_simulation_whose_jumps_are_all_too_small_to_draw_still_runs():
    model = {"type": "watanabe", "base": 300, "c_up": 300.0, "c_down": 1.0}
    swap = {"type": "variance_swap", "maturity": 12.0, "observations": [12.0], "strike": 0.0, "annualisation": 0.1}
    found, exact = price(model, swap | {"cap": 2.0}, method="monte_carlo"), price(model, swap)
    assert (found.diagnostics["jumps_per_path"], found.price.bias > 0) == (0, True)
    assert_agree(found, exact, 0.05)


@pytest.mark.parametrize("terms", [{"strike": 50, "running_extreme": 150, "monitoring": 1}, {"monitoring": 4}])
def test_a_tilt_that_would_miss_the_paths_that_pay_and_end_low_is_refused(terms):
    lookback = option("lookback", maturity=50, **terms)
    with pytest.raises(saltus.InvalidRequest, match="no error bar would hold"):
        price({"type": "black_scholes", "sigma": 2.0}, lookback, method="monte_carlo")


def test_no_hit_is_not_an_error_of_zero():
    trade = "merton", option("digital", strike=330.0), ["delta"]
    truth = outputs(price(*trade))
    for name, estimate in outputs(price(*trade, "exact", paths=1000)).items():
        assert_covers(estimate, truth[name].value, 0.01)
        assert estimate.std_error > 0
    assert price(*trade, "exact").paths > 20_000


def test_a_greek_that_needs_a_density_promises_nothing_under_a_model_with_none():
    call, digital = (
        price("watanabe", option(kind), ["delta", "gamma"], paths=2000) for kind in ("european", "digital")
    )
    assert [each.bias is None for each in (call.price, *call.greeks.values())] == [False, False, True]
    assert [each.bias is None for each in (digital.price, *digital.greeks.values())] == [False, True, True]
    assert codes_but_noise(call) == codes_but_noise(digital) == ["no_density"]
