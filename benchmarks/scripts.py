"""What a script costs, on one core: beside the hand-written payoffs, with its Greeks, solved for a term, and new."""

import json
from functools import partial
from itertools import count

from benchmarks.timing import best_times, report
from saltus import price as priced
from tests.trades import NOTE, barrier, codes, option, price, request, script

ASIAN = script((12, "total += price / count"), ("maturity", "pay(max(total - 100, 0))"), state={"total": 0}, amount=100)
KNOCK_OUT = script((252, "if price >= 120: end()"), ("maturity", "pay(max(price - 100, 0))"), amount=100)
PHOENIX = {
    "type": "script",
    "template": "phoenix",
    "maturity": 2.0,
    "amount": 100,
    "terms": {"initial": 100, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.65, "memory": 1},
    "schedules": {"observations": 8},
}
SNOWBALL = PHOENIX | {
    "template": "snowball",
    "terms": {"initial": 100, "coupon": 0.15, "autocall": 1.03, "knock_in": 0.75},
    "schedules": {"observations": 24, "knock_in_monitoring": 504},
}
TARGET = PHOENIX | {
    "template": "target_redemption",
    "maturity": 1.0,
    "amount": 1200,
    "terms": {"strike": 96, "target": 25, "size": 1},
    "schedules": {"fixings": 12},
}
FIRST_ORDER = ["delta", "rho", "theta", "model.*"]
MODELS = ("black_scholes", "nig")


def milliseconds(*times):
    return " and ".join(f"{1000 * each:.3g}" for each in times) + " ms"


def over_the_hand_written_payoffs():
    pairs = {
        "a 12-fixing Asian": (ASIAN, option("asian", fixings=12), 2**19),
        "a 252-date barrier": (KNOCK_OUT, barrier(monitoring=252), 2**16),
    }
    for name, (scripted, built_in, paths) in pairs.items():
        for model in MODELS:
            runs = [partial(price, model, each, method="exact", paths=paths) for each in (scripted, built_in)]
            assert abs(runs[0]().price.value - runs[1]().price.value) < 1e-9, "the paths must be the same"
            ours, theirs = best_times(*runs, rounds=9)
            report(f"{name} as a script, {model}", ours / theirs, "×", at_most=1.5, detail=milliseconds(ours, theirs))


def greeks_over_the_price():
    no_theta = [each for each in FIRST_ORDER if each != "theta"]
    trades = {
        "Phoenix by auto": (PHOENIX, FIRST_ORDER, {}),
        "daily snowball by auto": (SNOWBALL, FIRST_ORDER, {}),
        "Asian on paths": (ASIAN, FIRST_ORDER, {"method": "exact", "paths": 2**19}),
        "Phoenix on paths": (PHOENIX, FIRST_ORDER, {"method": "exact", "paths": 2**19}),
        "target redemption on paths": (TARGET, FIRST_ORDER, {"method": "exact", "paths": 2**19}),
        "daily snowball on paths": (SNOWBALL, FIRST_ORDER, {"method": "exact", "paths": 2**16}),
        "the same without theta": (SNOWBALL, no_theta, {"method": "exact", "paths": 2**16}),
    }
    for name, (product, asked, options) in trades.items():
        for model in MODELS:
            runs = [partial(price, model, product, greeks, **options) for greeks in (asked, [])]
            both, alone = best_times(*runs)
            detail = milliseconds(both, alone)
            report(f"first-order Greeks: {name}, {model}", both / alone, "×", at_most=3, detail=detail)


def snowball():
    for model in MODELS:
        run = partial(price, model, SNOWBALL, ["delta", "gamma", "implied_vega"])
        assert not codes(run()), "its Greeks must be usable"
        report(f"a two-year daily snowball with three Greeks, {model}", *best_times(run), " s", at_most=1)


def solving():
    trades = {
        "a Phoenix's coupon": (PHOENIX, "terms.coupon", 100, "auto"),
        "the same on paths": (PHOENIX, "terms.coupon", 100, "monte_carlo"),
        "a daily snowball's coupon": (SNOWBALL, "terms.coupon", 100, "auto"),
        "an autocallable's coupon": (NOTE, "coupon", 1, "auto"),
    }
    for name, (product, term, wanted, method) in trades.items():
        plain = request("nig", product, method=method)
        solved, once = best_times(
            partial(priced, plain | {"solve": {"for": term, "price": wanted}}), partial(priced, plain)
        )
        report(f"solving, over one price: {name}", solved / once, "×", at_most=3, detail=milliseconds(solved, once))


def new_script():
    """Each has a text that no cache has seen. Its time is that of the whole request, on the fewest paths."""
    fresh = count()

    def run():
        knock_in = f"if price <= 65.{next(fresh)}: knocked = 1"
        coupon = f"if price >= 80.{next(fresh)}: pay(2)\nif price >= 100:\n    pay(100)\n    end()"
        repayment = f"pay(min(100, price) if knocked else 100.{next(fresh)})"
        note = script((252, knock_in), (4, coupon), ("maturity", repayment), state={"knocked": 0}, amount=100)
        priced(json.loads(json.dumps(request("nig", note, method="exact", paths=64))))

    report("a new daily note, from its JSON to a price on 64 paths", 1000 * best_times(run)[0], " ms", at_most=20)


def main():
    over_the_hand_written_payoffs()
    greeks_over_the_price()
    snowball()
    solving()
    new_script()
