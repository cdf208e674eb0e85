"""Whether the error bars of scenarios and of value at risk hold the truth. Both audits end with this.

The truth is each state's own price, by a deterministic method at a far finer tolerance.
"""

import math
import random

import numpy as np

import saltus
from tests.books import position, shock
from tests.trades import MARKET, TYPICAL, barrier, option, price, touch

MOVES = (-0.11, -0.05, 0.04, 0.09)  # the first takes the spot to beside the touch's barrier
RETURNS = [round(random.Random(day).gauss(0, 0.02), 4) for day in range(20)]
CONFIDENCE = 0.9

# A model, a product, a method and a tolerance.
SIMULATED = {
    "NIG touch on dates": ("nig", touch(barrier=88.0), "exact", 0.004),
    "VG Asian": ("variance_gamma", option("asian", fixings=6), "monte_carlo", 0.01),
    "Kou continuous touch": ("kou", touch("continuous", barrier=88.0), "stick_breaking", 0.01),
}
DETERMINISTIC = {
    "NIG continuous touch": ("nig", touch("continuous", barrier=88.0), "auto", 1e-4),
    "Heston call": ("heston", option(), "auto", 0.01),
    "CGMY barrier on dates": ("cgmy", barrier(monitoring=12), "auto", 0.01),
    "Merton American": ("merton", option("american", "put"), "auto", 0.01),
}


def truths(case):
    """Returns the true change in each scenario, the value at risk and the expected shortfall."""
    model, product, _, tolerance = case

    def value(move, tolerance=tolerance / 50):
        market = MARKET | {"spot": MARKET["spot"] * (1 + move)}
        return price(model, product, market=market, tolerance=tolerance).price.value

    today, ranked = value(0), math.ceil(len(RETURNS) * (1 - CONFIDENCE))
    candidates = sorted(RETURNS, key=lambda move: value(move, tolerance))[: 2 * ranked]
    tail = sorted((today - value(move) for move in candidates), reverse=True)[:ranked]
    return np.array([*(value(move) - today for move in MOVES), tail[-1], np.mean(tail)])


def estimates(case, seed=0):
    """Returns a risk run's values of the same figures, their standard errors and their biases."""
    model, product, method, tolerance = case
    run = saltus.run_risk(
        {
            "portfolio": {"trades": [position("T", product)]},
            "underlyings": {"A": {"market": MARKET, "model": TYPICAL[model]}},
            "scenarios": [shock("spot", relative=move) for move in MOVES],
            "value_at_risk": {"confidence": CONFIDENCE, "returns": {"A": RETURNS}},
            "method": {"type": method},
            "accuracy": {"tolerance": tolerance},
            "seed": seed,
        }
    )
    figures = [*(each.pnl for each in run.scenarios), run.value_at_risk.var, run.value_at_risk.expected_shortfall]
    return np.array([[each.value, each.std_error, each.bias] for each in figures]).T


def audit_simulated(seeds):
    """Prints how often the 95% intervals held, and returns whether that is often enough."""
    holds, least = True, 0.92 - 2 * math.sqrt(0.92 * 0.08 / seeds)
    for name, case in SIMULATED.items():
        values, errors, biases = np.stack([estimates(case, seed) for seed in range(seeds)], axis=1)
        covered = (np.abs(values - truths(case)) <= 1.96 * errors + biases).mean(axis=0)
        scenarios = f"scenarios {covered[:-2].min():.1%} to {covered[:-2].max():.1%}"
        print(f"| risk run: {name} | {scenarios}, var {covered[-2]:.1%}, shortfall {covered[-1]:.1%} | |", flush=True)
        holds &= covered.min() >= least
    return holds


def audit_deterministic():
    """Prints the worst error over its bar, and returns whether every figure is inside."""
    worst = {}
    for name, case in DETERMINISTIC.items():
        values, _, biases = estimates(case)
        worst[name] = (np.abs(values - truths(case)) / biases).max()
        print(f"risk run: {name}: the worst error of a scenario or a ranked loss is {worst[name]:.2f} bars", flush=True)
    return max(worst.values()) <= 1
