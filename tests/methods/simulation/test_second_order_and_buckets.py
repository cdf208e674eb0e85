"""Vanna, volga and the buckets by every simulation, against the transforms and against their own sums."""

import math

import pytest

import saltus
from tests.trades import ESCROWED, MARKET, NOTE, assert_covers, barrier, codes, forward_start, on_clock, option, request

SECOND = ["vanna", "volga"]
BUCKETS = {"of": ["vega_by_expiry", "rho_by_time", "dividends"], "times": [0.3, 0.7, 1.2]}
GEOMETRIC = option("asian", strike=110.0, fixings=4, average="geometric")
DIGITAL = option("digital", strike=108.0)
SWAP = {"type": "variance_swap", "maturity": 1.0, "observations": 4, "strike": 0.2}
WATCHED = barrier("down", monitoring="continuous", strike=110.0)
LOOKBACK = option("lookback", "put", None, monitoring="continuous")


def priced(model, product, greeks=SECOND, method="auto", market=MARKET, buckets=BUCKETS, **accuracy):
    return saltus.price(request(model, product, greeks, method, market, **accuracy) | {"buckets": buckets})


def by_kind(result):
    buckets = {kind: [each.value for each in nodes] for kind, nodes in result.buckets.items() if nodes}
    return {name: [estimate] for name, estimate in result.greeks.items()} | buckets


def assert_matches(result, exact, largest_share):
    """Each estimate covers the truth, with an error of at most this share of the largest truth of its kind."""
    assert result.paths
    assert not exact.paths
    for kind, truths in by_kind(exact).items():
        size = max(abs(truth.value) for truth in truths)
        for ours, truth in zip(by_kind(result)[kind], truths, strict=True):
            assert abs(ours.value - truth.value) <= 4 * ours.std_error + ours.bias + truth.bias + 1e-12, kind
            assert ours.error <= largest_share * size + 1e-12, kind


@pytest.mark.parametrize(
    ("model", "method", "largest_share"),
    [
        ("black_scholes", {"type": "exact"}, 0.02),
        ("merton", {"type": "monte_carlo"}, 0.06),
        ("kou", {"type": "exact", "importance_sampling": True, "center_score": False}, 0.15),
        ("variance_gamma", {"type": "exact", "sequence": "sobol", "construction": "bridge"}, 0.02),
        ("variance_gamma", {"type": "exact", "representation": "gamma_difference"}, 0.06),
        ("black_scholes", {"type": "exact", "estimator": "finite_difference", "control_variate": True}, 0.05),
        ("heston", {"type": "broadie_kaya", "inner_paths": 2, "control_variate": True}, 0.1),
        pytest.param("svcj", {"type": "monte_carlo"}, 0.2, marks=pytest.mark.slow),
        ("cgmy", {"type": "transform_table"}, 0.03),
        ("levy_ou", {"type": "monte_carlo"}, 0.15),
        ("merton", {"type": "compound_poisson"}, 0.1),
    ],
)
def test_a_geometric_asian_has_the_transforms_figures(model, method, largest_share):
    assert_matches(priced(model, GEOMETRIC, method=method, paths=2**16), priced(model, GEOMETRIC), largest_share)


@pytest.mark.parametrize("model", ["black_scholes", "nig", "heston", "meixner"])
def test_so_has_a_digital_with_dividends_and_a_term_structure(model):
    ours = priced(on_clock(model), DIGITAL, method="monte_carlo", market=ESCROWED, paths=100_000)
    assert_matches(ours, priced(on_clock(model), DIGITAL, market=ESCROWED), 0.04)


def test_vanna_resolves_the_narrow_peak_of_an_option_with_hours_left():
    call, market = option(maturity=5e-4), {"spot": 100.0, "rate": 0.0}
    ours = priced("meixner", call, ["vanna"], "monte_carlo", market, None, paths=500_000).greeks["vanna"]
    assert_covers(ours, priced("meixner", call, ["vanna"], market=market, buckets=None).greeks["vanna"].value, 0.03)


def test_many_tabulated_steps_are_shifted_along_their_tangents_and_need_no_table_for_a_bump():
    call = barrier(barrier=1e4, monitoring=100, strike=110.0)  # a call in effect, but its payoff is known to jump
    vegas = BUCKETS | {"of": ["vega_by_expiry"]}
    ours = priced("cgmy", call, [], "transform_table", buckets=vegas, paths=20_000)
    assert ours.buckets["vega_by_expiry"][1].value.estimator == "smoothed_pathwise"
    assert ours.diagnostics["tables_built"] <= 2
    assert_matches(ours, priced("cgmy", option(strike=110.0), [], buckets=vegas), 0.05)
    with pytest.raises(saltus.InvalidRequest, match="its own table"):
        priced("cgmy", call, [], {"type": "transform_table", "estimator": "finite_difference"})


@pytest.mark.parametrize("product", [forward_start(moneyness=1.2), SWAP], ids=["forward start", "variance swap"])
def test_so_have_claims_on_returns(product):
    ours = priced("nig", product, ["volga"], {"type": "exact"}, paths=100_000)
    assert_matches(ours, priced("nig", product, ["volga"]), 0.1)


def test_a_swap_that_adds_its_dividends_back_follows_a_bump_of_one():
    market = MARKET | {"dividends": [{"time": 0.6, "fraction": 0.05}]}
    swap, buckets = SWAP | {"dividend_adjusted": True}, {"of": ["dividends"]}
    (plain,), (ours,), (exact,) = (
        by_kind(priced("nig", terms, [], method, market, buckets, tolerance=0.002))["dividends"]
        for terms, method in ((SWAP, "auto"), (swap, "exact"), (swap, "auto"))
    )
    assert abs(ours.value - exact.value) <= 4 * ours.std_error + ours.bias + 1e-8
    assert ours.error < 0.01 * abs(plain.value)


@pytest.mark.parametrize("estimator", ["pathwise", "conditional", "likelihood_ratio", "reset_formula"])
def test_a_named_estimator_gives_the_buckets_and_refuses_volga(estimator):
    method = {"type": "broadie_kaya", "estimator": estimator}
    greeks = ["vanna"] if estimator == "reset_formula" else []
    ours = priced("heston", forward_start(), greeks, method, paths=50_000)
    assert_matches(ours, priced("heston", forward_start(), greeks), 0.06)
    assert ours.buckets["vega_by_expiry"][1].value.estimator.startswith(estimator)
    with pytest.raises(saltus.InvalidRequest, match=r"no form for volga\. Use the estimator finite_difference"):
        priced("heston", forward_start(), ["volga"], method)


@pytest.mark.parametrize("product", [WATCHED, LOOKBACK], ids=["barrier", "new lookback"])
@pytest.mark.parametrize("method", ["stick_breaking", "time_stepping"])
def test_a_continuous_schedule_has_the_closed_forms_vanna_and_volga(product, method):
    ours = priced("black_scholes", product, method=method, buckets=None, paths=150_000)
    exact = priced("black_scholes", product, buckets=None)
    for name, largest_error in {"vanna": 0.3, "volga": 45}.items():
        estimate = ours.greeks[name]
        assert abs(estimate.value - exact.greeks[name].value) <= 4 * estimate.std_error + estimate.bias
        assert estimate.error < (largest_error if product is WATCHED else largest_error / 25)


def test_time_steps_give_a_continuous_asian_the_transforms_figures():
    asian = GEOMETRIC | {"fixings": "continuous"}
    assert_matches(priced("nig", asian, method="monte_carlo", paths=100_000), priced("nig", asian), 0.25)


@pytest.mark.parametrize(
    ("product", "market"),
    [(NOTE, MARKET), (NOTE, ESCROWED), (option("asian", fixings=6), ESCROWED)],
    ids=["early cash", "and cash dividends", "Asian"],
)
@pytest.mark.parametrize("method", ["monte_carlo", {"type": "exact", "estimator": "finite_difference"}])
def test_buckets_add_up_to_rho_and_under_a_flat_volatility_to_vega(product, market, method):
    result = priced("black_scholes", product, ["rho", "implied_vega"], method, market, paths=100_000)
    for name, kind in {"rho": "rho_by_time", "implied_vega": "vega_by_expiry"}.items():
        whole, parts = result.greeks[name], by_kind(result)[kind]
        noise = math.hypot(whole.std_error, sum(part.std_error for part in parts))
        assert abs(sum(part.value for part in parts) - whole.value) <= 2 * noise + sum(
            each.bias for each in [whole, *parts]
        )
        assert noise < 0.15 * abs(whole.value)


def test_a_dividends_bucket_is_the_slope_of_a_grids_prices_in_its_amount():
    def with_first(amount):
        return ESCROWED | {"dividends": [{"time": 0.3, "amount": amount}, *ESCROWED["dividends"][1:]]}

    higher, lower = (
        priced("kou", NOTE, [], market=with_first(each), buckets=None, tolerance=1e-6) for each in (3.2, 2.8)
    )
    ours = (
        priced("kou", NOTE, [], "monte_carlo", ESCROWED, {"of": ["dividends"]}, paths=50_000)
        .buckets["dividends"][0]
        .value
    )
    slope = (higher.price.value - lower.price.value) / 0.4
    assert abs(ours.value - slope) <= 4 * ours.std_error + ours.bias + 1e-5
    assert ours.error < 0.03 * abs(slope)


def test_the_bump_of_a_small_dividend_never_makes_it_negative():
    wild, market = {"type": "black_scholes", "sigma": 1.5}, MARKET | {"dividends": [{"time": 0.9, "amount": 0.1}]}
    put = GEOMETRIC | {"right": "put"}
    by_bumps, by_path = (
        by_kind(
            priced(wild, put, [], {"type": "exact", "estimator": each}, market, {"of": ["dividends"]}, paths=50_000)
        )
        for each in ("finite_difference", "pathwise")
    )
    (truth,) = by_path["dividends"]
    assert_covers(by_bumps["dividends"][0], truth.value, 0.05, slack=4 * truth.std_error)


@pytest.mark.slow
def test_auto_makes_them_usable_on_a_trade_that_it_must_simulate():
    result = priced("nig", {"type": "average_strike", "right": "call", "maturity": 1.0, "fixings": 12})
    assert (result.method.type, codes(result)) == ("exact", [])
