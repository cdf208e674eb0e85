"""Prints in_flight.json: the price and delta of the job that this release left in flight, computed without Saltus.

The job is a continuously monitored down-and-in put under NIG, which Saltus simulates by stick-breaking. Here it is a
European put, by quadrature, less a down-and-out put. That is rolled back by FFT over more and more monitoring dates,
and extrapolated to continuous monitoring.
"""

import json

import numpy as np
from scipy import fft, stats
from scipy.interpolate import CubicSpline

SPOT = 50.0
STRIKE = 50.0
BARRIER = 40.0
MATURITY = 1.0
RATE = 0.025
ALPHA = 15.0
BETA = -5.0
DELTA = 0.5

DATE_COUNTS = (128, 256, 512, 1024, 2048)
NODES = 2**17  # the shortest step's peak, of width DELTA / 2048, then spans ten nodes
HALF_WIDTH = 1.5  # in log price: the down-and-out put is worth next to nothing this far above the barrier


def exponent(s):
    """Returns log E[exp(s·X)] for a year of the NIG process with no drift."""
    return DELTA * (np.sqrt(ALPHA**2 - BETA**2) - np.sqrt(ALPHA**2 - (BETA + s) ** 2))


DRIFT = RATE - exponent(1.0)
DISCOUNT = np.exp(-RATE * MATURITY)


def european_put():
    """Returns the price and the delta."""
    scale = DELTA * MATURITY
    log_return = stats.norminvgauss(ALPHA * scale, BETA * scale, loc=DRIFT * MATURITY, scale=scale)
    in_the_money = {"lb": -10.0, "ub": np.log(STRIKE / SPOT)}
    price = log_return.expect(lambda x: STRIKE - SPOT * np.exp(x), **in_the_money)
    delta = -log_return.expect(np.exp, **in_the_money)
    return DISCOUNT * np.array([price, delta])


def down_and_out_put(dates):
    """Returns the price and the delta, with the barrier read on this many equally spaced dates."""
    heights, spacing = np.linspace(-HALF_WIDTH, HALF_WIDTH, NODES, endpoint=False, retstep=True)
    survives = np.heaviside(np.arange(NODES) - NODES // 2, 0.5)  # the trapezium rule halves the barrier's node
    s = 2j * np.pi * fft.rfftfreq(NODES, spacing)
    step = np.exp((DRIFT * s + exponent(s)) * MATURITY / dates)
    values = np.maximum(STRIKE - BARRIER * np.exp(heights), 0)
    for _ in range(dates):
        values = fft.irfft(step * fft.rfft(survives * values))
    value_at = CubicSpline(heights, DISCOUNT * values)
    today = np.log(SPOT / BARRIER)
    return np.array([value_at(today), value_at(today, 1) / SPOT])


def extrapolated(date_counts, figures):
    """Returns the limit for n → ∞ dates of a + b·log(n)/n + c/n, fitted through three rows of figures."""
    n = np.array(date_counts)
    terms = np.column_stack([np.ones(3), np.log(n) / n, 1 / n])
    return np.linalg.solve(terms, figures)[0]


def main():
    figures = [down_and_out_put(dates) for dates in DATE_COUNTS]
    finest = extrapolated(DATE_COUNTS[-3:], figures[-3:])
    coarsest = extrapolated(DATE_COUNTS[:3], figures[:3])
    price, delta = (
        {"value": round(value, 7), "std_error": 0.0, "bias": round(bias, 7)}
        for value, bias in zip(european_put() - finest, np.abs(finest - coarsest), strict=True)
    )
    print(json.dumps({"price": price, "greeks": {"delta": delta}}, indent=1))


if __name__ == "__main__":
    main()
