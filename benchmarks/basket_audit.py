"""The audit's baskets. Each case gives a request, and its true figures by their labels in a result."""

from functools import partial

import saltus
from tests.baskets.trades import CLOSED_FORMS, SHARES, alone, basket_request, figures_of, twice
from tests.trades import ESCROWED, INDEX, NOTE, barrier, on_clock, option, outputs, request, touch

OF_PAIRS = ["delta", "gamma", "implied_vega", "theta", "correlation", "cross_gamma"]
USUAL = ["delta", "gamma", "implied_vega"]
_OF_A_GREEK = 0.02  # its tolerance, over its size
AT_THE_END = NOTE | {"knock_in_monitoring": None}


def of_closed_form(name):
    product, formula = CLOSED_FORMS[name]
    return basket_request(SHARES[:2], product | {"maturity": 1.0}, OF_PAIRS, tolerance=0.002), figures_of(formula)


def of_one_underlying(as_basket, model, product, greeks, tolerance, **fields):
    """The truth is a grid's or a transform's. Given twice, the underlying has only its shared and its summed Greeks."""
    exact = saltus.price(request(model, product, greeks, tolerance=tolerance / 300, **fields))
    assert not exact.paths
    truths = {label: each.value for label, each in outputs(exact).items()}
    wanted = {name: _OF_A_GREEK * abs(truths[name]) for name in greeks if name != "cash_delta"}
    return as_basket(request(model, product, greeks, tolerance=tolerance, greek_tolerances=wanted, **fields)), truths


def case(*arguments, **fields):
    return partial(of_one_underlying, *arguments, **fields)


BASKET_CASES = {f"basket: {name}": partial(of_closed_form, name) for name in CLOSED_FORMS} | {
    "basket: a note on one VG share, twice": case(twice, "variance_gamma", AT_THE_END, ["cash_delta", "rho"], 5e-4),
    "basket: a note on one Kou share with dividends and a clock, twice": case(
        twice, on_clock("kou"), AT_THE_END, ["cash_delta", "theta"], 5e-4, market=ESCROWED
    ),
    "basket: a continuous knock-in on one Black–Scholes share, twice": case(
        twice, "black_scholes", barrier("down", "in", "put", "continuous"), [], 0.03
    ),
    "basket: a Bermudan on one Merton share, twice": case(
        twice, "merton", option("bermudan", "put", 105.0, exercise=4), [], 0.03
    ),
    "basket: a note on one Black–Scholes share": case(alone, "black_scholes", AT_THE_END, USUAL, 5e-4),
    "basket: a weekly knock-in on one Black–Scholes share": case(
        alone, "black_scholes", barrier("down", "in", "put", 52), USUAL, 0.02
    ),
    "basket: a daily touch on one NIG share": case(alone, "nig", touch(126), ["delta"], 2e-3),
    "basket: a digital on one Heston share, Feller broken": case(alone, INDEX, option("digital"), ["delta"], 1e-3),
}
