"""An exact Heston European on one core: against PyFENG's same scheme, and QuantLib's engines at equal error."""

import time

import pyfeng
import QuantLib as ql

from benchmarks.asians import flat_market
from benchmarks.timing import best_times, report
from tests import sheet
from tests.trades import option, price

MODEL = {"type": "heston", "v0": 0.010201, "kappa": 6.21, "theta": 0.019, "sigma_v": 0.61, "rho": -0.7}
MARKET = {"spot": 100, "rate": 0.0319}
METHOD = {"type": "broadie_kaya", "estimator": "conditional"}
PATHS = 2**19


def heston_process(scheme):
    today, rate, dividend, spot = flat_market(MARKET["rate"])
    return today, ql.HestonProcess(rate, dividend, spot, *list(MODEL.values())[1:], scheme)


def quantlib_seconds(scheme, steps, paths, error):
    """To reach the error, extrapolated from one run. The scheme's own bias is not counted against it."""
    today, process = heston_process(scheme)
    trade = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 360))
    trade.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pr", steps, None, True, requiredSamples=paths, seed=1))
    started = time.perf_counter()
    trade.NPV()
    return (time.perf_counter() - started) * (trade.errorEstimate() / error) ** 2


def main():
    def ours():
        return price(MODEL, option(), method=METHOD, market=MARKET, paths=PATHS)

    terms = ours().diagnostics["gamma_terms"]

    def peer():
        """In blocks, which is its fastest."""
        model = pyfeng.HestonMcChoiKwok2023PoisGe(
            MODEL["v0"], vov=0.61, rho=-0.7, mr=6.21, theta=0.019, intr=MARKET["rate"]
        )
        model.configure(n_path=2**14, dt=1.0, rn_seed=1, kk=terms)
        return sum(model.price(100, 100, 1.0) for _ in range(PATHS // 2**14)) * 2**14 / PATHS

    assert abs(ours().price.value - peer()) < 6 * ours().price.std_error, "the peer prices another trade"
    our_time, their_time = best_times(ours, peer)
    detail = f"{1e9 * our_time / PATHS:.0f} and {1e9 * their_time / PATHS:.0f} ns a path, {terms} terms"
    report("one exact step, against PyFENG", their_time / our_time, "×", 6, detail=detail)

    (our_time,) = best_times(lambda: price(MODEL, option(), method=METHOD, market=MARKET, tolerance=0.005))
    for name, scheme, steps, paths in (
        ("QE with 16 steps", ql.HestonProcess.QuadraticExponentialMartingale, 16, 50_000),
        ("Broadie-Kaya", ql.HestonProcess.BroadieKayaExactSchemeLaguerre, 1, 1000),
    ):
        seconds = quantlib_seconds(scheme, steps, paths, 0.005)
        detail = f"{our_time:.3f} and {seconds:.1f} s"
        report(f"time to an error of 0.005, against QuantLib's {name}", seconds / our_time, "×", detail=detail)

    for name in ("daily Asian", "daily knock-in", "daily lookback", "autocallable"):
        model, terms = {"type": "heston", **sheet.MODELS["heston"]}, sheet.PRODUCTS[name] | {"maturity": 1.0}
        result = price(model, terms, ["delta"], "broadie_kaya")
        assert result.converged
        report(f"broadie_kaya on 252 dates, with delta: {name}", result.compute_seconds, " s", at_most=10)
