"""Time to equal error: `auto` against QuantLib, and each variance reduction against plain sampling."""

import json
import statistics
import tempfile
import time

import QuantLib as ql

from benchmarks import heston
from benchmarks.asians import ASIAN, NIG, VG, quantlib_asian
from benchmarks.timing import SHARED, best_times, report
from tests.processes import serving
from tests.trades import option, price

CASES = SHARED / "acceptance" / "cases" / "auto.json"


def seconds_to(tolerance, model, product, method, **options):
    return best_times(lambda: price(model, product, method=method, tolerance=tolerance, **options), rounds=3)[0]


def plain_seconds_to(tolerance, model, product):
    """Extrapolated from four million paths."""
    result = price(model, product, method="exact", paths=4_000_000)
    return result.compute_seconds * (result.price.std_error / tolerance) ** 2


def quantlib_seconds_to(tolerance):
    """With 16 steps, whose bias is not counted against it."""
    today, process = heston.heston_process(ql.HestonProcess.QuadraticExponentialMartingale)
    trade = quantlib_asian(today, 4)
    trade.setPricingEngine(
        ql.MCDiscreteArithmeticAPHestonEngine(
            process, "pr", requiredSamples=200_000, seed=1, timeSteps=16, controlVariate=True
        )
    )
    started = time.perf_counter()
    trade.NPV()
    return (time.perf_counter() - started) * (trade.errorEstimate() / tolerance) ** 2


def suite_seconds():
    """Each case of the suite, at the default tolerance, over HTTP on two workers."""
    times = []
    with tempfile.TemporaryDirectory() as data, serving(data) as service:
        time.sleep(3)  # until the desk worker is up too
        for case in json.loads(CASES.read_text()):
            body, started = {k: v for k, v in case["request"].items() if k != "accuracy"}, time.perf_counter()
            assert service.http.submit(body, case["route"][4:], wait=60)["result"]["converged"]
            times.append((time.perf_counter() - started, case["name"]))
    return times


def main():
    ours = seconds_to(0.0002, heston.MODEL, option("asian", fixings=4), "auto", market=heston.MARKET)
    theirs = quantlib_seconds_to(0.0002)
    report(
        "Heston Asian to 0.0002, against QuantLib with its control",
        theirs / ours,
        "×",
        60,
        detail=f"{ours:.2f} and {theirs:.1f} s",
    )
    for name, model, product, method, tolerance, target in (
        ("monte_carlo, NIG Asian", NIG, ASIAN, {"type": "monte_carlo"}, 0.001, 100),
        ("recursion, NIG Asian", NIG, ASIAN, {"type": "recursion"}, 0.001, None),
        ("control variates, NIG Asian", NIG, ASIAN, {"control_variate": True}, 0.001, None),
        ("conditional, NIG Asian", NIG, ASIAN, {"estimator": "conditional"}, 0.003, None),
        (
            "Sobol points on a bridge, VG Asian",
            VG,
            ASIAN,
            {"construction": "bridge", "sequence": "sobol"},
            0.0005,
            None,
        ),
        (
            "importance sampling, VG call struck at 200",
            VG,
            option(strike=200.0),
            {"importance_sampling": True},
            1e-5,
            None,
        ),
    ):
        gain = plain_seconds_to(tolerance, model, product) / seconds_to(
            tolerance, model, product, {"type": "exact", **method}
        )
        report(f"{name}, to {tolerance:g}, against plain exact", gain, "×", target)
    if CASES.exists():
        times = suite_seconds()
        report("the auto suite: the median case", 1e3 * statistics.median(each for each, _ in times), " ms", at_most=50)
        report("the auto suite: the slowest case", max(times)[0], " s", at_most=2, detail=max(times)[1])
