"""What a worst-of note costs on one core: beside two adjoint peers, to a basis point, with its Greeks, and in memory."""

import math
import os
import tracemalloc
from functools import partial

os.environ["DAL_NUM_THREADS"] = "1"

import numpy as np
import psutil

from benchmarks.timing import best_times, report
from tests.baskets.trades import CLOCKS, MATRIX, RATE, SHARES, SPOTS, VARIANCES, WORST_OF, YIELDS, basket_price

CORRELATIONS = np.array([[1.0 if a == b else MATRIX[min(a, b)][max(a, b)] for b in SPOTS] for a in SPOTS])
FIRST_ORDER = ["delta", "implied_vega", "rho", "dividend_rho", "theta", "correlation", "model.*"]
DAYS, WIDTH = 756, 0.01
DAILY = WORST_OF | {"knock_in_monitoring": DAYS}


def milliseconds(*times):
    return " and ".join(f"{1000 * each:.3g}" for each in times) + " ms"


def dal_note(paths):
    """Returns what values the note by dal's compiled adjoint, on Sobol points and a bridge, with its default blending."""
    import dal

    today = dal.Date_(2027, 1, 4)
    dal.EvaluationDate_Set(today)
    worst = "w = MIN(" + ", ".join(f"FIX(EQ[{name}]) / {spot}" for name, spot in SPOTS.items()) + ")"
    observation = f"""{worst}
        owed = owed + 0.02
        IF w >= 0.8 THEN note PAYS alive * owed owed = 0 END
        IF w >= 1 THEN note PAYS alive alive = 0 END"""
    texts = ["alive = 1 owed = 0", *[observation] * 12]
    texts[-1] += " IF w <= 0.65 THEN note PAYS alive * w ELSE note PAYS alive END"
    product = dal.Product_New([today.AddDays(round(365 * quarter / 4)) for quarter in range(13)], texts)
    names, sigmas = [f"EQ[{name}]" for name in SPOTS], [each["sigma"] for each in SHARES]
    matrix = dal.DoubleMatrix_(CORRELATIONS.tolist())
    model = dal.CorrelatedBSModelData_New(names, list(SPOTS.values()), sigmas, list(YIELDS.values()), RATE, matrix)
    return partial(dal.MonteCarlo_Value, product, model, paths, "sobol", True, True, WIDTH, True)


def beside_dal(paths=2**18):
    runs = (
        partial(basket_price, SHARES, WORST_OF, ["delta", "vega", "rho", "dividend_rho"], paths=paths),
        dal_note(paths),
    )
    assert abs(runs[0]().price.value - runs[1]()["PV"]) < 2e-3, "it must be the same note"
    ours, theirs = best_times(*runs)
    report(
        "the quarterly note's Greeks, against dal", theirs / ours, "×", at_least=6, detail=milliseconds(ours, theirs)
    )


def jax_note(paths):
    """Returns what values the daily note by `jax.grad` over a scan of Euler steps, in single precision."""
    import jax
    import jax.numpy as jnp

    step = 3.0 / DAYS

    def above(margin):
        return jnp.clip(margin / WIDTH + 0.5, 0.0, 1.0)

    def value(marks, key):
        root = jnp.linalg.cholesky(marks["correlations"])
        v0, kappa, theta, sigma_v, rho = marks["models"].T

        def day(carried, inputs):
            (x, v, knocked, alive, owed, paid), (z, number) = carried, inputs
            w, volatility = z[0] @ root.T, jnp.sqrt(jnp.maximum(v, 1e-8))
            x += (marks["rate"] - marks["yields"] - volatility**2 / 2) * step + volatility * math.sqrt(step) * w
            noise = rho * w + jnp.sqrt(1 - rho**2) * z[1]
            v += kappa * (theta - volatility**2) * step + sigma_v * volatility * math.sqrt(step) * noise
            worst, is_observed = jnp.exp(x.min(1)), number % (DAYS // 12) == 0
            owed += 0.02 * is_observed
            coupon, called = is_observed * above(worst - 0.8), is_observed * above(worst - 1)
            paid += alive * (coupon * owed + called) * jnp.exp(-marks["rate"] * number * step)
            knocked = jnp.maximum(knocked, above(0.65 - worst))
            return (x, v, knocked, alive * (1 - called), owed * (1 - coupon), paid), None

        nothing, members = jnp.zeros(paths), jnp.zeros((paths, 3))
        start = members + jnp.log(marks["spots"]), members + v0, nothing, nothing + 1, nothing, nothing
        days = jax.random.normal(key, (DAYS, 2, paths, 3)), jnp.arange(1, DAYS + 1)
        (x, _, knocked, alive, _, paid), _ = jax.lax.scan(day, start, days)
        repaid = 1 - knocked * jnp.maximum(1 - jnp.exp(x.min(1)), 0)
        return (paid + alive * repaid * jnp.exp(-3 * marks["rate"])).mean()

    models = [[each[name] for name in ("v0", "kappa", "theta", "sigma_v", "rho")] for each in VARIANCES]
    marks = {"spots": np.ones(3), "yields": list(YIELDS.values()), "rate": RATE, "models": models}
    marks = {name: jnp.array(each, jnp.float32) for name, each in (marks | {"correlations": CORRELATIONS}).items()}
    compiled = jax.jit(jax.value_and_grad(value))
    return lambda: jax.block_until_ready(compiled(marks, jax.random.key(0)))[0]


def beside_jax(paths=2**15, their_paths=2**12):
    """The peer keeps every day of every path, and is quickest for each path on about as few as these."""
    runs = partial(basket_price, VARIANCES, DAILY, FIRST_ORDER, paths=paths), jax_note(their_paths)
    assert abs(runs[0]().price.value - runs[1]()) < 0.015, "it must be the same note"
    ours, theirs = np.divide(best_times(*runs, rounds=3), [paths, their_paths])
    detail = f"{milliseconds(ours, theirs)} a path"
    report("the daily Heston note's Greeks, against jax", theirs / ours, "×", at_least=3, detail=detail)


def to_a_basis_point():
    for name, models in {"Black–Scholes": SHARES, "variance gamma": CLOCKS}.items():
        for greeks in (["delta", "implied_vega", "correlation"], ["delta", "gamma", "implied_vega", "correlation"]):
            run = partial(basket_price, models, WORST_OF, greeks)
            (seconds,), result = best_times(run, rounds=2), run()
            noisy = [each.message.partition(":")[0] for each in result.warnings if each.code == "noisy_greek"]
            work = f"usable Greeks, {name}, {'with' if 'gamma' in greeks else 'no'} gammas"
            report(work, seconds, "s", at_most=1, detail=f"{result.paths:,} paths. {''.join(noisy)}")


def harder_notes():
    """They have no target."""
    greeks = ["delta", "implied_vega", "correlation"]
    for name, arguments in {
        "usable Greeks, Black–Scholes, a daily knock-in": (SHARES, DAILY, greeks),
        "the price alone, Heston": (VARIANCES, WORST_OF),
    }.items():
        result = basket_price(*arguments)
        report(name, result.compute_seconds, "s", detail=f"{result.paths:,} paths")


def many_members(count):
    market = {"spot": 100.0, "rate": RATE, "dividend_yield": 0.02}
    return {f"S{rank}": {"market": market, "model": SHARES[rank % 3]} for rank in range(count)}


def greeks_over_the_price():
    for count, paths in ((3, 2**20), (30, 2**18)):
        note = WORST_OF | {"initial": 100.0, "basket": {"take": "worst"}}
        priced = partial(basket_price, many_members(count), note, correlations=0.5, paths=paths)
        both, alone = best_times(partial(priced, FIRST_ORDER), priced, rounds=3)
        work = f"all first-order Greeks over the price, {count} members"
        report(work, both / alone, "×", at_most=4, detail=milliseconds(both, alone))


def memory():
    peaks = []
    for paths in (2**18, 10 * 2**18):
        tracemalloc.start()
        basket_price(SHARES, WORST_OF, FIRST_ORDER, paths=paths)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    detail = " and ".join(f"{each / 2**20:.1f}" for each in peaks) + " MB"
    report("memory for ten times the paths", peaks[1] / peaks[0], "×", at_most=1.1, detail=detail)


def main():
    process = psutil.Process()
    cores = process.cpu_affinity()
    process.cpu_affinity(cores[:1])  # jax has no setting for one thread
    try:
        for part in (beside_dal, beside_jax, to_a_basis_point, harder_notes, greeks_over_the_price, memory):
            part()
    finally:
        process.cpu_affinity(cores)
