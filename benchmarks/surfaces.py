"""Surfaces and their models beside QuantLib's, and cash dividends that drop the price. Nothing that is timed is cached."""

import math
import time
from functools import partial

import numpy as np
import QuantLib as ql

import saltus
from app.uploads.chains.chain import read_chain
from app.uploads.options import ChainOptions
from benchmarks.timing import SHARED, best_times, report
from saltus.contracts.books import Marks
from saltus.market.world import Underlying
from saltus.methods.grid.forward import over_drops
from saltus.methods.grid.stepping.variance import leverage
from saltus.surfaces import fits
from tests import peers
from tests.surfaces.test_prices import black
from tests.trades import LEVERED, LOCAL, MARKET, NOTE, TYPICAL, barrier, marked, option, price, request, smile
from workers.settings import Settings

TIMES = [day / 365 for day in (7, 14, 30, 61, 91, 122, 152, 182, 228, 274, 319, 365, 456, 547, 639, 730)]
SURFACE = marked(times=TIMES)
GREEKS = ["delta", "gamma", "implied_vega"]
TRADES = {
    "American": option("american", "put"),
    "barrier": barrier(monitoring="continuous"),
    "autocallable": NOTE | {"maturity": 2.0, "observations": 8, "knock_in_monitoring": None},
}
QUOTED = [(100 * math.exp(0.2 * math.sqrt(time) * rank), time) for time in (182 / 365, 1.0, 2.0) for rank in (-1, 0, 1)]
PAYING = MARKET | {"dividends": [{"time": 0.1 + k / 4, "amount": 0.5} for k in range(8)]}


def afresh(work):
    def timed():
        for cache in (fits.fit_of, fits._refitted, leverage._table, over_drops._table):
            cache.cache_clear()
        return work()

    return timed


def chain():
    if not (path := SHARED / "data" / "spx-2022-02-04.csv").exists():
        return

    def fitted():
        read = read_chain(path.read_bytes(), ChainOptions(), Settings()).chain
        rates = {"times": [0.25, 1.0, 2.0, 5.0], "zero_rates": [0.004, 0.011, 0.015, 0.018]}
        market = {"spot": read.spot, "valuation_date": read.valuation_date, "rate": rates}
        return saltus.calibrate({"market": market, "model": LOCAL, "quotes": read.quotes})

    (seconds,), fit = best_times(afresh(fitted), rounds=3), fitted()
    report("the S&P 500 chain, from its file to a surface", seconds, " s", at_most=2)
    report(
        "its quotes inside their spreads",
        100 * fit.inside_spread / fit.fitted,
        "%",
        at_least=97,
        detail=f"of {fit.fitted:,}",
    )


def their_process(spot=100.0, more=0.0):
    """QuantLib differentiates a bicubic spline of the same smiles. Where that gives a negative variance, it is told 20%."""
    plain, strikes = peers.black_scholes_process(0.2), np.geomspace(15, 400, 120).tolist()
    volatilities = ql.Matrix([[smile(strike, time) + more for time in TIMES] for strike in strikes])
    today = ql.Settings.instance().evaluationDate
    surface = ql.BlackVarianceSurface(
        today, ql.NullCalendar(), [peers.expiry(each) for each in TIMES], strikes, volatilities, ql.Actual365Fixed()
    )
    surface.setInterpolation("bicubic")
    surface.enableExtrapolation()
    curves = plain.dividendYield(), plain.riskFreeRate(), ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves)


def their_price(name, nodes, *moved):
    scheme = ql.FdmSchemeDesc.Douglas()
    if name == "American":
        trade, engine = peers.american("put", 100.0), ql.FdBlackScholesVanillaEngine
    else:
        trade, engine = peers.barrier_option(TRADES[name]), ql.FdBlackScholesBarrierEngine
    trade.setPricingEngine(engine(their_process(*moved), nodes, nodes, 2, scheme, True, 0.2))
    return trade.NPV()


def local_volatility():
    for name, product in TRADES.items():
        on_kept_fit = partial(price, LOCAL, product, GREEKS, market=SURFACE)
        ours = afresh(on_kept_fit)
        (first, later), found = best_times(ours, on_kept_fit), ours().price
        detail = f"{1000 * later:.0f} ms once the fit is kept"
        report(f"a local volatility {name} with three Greeks", 1000 * first, " ms", at_most=50, detail=detail)
        if name == "autocallable":
            continue
        truth = price(LOCAL, product, market=SURFACE, tolerance=1e-4).price.value
        finest = 2 * their_price(name, 400) - their_price(name, 200)  # its own limit, as it interpolates otherwise
        nodes = next((each for each in (25, 50, 100) if abs(their_price(name, each) - finest) <= found.bias), 200)
        moves = [(100.0, 0.0), (100.5, 0.0), (99.5, 0.0), (100.0, 0.001)]
        seconds, theirs = best_times(
            ours,
            lambda name=name, nodes=nodes, moves=moves: [their_price(name, nodes, *each) for each in moves],
            rounds=2,
        )
        their_error = abs(their_price(name, nodes) - finest)
        detail = f"our error {abs(found.value - truth):.1g} of {found.bias:.1g}; its {their_error:.1g} on {nodes} nodes"
        report("the same, against QuantLib's finite differences", theirs / seconds, "×", at_least=10, detail=detail)


def buckets():
    for name in ("American", "autocallable"):
        asked = request(LOCAL, TRADES[name], market=SURFACE)
        every = asked | {"buckets": {"of": ["vega_by_strike", "vega_by_expiry"]}}
        alone, all_of_them = best_times(
            afresh(lambda asked=asked: saltus.price(asked)), afresh(lambda every=every: saltus.price(every))
        )
        detail = f"{1000 * all_of_them:.0f} and {1000 * alone:.0f} ms"
        report(f"64 vega buckets of the {name}, over its price", all_of_them / alone, "×", at_most=5, detail=detail)


def their_leverage():
    """Returns the seconds that QuantLib takes at its own tests' settings, and its worst miss."""
    process = their_process()
    curves = process.riskFreeRate(), process.dividendYield()
    local = ql.NoExceptLocalVolSurface(process.blackVolatility(), *curves, ql.QuoteHandle(ql.SimpleQuote(100.0)), 0.2)
    local.enableExtrapolation()
    heston, fokker_planck = peers.heston_model(TYPICAL["heston"]), ql.FdmSquareRootFwdOp.Log
    settings = ql.HestonSLVFokkerPlanckFdmParams(
        201, 101, 500, 50, 5.0, 0, 2, 0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5,
        ql.FdmHestonGreensFct.Gaussian, fokker_planck, ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )  # fmt: skip
    started = time.perf_counter()
    function = ql.HestonSLVFDMModel(local, heston, peers.expiry(2.0), settings, False, []).leverageFunction()
    seconds, misses = time.perf_counter() - started, []
    for strike, maturity in QUOTED:
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(peers.expiry(maturity))
        )
        put.setPricingEngine(
            ql.FdHestonVanillaEngine(heston, 100, 200, 50, 0, ql.FdmSchemeDesc.Hundsdorfer(), function)
        )
        misses.append(abs(put.NPV() - black(strike, maturity, smile(strike, maturity))))
    return seconds, max(misses)


def stochastic_local_volatility():
    def ours():
        return leverage.leverage_of(Underlying.of(Marks.parse({"market": SURFACE, "model": LEVERED})).model, 2.0)

    (seconds,), (theirs, their_miss) = best_times(afresh(ours), rounds=3), their_leverage()
    puts = [
        price(LEVERED, option("european", "put", *each), [], "variance_grid", SURFACE, tolerance=0.001)
        for each in QUOTED
    ]
    miss = max(abs(put.price.value - black(*each, smile(*each))) for put, each in zip(puts, QUOTED, strict=True))
    detail = f"{seconds:.2g} s and {100 * miss:.2f} bp; {theirs:.2g} s and {100 * their_miss:.2f} bp"
    report("the leverage of two years, against HestonSLVFDMModel", theirs / seconds, "×", at_least=10, detail=detail)


def over_cash():
    terms = [
        ("put" if strike < 100 else "call", strike, time)
        for time in np.linspace(0.2, 2, 10).tolist()
        for strike in np.linspace(80, 120, 20).tolist()
    ]
    asked = {"market": PAYING, "model": TYPICAL["heston"], "products": [option("european", *each) for each in terms]}
    found = saltus.prices(asked).prices
    quotes = [
        {"right": right, "strike": strike, "maturity": time, "price": each.price.value}
        for (right, strike, time), each in zip(terms, found, strict=True)
    ]
    fit = {"market": PAYING, "model": {"type": "heston"}, "quotes": quotes}
    ladder, fitting = best_times(afresh(lambda: saltus.prices(asked)), afresh(lambda: saltus.calibrate(fit)), rounds=3)
    report("200 Heston Europeans over eight cash dividends", ladder, " s", at_most=0.2)
    report("a Heston fit to them", fitting, " s", at_most=3, detail=f"to {saltus.calibrate(fit).rmse_volatility:.1g}")


def main():
    chain()
    local_volatility()
    buckets()
    stochastic_local_volatility()
    over_cash()
