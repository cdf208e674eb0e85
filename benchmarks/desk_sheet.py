"""Fifty-four everyday exotics at the default accuracy, each with four Greeks, through the library on one core."""

import random
import statistics

from benchmarks.timing import best_times, report
from tests.sheet import MODELS, PRODUCTS, is_usable, priced
from tests.trades import codes, option, price

SEEDS = 3  # each moves every input by up to 3%


def main():
    rows = []
    for seed in range(SEEDS):
        for model in MODELS:
            for product in PRODUCTS:

                def run(model=model, product=product, seed=seed):
                    return priced(model, product, random.Random(f"{seed} {model} {product}"))

                rows.append((is_usable(run()), *best_times(run, rounds=1), f"{model}, {product}"))
    times = sorted((seconds, name) for _, seconds, name in rows)
    poor = [name for usable, _, name in rows if not usable]
    report(f"rows that are not usable, of {len(rows)}", len(poor), "", at_most=0, detail="; ".join(poor))
    report("the median row", 1e3 * statistics.median(seconds for seconds, _ in times), " ms", at_most=50)
    slow = [f"{name} {seconds:.2f}" for seconds, name in times if seconds > 0.4]
    report("the slowest row", times[-1][0], " s", at_most=0.5, detail="; ".join(slow))
    bates_americans()


def bates_americans():
    """The last three puts are ever nearer to their exercise boundaries."""
    model = {"type": "bates", **MODELS["bates"]}
    for strike, maturity in ((90, 0.5), (100, 3), (110, 1), (110, 0.25), (120, 1), (130, 2)):
        terms, greeks = option("american", "put", strike, maturity), ["delta", "gamma", "theta", "model.v0"]
        result = price(model, terms, greeks)
        work = f"a Bates American put at {strike}, of {maturity} years"
        report(work, result.compute_seconds, " s", at_most=0.5, detail=" ".join(codes(result)))
