"""Seeded trades over the whole of every model's domain, with every product, market and count of dates."""

import math
from functools import cache
from typing import get_args

import numpy as np
from pydantic import ValidationError

from benchmarks.audit_trades import Draw
from saltus.contracts.base import MAX_DATES, MAX_YEARS, Contract
from saltus.contracts.market import Market as Quotes
from saltus.contracts.models import SCALES, Driver
from saltus.market import Market
from saltus.models import MODELS, model_of
from saltus.products import PRODUCTS

HOUR = 1 / (365 * 24)
_NEARLY = 1e-6  # how close a parameter comes to a bound that it may not reach


@cache
def _ranges(kind):
    """Returns the least and the greatest value of each of a model's numbers."""
    return {
        name: (
            schema.get("minimum", schema.get("exclusiveMinimum", -math.inf) + _NEARLY),
            schema.get("maximum", schema.get("exclusiveMaximum", math.inf) - _NEARLY),
        )
        for name, schema in kind.model_json_schema()["properties"].items()
        if schema.get("type") in ("number", "integer")
    }


def _joint_range(terms):
    """Returns the parameter that the others bound, so that the forward is finite, and its range."""
    match terms["type"]:
        case "variance_gamma":
            return "theta", -100, 1 / terms["nu"] - terms["sigma"] ** 2 / 2
        case "nig":
            return "beta", -terms["alpha"], terms["alpha"] - 1
        case "meixner":
            return "beta", -math.pi, math.pi - terms["alpha"]
        case "svcj" if terms["variance_jump_mean"]:
            return "jump_correlation", -1000, 1 / terms["variance_jump_mean"]
    return None


def _anywhere(draw, low, high):
    """Returns an end of a range, or a value between on a log scale or an even one."""
    size = draw.spread(max(low, 1e-4), high)
    return draw.choice([low, high, size, size, -size if low < 0 else size, draw.uniform(low, min(high, low + 2))])


def _parameters(draw, kind, wildness):
    """Each parameter is anywhere in its range with the chance `wildness`, and else within a factor 3 of typical."""
    typical = MODELS[kind.model_fields["type"].default].typical
    terms = {"type": typical.type}
    for name, (low, high) in _ranges(kind).items():
        usual = getattr(typical, name)
        is_wild = draw.random() < wildness and math.isfinite(high)
        value = _anywhere(draw, low, high) if is_wild else usual * draw.spread(1 / 3, 3)
        terms[name] = type(usual)(min(max(value, low), high))
    if (joint := _joint_range(terms)) and draw.random() < wildness:
        name, low, high = joint
        inset = min(high - low, abs(high) + 1) * draw.spread(_NEARLY, 1)
        terms[name] = draw.choice([low + inset, high - inset, high - inset])
    if isinstance(getattr(typical, "driver", None), Contract):
        terms["driver"] = _parameters(draw, draw.choice(get_args(Driver)), wildness)
    return terms


def _model(draw, name):
    kind, wildness = type(MODELS[name].typical), draw.choice([0, 0.25, 0.25, 0.7])
    while True:
        terms = _parameters(draw, kind, wildness)
        try:
            return terms, model_of(kind.model_validate(terms))
        except ValidationError:
            continue


def _times(draw, count, maturity):
    return sorted({maturity * draw.random() for _ in range(count)})


def _rate(draw, maturity):
    """It may be at its own bound, but compounds by no more than exp(5)."""
    most = min(2, 5 / maturity)
    rate = draw.choice([0.0, *[draw.uniform(-0.01, 0.05)] * 6, draw.uniform(-most, most), draw.choice([-most, most])])
    if draw.random() < 0.8:
        return rate
    times = _times(draw, draw.choice([1, 2, 10]), min(1.2 * maturity, MAX_YEARS))
    return {"times": times, "zero_rates": [min(max(rate + draw.uniform(-0.02, 0.02), -2), 2) for _ in times]}


def _market(draw, maturity):
    spot = draw.choice([*[100.0] * 4, draw.spread(1e-4, 1e8)])
    market = {"spot": spot, "rate": _rate(draw, maturity), "dividend_yield": draw.choice([0.0, _rate(draw, maturity)])}
    if draw.random() < 0.3:
        times = _times(draw, draw.choice([1, 1, 4, 4, 40]), maturity) + draw.choice([[], [], [maturity]])
        share = draw.choice([0.02, 0.02, 0.3]) / len(times)
        forwards = np.exp(Market(Quotes(**market)).log_forward(np.array(times))).tolist()
        market["dividends"] = [
            {"time": time} | draw.choice([{"amount": forward * share}, {"fraction": share}])
            for time, forward in zip(times, forwards, strict=True)
        ]
    return market


def _dates(draw, maturity):
    """Returns a count, or times that may crowd together."""
    count = draw.choices(
        [1, 2, draw.randint(3, 12), round(draw.spread(12, 400)), round(draw.spread(400, MAX_DATES)), MAX_DATES],
        weights=[8, 8, 40, 36, 7, 1],
    )[0]
    if count > 400 or draw.random() < 0.8:
        return count
    start = draw.choice([0.0, 0.0, 0.99 * maturity])
    return [*(start + time for time in _times(draw, count - 1, maturity - start)), maturity]


SCRIPTS = (
    "if price <= low: total = 1\nif price >= high:\n    pay(1)\n    end()",
    "if low < price < high: total += 1 / count",
    "total += max(price / low - 1, 0) / count\nif total > high / low - 1:\n    pay(1)\n    end()",
    "if price > low: pay(0.02)\ntotal = min(price / high, 1)\nissuer_may_end(0.9)",
    "total = max(total, 1 - price / high)\nholder_may_end(max(1 - price / low, 0))",
)


def _product(draw, kind, spot, maturity, deviation):
    def level(side):
        """It is beside the spot, within reach of it, or far off."""
        distance = draw.choice([draw.spread(1e-5, 0.1) * deviation, *[draw.uniform(0.1, 2) * deviation] * 3, 0.2, 3])
        return spot * math.exp(side * max(distance, 1e-9))

    side, dates = draw.choice([-1, 1]), _dates(draw, maturity)
    schedule = "continuous" if draw.random() < 0.3 else dates
    right, strike = {"right": draw.choice(["call", "put"])}, draw.choice([spot, level(-1), level(1)])
    option = right | {"strike": strike}
    mean = {"average": draw.choice(["arithmetic", "arithmetic", "geometric"])}
    one = {"barrier": level(side), "direction": "up" if side > 0 else "down", "monitoring": schedule}
    two = {"lower": level(-1), "upper": level(1), "monitoring": schedule}
    rebate = {"rebate": 0.02 * spot}
    knocks = [
        {"knock": "in"},
        {"knock": "out"},
        {"knock": "in"} | rebate,
        {"knock": "out", "rebate_at": "hit"} | rebate,
    ]
    knock, pays = draw.choice(knocks), draw.choice([{}, {"pays_at": "hit"}, {"pays_if": "untouched"}])
    extreme = draw.choice([{}, {"strike": strike}])
    of_maximum = (right["right"] == "call") == bool(extreme)
    extreme |= draw.choice([{}, {"running_extreme": level(1 if of_maximum else -1)}])
    bounds = {"local_floor": -0.03, "local_cap": 0.05, "global_floor": 0.0, "global_cap": 0.3}
    note = {"initial": spot, "observations": dates, "coupon": 0.02, "coupon_barrier": level(-1) / spot}
    note |= {"memory": draw.random() < 0.5} | draw.choice([{}, {"autocall": 1.0}, {"autocall": level(1) / spot}])
    knock_in = {"knock_in": level(-1) / spot}
    note |= draw.choice([{}, knock_in, knock_in | {"observations": 4, "knock_in_monitoring": dates}])
    swap = {"on": draw.choice(["variance", "volatility"])} | draw.choice([{}, {"cap": 0.5}])
    terms = {
        "european": option,
        "digital": option | {"pays": draw.choice(["cash", "asset"])},
        "asian": option | mean | {"fixings": schedule},
        "average_strike": right | mean | {"fixings": dates},
        "barrier": option | one | knock,
        "touch": one | pays,
        "double_barrier": option | two | knock,
        "double_touch": two | pays,
        "lookback": right | extreme | {"monitoring": schedule},
        "forward_start": right | {"reset": maturity * draw.choice([1e-3, 0.5, 0.999]), "moneyness": strike / spot},
        "bermudan": option | {"exercise": dates},
        "american": option,
        "forward": {"strike": strike},
        "future": {"strike": strike},
        "cash": {"amount": spot},
        "cliquet": {"resets": dates} | {name: bound for name, bound in bounds.items() if draw.random() < 0.5},
        "variance_swap": {"observations": dates, "strike": draw.choice([0.0, 0.2])} | swap,
        "autocallable": note,
    }
    if kind == "script":
        events = [{"on": dates, "do": draw.choice(SCRIPTS)}, {"on": "maturity", "do": "pay(min(total, 1))"}]
        terms[kind] = {"terms": {"low": level(-1), "high": level(1)}, "state": {"total": 0}, "events": events}
    return {"type": kind} | ({} if kind == "stock" else {"maturity": maturity} | terms[kind])


def _greeks(draw):
    one = draw.choice(["rho", "dividend_rho", "theta", "implied_vega"])
    return draw.choice([[], [], [], ["delta"], ["delta", "gamma", one], ["delta", "gamma", "theta", "model.*"]])


def drawn(seed):
    """Returns a request with the default method and tolerance. Successive seeds go through every model and product."""
    draw = Draw(f"domains {seed}")
    turn, place = divmod(seed, len(MODELS))
    terms, model = _model(draw, list(MODELS)[place])
    maturity = draw.choice([draw.spread(HOUR, 0.02), *[draw.spread(0.02, 5)] * 2, draw.spread(5, MAX_YEARS)])
    if draw.random() < 0.2:
        times = _times(draw, draw.choice([1, 2, 10]), maturity)
        scales = [draw.choice([*[draw.uniform(0.5, 2)] * 9, draw.spread(*SCALES)]) for _ in times]
        terms["term_structure"] = {"times": times, "scales": scales}
    market = _market(draw, maturity)
    kind = list(PRODUCTS)[turn % len(PRODUCTS)]
    product = _product(draw, kind, market["spot"], maturity, min(model.deviation(maturity), 1.0))
    return {"market": market, "model": terms, "product": product, "greeks": _greeks(draw)}
