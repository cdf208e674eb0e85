"""Deterministic values for continuous monitoring, found without the library's own methods for it."""

import math

import numpy as np
from scipy import integrate, interpolate, stats

from tests.trades import MARKET, option, price

CARRY = MARKET["rate"] - MARKET["dividend_yield"]


def black_scholes_barrier(model, product, sigma=0.2):
    """A one-year up-and-out call, by reflection."""

    def value(spot):
        level, drift = math.log(product["barrier"] / spot), CARRY - sigma**2 / 2

        def paid(x):
            survives = -math.expm1(-2 * level * (level - x) / sigma**2)
            return (spot * math.exp(x) - product["strike"]) * stats.norm.pdf(x, drift, sigma) * survives

        return math.exp(-MARKET["rate"]) * integrate.quad(paid, math.log(product["strike"] / spot), level)[0]

    return {"price": value(100), "delta": (value(100.01) - value(99.99)) / 0.02}


def continuous_lookback(model, product):
    """A new one-year floating put, by Spitzer's (1956) identity on ever more dates, with Aitken's extrapolation."""
    logs = np.linspace(math.log(2e-5), 0, 60)
    calls = [
        price(model, option(maturity=time)).price.value * math.exp(MARKET["rate"] * time) / 100 for time in np.exp(logs)
    ]
    log_call, found = interpolate.CubicSpline(logs, np.log(calls)), []
    for count in (2500, 10_000, 40_000):
        gains, maxima = 1 + np.exp(log_call(np.log(np.arange(count, 0, -1) / count))), np.ones(count + 1)
        for n in range(1, count + 1):
            maxima[n] = gains[-n:] @ maxima[:n] / n
        found.append(maxima[-1])
    first, second = np.diff(found)
    return {"price": 100 * math.exp(-MARKET["rate"]) * (found[-1] + second**2 / (first - second) - math.exp(CARRY))}
