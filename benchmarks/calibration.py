"""Heston on the DAX surface of 5 July 2002, against QuantLib with the same objective; and the S&P 500 chain from its file."""

import json
from functools import partial

import numpy as np
import QuantLib as ql

import saltus
from app.uploads.chains.chain import read_chain
from app.uploads.options import ChainOptions
from benchmarks.timing import SHARED, best_times, report
from workers.settings import Settings


def quantlib_error(request, nodes):
    market, today = request["market"], ql.Date(5, 7, 2002)
    ql.Settings.instance().evaluationDate = today
    dates, rates = [today + round(365 * time) for time in market["rate"]["times"]], market["rate"]["zero_rates"]
    curve = ql.YieldTermStructureHandle(ql.ZeroCurve([today, *dates], [rates[0], *rates], ql.Actual365Fixed()))
    dividend = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    model = ql.HestonModel(ql.HestonProcess(curve, dividend, spot, 0.1, 1.0, 0.1, 0.5, -0.5))  # its own test's start
    pricer, helpers = ql.AnalyticHestonEngine(model, nodes), []
    for quote in request["quotes"]:
        term, volatility = (
            ql.Period(round(365 * quote["maturity"]), ql.Days),
            ql.QuoteHandle(ql.SimpleQuote(quote["implied_volatility"])),
        )
        terms = term, ql.NullCalendar(), market["spot"], quote["strike"], volatility, curve, dividend
        helpers.append(ql.HestonModelHelper(*terms, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(pricer)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return np.sqrt(np.mean([each.calibrationError() ** 2 for each in helpers]))


def dax_surface(path):
    request = json.loads(path.read_text())
    ours = saltus.calibrate(request).rmse_volatility
    peers = {nodes: partial(quantlib_error, request, nodes) for nodes in (16, 24, 32, 48, 64, 144)}
    fewest = next(nodes for nodes, peer in peers.items() if abs(peer() - ours) < 1e-6)
    our_time, their_time = best_times(lambda: saltus.calibrate(request), peers[fewest], rounds=15)
    detail = f"{our_time:.3f} and {their_time:.3f} s; error {ours:.6f}"
    report(f"against QuantLib with the fewest nodes that fit, {fewest}", their_time / our_time, "×", 5, detail=detail)


def spx_chain(path):
    data = path.read_bytes()
    wanted = {"model": {"type": "heston"}, "imply_forwards": True, "maturities": [0.1, 10], "moneyness": [0.8, 1.15]}

    def fit(changes):
        chain = read_chain(data, ChainOptions(), Settings()).chain
        market = {"spot": chain.spot, "valuation_date": chain.valuation_date, "rate": 0.012}
        return saltus.calibrate(wanted | changes | {"market": market, "quotes": chain.quotes})

    for name, changes, limit in (
        ("Heston", {}, 0.5),
        ("Heston with a term structure", {"term_structure": True}, 2),
        ("Bates", {"model": {"type": "bates"}}, 2),
    ):
        result = fit(changes)
        detail = f"{result.fitted:,} quotes, error {result.rmse_volatility:.2%}"
        (seconds,) = best_times(partial(fit, changes))
        report(f"the S&P 500 chain, from its file to {name}", seconds, " s", at_most=limit, detail=detail)


def main():
    if not (data := SHARED / "data").exists():
        print("  skipped: the quotes are not here")
        return
    dax_surface(data / "dax-2002-07-05.json")
    spx_chain(data / "spx-2022-02-04.csv")
