"""Fifty-four everyday exotics at the default accuracy, each with four Greeks, through the library on one core."""

import random
import statistics

from benchmarks.timing import best_times, report
from tests.sheet import MODELS, PRODUCTS, is_usable, priced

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
    slow = [f"{name} {seconds:.1f}" for seconds, name in times if seconds > 1]
    report("the slowest row", times[-1][0], " s", at_most=1, detail="; ".join(slow))
