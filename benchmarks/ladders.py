"""Many prices at once, against QuantLib's analytic Heston engine."""

import tracemalloc

import numpy as np
import QuantLib as ql

import saltus
from benchmarks.timing import best_times, report
from tests.peers import TODAY, heston_model
from tests.trades import MARKET, TYPICAL, option

HESTON, EXPIRIES = TYPICAL["heston"], 10


def ladder(count):
    terms = [(float(k), 73 * n) for n in range(1, EXPIRIES + 1) for k in np.linspace(70, 130, count // EXPIRIES)]
    products = [option(strike=strike, maturity=days / 365) for strike, days in terms]
    return terms, {"market": MARKET, "model": HESTON, "greeks": ["delta", "gamma"], "products": products}


def quantlib_prices(terms, nodes):
    engine, values = ql.AnalyticHestonEngine(heston_model(HESTON), nodes), []
    for strike, days in terms:
        call = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days))
        call.setPricingEngine(engine)
        values.append(call.NPV())
    return np.array(values)


def peak_bytes(request):
    tracemalloc.start()
    saltus.prices(request)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    ql.Settings.instance().evaluationDate = TODAY
    terms, request = ladder(1000)
    truth = quantlib_prices(terms, 192)
    error = np.abs([each.price.value for each in saltus.prices(request).prices] - truth).max()
    enough = (n for n in (16, 24, 32, 48, 64, 96, 144) if np.abs(quantlib_prices(terms, n) - truth).max() <= error)
    nodes = next(enough, 192)
    ours, theirs = best_times(lambda: saltus.prices(request), lambda: quantlib_prices(terms, nodes), rounds=15)
    detail = f"{1000 * ours:.1f} ms, off by {error:.0e}; {1000 * theirs:.1f} ms on {nodes} nodes"
    report("1,000 Heston Europeans with delta and gamma, against prices alone", theirs / ours, "×", 5, detail=detail)

    larger = ladder(10_000)[1]
    small, large = best_times(lambda: saltus.prices(request), lambda: saltus.prices(larger))
    report("ten times the products: time", large / small, "×", at_most=10)
    report("ten times the products: memory", peak_bytes(larger) / peak_bytes(request), "×", at_most=10)
