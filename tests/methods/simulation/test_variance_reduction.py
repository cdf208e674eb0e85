import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import saltus
from saltus.methods.simulation.sampling.controls import PilotBlock, fit_coefficients
from saltus.numerics.random import bridges, sobol
from saltus.numerics.random.streams import Stream
from tests.trades import (
    EVERY_GREEK,
    EXACT,
    MARKET,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    codes_but_noise,
    option,
    price,
    touch,
)

GEOMETRIC = option("asian", fixings=[0.1, 0.35, 0.4, 0.8, 1.0], average="geometric")
ASIAN = option("asian", fixings=6)


def exact(**options):
    return {"type": "exact", **options}


def test_each_scramble_is_a_net_like_sobols():
    points = sobol.SobolStream(0, 7, 0, 1).uniforms(5, 256 * sobol.SCRAMBLES).reshape(5, 256, -1)
    assert (np.sort(np.floor(points * 256), axis=1) == np.arange(256)[:, None]).all()
    for scramble in points.transpose(2, 1, 0)[:4]:
        assert qmc.discrepancy(scramble) < 2 * qmc.discrepancy(qmc.Sobol(5, rng=0).random(256))
    assert stats.kstest(points[:, 3].ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("stream", [Stream(0), sobol.SobolStream(0, 1, 0, 2)], ids=["pseudo", "sobol"])
def test_bridged_clocks_have_independent_steps_of_the_right_law(stream):
    shapes = np.array([0.3, 2.0, 0.06, 1.0, 0.5])
    gammas = stats.gamma.cdf(bridges.gamma_bridge(stream.branch(0), shapes, 2**15), shapes[:, None])
    plain = type(stream) is Stream
    others = bridges.inverse_gaussian_bridge(stream if plain else sobol.SobolStream(0, 1, 0, 2), shapes, 2**15)
    for uniforms in (gammas, stats.invgauss.cdf(others, 1 / shapes[:, None], scale=shapes[:, None])):
        assert min(stats.kstest(row, "uniform").pvalue for row in uniforms) > 1e-4
        assert np.abs(np.corrcoef(uniforms) - np.eye(5)).max() < 4 / 2**7.5


@pytest.mark.parametrize("model", EXACT)
@pytest.mark.parametrize(
    "options",
    [{"construction": "bridge"}, {"sequence": "sobol"}, {"construction": "bridge", "sequence": "sobol"},
     {"importance_sampling": True}, {"control_variate": True}],
    ids=lambda options: "+".join(options),
)  # fmt: skip
def test_every_technique_keeps_every_greek_right(model, options):
    product = GEOMETRIC | {"strike": 112.0}
    assert_agree(
        price(model, product, EVERY_GREEK, exact(**options), paths=2**16),
        price(model, product, EVERY_GREEK),
        0.1,
        {"model.p_up": 0.05, "model.theta": 0.06},
    )


@pytest.mark.parametrize("representation", ["time_change", "gamma_difference"])
def test_sobol_points_on_a_bridge_cut_the_error(representation):
    plain, even = (
        price("variance_gamma", ASIAN, [], exact(representation=representation, **options), paths=2**17)
        for options in ({}, {"construction": "bridge", "sequence": "sobol"})
    )
    assert even.price.std_error < plain.price.std_error / 4
    assert_agree(even, price("variance_gamma", ASIAN), 0.001)


@pytest.mark.parametrize(
    ("model", "method"),
    [*((model, exact()) for model in EXACT), ("variance_gamma", exact(representation="gamma_difference")),
     ("nig", exact(estimator="conditional")), ("cgmy", {"type": "transform_table"})],
)  # fmt: skip
@pytest.mark.parametrize("product", [option(strike=260.0), option("digital", "put", 25.0)], ids=["call", "put"])
def test_a_tilt_gives_a_far_option_a_small_relative_error(model, method, product):
    result = price(model, product, ["delta"], method | {"importance_sampling": True}, paths=200_000)
    assert_agree(result, price(model, product, ["delta"]), 0.08)


def test_fus_change_of_measure():
    trade = "variance_gamma", option(strike=180.0), ["delta", "model.nu"]
    result = price(*trade, exact(importance_sampling={"sigma": 0.3, "theta": 0.5}), paths=500_000)
    assert result.method.representation == "gamma_difference"
    assert_agree(result, price(*trade), 0.03)
    assert codes_but_noise(price(*trade, exact(importance_sampling={"sigma": 0.01, "theta": 0.0}), paths=99)) == [
        "infinite_variance"
    ]


@pytest.mark.parametrize(
    "product", [barrier("down"), option("lookback", strike=105.0, monitoring=4)], ids=["barrier", "lookback"]
)
def test_a_heavy_tail_with_no_parity_is_tilted_to_a_finite_variance(product):
    model = TYPICAL["kou"] | {"eta_up": 1.8, "intensity": 0.4}
    result = price(model, product, ["delta"], "monte_carlo", paths=200_000)
    assert not result.warnings
    truths = [
        price(model, product, method="recursion", market=MARKET | {"spot": spot}).price for spot in (99, 100, 101)
    ]
    assert_covers(result.price, truths[1].value, 0.01 * truths[1].value, truths[1].bias)
    assert_covers(
        result.greeks["delta"], (truths[2].value - truths[0].value) / 2, 0.006, truths[2].bias + truths[0].bias
    )


@pytest.mark.parametrize("model", TYPICAL)
def test_controls_help_the_price_and_the_greeks_under_every_model(model):
    method = price(model, ASIAN, method="monte_carlo", paths=2).method.type
    plain, controlled = (
        price(model, ASIAN, ["delta", "rho"], {"type": method, "control_variate": flag}, paths=30_000)
        for flag in (False, True)
    )
    assert controlled.price.std_error < plain.price.std_error / (1.5 if model == "watanabe" else 8)
    assert controlled.greeks["rho"].std_error < plain.greeks["rho"].std_error
    assert_agree(controlled, plain, 0.03)


def test_a_control_is_never_the_trade_itself():
    for product in (option(), GEOMETRIC):
        assert price("black_scholes", product, [], exact(control_variate=True), paths=10_000).price.std_error > 0.01


def test_a_rare_touch_is_tilted_by_itself():
    product = touch(barrier=35.0)
    result = price("merton", product, method="monte_carlo", paths=100_000)
    assert result.method.importance_sampling is True
    truth = price("merton", product, tolerance=1e-7).price
    assert_covers(result.price, truth.value, 0.03 * truth.value, truth.bias)


@pytest.mark.parametrize(
    ("field", "model", "method"),
    [
        ("sequence", "heston", {"type": "broadie_kaya", "sequence": "sobol"}),
        ("importance_sampling", "heston", {"type": "broadie_kaya", "importance_sampling": True}),
        ("center_score", "nig", exact(importance_sampling=True, center_score=True)),
        ("representation", "nig", exact(importance_sampling={"sigma": 0.2, "theta": 0.1})),
        ("control_variate", "nig", {"type": "compound_poisson", "epsilon": 0.1, "control_variate": True}),
    ],
)
def test_an_option_that_does_not_apply_is_refused(field, model, method):
    with pytest.raises(saltus.InvalidRequest, match=f"^method.{field}:"):
        price(model, option(), [], method)


@pytest.mark.parametrize(
    "product",
    [option(maturity=9.0), option("asian", maturity=9.0, fixings=3), barrier("down", maturity=9.0, monitoring=3)],
)
def test_a_huge_variance_is_tamed_or_warned_of(product):
    wild = {"type": "black_scholes", "sigma": 1.5}
    truth = price(wild, product, tolerance=0.01).price
    assert_covers(
        price(wild, product, method="monte_carlo", tolerance=0.3).price,
        truth.value,
        0.3,
        truth.bias + 4 * truth.std_error,
    )
    assert codes(price(wild, product, method="exact", paths=1000)) == ["infinite_variance"]


def test_a_control_with_one_wild_path_is_kept_and_one_that_few_paths_move_is_not():
    common, rare = np.random.default_rng(0).normal(size=4000), np.zeros(4000)
    common[0], rare[1:6] = 60.0, 1.0
    pilot = PilotBlock(np.array([[common], [rare]]), np.array([2 * common + rare]))
    np.testing.assert_allclose(fit_coefficients(lambda stream: pilot, Stream(0)), [[2.0], [0.0]], rtol=1e-3)
