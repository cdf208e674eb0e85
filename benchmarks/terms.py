"""What a real term sheet costs, at the default accuracy; and escrowed dividends against QuantLib."""

import QuantLib as ql

from benchmarks.timing import best_times, report
from tests.trades import MARKET, TYPICAL, barrier, option, price

GREEKS = ["delta", "gamma", "implied_vega"]
NOTE = {
    "type": "autocallable",
    "initial": 100.0,
    "maturity": 2.0,
    "observations": 8,
    "autocall": 1.0,
    "coupon": 0.02,
    "coupon_barrier": 0.8,
    "knock_in": 0.65,
}
PAYING = MARKET | {
    "dividends": [{"time": (k + 0.5) / 10, "amount": 0.3} for k in range(20)],
    "dividend_model": "escrowed",
}
CLOCK = {"term_structure": {"times": [0.25, 0.5, 1.0, 1.5, 2.0], "scales": [1.2, 1.1, 1.0, 0.95, 0.9]}}
TRADES = {
    "NIG autocallable": ("nig", NOTE),
    "Heston European": ("heston", option(maturity=2.0)),
    "NIG monthly Asian": ("nig", option("asian", maturity=2.0, fixings=24)),
    "Kou monthly barrier": ("kou", barrier(maturity=2.0, monitoring=24)),
    "Heston quarterly Asian": ("heston", option("asian", maturity=2.0, fixings=8)),
}


def quantlib_american(days_and_amounts):
    today = ql.Date(4, 1, 2027)
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, MARKET[name], ql.Actual365Fixed()))
        for name in ("rate", "dividend_yield")
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.23, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), dividend, rate, volatility)
    days, amounts = zip(*days_and_amounts, strict=True)
    dividends = ql.DividendVector([today + day for day in days], amounts)
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), ql.AmericanExercise(today, today + 365))
    escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
    scheme = ql.FdmSchemeDesc.Douglas()
    put.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 400, 400, 0, scheme, False, -1.0, escrowed))
    return put.NPV()


def main():
    (seconds,) = best_times(lambda: price("nig", NOTE, GREEKS), rounds=15)
    report("a two-year quarterly NIG autocallable, with three Greeks", 1000 * seconds, " ms", at_most=50)
    for name, (model, product) in TRADES.items():
        plain, real = best_times(
            lambda model=model, product=product: price(model, product, GREEKS),
            lambda model=model, product=product: price(TYPICAL[model] | CLOCK, product, GREEKS, market=PAYING),
        )
        detail = f"{1000 * real:.1f} and {1000 * plain:.1f} ms"
        report(f"with 20 dividends and 5 pillars: {name}", real / plain, "×", at_most=2, detail=detail)

    dividends = [(73, 2.0), (219, 2.5)]
    market = MARKET | {
        "dividends": [{"time": day / 365, "amount": amount} for day, amount in dividends],
        "dividend_model": "escrowed",
    }

    def ours():
        return price({"type": "black_scholes", "sigma": 0.23}, option("american", "put"), market=market).price

    our_time, their_time = best_times(ours, lambda: quantlib_american(dividends))
    detail = f"{ours().value:.4f} ± {ours().bias:.4f} and {quantlib_american(dividends):.4f}"
    report("an American with dividends, against QuantLib's 400 × 400 grid", their_time / our_time, "×", detail=detail)
