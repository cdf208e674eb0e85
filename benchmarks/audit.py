"""How often the 95% interval holds a deterministic value: python -m benchmarks.audit [SEEDS] [TEXT]

The interval is value ± (1.96·std_error + bias). Every run stops by its tolerance.
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.trades import LEVERED, LOCAL, marked

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import saltus
from benchmarks.basket_audit import BASKET_CASES
from benchmarks.risk_audit import audit_simulated
from saltus.contracts.results import labelled_by_name
from tests.references import black_scholes_barrier, continuous_lookback
from tests.trades import (
    ESCROWED,
    INDEX,
    MARKET,
    NOTE,
    TYPICAL,
    barrier,
    forward_start,
    option,
    outputs,
    request,
    script,
    touch,
)

ASIAN, GEOMETRIC = option("asian", fixings=6), option("asian", fixings=4, average="geometric")
LOOKBACK, WATCHED = option("lookback", "put", None, monitoring="continuous"), barrier(monitoring="continuous")
STILL = TYPICAL["heston"] | {"v0": 0.04, "theta": 0.04, "sigma_v": 0.0}
CLIQUET = {"type": "cliquet", "maturity": 1.0, "resets": 4, "local_floor": -0.03, "local_cap": 0.05}
SPOT, SECOND, HEDGE = ["delta", "gamma"], ["vanna", "volga"], ["minimum_variance_delta"]
USUAL = [*SPOT, "implied_vega"]
WEEK_AWAY = script(("maturity", "if price > 101: pay(1)"), maturity=7 / 365)
DAILY = script((63, "if price >= 115: end()"), ("maturity", "pay(max(price - 100, 0))"), maturity=0.25, amount=100)
MEMORY = script(
    (4, "owed += 2\nif price >= 90:\n    pay(owed)\n    owed = 0\nif price >= 105:\n    pay(100)\n    end()"),
    ("maturity", "pay(100 if price > 70 else price)"),
    state={"owed": 0},
    amount=100,
)
COUNTER = script((8, "if price > 105: hits += 1"), ("maturity", "if hits >= 3: pay(1)"), state={"hits": 0})
PUTTABLE = script((4, "holder_may_end(max(100 - price, 0))"), amount=100)
CALLABLE = script(
    (4, "if price >= 80: pay(3)\nif n < count - 1: issuer_may_end(100)"),
    ("maturity", "pay(100 if price > 70 else price)"),
    amount=100,
)
BUCKETS = {"of": ["vega_by_expiry", "rho_by_time", "dividends"], "times": [0.4, 1.0]}


def case(model, product, greeks, tolerance, kind="exact", truth=None, market=MARKET, buckets=None, **options):
    return model, product, greeks, {"type": kind, **options}, tolerance, truth, market, buckets


TOMORROW = MARKET | {"dividends": [{"time": 1 / 365, "amount": 4.0}, {"time": 0.5, "amount": 4.0}]}
NEAR_THE_SPOT = MARKET | {"dividends": [{"time": 0.5, "amount": 80.0}]}
CASES = {
    "NIG note, with an ex-date tomorrow": case("nig", NOTE, USUAL, 2e-3, market=TOMORROW),
    "Heston put, over a dividend near the spot": case(
        "heston", option(right="put", strike=20.0), [*SPOT, "rho"], 0.1, "broadie_kaya", market=NEAR_THE_SPOT
    ),
    "surface: a local volatility note, with an ex-date tomorrow": case(
        LOCAL, NOTE, USUAL, 2e-3, "joint_paths", market=marked(TOMORROW)
    ),
    "surface: a put under Heston with leverage": case(
        LEVERED, option(right="put"), ["delta", "implied_vega"], 0.05, "joint_paths", market=marked(sticky="moneyness")
    ),
    "VG Asian, pathwise": case("variance_gamma", ASIAN, ["delta", "model.nu"], 0.04, estimator="pathwise"),
    "NIG digital, likelihood ratio": case(
        "nig", option("digital"), [*SPOT, "model.beta"], 0.002, estimator="likelihood_ratio"
    ),
    "Merton Asian, mixed gamma": case("merton", ASIAN, ["gamma", "model.intensity"], 0.04, estimator="lr_pathwise"),
    "VG barrier, conditional": case("variance_gamma", barrier(monitoring=12), SPOT, 0.008, estimator="conditional"),
    "Kou barrier, finite differences": case("kou", barrier(), SPOT, 0.015, estimator="finite_difference"),
    "VG Asian, Sobol bridge": case(
        "variance_gamma", ASIAN, ["delta", "vega"], 0.005, construction="bridge", sequence="sobol"
    ),
    "NIG touch, Sobol": case("nig", touch(), ["delta"], 0.001, sequence="sobol"),
    "NIG Asian, control variates": case("nig", ASIAN, [*SPOT, "model.alpha"], 0.001, control_variate=True),
    "Kou lookback, monte_carlo": case(
        "kou", option("lookback", monitoring=6, running_extreme=105.0), SPOT, 0.012, "monte_carlo"
    ),
    "VG call at 200, importance sampling": case(
        "variance_gamma", option(strike=200.0), ["delta"], 1.5e-5, importance_sampling=True
    ),
    "NIG put at 35, monte_carlo": case("nig", option(right="put", strike=35.0), ["delta"], 2e-6, "monte_carlo"),
    "Black–Scholes digital at 190, plain": case("black_scholes", option("digital", strike=190.0), [], 1e-4),
    "CGMY Asian, table": case("cgmy", ASIAN, ["delta", "model.y"], 0.04, "transform_table"),
    "Meixner digital, table": case("meixner", option("digital"), ["delta", "model.beta"], 0.002, "transform_table"),
    "Lévy OU European, monte_carlo": case("levy_ou", option(), SPOT, 0.02, "monte_carlo"),
    "CGMY European, compound Poisson": case("cgmy", option(), ["delta", "model.c"], 0.08, "compound_poisson"),
    "Heston geometric Asian, inner paths": case(
        "heston", GEOMETRIC, ["delta", "vega"], 0.025, "broadie_kaya", inner_paths=4
    ),
    "SVCJ European, conditional": case(
        "svcj", option(), ["gamma", "model.sigma_v"], 0.05, "broadie_kaya", estimator="conditional"
    ),
    "Bates forward start, monte_carlo": case("bates", forward_start(), ["vega"], 0.015, "monte_carlo"),
    # Its derivative in v0 is always covered, because the bound on the gamma expansion's error is 3.5 standard errors.
    "Heston daily Asian, a month, Feller broken": case(
        INDEX, option("asian", maturity=0.1, fixings=26), ["theta", "model.v0"], 0.02, "broadie_kaya"
    ),
    "Heston daily knock-out, a month, pathwise and score": case(
        INDEX, barrier(maturity=0.1, monitoring=22, barrier=108.0), ["model.v0", "model.theta"], 0.02, "broadie_kaya"
    ),
    "NIG autocallable, monte_carlo": case("nig", NOTE, [*SPOT, "model.delta"], 5e-4, "monte_carlo"),
    "Kou cliquet": case("kou", CLIQUET, ["theta", "model.sigma"], 5e-4),
    "Black–Scholes continuous barrier": case(
        "black_scholes", WATCHED, ["delta"], 0.02, "stick_breaking", black_scholes_barrier
    ),
    "Black–Scholes continuous barrier, monte_carlo": case(
        "black_scholes", WATCHED, ["delta"], 0.015, "monte_carlo", black_scholes_barrier
    ),
    "Meixner continuous lookback, MLMC on tabulated sticks": case(
        "meixner", LOOKBACK, [], 0.02, "monte_carlo", continuous_lookback
    ),
    "NIG continuous lookback, MLMC on exact sticks": case(
        "nig", LOOKBACK, [], 0.02, "monte_carlo", continuous_lookback
    ),
    "CGMY continuous lookback, MLMC on SBG": case("cgmy", LOOKBACK, [], 0.08, "stick_breaking", continuous_lookback),
    "Kou continuous Asian, MLMC on time steps": case(
        "kou", option("asian", fixings="continuous"), ["delta"], 0.01, "time_stepping"
    ),
    "Heston continuous barrier, constant variance": case(
        STILL, WATCHED, [], 0.03, "monte_carlo", black_scholes_barrier
    ),
    "Merton geometric Asian, second order and buckets": case(
        "merton", GEOMETRIC, SECOND, 0.02, "monte_carlo", buckets=BUCKETS
    ),
    "Heston digital with dividends, second order and buckets": case(
        "heston", option("digital", strike=110.0), SECOND, 0.002, "monte_carlo", market=ESCROWED, buckets=BUCKETS
    ),
    "CGMY European, table, second order and buckets": case(
        "cgmy", option(strike=115.0), SECOND, 0.06, "transform_table", buckets=BUCKETS
    ),
    "Black–Scholes continuous barrier, second order": case("black_scholes", WATCHED, SECOND, 0.015, "stick_breaking"),
    "Kou continuous geometric Asian, second order and buckets": case(
        "kou",
        GEOMETRIC | {"fixings": "continuous"},
        SECOND,
        0.06,
        "time_stepping",
        buckets=BUCKETS,
        control_variate=True,
    ),
    "script: a digital a week away, Black–Scholes": case("black_scholes", WEEK_AWAY, USUAL, 0.002, "monte_carlo"),
    "script: a digital a week away, NIG": case("nig", WEEK_AWAY, USUAL, 0.002, "monte_carlo"),
    "script: a daily barrier, Black–Scholes": case("black_scholes", DAILY, USUAL, 0.02, "monte_carlo"),
    "script: a memory coupon, NIG": case("nig", MEMORY, [*USUAL, "rho", "theta"], 0.05, "monte_carlo"),
    "script: a memory coupon, Heston": case("heston", MEMORY, USUAL, 0.1, "monte_carlo"),
    "script: a counter, Kou": case("kou", COUNTER, USUAL, 0.002, "monte_carlo"),
    "script: the holder may end it, Black–Scholes": case("black_scholes", PUTTABLE, USUAL, 0.05, "monte_carlo"),
    "script: the issuer may end it, NIG": case("nig", CALLABLE, USUAL, 0.05, "monte_carlo"),
    "Kou put, minimum-variance delta": case("kou", option(right="put"), HEDGE, 0.15),
    "Heston put, minimum-variance delta": case("heston", option(right="put"), HEDGE, 0.15, "broadie_kaya"),
}


def estimates(result):
    """The price, the Greeks, and each bucket that the trade reads, by name."""
    buckets = {f"{kind}.{rank}": each.value for kind, own in result.buckets.items() for rank, each in enumerate(own)}
    own = labelled_by_name(result.by_underlying, result.by_pair)
    return outputs(result) | own | {name: each for name, each in buckets.items() if each.estimator != "closed_form"}


def one_underlying(model, product, greeks, method, tolerance, reference, market, buckets):
    """Returns a case's request, and its true figures."""
    asked = request(model, product, greeks, method, market, tolerance=tolerance) | {"buckets": buckets}
    if reference:
        return asked, reference(model, product)
    exact = saltus.price(
        request(model, product, greeks, "auto", market, tolerance=tolerance / 300) | {"buckets": buckets}
    )
    assert not exact.paths
    return asked, {output: each.value for output, each in estimates(exact).items()}


def coverage(name, seeds):
    """For each output: the share covered, the least and the most allowed, and the errors over their standard errors."""
    asked, truths = one_underlying(*CASES[name]) if name in CASES else BASKET_CASES[name]()
    runs = [estimates(saltus.price(asked | {"seed": seed})) for seed in range(seeds)]
    found = {}
    for output in (each for each in runs[0] if each in truths):
        values, errors, biases = np.array(
            [[run[output].value, run[output].std_error, run[output].bias] for run in runs]
        ).T
        misses, unbiased = np.abs(values - truths[output]), (biases < 0.01 * errors).all()
        least, most = (
            share + side * 2 * math.sqrt(share * (1 - share) / seeds) for share, side in ((0.92, -1), (0.98, 1))
        )
        covered = (misses <= 1.96 * errors + biases).mean()
        found[output] = (
            covered,
            unbiased,
            least <= covered <= (most if unbiased else 1),
            values.std() / np.sqrt((errors**2).mean()),
        )
    return found


def main(seeds="400", text=""):
    names, met = [name for name in (*CASES, *BASKET_CASES) if text in name], True
    print("| case | covered (* has a bias) | spread over standard error |\n| --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        for name, found in zip(names, pool.map(coverage, names, [int(seeds)] * len(names)), strict=True):
            shares = (
                f"{output} {share:.1%}{'' if plain else '*'}{'' if good else ' MISSED'}"
                for output, (share, plain, good, _) in found.items()
            )
            print(
                f"| {name} | {', '.join(shares)} | {', '.join(f'{each[3]:.2f}' for each in found.values())} |",
                flush=True,
            )
            met &= all(each[2] for each in found.values())
    if text in "risk run":
        met &= audit_simulated(int(seeds))
    return met


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
