"""Timing on a machine that others share."""

import time
from pathlib import Path

SHARED = Path(__file__).parents[2] / "shared"


def best_times(*contenders, rounds=5):
    """The least time of each. They take turns, so that a slow spell falls on all of them."""
    times = [[] for _ in contenders]
    for _ in range(rounds):
        for contender, taken in zip(contenders, times, strict=True):
            started = time.perf_counter()
            contender()
            taken.append(time.perf_counter() - started)
    return [min(taken) for taken in times]


def report(work, figure, unit, at_least=None, at_most=None, detail=""):
    met = figure >= at_least if at_least else at_most is None or figure <= at_most
    target = f"≥ {at_least:g}" if at_least else f"≤ {at_most:g}" if at_most is not None else ""
    print(f"  {work:<62} {figure:>8.3g}{unit:<3} {target:<7} {'' if met else 'MISSED':<7}{detail}", flush=True)
