"""Stick-breaking against its alternatives, and two workers against one."""

import tempfile
import time

import numpy as np
from scipy import optimize

from benchmarks.timing import best_times, report
from saltus.laws import cache
from saltus.laws.jumps import jump_rate
from tests.processes import serving
from tests.trades import SET_A, SET_B, built, option, price, request

LOOKBACK = option("lookback", "put", None, monitoring="continuous")


def run(model, accuracy, **options):
    return price(model, LOOKBACK, method={"type": "stick_breaking", **options}, **accuracy)


def on_a_few_seeds(model, tolerance, multilevel):
    """A run's levels depend on its draws."""
    return [run(model, {"tolerance": tolerance, "seed": seed}, multilevel=multilevel) for seed in range(4)]


def mean_seconds(results):
    return np.mean([each.compute_seconds for each in results])


def papers_cost(results, index, tolerance):
    """The sum that the paper's Theorem 22 bounds, at its own rates, over the levels that these runs took.

    A level's variance times its cost is its cutoff to the power 2·(1 − index). At an index of 1 the sum is the count
    of levels, a logarithm of the tolerance. Just above 1 it stays near that for dozens of levels.
    """
    sums = [sum(level["cutoff"] ** (1 - index) for level in each.diagnostics["levels"]) for each in results]
    return np.mean(np.square(sums)) / tolerance**2


def power_in_the_limit(results):
    """What the power tends to, from how fast these runs' finer levels grow in variance times cost."""
    levels = [level for each in results for level in each.diagnostics["levels"][2:]]
    logs = np.log([[level["cutoff"], level["variance"] * level["cost"]] for level in levels])
    return 2 + max(-np.polyfit(*logs.T, 1)[0], 0)


def extrapolated_seconds(result, tolerance):
    """From the level table: levels go on at the predicted rates until the bias is half of the tolerance."""
    levels, bias, index = result.diagnostics["levels"], result.price.bias, SET_B["alpha_up"]
    variances, costs = ([level[name] for level in levels] for name in ("variance", "cost"))
    measured = result.compute_seconds / sum(level["cost"] * level["paths"] for level in levels)
    ratio = levels[-1]["cutoff"] / levels[-2]["cutoff"]
    while bias > tolerance / 2:
        variances.append(variances[-1] * ratio ** (2 - index))
        costs.append(costs[-1] * ratio**-index)
        bias *= ratio
    return measured * np.sqrt(np.multiply(variances, costs)).sum() ** 2 / (tolerance**2 - bias**2)


def job_seconds(workers, paths):
    with tempfile.TemporaryDirectory() as data, serving(data, workers) as service:
        time.sleep(3)  # until the desk worker is up too
        started = time.perf_counter()
        job = service.http.submit(request("nig", option("asian", fixings=12), method="exact", paths=paths), wait=60)
        assert job["status"] == "succeeded"
        return time.perf_counter() - started


def main():
    cutoff = optimize.brentq(lambda size: jump_rate(built(SET_A), size) - 1000, 1e-9, 1)
    runs = (lambda sticks=sticks: run(SET_A, {"paths": 40_000}, cutoff=cutoff, sticks=sticks) for sticks in (None, 0))
    sbg, slow = best_times(*runs, rounds=9)
    report("SBG against Algorithm 2, at 1,000 jumps a path", slow / sbg, "×", 15, detail=f"{sbg:.2f} and {slow:.2f} s")

    for name, model, tolerances in (("A", SET_A, (0.02, 0.01, 0.005)), ("B", SET_B, (0.06, 0.03, 0.015))):
        results, index = {each: on_a_few_seeds(model, each, True) for each in tolerances}, model["alpha_up"]
        many, single = (
            list(map(mean_seconds, results.values())),
            mean_seconds(on_a_few_seeds(model, tolerances[-1], False)),
        )
        work = f"multilevel against one level, set {name} to {tolerances[-1]}"
        report(work, single / many[-1], "×", 1, detail=f"{many[-1]:.1f} and {single:.1f} s")
        in_paper = [papers_cost(own, index, tolerance) for tolerance, own in results.items()]
        slope, its_slope = -np.polyfit(np.log(tolerances), np.log([many, in_paper]).T, 1)[0]
        detail = f"the paper's sum has {its_slope:.2f} on these levels"
        report(f"its cost's power of 1/tolerance, set {name}", slope, "", detail=detail)
        limit = power_in_the_limit(results[tolerances[-1]])
        report("the same in the limit, from its levels' rates", limit, "", at_most=2 * max(index, 1) + 0.1)

    def exact_from_cold():
        cache._local.clear()
        run(SET_B, {"tolerance": 0.01}, increments="exact")

    sbg = extrapolated_seconds(run(SET_B, {"tolerance": 0.03}), 0.01)
    (cold,) = best_times(exact_from_cold, rounds=3)
    (warm,) = best_times(lambda: run(SET_B, {"tolerance": 0.01}, increments="exact"), rounds=3)
    detail = f"{warm:.2f} and {sbg:.0f} s; {cold:.2f} s with the tables to build"
    report("exact increments against SBG, set B to 0.01", sbg / warm, "×", 30, detail=detail)

    (seconds,) = best_times(lambda: price("nig", option("asian", fixings=12), method="exact", paths=10**6))
    one, two = np.min(
        [[job_seconds(workers, int(20 / seconds * 10**6)) for workers in (1, 2)] for _ in range(2)], axis=0
    )
    report("two workers against one", one / two, "×", 1.8, detail=f"{two:.1f} and {one:.1f} s")
