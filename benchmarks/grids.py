"""Americans and continuous barriers, in time to the same true error as QuantLib at its best settings."""

import itertools
import random
import time

import numpy as np
import QuantLib as ql

import saltus
from benchmarks.timing import best_times, report
from saltus.methods.transform.black_scholes import boundary_levels
from tests.peers import TODAY, american, barrier_option, black_scholes_process, heston_model
from tests.trades import barrier, option, price, request, touch

HESTON = {"type": "heston", "v0": 0.03, "kappa": 2.0, "theta": 0.05, "sigma_v": 0.9, "rho": -0.72}
ERROR = 0.002
FIVE_GREEKS = ["delta", "gamma", "vega", "theta", "rho"]

# Time steps, price nodes and variance nodes.
GRIDS = list(itertools.product((25, 50, 100, 200, 400, 800, 1600), (50, 100, 200, 400, 800, 1600), (25, 50, 100, 200)))
SCHEMES = (ql.FdmSchemeDesc.Hundsdorfer(), ql.FdmSchemeDesc.ModifiedCraigSneyd())
MOST_NODE_STEPS = 7e7


def cheapest_grid(value_on, truth):
    """Returns QuantLib's smallest grid that is within the error, as is that with twice the steps, so that it is no fluke.

    If none is, it returns the best that it tried.
    """
    best = None
    for grid in sorted(GRIDS, key=np.prod):
        if np.prod(grid) > MOST_NODE_STEPS:
            break
        steps, prices, variances = grid
        if not (1 <= prices / variances <= 16 and 1 / 4 <= steps / prices <= 4):
            continue
        for scheme in SCHEMES if np.prod(grid) < MOST_NODE_STEPS / 20 else [best[2]]:
            error = abs(value_on(*grid, scheme) - truth)
            if error <= ERROR and abs(value_on(2 * steps, prices, variances, scheme) - truth) <= ERROR:
                return error, grid, scheme
            best = min(best or (error, grid, scheme), (error, grid, scheme), key=lambda tried: tried[0])
    return best


def against_finite_differences(work, product, instrument, engine, at_least):
    truth = price(HESTON, product, tolerance=ERROR / 10).price.value

    def value_on(steps, prices, variances, scheme):
        instrument.setPricingEngine(engine(heston_model(HESTON), steps, prices, variances, 0, scheme))
        return instrument.NPV()

    their_error, grid, scheme = cheapest_grid(value_on, truth)
    ours = price(HESTON, product, tolerance=ERROR).price
    (our_time,) = best_times(lambda: price(HESTON, product, tolerance=ERROR))
    (their_time,) = best_times(lambda: value_on(*grid, scheme), rounds=2)
    detail = (
        f"{1000 * our_time:.0f} ms, off by {abs(ours.value - truth):.1e} ± {ours.bias:.1e}; "
        f"{their_time:.2f} s on {grid}, off by {their_error:.1e}"
    )
    report(work, their_time / our_time, "×", at_least=at_least, detail=detail)


def batch_of_americans(count=1000):
    """Both sides are given their objects or arrays ready made, and only the solving is timed."""
    draw = random.Random(0)
    terms = [
        (draw.uniform(80, 120), draw.uniform(0.01, 0.08), draw.uniform(0, 0.05), draw.uniform(0.1, 0.5))
        for _ in range(count)
    ]
    processes = [
        black_scholes_process(sigma, {"spot": spot, "rate": r, "dividend_yield": q}) for spot, r, q, sigma in terms
    ]
    puts = np.array([(np.log(spot / 100), r, q, sigma) for spot, r, q, sigma in terms])

    def theirs(scheme):
        options = [american("put", 100.0) for _ in processes]
        for each, process in zip(options, processes, strict=True):
            each.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        started = time.perf_counter()
        values = np.array([each.NPV() for each in options])
        return values, time.perf_counter() - started

    def ours(tolerance):
        wanted = np.full((count, boundary_levels.FIGURES), np.inf)
        wanted[:, boundary_levels.PRICE] = tolerance / 100
        started = time.perf_counter()
        figures = boundary_levels.solve_puts(puts, wanted, boundary_levels.rules())[0]
        is_held = figures[:, boundary_levels.MARGIN] > 0
        return 100 * np.where(is_held, figures[:, 0], -np.expm1(puts[:, 0])), time.perf_counter() - started

    truth = theirs(ql.QdFpAmericanEngine.highPrecisionScheme())[0]

    def measured(contender, setting):
        runs = [contender(setting) for _ in range(3)]
        return float(np.sqrt(np.mean((runs[0][0] - truth) ** 2))), min(seconds for _, seconds in runs)

    settings = [
        (5, 2, 4, 15),
        (7, 2, 7, 27),
        (7, 4, 7, 27),
        (9, 5, 8, 27),
        (13, 6, 9, 35),
        (25, 5, 13, 51),
        (25, 8, 13, 51),
        (35, 10, 20, 81),
    ]
    peers = [measured(theirs, ql.QdFpLegendreScheme(*setting)) for setting in settings]
    for tolerance in (1e-2, 1e-5):
        error, seconds = measured(ours, tolerance)
        their_error, their_seconds = min(
            (peer for peer in peers if peer[0] <= error), key=lambda peer: peer[1], default=min(peers)
        )
        detail = f"{1e6 * seconds / count:.0f} µs, off by {error:.0e}; {1e6 * their_seconds / count:.0f} µs, off by {their_error:.0e}"
        report(
            f"{count:,} Black–Scholes Americans to {tolerance:g}, against the fixed point",
            their_seconds / seconds,
            "×",
            at_least=1,
            detail=detail,
        )


def main():
    ql.Settings.instance().evaluationDate = TODAY
    put = option("american", "put")
    (seconds,) = best_times(lambda: saltus.price(request("black_scholes", put, FIVE_GREEKS)), rounds=50)
    report("a Black–Scholes American with five Greeks", 1000 * seconds, " ms", at_most=2)
    batch_of_americans()

    (seconds,) = best_times(lambda: price("nig", put, ["delta", "gamma", "theta"]), rounds=15)
    report("an NIG American put with delta, gamma and theta", 1000 * seconds, " ms", at_most=50)

    one_touch = touch("continuous", barrier=88.0)
    sticks = {"type": "stick_breaking", "increments": "exact", "control_variate": True}
    (our_time,) = best_times(lambda: price("nig", one_touch, ["delta", "gamma"]), rounds=15)
    (their_time,) = best_times(lambda: price("nig", one_touch, [], sticks), rounds=2)
    detail = f"{1000 * our_time:.1f} ms with delta and gamma; {their_time:.2f} s for the price"
    report(
        "an NIG one-touch to a basis point, against stick-breaking",
        their_time / our_time,
        "×",
        at_least=100,
        detail=detail,
    )

    work = "a Heston American put to 0.002, against finite differences"
    against_finite_differences(work, put, american("put", 100.0), ql.FdHestonVanillaEngine, 100)
    up_and_out = barrier(monitoring="continuous", barrier=125.0)
    work = "a Heston continuous up-and-out call to 0.002, likewise"
    against_finite_differences(work, up_and_out, barrier_option(up_and_out), ql.FdHestonBarrierEngine, 20)
