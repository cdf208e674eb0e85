"""The planner's front door."""

from saltus.contracts.requests import PriceRequest
from saltus.errors import refusal
from saltus.market import Market
from saltus.models import model_of
from saltus.planning.greeks import greeks_of, spelt_out
from saltus.planning.problem import Plan, Problem
from saltus.planning.rules import choose
from saltus.products import trade_of

BASIS_POINT = 1e-4


def plan_price(request: PriceRequest, todays_close: float | None = None) -> Plan:
    market, model, accuracy = Market(request.market, todays_close), model_of(request.model), request.accuracy
    trade = trade_of(request.product, market)
    greeks = greeks_of(request.greeks, model, market, market.years(request.product.maturity, "product.maturity"))
    tolerances = {}
    if accuracy.paths is None:
        tolerances["price"] = accuracy.tolerance or BASIS_POINT * (trade.notional or market.spot)
    # `model.*` goes first, so that a tolerance for one parameter overrides it.
    for key in sorted(accuracy.greek_tolerances, key=lambda key: key != "model.*"):
        for name in spelt_out([key], model):
            if name not in [greek.name for greek in greeks]:
                raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")
            tolerances[name] = accuracy.greek_tolerances[key]
    return choose(Problem(request, market, model, trade, greeks, tolerances))
