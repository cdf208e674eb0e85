import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import saltus
from saltus.contracts.methods import BroadieKaya
from saltus.methods.simulation.samplers.base import SamplerSpec
from saltus.methods.simulation.samplers.heston.broadie_kaya import BroadieKayaSampler
from saltus.numerics.random.streams import Stream
from tests.trades import (
    EVERY_GREEK,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    built,
    codes_but_noise,
    forward_start,
    option,
    outputs,
    price,
)

FAMILY = ["heston", "bates", "svcj"]
GEOMETRIC = option("asian", fixings=[0.1, 0.7, 0.8], average="geometric")


def heston(v0, kappa, theta, sigma_v, rho):
    return {"type": "heston", "v0": v0, "kappa": kappa, "theta": theta, "sigma_v": sigma_v, "rho": rho}


FELLER = heston(0.04, 0.5, 0.04, 1.0, -0.9)


def named(estimator, **options):
    return {"type": "broadie_kaya", "estimator": estimator, **options}


@pytest.mark.parametrize("days", [1, 200, 30 * 360])
@pytest.mark.parametrize("strike", [60.0, 101.0, 180.0])
@pytest.mark.parametrize(
    "model",
    [FELLER, heston(0.01, 6.0, 0.02, 0.6, -0.999), heston(0.2, 0.3, 0.05, 1.5, 0.95), heston(0.04, 0.5, 0.09, 1, 0.5)],
)
def test_fourier_against_quantlib(model, strike, days):
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual360())) for r in (0.04, 0.015))
    process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100)), *list(model.values())[1:])
    peer = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + days))
    engine = ql.AnalyticHestonEngine
    rule = ql.FourierIntegration.expSinh(1e-12)
    peer.setPricingEngine(engine(ql.HestonModel(process), engine.AngledContour, rule))
    assert_covers(price(model, option("european", "put", strike, days / 360)).price, peer.NPV(), 1e-7, slack=1e-8)


@pytest.mark.parametrize("sigma_v", [0.0, 1e-9])
def test_no_volatility_of_variance_is_black_scholes(sigma_v):
    variance = 0.04 + 0.05 * -math.expm1(-1.5) / 1.5
    truth = price({"type": "black_scholes", "sigma": variance**0.5}, option()).price.value
    model = heston(0.09, 1.5, 0.04, sigma_v, -0.7)
    assert_covers(price(model, option()).price, truth, 1e-9, slack=10 * sigma_v)
    simulated = price(model, option(), EVERY_GREEK, "monte_carlo", paths=100_000)
    assert_agree(simulated, price(model, option(), EVERY_GREEK), 0.1, {"model.sigma_v": 0.2, "model.rho": 0.05})


@settings(max_examples=40)
@given(st.floats(0.1, 8), st.floats(0, 2), st.floats(-1, 1), st.floats(-3, 1.5), st.floats(0, 1), st.floats(-12, 12))
def test_the_transform_of_two_steps_solves_its_riccati_equations(kappa, sigma, rho, link, real, imaginary):
    p = TYPICAL["svcj"] | {
        "kappa": kappa,
        "sigma_v": sigma,
        "rho": rho,
        "jump_correlation": link,
        "variance_jump_mean": 0.4,
    }
    loads, steps, state = [1.0, complex(real, imaginary)], [0.6, 4.0], [0j, 0j]
    for s, step in zip(loads[::-1], steps[::-1], strict=True):

        def slopes(_, state, s=s):
            b = state[1]
            jump = np.exp(p["jump_mean"] * s + (p["jump_std"] * s) ** 2 / 2) / (1 - 0.4 * (link * s + b)) - 1
            return kappa * p["theta"] * b + 0.5 * jump, (s * s - s) / 2 - (kappa - rho * sigma * s) * b + (
                sigma * b
            ) ** 2 / 2

        state = integrate.solve_ivp(slopes, (0, step), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    ours = built(p).cumulant(np.array(loads)[:, None], np.array(steps))[0]
    assert ours == pytest.approx(state[0] + p["v0"] * state[1], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("model", FAMILY)
@pytest.mark.parametrize("estimator", ["auto", "likelihood_ratio", "lr_pathwise", "pathwise_lr", "finite_difference"])
def test_every_estimator_agrees_with_fourier(model, estimator):
    result = price(model, GEOMETRIC, EVERY_GREEK, named(estimator), paths=20_000 if "diff" in estimator else 100_000)
    assert_agree(
        result, price(model, GEOMETRIC, EVERY_GREEK), 0.3, {"model.rho": 0.2, "model.sigma_v": 0.2, "model.kappa": 0.02}
    )


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (FELLER, option(maturity=10.0)),
        (FELLER, option("digital", maturity=0.1)),
        (heston(0.05, 3.0, 0.04, 0.12, -0.8), option()),
        (heston(0.04, 2.0, 0.04, 0.3, -0.5), option("asian", fixings=12, maturity=0.25, average="geometric")),
        (heston(0.0, 2.0, 0.06, 0.5, -1.0), option(strike=110.0)),
        (heston(0.04, 1.5, 0.04, 1.2, 0.4), option(strike=250.0, maturity=30.0)),
        (TYPICAL["svcj"] | {"intensity": 3.0}, option("digital", "put")),
        (TYPICAL["svcj"] | {"intensity": 0.0}, option()),
    ],
)
@pytest.mark.slow
def test_monte_carlo_gives_every_greek(model, product):
    greeks = [*EVERY_GREEK, "vega"]
    result = price(model, product, greeks, "monte_carlo", paths=500_000)
    assert not codes_but_noise(result)
    assert_agree(result, price(model, product, greeks), 0.15, {"model.sigma_v": 0.09, "model.rho": 0.02, "vega": 0.001})


def test_barrier_against_the_papers_table_4():
    model, market = heston(0.010201, 6.21, 0.019, 0.61, -0.7), {"spot": 100, "rate": 0.0319}
    result = price(model, barrier(monitoring=4), ["delta", "gamma", "rho"], market=market, paths=100_000)
    published = {
        "price": (5.0481, 0.0291),
        "delta": (0.2499, 0.0029),
        "gamma": (-0.0605, 0.0017),
        "rho": (21.0779, 0.1955),
    }
    for name, (value, error) in published.items():
        assert_covers(outputs(result)[name], value, error, slack=3 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "time"), [(FELLER, 5.0), (TYPICAL["heston"], 0.5), (heston(0.04, 2, 0.05, 0.05, 0), 0.01)]
)
def test_both_integrated_variances_have_the_exact_law(model, time):
    v0, kappa, theta, sigma = (model[name] for name in ("v0", "kappa", "theta", "sigma_v"))

    def covariance(s, t):
        decay = math.exp(-kappa * s)
        return sigma**2 / kappa * (1 - decay) * (v0 * decay + theta * (1 - decay) / 2) * math.exp(-kappa * (t - s))

    mean = theta * time + (v0 - theta) * -math.expm1(-kappa * time) / kappa
    variance = 2 * integrate.dblquad(covariance, 0, time, 0, lambda t: t, epsabs=0)[0]
    samples = []
    for seed, (way, paths) in enumerate([("gamma_expansion", 100_000), ("inversion", 10_000)]):
        spec = SamplerSpec(BroadieKaya(integrated_variance=way), np.array([time]), lanes=paths)
        x = BroadieKayaSampler(built(model), spec).draw(Stream(seed)).deviation[0] ** 2 / (1 - model["rho"] ** 2)
        for sample, truth in ((x, mean), ((x - mean) ** 2, variance)):
            assert abs(sample.mean() - truth) < 4 * stats.sem(sample) < 0.6 * truth
        samples.append(x)
    assert stats.ks_2samp(*samples).pvalue > 1e-3


def test_the_reported_bias_covers_too_few_terms(monkeypatch):
    monkeypatch.setattr("saltus.methods.simulation.samplers.heston.broadie_kaya._TERMS", (0,))
    trade = FELLER, option(strike=130.0, maturity=10.0), ["delta"]
    result = price(*trade, "monte_carlo", paths=1_000_000)
    for name, truth in outputs(price(*trade)).items():
        estimate = outputs(result)[name]
        assert abs(estimate.value - truth.value) > 4 * estimate.std_error
        assert_covers(estimate, truth.value, 0.05 * truth.value)


def test_inner_paths_take_their_error_from_the_outer_paths():
    method = named("likelihood_ratio", inner_paths=20)
    results = [price("heston", option(), ["delta"], method, seed=seed, paths=2000) for seed in range(60)]
    spread = np.std([result.price.value for result in results], ddof=1)
    assert spread == pytest.approx(np.mean([result.price.std_error for result in results]), rel=0.3)
    single = price("heston", option(), ["delta"], named("likelihood_ratio"), paths=2000)
    assert results[0].greeks["delta"].std_error < 0.7 * single.greeks["delta"].std_error


@pytest.mark.parametrize("model", [*FAMILY, FELLER])
def test_the_reset_formula(model):
    result = price(model, forward_start(), [*EVERY_GREEK, "vega"], named("reset_formula"), paths=50_000)
    assert_agree(result, price(model, forward_start(), [*EVERY_GREEK, "vega"]), 0.1, {"theta": 0.02})
    assert (
        result.price.std_error
        < 0.7 * price(model, forward_start(), [], named("pathwise"), paths=50_000).price.std_error
    )


@pytest.mark.parametrize(
    ("model", "product", "greeks", "method"),
    [
        ("heston", option(), [], named("reset_formula")),
        ("heston", option(), ["model.kappa"], named("pathwise", integrated_variance="inversion")),
        (heston(0.04, 1, 0.04, 0.3, 1.0), option(), ["delta"], named("likelihood_ratio")),
        ("heston", option(), [], "exact"),
        ("nig", option(), [], "broadie_kaya"),
    ],
)
def test_refusals(model, product, greeks, method):
    with pytest.raises(saltus.InvalidRequest, match=r"^method\."):
        price(model, product, greeks, method)


def test_a_run_to_a_tolerance_on_many_dates_takes_controls_unless_it_is_told_not_to():
    def run(fixings, accuracy, **options):
        return price("heston", option("asian", fixings=fixings), method={"type": "broadie_kaya", **options}, **accuracy)

    controlled, plain = run(52, {"tolerance": 0.05}), run(52, {"tolerance": 0.05}, control_variate=False)
    others = run(52, {"paths": 500}), run(12, {"tolerance": 0.5})
    assert [each.method.control_variate for each in (controlled, plain, *others)] == [True, False, False, False]
    assert controlled.price.std_error < plain.price.std_error / 4
    assert_agree(controlled, plain, 0.02)
    assert run(52, {"tolerance": 0.05}, **controlled.method.model_dump()).price == controlled.price
