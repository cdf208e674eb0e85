"""Trades on thousands of dates, which tend to those on a continuous schedule."""

import math

import pytest

from saltus.contracts.base import MAX_DATES
from tests.trades import assert_covers, option, price

MARKET = {"spot": 100.0, "rate": 0.03}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma_v": 0.5, "rho": -0.6}
BATES = HESTON | {"type": "bates", "intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.15}
SVCJ = BATES | {"type": "svcj", "variance_jump_mean": 0.05, "jump_correlation": -0.4}


def interest_between(dates):
    """Returns the most that waiting for the next date can cost the holder of a put struck at 100."""
    return -100 * math.expm1(-MARKET["rate"] / dates)


@pytest.mark.parametrize("dates", [2000, *(pytest.param(each, marks=pytest.mark.slow) for each in (5000, MAX_DATES))])
def test_a_bermudan_tends_to_the_american(dates):
    result = price(HESTON, option("bermudan", "put", exercise=dates), market=MARKET)
    assert result.converged
    assert_covers(result.price, 6.61593, 0.01, slack=interest_between(dates))


@pytest.mark.slow
@pytest.mark.parametrize("model", [BATES, SVCJ], ids=lambda model: model["type"])
def test_it_does_so_under_jumps(model):
    american = price(model, option("american", "put"), market=MARKET, tolerance=1e-3).price
    result = price(model, option("bermudan", "put", exercise=5000), market=MARKET)
    assert result.converged
    assert_covers(result.price, american.value, 0.01, slack=american.bias + interest_between(5000))


def test_an_american_is_exercised_on_the_eves_of_many_dividends():
    """So many small dividends are a yield."""
    dividends = [{"time": (count + 0.5) / 1200, "fraction": -math.expm1(-0.08 / 1200)} for count in range(1200)]
    call = option("american")
    with_yield = price(HESTON, call, market=MARKET | {"dividend_yield": 0.08}, tolerance=1e-3).price
    result = price(HESTON, call, market=MARKET | {"dividends": dividends})
    half_a_dividend = 100 * 0.04 / 1200
    assert_covers(result.price, with_yield.value, 0.01, slack=with_yield.bias + half_a_dividend)
