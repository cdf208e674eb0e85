"""Variance gamma steps whose sharp peak drifts by far less than a cell, and so lands beside the last date's extreme."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from tests.trades import price

SIGMA, NU, THETA = 0.2, 0.45, -0.03
MODEL = {"type": "variance_gamma", "sigma": SIGMA, "nu": NU, "theta": THETA}
CONVEXITY = -math.log(1 - THETA * NU - SIGMA**2 * NU / 2) / NU
RATE, DATES = 0.02, 12


def mean_gain(drift, time):
    """E[max(S/spot, 1)], as Black's formula over the quantiles of the gamma clock."""

    def on_clock(quantile):
        clock = NU * special.gammaincinv(time / NU, quantile)
        mean, deviation = drift * time + THETA * clock, SIGMA * math.sqrt(clock) + 1e-300
        above = math.exp(mean + deviation**2 / 2) * special.ndtr(mean / deviation + deviation)
        return above + special.ndtr(-mean / deviation)

    return integrate.quad(on_clock, 0, 1, epsabs=1e-11, epsrel=0, limit=200)[0]


def floating_put(drift):
    """A new one-year lookback, by Spitzer's (1956) identity."""
    gains, maxima = np.array([mean_gain(drift, date / DATES) for date in range(DATES, 0, -1)]), np.ones(DATES + 1)
    for date in range(1, DATES + 1):
        maxima[date] = gains[-date:] @ maxima[:date] / date
    return 100 * math.exp(-RATE) * (maxima[-1] - math.exp(drift + CONVEXITY))


@pytest.mark.parametrize("drift", [-1e-3, -2e-4, 2e-4, 1e-3, 1e-2])
def test_a_greek_that_moves_the_peak_against_spitzers_identity(drift):
    market = {"spot": 100.0, "rate": RATE, "dividend_yield": RATE - CONVEXITY - drift}
    lookback = {"type": "lookback", "right": "put", "maturity": 1.0, "monitoring": DATES}
    result = price(MODEL, lookback, ["dividend_rho"], "recursion", market=market)
    greek, truth = result.greeks["dividend_rho"], (floating_put(drift - 1e-5) - floating_put(drift + 1e-5)) / 2e-5
    assert abs(result.price.value - floating_put(drift)) <= result.price.bias
    assert abs(greek.value - truth) <= greek.bias < 0.01 * abs(truth)
