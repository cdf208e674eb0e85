import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

import saltus
from saltus.contracts.methods import StickBreaking
from saltus.laws.cache import TableStore
from saltus.methods.multilevel.extremes.levels import StickLevels
from saltus.methods.multilevel.extremes.sticks import ExtremesSetup
from saltus.numerics.random.streams import Stream
from tests.trades import (
    EVERY_GREEK,
    MARKET,
    SET_A,
    SET_B,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    built,
    codes,
    option,
    outputs,
    price,
    touch,
)

FLOATING_PUT = option("lookback", "put", None, monitoring="continuous")


def sticks(**options):
    return {"type": "stick_breaking", **options}


def draws(model, level, blocks=10, seed=0, **options):
    """Axes: fine or coarse; end, extreme or time; path."""
    sampler = StickLevels(ExtremesSetup(built(model), 1.0, 0.02, (), TableStore()), StickBreaking(**options)).sampler(
        level
    )
    return np.dstack([[each[:3] for each in sampler.draw(Stream(seed).branch(k), 1.0)] for k in range(blocks)])


def quantlib(terms, spot=100.0, rate=0.04, dividend=0.015, sigma=0.2, days=360):
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual360())) for r in (dividend, rate)]
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, ql.Actual360()))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, volatility)
    right, exercise = ql.Option.Call if terms["right"] == "call" else ql.Option.Put, ql.EuropeanExercise(today + days)
    if terms["type"] == "barrier":
        kind = getattr(ql.Barrier, terms["direction"].title() + terms["knock"].title())
        trade = ql.BarrierOption(kind, terms["barrier"], 0.0, ql.PlainVanillaPayoff(right, terms["strike"]), exercise)
        trade.setPricingEngine(ql.AnalyticBarrierEngine(process))
    elif terms["strike"] is None:
        trade = ql.ContinuousFloatingLookbackOption(
            terms.get("running_extreme", spot), ql.FloatingTypePayoff(right), exercise
        )
        trade.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(process))
    else:
        payoff = ql.PlainVanillaPayoff(right, terms["strike"])
        trade = ql.ContinuousFixedLookbackOption(terms.get("running_extreme", spot), payoff, exercise)
        trade.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(process))
    return trade.NPV()


@pytest.mark.parametrize(
    "terms",
    [
        barrier("up", "out", "call", "continuous"),
        barrier("down", "in", "put", "continuous"),
        barrier("down", "out", "call", "continuous", barrier=97.0),
        FLOATING_PUT,
        option("lookback", "call", None, monitoring="continuous", running_extreme=92.0),
        option("lookback", "call", 106.0, monitoring="continuous"),
        option("lookback", "put", 104.0, monitoring="continuous"),
    ],
    ids=lambda terms: terms["type"],
)
def test_black_scholes_closed_forms(terms):
    def slope(name, value, h=1e-4):
        return (quantlib(terms, **{name: value + h}) - quantlib(terms, **{name: value - h})) / (2 * h)

    truths = {
        "price": quantlib(terms),
        "delta": slope("spot", 100.0),
        "gamma": (quantlib(terms, 100.01) - 2 * quantlib(terms) + quantlib(terms, 99.99)) / 1e-4,
        "rho": slope("rate", 0.04),
        "dividend_rho": slope("dividend", 0.015),
        "vega": slope("sigma", 0.2),
        "theta": -360 * slope("days", 360, 1),
    }
    result = price("black_scholes", terms, list(truths)[1:], sticks(), paths=600_000)
    assert result.price.bias < 1e-12
    for name, estimate in outputs(result).items():
        assert_covers(
            estimate, truths[name], 0.03 * abs(truths[name]) + 0.3 * (name not in ("price", "delta")) + 0.005, 1e-4
        )


@pytest.mark.parametrize(
    ("model", "options"),
    [("kou", {}), ("merton", {}), ("variance_gamma", {"increments": "exact"}), ("nig", {"increments": "exact"}),
     (SET_A, {"increments": "exact"}), (SET_B, {"increments": "exact"}), ("cgmy", {"cutoff": 1e-3})],
)  # fmt: skip
def test_spitzers_identities(model, options):
    """E[sup X] = ∫ E[X(t)⁺]/t dt, and E[its time] = ∫ P(X(t) > 0) dt. Both are integrated in √t."""
    law = built(model)
    x = np.concatenate([[0], np.geomspace(1e-7, 6, 160)])

    def integrands(root):
        asked = {"model": law.terms, "time": root**2, "points": (x - 0.02 * root**2).tolist()}
        above = 1 - np.array(saltus.distribution(asked).cdf)
        return 2 * integrate.simpson(above, x=x) / root, 2 * above[0] * root

    height, time = integrate.fixed_quad(lambda roots: np.transpose([integrands(root) for root in roots]), 0, 1, n=12)[0]
    _, extremes, times = draws(model, 5 if "increments" in options else 0, 200, **options)[0]
    for sample, truth in ((extremes, height), (times, time)):
        assert abs(sample.mean() - truth) < 4 * stats.sem(sample) < 0.016 * truth


@pytest.mark.parametrize("model", [SET_A, "watanabe"])
def test_jump_by_jump_and_sbg_have_one_law(model):
    slow, fast = (draws(model, 0, seed=count, cutoff=0.001, sticks=count)[0] for count in (0, 6))
    for first, second in zip([*slow, slow[1] - slow[0]], [*fast, fast[1] - fast[0]], strict=True):
        assert stats.ks_2samp(first, second).pvalue > 1e-3


@pytest.mark.parametrize(("model", "increments"), [(SET_A, "gaussian"), (SET_B, "gaussian"), ("nig", "exact")])
def test_a_levels_coarse_sample_has_the_law_of_the_level_below(model, increments):
    coarse, below = draws(model, 2, 20, increments=increments)[1], draws(model, 1, 20, 1, increments=increments)[0]
    for first, second in zip(coarse, below, strict=True):
        assert stats.ks_2samp(first, second).pvalue > 1e-3


@pytest.mark.parametrize(("model", "index"), [(SET_A, 0.66), (SET_B, 1.0781)])
def test_level_variances_decay_as_the_paper_predicts(model, index):
    levels = StickLevels(ExtremesSetup(built(model), 1.0, 0.02, (), TableStore()), StickBreaking())
    cutoffs = np.log([levels.sampler(level).description["cutoff"] for level in (3, 4)])
    variances = np.log([np.diff(draws(model, level, 4)[:, 1], axis=0).var() for level in (3, 4)])
    assert np.diff(variances)[0] / np.diff(cutoffs)[0] == pytest.approx(2 - index, abs=0.2)


@pytest.mark.parametrize("model", ["kou", "variance_gamma", "nig", "cgmy"])
@pytest.mark.parametrize(
    "product", [FLOATING_PUT | {"running_extreme": 105.0}, touch("continuous")], ids=["lookback", "touch"]
)
@pytest.mark.slow
def test_tangents_agree_with_differences_of_another_sampler(model, product):
    ours = price(model, product, EVERY_GREEK, sticks(), paths=200_000)
    other = price(
        model, product, EVERY_GREEK, sticks(increments="exact", estimator="finite_difference"), seed=1, paths=60_000
    )
    near_zero = {"gamma": 0.005, "model.sigma": 0.02, "model.p_up": 0.009, "model.beta": 0.002}
    assert_agree(ours, other, 0.5, near_zero | {"model.sigma": 1.0})
    assert_agree(price(model, product, EVERY_GREEK, seed=2, paths=200_000), ours, 0.5, near_zero)


def test_watanabes_greeks_agree_with_prices_either_side():
    result = price("watanabe", FLOATING_PUT, ["model.c_down"], paths=400_000).greeks["model.c_down"]
    low, high = (price(TYPICAL["watanabe"] | {"c_down": c}, FLOATING_PUT, paths=400_000).price for c in (1.25, 1.75))
    assert_covers(result, 2 * (high.value - low.value), 0.1, slack=12 * high.std_error)


def test_a_single_level_agrees_with_many():
    single, many = (
        price(SET_A, FLOATING_PUT, method=sticks(multilevel=flag), tolerance=0.05) for flag in (False, True)
    )
    assert single.converged
    assert single.price.bias > 0
    assert_agree(single, many, 0.1 / 5.4)


def test_running_out_of_levels_is_not_convergence():
    result = price("nig", FLOATING_PUT, method=sticks(increments="exact", sticks=2), tolerance=0.05)
    assert (result.converged, codes(result)) == (False, ["not_converged"])
    assert_covers(result.price, price("nig", FLOATING_PUT).price.value, 5.0)


@pytest.mark.parametrize("paths", [2, 7, 10_001])
def test_the_levels_share_exactly_the_paths_asked_for(paths):
    assert price("nig", FLOATING_PUT, paths=paths).paths == paths


def test_brownian_drawdown():
    """With no drift in the log, the drawdown is |W|, and the maximum's time has the arcsine law."""
    asked = {"model": TYPICAL["black_scholes"], "horizon": 4, "growth_rate": 0.02, "depths": [0.3], "durations": [1.0]}
    measures = saltus.drawdown(asked | {"ruin_levels": [0.6]}).measures
    first, second = (2 * math.exp(k * k * 0.08) * stats.norm.cdf(-0.4 * k) for k in (1, 2))
    assert_covers(measures.expected_drawdown, 1 - first, 0.0005)
    assert_covers(measures.ulcer_index, 100 * math.sqrt(1 - 2 * first + second), 0.1)
    assert_covers(measures.expected_duration, 2.0, 0.01)
    assert_covers(measures.duration_probabilities[0], 2 / 3, 0.003)
    assert_covers(measures.depth_probabilities[0], 2 * stats.norm.cdf(math.log(0.7) / 0.4), 0.003)
    assert_covers(measures.ruin_probabilities[0], 2 * stats.norm.cdf(math.log(0.6) / 0.4), 0.003)


def test_an_infinite_ulcer_index_is_null():
    model = TYPICAL["kou"] | {"eta_up": 1.9}
    result = saltus.drawdown({"model": model, "horizon": 1, "side": "drawup", "accuracy": {"paths": 1000}})
    assert (result.measures.ulcer_index, codes(result)) == (None, ["infinite_moment", "infinite_variance"])


@pytest.mark.parametrize(
    ("field", "model", "product", "method"),
    [
        ("method.type", "heston", FLOATING_PUT, sticks()),
        ("method.type", "nig", barrier(), sticks()),
        ("method.type", "watanabe", option(), "fourier"),
        ("method.increments", "watanabe", FLOATING_PUT, sticks(increments="exact")),
        ("method.multilevel", "nig", FLOATING_PUT, sticks(multilevel=True, cutoff=0.01)),
        ("method.cutoff", "nig", FLOATING_PUT, sticks(cutoff=1e-12)),
        ("method.estimator", "nig", touch("continuous"), sticks(estimator="pathwise")),
    ],
)
def test_refusals(field, model, product, method):
    with pytest.raises(saltus.InvalidRequest, match=f"^{field}:"):
        price(model, product, ["delta"], method, MARKET)
