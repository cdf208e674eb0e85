"""Heston on the DAX surface of 5 July 2002, against QuantLib on the same quotes and the same objective."""

import json
from functools import partial

import numpy as np
import QuantLib as ql

import saltus
from benchmarks.timing import SHARED, best_times, report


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


def main():
    if not (path := SHARED / "data" / "dax-2002-07-05.json").exists():
        return print("  skipped: the surface is not here")
    request = json.loads(path.read_text())
    ours = saltus.calibrate(request).rmse_volatility
    peers = {nodes: partial(quantlib_error, request, nodes) for nodes in (16, 24, 32, 48, 64, 144)}
    fewest = next(nodes for nodes, peer in peers.items() if abs(peer() - ours) < 1e-6)
    our_time, *their_times = best_times(lambda: saltus.calibrate(request), peers[fewest], peers[144], rounds=9)
    for name, seconds in zip(
        (f"the fewest nodes that find the fit, {fewest}", "its default 144 nodes"), their_times, strict=True
    ):
        report(
            f"against QuantLib with {name}",
            seconds / our_time,
            "×",
            3,
            detail=f"{our_time:.3f} and {seconds:.3f} s; error {ours:.6f}",
        )
    return None
