import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from tests.trades import EVERY_GREEK, INVERTIBLE, MARKET, TYPICAL, assert_covers, forward_start, option, outputs, price

DAY = 1 / 365
GRID = [(maturity, strike) for maturity in (DAY, 0.3, 30.0) for strike in (25.0, 97.0, 100.5, 400.0)]


def black(forward, strike, variance):
    """An undiscounted put, and its cash digital."""
    d = (np.log(strike / forward) + variance / 2) / np.sqrt(variance)
    return np.array([strike * stats.norm.cdf(d) - forward * stats.norm.cdf(d - np.sqrt(variance)), stats.norm.cdf(d)])


def assert_puts(model, maturity, strike, undiscounted):
    for kind, truth, scale in zip(("european", "digital"), undiscounted, (100, 1), strict=True):
        result = price(model, option(kind, "put", strike, maturity), method="fourier")
        assert_covers(result.price, math.exp(-0.04 * maturity) * truth, 1e-9 * scale, slack=2e-11 * scale)


@pytest.mark.parametrize(("maturity", "strike"), GRID)
@pytest.mark.parametrize("right", ["call", "put"])
def test_black_scholes_against_quantlib(maturity, strike, right):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    peer = ql.BlackCalculator(payoff, 100 * math.exp(0.025 * maturity), 0.2 * maturity**0.5, math.exp(-0.04 * maturity))
    truths = {
        "price": peer.value(),
        "delta": peer.delta(100),
        "gamma": peer.gamma(100),
        "vega": peer.vega(maturity),
        "rho": peer.rho(maturity),
        "dividend_rho": peer.dividendRho(maturity),
        "theta": peer.theta(100, maturity),
    }
    result = price("black_scholes", option(right=right, strike=strike, maturity=maturity), list(truths)[1:])
    for name, estimate in outputs(result).items():
        assert_covers(estimate, truths[name], 1e-7, slack=1e-11)


@pytest.mark.parametrize(("maturity", "strike"), GRID)
@pytest.mark.parametrize(
    "jumps",
    [{}, {"sigma": 0.01, "intensity": 60.0, "jump_mean": -0.05, "jump_std": 0.0}, {"sigma": 1e-4, "jump_std": 0.01}],
)
def test_merton_against_its_series(maturity, strike, jumps):
    model = TYPICAL["merton"] | jumps
    n, growth = np.arange(4000), model["jump_mean"] + model["jump_std"] ** 2 / 2
    forwards = 100 * np.exp((0.025 - model["intensity"] * math.expm1(growth)) * maturity + n * growth)
    values = black(forwards, strike, model["sigma"] ** 2 * maturity + n * model["jump_std"] ** 2)
    assert_puts(model, maturity, strike, values @ stats.poisson.pmf(n, model["intensity"] * maturity))


@pytest.mark.parametrize(("maturity", "strike"), GRID)
def test_variance_gamma_against_the_clock_integral(maturity, strike):
    sigma, nu, theta = 0.2, 0.25, -0.15
    centre = 100 * math.exp((0.025 + math.log(1 - nu * (theta + sigma**2 / 2)) / nu) * maturity)
    shape, still = maturity / nu, black(centre, strike, 1e-300)

    def excess(log_clock):
        clock = math.exp(log_clock)
        value = black(centre * math.exp((theta + sigma**2 / 2) * clock), strike, sigma**2 * clock)
        return (value - still) * clock * stats.gamma.pdf(clock, shape, scale=nu)

    moving = integrate.quad_vec(excess, -30, 5, epsabs=1e-12, epsrel=1e-13, points=[-8, 0, 3, 4])[0]
    assert_puts("variance_gamma", maturity, strike, still + moving)


@pytest.mark.parametrize(("maturity", "strike"), [(DAY, 99.0), (1.0, 60.0), (1.0, 130.0), (10.0, 100.0)])
def test_nig_against_its_density(maturity, strike):
    alpha, beta, delta = 15.0, -5.0, 0.5 * maturity
    drift = 0.025 * maturity - delta * (math.sqrt(alpha**2 - beta**2) - math.sqrt(alpha**2 - (beta + 1) ** 2))
    law = stats.norminvgauss(alpha * delta, beta * delta, math.log(100) + drift, delta)
    truth = integrate.quad_vec(
        lambda x: np.array([strike - math.exp(x), 1]) * law.pdf(x), -8, math.log(strike), epsabs=1e-12, epsrel=1e-13
    )[0]
    assert_puts("nig", maturity, strike, truth)


def moved(model, product, name, h):
    market, product = dict(MARKET), dict(product)
    if name.startswith("model."):
        *outer, parameter = name.split(".")[1:]
        inner = model[outer[0]] if outer else model
        inner = inner | {parameter: abs(inner[parameter] + h) if parameter == "sigma" else inner[parameter] + h}
        model = model | {outer[0]: inner} if outer else inner
    elif name == "theta":
        for field in {"maturity", "reset", "fixings"} & product.keys():
            product[field] = (np.array(product[field]) - h).tolist()
    else:
        market[{"rho": "rate", "dividend_rho": "dividend_yield"}.get(name, "spot")] += h
    return outputs(price(model, product, ["delta"], "fourier", market))["delta" if name == "gamma" else "price"].value


@pytest.mark.parametrize("model", INVERTIBLE)
@pytest.mark.parametrize(
    "product",
    [
        option(),
        option("digital", "put", 93.0, pays="asset", amount=2.0),
        forward_start("put"),
        option("asian", fixings=[0.3, 0.55, 0.9], average="geometric", past_fixings=[104.0]),
    ],
    ids=lambda product: product["type"],
)
def test_greeks_are_the_derivatives_of_the_price(model, product):
    for name, greek in price(model, product, EVERY_GREEK, "fourier").greeks.items():
        up, down = (moved(TYPICAL[model], product, name, h) for h in (2e-6, -2e-6))
        assert greek.value == pytest.approx((up - down) / 4e-6, rel=2e-6, abs=2e-6), name


@given(st.sampled_from(INVERTIBLE), st.floats(-6, 3.4), st.floats(-1.5, 1.5))
def test_parity_bounds_and_monotonicity(model, log_maturity, log_moneyness):
    maturity, strike = math.exp(log_maturity), 100 * math.exp(log_moneyness)
    call, put, higher = (
        price(model, option(right=right, strike=strike * scale, maturity=maturity)).price
        for right, scale in (("call", 1), ("put", 1), ("call", 1.01))
    )
    asset, cash = 100 * math.exp(-0.015 * maturity), strike * math.exp(-0.04 * maturity)
    assert call.bias < 1e-7
    assert call.value - put.value == pytest.approx(asset - cash, abs=call.bias + put.bias + 1e-12)
    assert max(asset - cash, 0) - call.bias - 1e-12 <= call.value <= asset
    assert higher.value <= call.value + call.bias + higher.bias


@pytest.mark.parametrize(("maturity", "strike"), [(DAY, 104.0), (1.0, 55.0), (1.0, 900.0), (30.0, 100.0)])
def test_implied_volatility_recovers_sigma(maturity, strike):
    assert price("black_scholes", option(strike=strike, maturity=maturity)).implied_volatility == pytest.approx(0.2)


def test_no_implied_volatility_without_time_value():
    assert price("black_scholes", option(strike=20.0, maturity=DAY)).implied_volatility is None
    assert price("black_scholes", option("digital")).implied_volatility is None


def test_an_infinite_gamma_is_not_reported_as_converged():
    model = {"type": "variance_gamma", "sigma": 0.2, "nu": 1.0, "theta": -0.02}  # the density's pole is at the strike
    market = {"spot": 100, "rate": 0}
    result = price(model, option(maturity=0.1), ["gamma"], market=market, greek_tolerances={"gamma": 1.0})
    assert result.price.bias < 1e-7
    assert not result.converged


@pytest.mark.parametrize(
    ("alpha", "beta", "delta", "time"), [(0.3, -0.8, 0.7, 1.0), (0.4, -1.5, 0.35, 0.05), (2.0, -1.0, 0.1, 3.0)]
)
def test_meixner_against_its_density(alpha, beta, delta, time):
    d, rate = delta * time, MARKET["rate"]
    centre = (
        100
        * math.exp((rate - MARKET["dividend_yield"]) * time)
        * (math.cos((alpha + beta) / 2) / math.cos(beta / 2)) ** (2 * d)
    )

    def paid(x):
        log = (
            2 * d * math.log(2 * math.cos(beta / 2)) + beta * x / alpha + 2 * special.loggamma(d + 1j * x / alpha).real
        )
        return (95 - centre * math.exp(x)) * math.exp(log) / (2 * alpha * math.pi * math.gamma(2 * d))

    truth = (
        math.exp(-rate * time)
        * integrate.quad(paid, -60, math.log(95 / centre), points=[-5, -1], epsabs=1e-11, limit=500)[0]
    )
    model = {"type": "meixner", "alpha": alpha, "beta": beta, "delta": delta}
    assert_covers(price(model, option(right="put", strike=95.0, maturity=time)).price, truth, 1e-7, 1e-8)
