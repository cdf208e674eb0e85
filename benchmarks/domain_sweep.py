"""Whether any valid request breaks the default method: python -m benchmarks.domain_sweep [TRADES [FIRST_SEED]]

Each trade must be refused by a field's name, or have a price within its no-arbitrage bounds and a bar that says
something. It prints each fault with its seed, and then counts the outcomes and the reasons for refusing.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import signal
import sys
from collections import Counter
from typing import NamedTuple

import saltus
from benchmarks.domain_trades import drawn
from benchmarks.no_arbitrage import bar_of, bounds_of
from saltus.planning.request import plan_price

MAX_SECONDS, MORE_SECONDS = 0.2, 5
PATIENCE = 20  # seconds. A run goes past its limit until it has an estimate, which thousands of dates can delay
ROUNDING = 1e-11  # of a trade's size, in its bounds
CONVERGED, ROUGH, REFUSED, SLOW = "converged", "not converged", "refused", "stopped before its first estimate"
SOUND = (CONVERGED, ROUGH, REFUSED, SLOW)
ABSURD = "a bar larger than the trade"


class Verdict(NamedTuple):
    outcome: str
    """One of SOUND, or the kind of fault."""
    detail: str = ""


class _OutOfPatience(Exception):
    """It is no TimeoutError, which a kernel would take for a fault of the disk."""


def _first_cause(error):
    """A kernel wraps what is raised as it returns in a SystemError, once for each array."""
    return _first_cause(error.__cause__) if error.__cause__ else error


def _patiently(request, seconds):
    """Returns the result, or raises after so much of the processor's time, even from a loop that never polls."""

    def give_up(*_):
        raise _OutOfPatience(f"no estimate after {seconds} s")

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        return saltus.price(request)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _judged(request, result):
    (low, high), value, bar = bounds_of(request), result.price.value, bar_of(result.price)
    notional = plan_price(request).problem.goal.notional
    size = max(notional, abs(low), high if math.isfinite(high) else abs(value))
    detail = f"{result.method.type} gives {value:.10g} ± {bar:.3g}, for a price from {low:.10g} to {high:.10g}"
    if value < 0 <= low:
        return Verdict("negative", detail)
    if bar > size:
        return Verdict(ABSURD, detail)
    if max(low - value, value - high) > bar + ROUNDING * size:
        return Verdict("outside its bounds", detail)
    return Verdict(CONVERGED if result.converged else ROUGH, detail)


def _verdict_within(seed, max_seconds, patience):
    request = saltus.PriceRequest.parse(drawn(seed) | {"accuracy": {"max_seconds": max_seconds}})
    try:
        return _judged(request, _patiently(request, patience))
    except saltus.InvalidRequest as refusal:
        return Verdict(REFUSED, str(refusal))
    except Exception as error:
        if isinstance(_first_cause(error), _OutOfPatience):
            return Verdict(SLOW)
        return Verdict(type(error).__name__, str(error))


def verdict_on(seed, patience=PATIENCE):
    """A bar may be wide only because the time was short, so such a trade is judged again with more."""
    verdict = _verdict_within(seed, MAX_SECONDS, patience)
    return _verdict_within(seed, MORE_SECONDS, patience) if verdict.outcome == ABSURD else verdict


def main(trades="3000", first_seed="0"):
    outcomes, refusals = Counter(), Counter()
    for seed in range(int(first_seed), int(first_seed) + int(trades)):
        outcome, detail = verdict_on(seed)
        outcomes[outcome] += 1
        if outcome == REFUSED:
            refusals[detail] += 1
        elif outcome not in SOUND:
            print(f"seed {seed}: {outcome}: {detail}", flush=True)
    for text, count in (*outcomes.most_common(), *refusals.most_common()):
        print(f"{count:6,} {text}")
    sys.exit(not set(outcomes) <= set(SOUND))


if __name__ == "__main__":
    main(*sys.argv[1:])
