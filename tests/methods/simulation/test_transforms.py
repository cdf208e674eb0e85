import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import saltus
from saltus import engine
from saltus.laws import cache, tables
from saltus.laws.law import Law
from saltus.methods.simulation.planning.traits import without_tangent
from saltus.methods.simulation.samplers import wrappers
from tests.trades import (
    EVERY_GREEK,
    MARKET,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    bits,
    built,
    codes,
    codes_but_noise,
    option,
    outputs,
    price,
    request,
)

VG, CGMY, STABLE = (TYPICAL[name] for name in ("variance_gamma", "cgmy", "tempered_stable"))
FIRST_ORDER = [name for name in EVERY_GREEK if name != "gamma"]
GEOMETRIC = option("asian", fixings=[0.5, 1.2, 1.7], maturity=1.7, average="geometric")


def table(estimator="auto", **options):
    return {"type": "transform_table", "estimator": estimator, **options}


def jumps(estimator="auto", **options):
    return {"type": "compound_poisson", "estimator": estimator, **options}


def ou(driver, mean_reversion=1.5):
    return {"type": "levy_ou", "mean_reversion": mean_reversion, "driver": driver}


@pytest.mark.parametrize("y", [0.0, 1e-9, 0.5, 0.9, 1 - 1e-9, 1.0, 1 + 1e-9, 1.6])
def test_cgmy_exponent_is_the_integral_over_its_jumps(y):
    def side(s, rate):
        def integrand(x):
            return 0.4 * (np.expm1(s * x) - s * np.expm1(x)) * x ** (-1 - y) * np.exp(-rate * x)

        return integrate.quad(lambda t: 4 * t**3 * integrand(t**4), 1e-3, 2, complex_func=True, epsabs=1e-11)[0]

    model, s = built(CGMY | {"y": y, "g": 1e5}), 0.7 + 9j
    downward = built(CGMY | {"y": y, "g": 1e5}).sides()[1]
    ours = model.exponent(s) - downward.exponent(-s) - s * (model.exponent(1.0) - downward.exponent(-1.0))
    assert ours == pytest.approx(side(s, 13.0), rel=1e-9 if y < 1.5 else 1e-4)


def test_cgmy_at_zero_is_variance_gamma():
    up, down = built(VG).jump_scales()
    twin = {"type": "cgmy", "c": 1 / VG["nu"], "g": 1 / float(down), "m": 1 / float(up), "y": 0.0}
    trade = option(maturity=0.02), ["delta", "gamma"]
    assert_agree(price(twin, *trade), price(VG, *trade), 1e-8)


@pytest.mark.parametrize("rate", [0.0, 2.0, 300.0])
def test_a_gaussian_ou_is_black_scholes(rate):
    volatility = 0.2 * math.sqrt(special.exprel(-2 * rate))
    assert price(ou(TYPICAL["black_scholes"], rate), option()).implied_volatility == pytest.approx(volatility, 1e-10)


@pytest.mark.parametrize(
    ("model", "time"),
    [(VG, 1 / 52), (VG, 1 / 365), (CGMY, 1 / 365), (CGMY | {"y": 0.1}, 1 / 52), (CGMY | {"y": 1.9}, 5), ("merton", 0.01),
     (STABLE | {"c_down": 0.0}, 0.1), (STABLE | {"alpha_down": 1.0, "c_up": 0.0}, 0.02), (ou(VG), 0.05), (VG, 30)],
)  # fmt: skip
def test_a_table_has_the_laws_moments_and_their_slopes(model, time):
    law = Law(built(model), time)
    rows = tables.normal_table(law, 0)
    z = np.linspace(-tables.MAX_NORMAL, tables.MAX_NORMAL, rows.shape[1])
    weights, x = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), rows[tables.QUANTILE]
    (mean, *mean_slopes), (variance, *variance_slopes) = law.mean_and_variance
    assert (np.diff(x) >= 0).all()
    assert weights @ x == pytest.approx(mean, abs=2e-6 * law.deviation)
    assert weights @ (x - mean) ** 2 == pytest.approx(variance, rel=2e-5)
    for k, name in enumerate(law.wrt):
        if name not in without_tangent(law.model) and not np.isclose(variance_slopes[k], 0):
            tangent, size = rows[tables.tangent_row(k)], abs(variance_slopes[k]) / law.deviation + abs(mean_slopes[k])
            assert weights @ tangent == pytest.approx(mean_slopes[k], abs=1e-4 * size)
            assert weights @ (2 * (x - mean) * tangent) == pytest.approx(
                variance_slopes[k], abs=2e-4 * size * law.deviation
            )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cgmy", "tempered_stable", "levy_ou", "kou", "variance_gamma"])
@pytest.mark.parametrize("estimator", ["auto", "likelihood_ratio", "finite_difference"])
def test_table_estimators_agree_with_fourier(model, estimator):
    result = price(model, GEOMETRIC, EVERY_GREEK, table(estimator), paths=200_000)
    assert_agree(result, price(model, GEOMETRIC, EVERY_GREEK), 0.12, {"model.sigma": 0.004})


@pytest.mark.parametrize("model", [VG, CGMY | {"y": 0.2}, ou(CGMY)])
def test_sharply_peaked_steps(model):
    product = option("asian", fixings=13, maturity=0.25, average="geometric")
    result = price(model, product, EVERY_GREEK, table(), paths=200_000)
    assert_agree(result, price(model, product, EVERY_GREEK), 0.06)


@pytest.mark.slow
def test_a_weekly_barrier_from_tables_agrees_with_the_exact_sampler():
    trade = VG, barrier(monitoring=26, maturity=0.5), ["delta", "gamma"]
    assert_agree(
        price(*trade, table(), paths=600_000), price(*trade, "monte_carlo", paths=50_000), 0.2, {"gamma": 0.008}
    )


def test_a_pinned_table_converges_at_the_papers_rates():
    """Their Tables 3 and 4: each row has √10 times the truncation and 1/√10 the step. No sampling is needed."""
    law, errors = Law(built(VG | {"nu": 1.0}), 1.0), []
    truth = price(VG | {"nu": 1.0}, option(), ["delta"], market={"spot": 100, "rate": 0.05})
    for truncation, step in ((20, 0.05), (63.25, 0.0158), (200, 0.005), (632.5, 0.00158)):
        rows = tables.uniform_table(law, step, truncation)
        x = rows[tables.QUANTILE][:-1, None] + step * np.linspace(0.01, 0.99, 50) + 0.05 - law.model.exponent(1.0)
        values = np.diff(rows[tables.CDF]) * math.exp(-0.05) * 100 * np.maximum(np.expm1(x), 0).mean(1)
        delta = values @ rows[tables.SHIFT_SCORE][:-1] / 100
        errors.append([abs(values.sum() - truth.price.value), abs(delta - truth.greeks["delta"].value)])
    price_order, delta_order = -np.polyfit(np.arange(4) / 2, np.log10(errors), 1)[0]
    assert price_order > 1.7
    assert delta_order > 0.9


def test_a_pinned_table_is_sampled_as_it_stands():
    law = Law(built(VG), 1.0)
    rows = tables.uniform_table(law, 0.2, 15.0)
    x = rows[tables.QUANTILE][:-1, None] + 0.2 * np.linspace(0.001, 0.999, 500) + 0.025 - law.model.exponent(1.0)
    limit = np.diff(rows[tables.CDF]) @ np.maximum(np.expm1(x), 0).mean(1) * 100 * math.exp(-0.04)
    result = price(VG, option(), method=table(grid_step=0.2, truncation=15.0), paths=1_000_000)
    assert (result.price.bias, codes(result)) == (None, ["bias_not_estimated"])
    assert (
        abs(result.price.value - limit) < 4 * result.price.std_error < abs(limit - price(VG, option()).price.value) / 3
    )


class Shelf(dict):
    def put(self, key, value):
        self[key] = value


def test_tables_are_shared_and_a_damaged_one_is_rebuilt():
    shelf, model = Shelf(), CGMY | {"c": 0.4321}

    def run(product):
        cache._local.clear()
        return saltus.price(request(model, product, ["delta"], table(), paths=1000), cache=shelf)

    first, other = run(option("asian", fixings=12)), run(barrier(monitoring=6, maturity=0.5, strike=90.0))
    assert (first.diagnostics["tables_built"], other.diagnostics["tables_built"]) == (len(shelf), 0)
    key = next(iter(shelf))
    shelf[key] = shelf[key][:-9] + bytes(9)[:-1] + b"1"
    again = run(option("asian", fixings=12))
    assert again.diagnostics["tables_built"] == 1
    assert bits(again) == bits(first)


@pytest.mark.parametrize("model", ["cgmy", "variance_gamma", "nig", "kou", "merton"])
@pytest.mark.parametrize("estimator", ["auto", "pathwise_truncated_density", "combined", "likelihood_ratio"])
@pytest.mark.slow
def test_compound_poisson_chooses_a_cutoff_that_is_fine_enough(model, estimator):
    greeks = EVERY_GREEK if estimator == "auto" else FIRST_ORDER
    result = price(model, option(), greeks, jumps(estimator), paths=100_000)
    assert_agree(result, price(model, option(), greeks), 0.3, {"model.intensity": 0.2, "model.nu": 0.2})


def test_the_bias_of_an_uncorrected_cutoff_is_reported():
    result = price("nig", option(), ["model.delta"], jumps(normal_correction=False), tolerance=0.2)
    for name, truth in outputs(price("nig", option(), ["model.delta"])).items():
        assert_covers(outputs(result)[name], truth.value, 0.05 * truth.value)
    assert result.price.bias > 0.01


@pytest.mark.parametrize(
    ("method", "error"),
    [
        (jumps("pathwise", normal_correction=False), -18.27),
        (jumps("pathwise"), 1.84),
        (jumps("pathwise_truncated_density", small_jump_density=0.5), 0.45),
        (jumps("combined"), 1.26),
        (jumps("likelihood_ratio", normal_correction=False), -4.67),
    ],
)
def test_compound_poisson_against_the_papers_table_7(method, error):
    market = {"spot": 100, "rate": 0.05}
    vega = price(VG | {"nu": 1.0}, option(), ["vega"], method | {"epsilon": 0.25}, market, paths=2_000_000).greeks[
        "vega"
    ]
    assert abs(vega.value - 23.04 - error) < 4 * math.hypot(vega.std_error, 0.07) < 0.7


@pytest.mark.parametrize("method", ["exact", "transform_table"])
@pytest.mark.parametrize("estimator", ["saddlepoint_1", "saddlepoint_2"])
def test_a_saddlepoint_score_is_exact_for_a_normal_law(method, estimator):
    model = TYPICAL["black_scholes"] if method == "exact" else ou(TYPICAL["black_scholes"])
    result = price(model, GEOMETRIC, FIRST_ORDER, {"type": method, "estimator": estimator}, paths=100_000)
    assert codes_but_noise(result) == ["bias_not_estimated"]
    for name, truth in outputs(price(model, GEOMETRIC, FIRST_ORDER)).items():
        estimate = outputs(result)[name]
        assert abs(estimate.value - truth.value) < 4 * estimate.std_error < 0.2 * abs(truth.value)


def test_steps_that_differ_by_rounding_share_a_saddlepoint(monkeypatch):
    lengths, saddlepoint = [], wrappers.Saddlepoint

    def counted(law, order):
        lengths.append(law.time)
        return saddlepoint(law, order)

    monkeypatch.setattr(wrappers, "Saddlepoint", counted)
    asian = option("asian", fixings=[0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1.0])
    price("nig", asian, ["model.alpha"], {"type": "exact", "estimator": "saddlepoint_1"}, paths=100)
    assert lengths == [0.1, 0.3]


def test_the_limit_on_tables_counts_those_that_would_be_built():
    steps = 1e-3 + 2e-14 * np.arange(600)  # they agree to 10 decimals, but not to 12 significant digits
    body = request("nig", option("asian", fixings=[*steps.cumsum().tolist(), 1.0]), method=table(), paths=100)
    with pytest.raises(saltus.InvalidRequest, match="at most 500"):
        engine.computation(saltus.PriceRequest.parse(body))


def test_the_distribution_of_nig():
    points, gamma = np.array([-2.0, -0.45, 0.0, 0.01, 0.3, 1.0]), math.sqrt(200)

    def law(delta):
        drift = -0.1 * delta * (gamma - math.sqrt(209))
        return stats.norminvgauss(1.5 * delta, -0.5 * delta, drift, 0.1 * delta)

    asked = {"model": TYPICAL["nig"], "time": 0.1, "points": points.tolist(), "scores": ["model.delta"]}
    result = saltus.distribution(asked)
    np.testing.assert_allclose(result.cdf, law(0.5).cdf(points), atol=1e-7)
    np.testing.assert_allclose(result.density, law(0.5).pdf(points), 1e-6)
    scores = (law(0.50001).logpdf(points) - law(0.49999).logpdf(points)) / 2e-5
    np.testing.assert_allclose(result.scores["model.delta"], scores, 1e-5)
    assert result.cdf_bias < 1e-8


@pytest.mark.parametrize("model", ["nig", "cgmy", "heston", "levy_ou"])
@pytest.mark.slow
def test_saddlepoint_scores_differentiate_their_density_and_the_second_is_closer(model):
    name, asked = next(iter(built(model).parameters())), {"time": 3.0, "points": [-0.25, -0.1, 0.1, 0.2]}
    exact, misses = np.array(saltus.distribution(asked | {"model": TYPICAL[model]}).density), []
    for method in ("saddlepoint_1", "saddlepoint_2"):
        low, mid, high = (
            saltus.distribution(
                asked
                | {"model": TYPICAL[model] | {name: TYPICAL[model][name] + h}, "method": method, "scores": ["model.*"]}
            )
            for h in (-1e-3, 0, 1e-3)
        )
        np.testing.assert_allclose(
            mid.scores[f"model.{name}"], np.log(np.divide(high.density, low.density)) / 2e-3, 0.01, 1e-3
        )
        misses.append(np.abs(mid.density / exact - 1).mean())
    assert misses[1] < misses[0] < 0.4


@pytest.mark.parametrize("model", TYPICAL)
def test_paths_start_at_the_spot_and_average_to_the_forward(model):
    result = saltus.paths({"market": MARKET, "model": TYPICAL[model], "times": [0, 0.3, 2.0], "paths": 20_000})
    prices = np.array(result.prices)
    assert (prices[:, 0] == 100).all()
    assert (np.abs(prices[:, 1:].mean(0) - 100 * np.exp([0.0075, 0.05])) < 4 * stats.sem(prices[:, 1:])).all()
    assert stats.sem(prices).max() < 0.5


@pytest.mark.parametrize(
    ("field", "model", "product", "greeks", "method"),
    [
        ("method.estimator", VG, option("digital"), ["vega"], table("saddlepoint_1")),
        ("method.estimator", VG, option(maturity=0.01), ["vega"], table("saddlepoint_2")),
        ("method.estimator", VG, option(maturity=0.1), ["delta"], table("likelihood_ratio")),
        ("method.estimator", VG, option("digital"), ["delta"], jumps("likelihood_ratio", normal_correction=False)),
        ("method.grid_step", VG, option(), [], table(grid_step=1e-8)),
        ("method.truncation", VG, option(), [], table(truncation=1e8)),
        ("method.epsilon", "nig", option(), [], jumps(epsilon=1e-8)),
        ("method.small_jump_density", VG, option(), [], jumps(small_jump_density=0.5)),
        (
            "method.small_jump_density",
            VG,
            option(),
            [],
            jumps("pathwise_truncated_density", epsilon=0.1, small_jump_density=1e4),
        ),
        ("method.type", "levy_ou", option(), [], jumps()),
        ("method.type", "heston", option(), [], table()),
        ("model.driver.nu", ou(VG | {"nu": -1.0}), option(), [], "auto"),
    ],
)
def test_refusals(field, model, product, greeks, method):
    with pytest.raises(saltus.InvalidRequest, match=f"^{field}:"):
        price(model, product, greeks, method)
