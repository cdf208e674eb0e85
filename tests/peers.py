"""QuantLib's objects for our requests. Maturities are whole days of a year of 365."""

import QuantLib as ql

from tests.trades import MARKET

TODAY = ql.Date(4, 1, 2027)
RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}


def _curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def _spot(market):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.QuoteHandle(ql.SimpleQuote(market["spot"]))


def expiry(maturity):
    return TODAY + round(365 * maturity)


def black_scholes_process(sigma, market=MARKET):
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, ql.Actual365Fixed())
    )
    return ql.BlackScholesMertonProcess(
        _spot(market), _curve(market["dividend_yield"]), _curve(market["rate"]), volatility
    )


def heston_model(model, market=MARKET):
    terms = (model[name] for name in ("v0", "kappa", "theta", "sigma_v", "rho"))
    return ql.HestonModel(
        ql.HestonProcess(_curve(market["rate"]), _curve(market["dividend_yield"]), _spot(market), *terms)
    )


def american(right, strike, maturity=1.0):
    return ql.VanillaOption(ql.PlainVanillaPayoff(RIGHTS[right], strike), ql.AmericanExercise(TODAY, expiry(maturity)))


def barrier_option(product):
    """QuantLib pays a knock-out's rebate at the hit."""
    kind = getattr(ql.Barrier, product["direction"].title() + product["knock"].title())
    payoff = ql.PlainVanillaPayoff(RIGHTS[product["right"]], product["strike"])
    exercise = ql.EuropeanExercise(expiry(product["maturity"]))
    return ql.BarrierOption(kind, product["barrier"], product.get("rebate", 0.0), payoff, exercise)
