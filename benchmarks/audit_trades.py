"""Seeded trades for the audit of the deterministic methods. Every other one is at an edge."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saltus.contracts.market import Market as Quotes
from saltus.market import Market
from tests.trades import LOCAL, marked, price

LEVY = ("black_scholes", "merton", "kou", "variance_gamma", "nig", "meixner", "cgmy", "tempered_stable")
AFFINE = ("heston", "heston", "bates", "svcj")
EDGES = (
    "beside",
    "beside",
    "a day from expiry",
    "no volatility",
    "heavy skew",
    "ex-date tomorrow",
    "a dividend near the spot",
    "negative rates",
)
DAY = 1 / 365


class Family(NamedTuple):
    method: str
    models: tuple
    products: tuple
    reference: str
    """The method of the reference. If it is the same, the reference is a far finer grid."""
    share: float
    """Of all the trades."""
    is_flat: bool = False
    has_gamma: bool = True
    """Without it, the variance grid takes wider cells for a trade that has no dates."""
    narrow: Callable | None = None
    """Moves a drawn request, in place, into a corner that plain draws seldom reach."""


def _over_three_dividends(draw, request):
    maturity = request["product"]["maturity"]
    dividends = [{"time": maturity * draw.random(), "amount": draw.uniform(0.3, 3)} for _ in range(3)]
    request["market"]["dividends"] = dividends


def _near_index_one(draw, request):
    """Γ(−index) has a pole at 1. Half of the draws are within 0.003 of it."""
    model = request["model"]
    index = 1 + draw.choice([-1, 1]) * draw.spread(1e-4, 0.1)
    # The variance of the jumps down stays about the same.
    model["c_down"] *= model["lambda_down"] ** (model["alpha_down"] - index)
    model["alpha_down"] = index
    request["greeks"] = ["delta", "model.alpha_down", draw.choice(["model.alpha_up", "model.c_down"])]


def _with_almost_no_drift(draw, request):
    """Between its jumps, variance gamma then creeps towards a barrier or away from it, as the rates move a little."""
    model, market = request["model"], request["market"]
    model.pop("term_structure", None)
    convexity = -math.log(1 - model["nu"] * (model["theta"] + model["sigma"] ** 2 / 2)) / model["nu"]
    market["dividend_yield"] = market["rate"] - convexity + draw.choice([-1, 1]) * draw.spread(1e-4, 0.02)
    request["greeks"] = ["delta", "gamma", "theta", "rho", request["greeks"][-1]]


def _second_order(draw, request):
    request["greeks"] = ["vanna", "volga"]


def _in_buckets(draw, request):
    """One kind at a time keeps the references affordable. The last node may lie beyond the maturity."""
    maturity = request["product"]["maturity"]
    kinds = ["vega_by_expiry", "rho_by_time", *["dividends"] * 2 * bool(request["market"].get("dividends"))]
    times = [maturity * draw.uniform(0.05, 0.6), maturity * draw.uniform(0.7, 1.3)]
    request |= {"greeks": [], "buckets": {"of": [draw.choice(kinds)], "times": times}}


def _over_cash(draw, request):
    market, maturity = request["market"], request["product"]["maturity"]
    market["dividends"].append({"time": maturity * draw.random(), "amount": draw.uniform(0.3, 3)})
    market["dividend_model"] = "spot"


def _under_surface(draw, request):
    """The surface is the smile of a price that pays the dividends in proportion. It may end before the trade does."""
    market, model, maturity = request["market"], request["model"], request["product"]["maturity"]
    volatility = max(model.get("sigma") or math.sqrt(model["theta"]), 0.03)
    # After a dividend near the spot, no such smile is free of arbitrage.
    span = min([maturity, *(each["time"] / 1.4 for each in market["dividends"] if each.get("amount", 0) > 40)])
    times = [span * share for share in (0.15, 0.4, draw.uniform(0.7, 1.3))]
    sticky = draw.choice(["strike", "strike", "moneyness", "local_volatility"])
    surface = marked(
        {"spot": market["spot"], "rate": 0.0, "dividend_yield": 0.0}, sticky, times, volatility, draw.uniform(-0.8, 0.2)
    )["surface"]
    market |= {"dividend_model": "spot"}
    forwards = Market(Quotes(**market)).forwards(np.array(times)).clip(1.0)
    for expiry, forward in zip(surface["expiries"], forwards.tolist(), strict=True):
        expiry["strikes"] = [strike * forward / market["spot"] for strike in expiry["strikes"]]
    market["surface"] = surface
    request["model"] = LOCAL if "sigma" in model else model | {"leverage": True, "term_structure": None}
    others = ["rho", "implied_vega", "vanna", "volga", *(["model.sigma_v"] if "sigma_v" in model else ["dividend_rho"])]
    request["greeks"] = ["delta", "gamma", "theta", draw.choice(others)]
    if "sigma" in model and draw.random() < 0.2:
        buckets = {"of": [draw.choice(["vega_by_strike", "vega_by_expiry", "rho_by_time"])], "times": times[1:]}
        request |= {"greeks": [], "buckets": buckets}


def _hedge(draw, request):
    request["greeks"] = ["minimum_variance_delta"]


def _either(draw, request):
    draw.choice([_second_order, _in_buckets])(draw, request)


AMERICAN, CONTINUOUS = ("american",), ("barrier", "touch", "double", "lookback")
DATED = ("dated barrier", "dated double", "bermudan", "autocallable")
DATED_LINEAR = ("dated barrier", "dated double", "autocallable")
ONE_PRICE = ("european", "european", "digital")
ADJOINT = "all their Greeks, by the adjoint"
BROWNIAN = LEVY[:1]
FAMILIES = {
    "Black–Scholes Americans": Family("exercise_boundary", BROWNIAN, AMERICAN, "exercise_boundary", 0.1, True),
    "the same, against `wiener_hopf`": Family("exercise_boundary", BROWNIAN, AMERICAN, "wiener_hopf", 0.05, True),
    "Black–Scholes Americans, on the grid": Family("wiener_hopf", BROWNIAN, AMERICAN, "exercise_boundary", 0.1, True),
    "Black–Scholes barriers and lookbacks": Family("wiener_hopf", BROWNIAN, CONTINUOUS, "reflection", 0.15, True),
    "Lévy Americans": Family("wiener_hopf", LEVY, AMERICAN, "wiener_hopf", 0.17),
    "Lévy barriers and lookbacks": Family("wiener_hopf", LEVY, CONTINUOUS, "wiener_hopf", 0.17),
    "Lévy trades on dates": Family("recursion", LEVY, (*DATED, "asian", "dated lookback"), "recursion", 0.14),
    "Heston, Bates and SVCJ Americans": Family("variance_grid", AFFINE, AMERICAN, "variance_grid", 0.04),
    "their continuous barriers": Family("variance_grid", AFFINE, CONTINUOUS[:3], "variance_grid", 0.04),
    "both, without gamma": Family(
        "variance_grid", AFFINE, (*AMERICAN, *AMERICAN, *CONTINUOUS[:3]), "variance_grid", 0.04, has_gamma=False
    ),
    "their trades on dates": Family("variance_grid", AFFINE, DATED, "variance_grid", 0.04),
    "their Asians and lookbacks": Family("variance_grid", AFFINE, ("asian", "dated lookback"), "variance_grid", 0.04),
    ADJOINT: Family("variance_grid", AFFINE[:3], (*DATED_LINEAR, "asian", "dated lookback"), "variance_grid", 0.03),
    "Merton touches over three dividends": Family(
        "wiener_hopf", ("merton",), ("touch",), "wiener_hopf", 0.03, narrow=_over_three_dividends
    ),
    "tempered stable Bermudans, near an index of 1": Family(
        "recursion", ("tempered_stable",), ("bermudan",), "recursion", 0.03, narrow=_near_index_one
    ),
    "variance gamma barriers, with almost no drift": Family(
        "wiener_hopf", ("variance_gamma",), CONTINUOUS[:3], "wiener_hopf", 0.03, True, narrow=_with_almost_no_drift
    ),
    "Lévy Europeans over cash, against `recursion`": Family(
        "forward_equation", LEVY, ONE_PRICE, "recursion", 0.05, narrow=_over_cash
    ),
    "Heston, Bates and SVCJ Europeans over cash": Family(
        "forward_equation", AFFINE, ONE_PRICE, "forward_equation", 0.03, narrow=_over_cash
    ),
    "Europeans under a surface, against `local_grid`": Family(
        "forward_equation", BROWNIAN, ONE_PRICE, "local_grid", 0.03, narrow=_under_surface
    ),
    "local volatility": Family(
        "local_grid", BROWNIAN, (*AMERICAN, *CONTINUOUS[:3], *DATED), "local_grid", 0.08, narrow=_under_surface
    ),
    "Heston with leverage": Family(
        "variance_grid", AFFINE[:1], (*AMERICAN, *CONTINUOUS[:3], *DATED), "variance_grid", 0.02, narrow=_under_surface
    ),
    "vanna and volga of Black–Scholes Americans, against `wiener_hopf`": Family(
        "exercise_boundary", BROWNIAN, AMERICAN, "wiener_hopf", 0.01, True, narrow=_second_order
    ),
    "the same, on the grid": Family(
        "wiener_hopf", BROWNIAN, AMERICAN, "exercise_boundary", 0.02, True, narrow=_second_order
    ),
    "vanna and volga of Black–Scholes barriers and lookbacks, on the grid": Family(
        "wiener_hopf", BROWNIAN, CONTINUOUS, "reflection", 0.03, True, narrow=_second_order
    ),
    "vanna, volga and buckets of Lévy Americans, barriers and lookbacks": Family(
        "wiener_hopf", LEVY, (*AMERICAN, *AMERICAN, *CONTINUOUS), "wiener_hopf", 0.06, narrow=_either
    ),
    "vanna, volga and buckets of Lévy trades on dates": Family(
        "recursion", LEVY, (*DATED, "asian", "dated lookback"), "recursion", 0.06, narrow=_either
    ),
    "vanna, volga and buckets under Heston, Bates and SVCJ": Family(
        "variance_grid",
        AFFINE,
        (*AMERICAN, *CONTINUOUS[:3], *DATED, "asian", "dated lookback"),
        "variance_grid",
        0.04,
        narrow=_either,
    ),
    "minimum-variance deltas under Lévy models": Family(
        "auto", LEVY[1:], (*AMERICAN, *CONTINUOUS[:3], *DATED, "asian"), "auto", 0.05, narrow=_hedge
    ),
    "minimum-variance deltas under Heston, Bates and SVCJ": Family(
        "variance_grid", AFFINE, (*AMERICAN, *DATED, "asian"), "variance_grid", 0.01, narrow=_hedge
    ),
}


class Draw(random.Random):
    def spread(self, low, high):
        """Uniform in the logarithm."""
        return math.exp(self.uniform(math.log(low), math.log(high)))


def _levy(draw, kind, volatility, skew):
    """Its deviation after a year is about the volatility. The skew is from 0 to 1."""
    rate = draw.uniform(1.2, 3.5) / volatility
    down, up = rate * (1 - 0.6 * skew), max(rate * (1 + 2 * skew), 4.0)
    index = draw.uniform(0.1, 1.6)
    activity = volatility**2 / math.gamma(2 - index) / (down ** (index - 2) + up ** (index - 2))
    mixed = draw.choice([0.0, volatility / 2])
    alpha, beta = (up + down) / 2, (down - up) / 2
    return {
        "black_scholes": {"sigma": volatility},
        "merton": {
            "sigma": 0.7 * volatility,
            "intensity": draw.spread(0.1, 4),
            "jump_mean": -skew * volatility,
            "jump_std": draw.uniform(0.1, 0.8) * volatility,
        },
        "kou": {
            "sigma": 0.7 * volatility,
            "intensity": draw.spread(0.3, 5),
            "p_up": 0.3,
            "eta_up": up,
            "eta_down": down,
        },
        "variance_gamma": {"sigma": volatility, "nu": draw.spread(0.05, 0.6), "theta": -1.5 * skew * volatility},
        "nig": {"alpha": alpha, "beta": beta, "delta": volatility**2 * (up * down) ** 1.5 / alpha**2},
        "meixner": {"alpha": 2 * math.pi / (up + down), "beta": math.pi * beta / alpha, "delta": draw.spread(0.3, 3)},
        "cgmy": {"c": max(activity, 1e-8), "g": down, "m": up, "y": index, "sigma": mixed},
        "tempered_stable": {
            "c_up": activity,
            "c_down": activity,
            "alpha_up": index * draw.random(),
            "alpha_down": index,
            "lambda_up": up,
            "lambda_down": down,
            "sigma": mixed,
        },
    }[kind]


def _affine(draw, kind, volatility, skew):
    variance = volatility**2
    terms = {
        "v0": variance * draw.spread(0.4, 2),
        "kappa": draw.spread(0.5, 5),
        "theta": variance,
        "sigma_v": volatility * (0.5 + 5 * skew),
        "rho": draw.uniform(-0.3, 0.3) * (1 - skew) - 0.9 * skew,
    }
    if kind != "heston":
        terms |= {"intensity": draw.spread(0.1, 1), "jump_mean": -skew * volatility, "jump_std": 0.6 * volatility}
    if kind == "svcj":
        terms |= {"variance_jump_mean": variance * draw.uniform(0.3, 1.5), "jump_correlation": draw.uniform(-1, 0)}
    return terms


def _market(draw, maturity, edge, is_flat):
    rate, dividend_yield = draw.uniform(0.002, 0.08), draw.choice([0.0, draw.uniform(0, 0.06)])
    if edge == "negative rates":
        rate, dividend_yield = draw.uniform(-0.02, 0.01), draw.uniform(-0.05, 0.01)
    market = {"spot": 100.0, "rate": rate, "dividend_yield": dividend_yield}
    if is_flat:
        return market
    if draw.random() < 0.3:
        market["rate"] = {"times": [0.3 * maturity, maturity], "zero_rates": [rate + draw.uniform(-0.02, 0.02), rate]}
    times = [maturity * draw.random() for _ in range(draw.choice([0, 0, 0, 1, 3]))]
    times += [DAY] if edge == "ex-date tomorrow" else []
    sizes = [
        {"amount": draw.uniform(0.3, 3)} if draw.random() < 0.6 else {"fraction": draw.uniform(0.003, 0.03)}
        for _ in times
    ]
    dividends = [{"time": time} | size for time, size in zip(times, sizes, strict=True)]
    if edge == "a dividend near the spot":
        return market | {"dividends": [*dividends, {"time": maturity * draw.random(), "amount": draw.uniform(50, 95)}]}
    return market | {"dividends": dividends, "dividend_model": draw.choice(["spot", "spot", "escrowed"])}


def _product(draw, kind, maturity, deviation, is_beside):
    def level(side, is_near=False):
        return 100 * math.exp(side * deviation * (draw.spread(0.002, 0.1) if is_near else draw.uniform(0.3, 2)))

    option = {"right": draw.choice(["call", "put"]), "strike": 100 * math.exp(deviation * draw.uniform(-1, 1))}
    dates = draw.choice([4, 12, 52, 126])
    monitoring = {"monitoring": dates if kind.startswith("dated") else "continuous"}
    side = draw.choice([-1, 1])
    knock = draw.choice([{"knock": "in"}, {"knock": "out"}, {"knock": "out", "rebate": 2.0, "rebate_at": "hit"}])
    pays = draw.choice([{}, {"pays_at": "hit"}, {"pays_if": "untouched"}])
    one = {"barrier": level(side, is_beside), "direction": "up" if side > 0 else "down"} | monitoring
    two = {"lower": level(-1, is_beside and side < 0), "upper": level(1, is_beside and side > 0)} | monitoring
    is_maximum = side > 0
    lookback = draw.choice(
        [{"right": "put" if is_maximum else "call"}, {"right": "call" if is_maximum else "put", "strike": level(side)}]
    )
    seasoned = {"running_extreme": level(side, is_beside)} if is_beside or draw.random() < 0.5 else {}
    note = {
        "initial": 100.0,
        "observations": 4,
        "autocall": 1.0,
        "coupon": 0.02,
        "coupon_barrier": math.exp(-deviation),
    }
    knock_in = {"knock_in": level(-1, is_beside) / 100, "knock_in_monitoring": dates, "memory": draw.random() < 0.5}
    return {"maturity": maturity} | {
        "european": {"type": "european"} | option,
        "digital": {"type": "digital", "amount": 100.0} | option,
        "american": {"type": "american"} | option,
        "bermudan": {"type": "bermudan", "exercise": dates} | option,
        "barrier": {"type": "barrier"} | option | one | knock,
        "touch": {"type": "touch"} | one | pays,
        "double": draw.choice(
            [{"type": "double_barrier"} | option | two | knock, {"type": "double_touch"} | two | pays]
        ),
        "lookback": {"type": "lookback"} | lookback | seasoned | monitoring,
        "asian": {"type": "asian", "fixings": dates} | option,
        "autocallable": {"type": "autocallable"} | note | knock_in,
    }[kind.removeprefix("dated ")]


def _beside_boundary(draw, trade, deviation):
    """Moves the spot to within a tenth of a deviation of today's exercise boundary, mostly on the side that holds."""
    boundary = price(trade["model"], trade["product"], market=trade["market"]).diagnostics["exercise_boundary"]
    if boundary and 20 < boundary < 500:
        side = (1 if trade["product"]["right"] == "put" else -1) * draw.choice([1, 1, 1, -1])
        trade["market"]["spot"] = boundary * math.exp(side * deviation * draw.spread(0.005, 0.1))


def drawn(name, seed):
    """Returns a family's trade as a request, and its edge or None."""
    family, draw = FAMILIES[name], Draw(f"{name} {seed}")
    edge = draw.choice(EDGES) if seed % 2 else None
    kind, product = draw.choice(family.models), draw.choice(family.products)
    maturity = DAY if edge == "a day from expiry" else draw.spread(0.08, 4)
    volatility, skew = draw.spread(0.08, 0.6), 1.0 if edge == "heavy skew" else draw.uniform(0, 0.6)
    spread = volatility * math.sqrt(maturity)
    if edge == "no volatility":
        kind, volatility = family.models[0], draw.spread(1e-5, 3e-3)
        spread = 0.03 * maturity
    model = {"type": kind} | (_affine if kind in AFFINE else _levy)(draw, kind, volatility, skew)
    if not family.is_flat and draw.random() < 0.2:
        model["term_structure"] = {"times": [0.4 * maturity, maturity], "scales": [draw.uniform(0.7, 1.4), 1.0]}
    market = _market(draw, maturity, edge, family.is_flat)
    trade = {"market": market, "model": model, "product": _product(draw, product, maturity, spread, edge == "beside")}
    if edge == "beside" and product == "american":
        _beside_boundary(draw, trade, spread)
    # One parameter at a time keeps the references affordable. Over a family, every Greek is drawn.
    parameters = [f"model.{field}" for field in model if field not in ("type", "term_structure")]
    others = ["rho", "dividend_rho", "implied_vega", *parameters]
    greeks = (
        others if kind == "black_scholes" or name == ADJOINT else [draw.choice(others[:3]), draw.choice(parameters)]
    )
    # Every third is held to less than the default tolerance, which is a basis point.
    notional = 1 if "touch" in trade["product"]["type"] or product == "autocallable" else 100
    accuracy = {} if seed % 3 else {"tolerance": notional * (2e-5 if kind in AFFINE else 2e-6)}
    of_spot = ["delta", "gamma"] if family.has_gamma else ["delta"]
    request = trade | {"greeks": [*of_spot, "theta", *greeks], "accuracy": accuracy}
    if family.narrow:
        family.narrow(draw, request)
    return request, edge
