"""A plain 12-fixing Asian, on one core, against blocked NumPy and QuantLib."""

import math
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.timing import best_times, report
from tests.trades import NOTE, option, price

MARKET = {"spot": 100, "rate": 0.05}
ASIAN = option("asian", fixings=12)
NIG = {"type": "nig", "alpha": 28.42141, "beta": -15.08623, "delta": 0.31694}
VG = {"type": "variance_gamma", "sigma": 0.2, "nu": 0.5, "theta": -0.15}
GREEKS = ["delta", "gamma", "rho", "theta", "model.*"]
PATHS, BLOCK, STEP = 2**19, 2048, 1 / 12


def numpy_asian(model):
    """In place, in blocks that stay in cache, on NumPy's fastest generator."""
    random, size = np.random.Generator(np.random.SFC64(0)), (12, BLOCK)
    if model is NIG:
        alpha, slope, delta, volatility = model["alpha"], model["beta"], model["delta"], 1.0
        gamma = math.sqrt(alpha**2 - slope**2)
        drift = 0.05 - delta * (gamma - math.sqrt(alpha**2 - (slope + 1) ** 2))
    else:
        volatility, nu, slope = model["sigma"], model["nu"], model["theta"]
        drift = 0.05 + math.log(1 - nu * (slope + volatility**2 / 2)) / nu
    forwards, x, total, squares = 100 / 12 * np.exp(drift * STEP * np.arange(1, 13)), np.empty(size), 0.0, 0.0
    for _ in range(PATHS // BLOCK):
        if model is NIG:
            clock = random.wald(delta * STEP / gamma, (delta * STEP) ** 2, size)
        else:
            clock = random.gamma(STEP / nu, nu, size)
        random.standard_normal(out=x)
        x *= volatility * np.sqrt(clock)
        clock *= slope
        x += clock
        for j in range(1, 12):
            x[j] += x[j - 1]
        payoff = np.maximum(forwards @ np.exp(x, out=x) - 100, 0)
        total, squares = total + payoff.sum(), squares + payoff @ payoff
    return math.exp(-0.05) * total / PATHS


def flat_market(rate):
    """Today, and QuantLib's rate, dividend and spot handles. Thirty days are a twelfth of a year."""
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual360())) for each in (rate, 0.0)]
    return today, *curves, ql.QuoteHandle(ql.SimpleQuote(100))


def quantlib_asian(today, fixings):
    dates = [today + 360 // fixings * k for k in range(1, fixings + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(dates[-1])
    return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)


def quantlib_black_scholes():
    today, rate, dividend, spot = flat_market(0.05)
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, ql.Actual360()))
    process, trade = ql.BlackScholesMertonProcess(spot, dividend, rate, volatility), quantlib_asian(today, 12)
    trade.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(process, "pr", False, requiredSamples=PATHS, seed=1))
    return trade.NPV()


def against(name, model, peer, target):
    def ours():
        return price(model, ASIAN, method="exact", market=MARKET, paths=PATHS).price

    assert abs(ours().value - peer()) < 6 * ours().std_error, "the peer prices another trade"
    our_time, their_time = best_times(ours, peer, rounds=7)
    each = 1e9 / (12 * PATHS)
    report(
        name, their_time / our_time, "×", target, detail=f"{our_time * each:.1f} and {their_time * each:.0f} ns a step"
    )


def main():
    against("NIG, against blocked NumPy", NIG, lambda: numpy_asian(NIG), 10)
    against("variance gamma, against blocked NumPy", VG, lambda: numpy_asian(VG), 7)
    against("Black-Scholes, against QuantLib", "black_scholes", quantlib_black_scholes, 80)
    mixed = {"type": "exact", "estimator": "lr_pathwise"}
    for name, model, product, options in (
        ("NIG Asian, auto", NIG, ASIAN, {}),
        ("NIG Asian, exact with a mixed gamma", NIG, ASIAN, {"method": mixed, "paths": PATHS}),
        ("NIG Asian, exact", NIG, ASIAN, {"method": "exact", "paths": PATHS}),
        ("Bates Asian, auto", "bates", ASIAN, {}),
        ("Bates Asian, broadie_kaya", "bates", ASIAN, {"method": "broadie_kaya", "paths": PATHS // 8}),
        ("Heston autocallable, auto", "heston", NOTE, {}),
        ("Heston autocallable, broadie_kaya", "heston", NOTE, {"method": "broadie_kaya", "paths": PATHS // 8}),
    ):
        runs = (partial(price, model, product, greeks, market=MARKET, **options) for greeks in (GREEKS, []))
        greeks, alone = best_times(*runs, rounds=5)
        detail = f"{1e3 * greeks:.1f} and {1e3 * alone:.1f} ms"
        report(f"all Greeks over the price: {name}", greeks / alone, "×", at_most=3, detail=detail)
