"""Whether the deterministic methods' error bars hold the truth: python -m benchmarks.deterministic_audit [TRADES [TEXT]]

Each trade's price and Greeks are compared with another method's, or with a far finer grid's. A figure is judged only
where the reference's own bar is under a quarter of ours. TEXT picks the families whose names hold it.
"""

import os

from saltus.methods.core.deterministic import Solve
from tests.books import position, shock

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest.mock import patch

import saltus
from benchmarks.audit_trades import FAMILIES, drawn
from benchmarks.risk_audit import audit_deterministic
from saltus.methods.common import surfaces
from saltus.planning.request import plan_price
from tests.trades import outputs

FINER = 10  # the reference is asked for errors this many times smaller than ours
CLEARLY_FINER = 4
REFERENCE_SECONDS = 3
LEAST_INSIDE, MOST_BARS, MOST_PADDING = 0.995, 3, 30
FULL_RUN = 1000  # trades. The median of fewer may be over its limit by two standard errors of sampling noise
ROUNDING = 1e-12  # of the larger of a figure and 1. Under it, an error is not measured

WITH_SCENARIOS = {
    "Lévy trades on dates": 0.1,
    "Lévy barriers and lookbacks": 0.04,
    "their trades on dates": 0.015,
    "their continuous barriers": 0.01,
    "their Asians and lookbacks": 0.01,
}
"""The families whose scenarios are read off today's grid, and their shares of the trades."""

CRASH = {"name": "crash", "shocks": [{"field": "spot", "relative": -0.2}, {"field": "volatility", "relative": 0.3}]}
SCENARIOS = [
    *(shock("spot", relative=move) for move in (-0.15, -0.004, 0.03, 0.25)),
    shock("rate", absolute=0.01),
    shock("dividend_yield", absolute=-0.02),
    shock("volatility", relative=-0.2),
    CRASH,
]


class Figure(NamedTuple):
    name: str
    bar: float
    error: float


class Outcome(NamedTuple):
    figures: list
    converged: bool
    seconds: float


def _is_simulated(request):
    return plan_price(saltus.PriceRequest.parse(request)).method.draws_paths


def _priced(request, method):
    """Returns the method's result. Where it refuses, `auto` takes the method that a user would get, unless it simulates."""
    try:
        return saltus.price(request | {"method": {"type": method}})
    except saltus.InvalidRequest as refusal:
        if refusal.errors[0].field != "method.type" or _is_simulated(request):
            raise
        return saltus.price(request)


def _figures(result):
    return {"price": result.price, **result.risks}


def _with_lower_floors(share):
    """A surface's floors are for the errors of its fit, which a finer grid shares. They would hide the grid's own."""
    return patch.multiple(surfaces, PRICE_FLOOR=share * surfaces.PRICE_FLOOR, GREEK_FLOOR=share * surfaces.GREEK_FLOOR)


def audited(name, seed):
    family, (request, _) = FAMILIES[name], drawn(name, seed)
    try:
        with _with_lower_floors(1 / FINER if family.reference == family.method else 1):
            ours = _priced(request, family.method)
    except saltus.InvalidRequest:
        return None
    if ours.paths:  # the other audit judges those
        return None
    bars = {output: estimate.bias for output, estimate in outputs(ours).items()}
    # The buckets of one kind share a tolerance.
    bars |= {of: min([each.value.bias for each in own if each.value.bias] or [1.0]) for of, own in ours.buckets.items()}
    tighter = {output: max(bar / FINER, ROUNDING) for output, bar in bars.items()}
    accuracy = {"tolerance": tighter.pop("price"), "greek_tolerances": tighter, "max_seconds": REFERENCE_SECONDS}
    with _with_lower_floors(1 / FINER**2):
        reference = _figures(_priced(request | {"accuracy": accuracy}, family.reference))
    figures = [_judged(output, estimate, reference[output]) for output, estimate in _figures(ours).items()]
    return Outcome(list(filter(None, figures)), ours.converged, ours.compute_seconds)


def _judged(name, estimate, truth):
    """A miss counts even where the reference is rough, so long as the two bars are apart."""
    error, rounding = abs(estimate.value - truth.value), ROUNDING * max(abs(estimate.value), 1)
    if truth.bias <= estimate.bias / CLEARLY_FINER or error > estimate.bias + truth.bias + rounding:
        return Figure(name, estimate.bias + rounding, error)
    return None


def audited_scenarios(name, seed):
    """A risk run's scenarios as they are read off today's grid, against a finer solve of each on a grid of its own."""
    request = drawn(name, seed)[0]
    try:
        method = plan_price(saltus.PriceRequest.parse(request | {"greeks": []})).method
        ours = None if method.draws_paths else _scenarios(request, method.name, request["accuracy"])
    except saltus.InvalidRequest:
        return None
    if not (ours and ours.totals.complete):
        return None
    bar = statistics.median(each.value.bias for each in ours.scenarios)
    with patch.object(Solve, "serves_scenarios", False):
        accuracy = {"tolerance": max(bar / FINER, ROUNDING), "max_seconds": REFERENCE_SECONDS / 3}  # for each
        finer = _scenarios(request, method.name, accuracy)
    pairs = zip(ours.scenarios, finer.scenarios, strict=True) if finer.totals.complete else ()
    figures = [figure for own, other in pairs if (figure := _judged(own.name, own.value, other.value))]
    is_converged = ours.converged and not any(each.code == "not_converged" for each in ours.warnings)
    return Outcome(figures, is_converged, ours.compute_seconds)


def _scenarios(request, method, accuracy):
    marks = {"market": request["market"], "model": request["model"]}
    book = {"portfolio": {"trades": [position("T", request["product"])]}, "underlyings": {"A": marks}}
    return saltus.run_risk(book | {"scenarios": SCENARIOS, "method": {"type": method}, "accuracy": accuracy})


def row(name, outcomes, limits_padding=True):
    """Prints a line of the docs' table, and returns whether it meets the three limits."""
    figures = [figure for outcome in outcomes if outcome.converged for figure in outcome.figures]
    if not any(figure.error > ROUNDING for figure in figures):  # a slow machine may finish none of a few references
        print(f"| {name} | {len(outcomes):,} | no figure could be judged |", flush=True)
        return False
    inside = statistics.mean(figure.error <= figure.bar for figure in figures)
    worst = max(figure.error / figure.bar for figure in figures)
    paddings = [figure.bar / figure.error for figure in figures if figure.error > ROUNDING]
    padding, padded = statistics.median(paddings), statistics.mean(each > MOST_PADDING for each in paddings)
    noise = len(outcomes) ** -0.5 if len(outcomes) < FULL_RUN else 0
    unconverged = statistics.mean(not outcome.converged for outcome in outcomes)
    milliseconds = 1000 * statistics.median(outcome.seconds for outcome in outcomes)
    cells = f"{len(outcomes):,} | {unconverged:.1%} | {len(figures):,} | {inside:.2%} | {worst:.2f} | {padding:.0f}"
    print(f"| {name} | {cells} | {float(f'{milliseconds:.2g}'):,g} |", flush=True)
    return inside >= LEAST_INSIDE and worst <= MOST_BARS and (padded <= 0.5 + noise or not limits_padding)


def main(trades="2000", text=""):
    print("| trades | how many | not converged | figures judged | inside | worst error/bar | median bar/error | ms |")
    everything, misses = {audited: [], audited_scenarios: []}, []
    with ProcessPoolExecutor(2) as pool:
        lines = {name: (audited, name, family.share) for name, family in FAMILIES.items()}
        lines |= {f"scenarios: {name}": (audited_scenarios, name, share) for name, share in WITH_SCENARIOS.items()}
        pending = {
            line: [pool.submit(audit, name, seed) for seed in range(max(round(int(trades) * share), 2))]
            for line, (audit, name, share) in lines.items()
            if text in line
        }
        risk_runs = pool.submit(audit_deterministic)
        for name, futures in pending.items():
            by_seed = {seed: future.result() for seed, future in enumerate(futures) if future.result()}
            row(name, list(by_seed.values()))
            everything[lines[name][0]] += by_seed.values()
            misses += [
                f"{figure.name} is {figure.error / figure.bar:.2f} bars off: {json.dumps(drawn(lines[name][1], seed)[0])}"
                for seed, outcome in by_seed.items()
                for figure in outcome.figures
                if outcome.converged and figure.error > figure.bar
            ]
    holds = not everything[audited] or row("all prices and Greeks", everything[audited])
    # A scenario is read off the levels that today's price needed, which are often far finer than it does.
    holds &= not everything[audited_scenarios] or row(
        "all scenarios", everything[audited_scenarios], limits_padding=False
    )
    print(*misses, sep="\n")
    sys.exit(not (risk_runs.result() and holds))


if __name__ == "__main__":
    main(*sys.argv[1:])
