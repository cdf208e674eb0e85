"""Variance swaps whose returns are adjusted for dividends."""

import math

import numpy as np
import pytest

from tests.books import day, shock
from tests.risk.test_report import run
from tests.trades import assert_covers, price, refused_field

MODEL = {"type": "black_scholes", "sigma": 0.2}
SWAP = {"type": "variance_swap", "maturity": 1.0, "observations": 4, "annualisation": 4.0, "strike": 0.0}
ADJUSTED = SWAP | {"amount": 100.0, "dividend_adjusted": True}
MARKET = {"spot": 100.0, "rate": 0.03}


@pytest.mark.parametrize("dividend", [{"amount": 5.0}, {"fraction": 0.05}])
@pytest.mark.parametrize("paid", [{}, {"payment_date": day(6)}])
def test_a_past_drop_by_the_dividend_is_no_variance(dividend, paid):
    closes = {day(0): 100.0, day(1): 100.0, day(2): 95.0, day(3): 95.0, day(4): 95.0}
    market = {"spot": 95.0, "rate": 0.0, "valuation_date": day(4 + len(paid)), "history": closes}
    market["dividends"] = [{"time": day(2)} | dividend]
    swap = ADJUSTED | {"start_date": day(0), "maturity": day(4), "observations": {"every": "1D"}} | paid
    assert price(MODEL, swap, market=market).price.value == pytest.approx(0, abs=1e-12)
    plain = price(MODEL, swap | {"dividend_adjusted": False}, market=market).price.value
    assert plain == pytest.approx(100 * math.log(0.95) ** 2)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_fractions_change_nothing(method):
    market = MARKET | {"dividends": [{"time": time, "fraction": 0.05} for time in (0.1, 0.5, 0.6, 0.7, 1.0)]}
    truth = price(MODEL, SWAP | {"amount": 100.0}, ["delta", "vega"], market=MARKET)
    found = price(MODEL, ADJUSTED, ["delta", "vega"], method, market, tolerance=0.005)
    assert_covers(found.price, truth.price.value, 0.005, slack=1e-9)
    assert_covers(found.greeks["vega"], truth.greeks["vega"].value, 0.1, slack=1e-9)


def test_cash_is_taken_off_the_earlier_price():
    """Against a plain simulation of the escrowed price, with delta by differences on the same paths."""
    times, dividends = np.arange(5) / 4, {0.1: 4.0, 0.6: 8.0}
    escrows = sum(amount * np.exp(-0.03 * (time - times)) * (times < time) for time, amount in dividends.items())
    steps = np.random.default_rng(1).normal((0.03 - 0.02) / 4, 0.1, (1_000_000, 4))
    growth = np.exp(np.pad(steps.cumsum(1), ((0, 0), (1, 0))))

    def paid(spot):
        prices = escrows + (spot - escrows[0]) * growth
        prices[:, 0] = 100.0  # today's close is made
        return 100 * math.exp(-0.03) * (np.log(prices[:, 1:] / (prices[:, :-1] - [4, 0, 8, 0])) ** 2).sum(1)

    listed = [{"time": time, "amount": amount} for time, amount in dividends.items()]
    market = MARKET | {"dividends": listed, "dividend_model": "escrowed"}
    found = price(MODEL, ADJUSTED, ["delta"], market=market, tolerance=0.001)
    for estimate, values in ((found.price, paid(100.0)), (found.greeks["delta"], (paid(100.01) - paid(99.99)) / 0.02)):
        assert_covers(estimate, values.mean(), 0.001, slack=4 * values.std() / 1000)


def test_days_that_pass_over_an_ex_date_add_no_variance():
    market = {"spot": 100.0, "rate": 0.0, "valuation_date": day(0), "dividends": [{"time": day(2), "amount": 5.0}]}
    swap = ADJUSTED | {"maturity": day(4), "observations": {"every": "1D"}}
    (scenario,) = run([swap], MODEL, market, scenarios=[shock("valuation_date", absolute=7)]).scenarios
    assert scenario.value.value == pytest.approx(0, abs=1e-12)


def test_a_dividend_that_is_the_whole_close_is_refused():
    market = MARKET | {
        "valuation_date": day(1),
        "history": {day(0): 4.0},
        "dividends": [{"time": day(1), "amount": 5.0}],
    }
    assert refused_field(MODEL, ADJUSTED | {"start_date": day(0)}, market=market) == "market.dividends"
