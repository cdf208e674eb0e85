"""Books and their marks, for the tests and the benchmarks."""

import json
import random
from datetime import date, timedelta
from pathlib import Path

from tests.trades import LOCAL, TYPICAL, barrier, marked, option

EXAMPLES = Path(__file__).parents[1] / "examples"
BOOK = (EXAMPLES / "book.csv").read_text()
MARKS = json.loads((EXAMPLES / "marks.json").read_bytes())
TODAY = date(2027, 1, 4)


def day(offset):
    return str(TODAY + timedelta(offset))


def position(name, product, quantity=1.0, underlying="A"):
    return {"id": name, "underlying": underlying, "quantity": quantity, "product": product}


def shock(field, **move):
    return {"name": f"{field} {next(iter(move.values())):+.1%}", "shocks": [{"field": field, **move}]}


def next_day(request, days=1):
    """The same risk request some days on, with every spot, rate, yield and model moved."""
    draw, underlyings = random.Random(days), {}
    for name, marks in request["underlyings"].items():
        moved = {"spot": marks["market"]["spot"] * draw.uniform(0.98, 1.02), "valuation_date": day(days)}
        moved["history"] = {day(0): marks["market"]["spot"]}
        moved |= {"rate": draw.uniform(0.029, 0.031), "dividend_yield": draw.uniform(0.009, 0.011)}
        clock = {"term_structure": {"times": [1.0], "scales": [draw.uniform(0.95, 1.05)]}}
        underlyings[name] = {"market": marks["market"] | moved, "model": marks["model"] | clock}
    return request | {"underlyings": underlyings}


def vanillas_at_risk(trades, days=500):
    """The mixed book's kind of vanillas, a week to two years long, with a value at risk on spots and volatilities."""
    draw, request = random.Random(1), mixed_book(trades, scenarios=0)
    for trade in request["portfolio"]["trades"]:
        terms = {name: trade["product"][name] for name in ("right", "strike")}
        trade["product"] = option(**terms, maturity=day(draw.randint(7, 730)))
    returns = {
        name: [draw.gauss(0, 0.015) * draw.choice((1, 1, 1, 2)) for _ in range(days)] for name in request["underlyings"]
    }
    moves = {name: [draw.gauss(-0.3 * each, 0.004) for each in own] for name, own in returns.items()}
    return request | {
        "greeks": [],
        "value_at_risk": {"confidence": 0.99, "returns": returns, "volatility_moves": moves},
    }


def structured_book(trades, dividend_model="spot"):
    """The mixed book with cash dividends, in which three trades in ten are Americans and one in twenty an autocallable."""
    request = mixed_book(trades)
    dividends = [{"time": day(45 + 91 * k), "amount": 0.5} for k in range(8)]
    for marks in request["underlyings"].values():
        marks["market"] = marks["market"] | {
            "dividend_yield": 0.0,
            "dividends": dividends,
            "dividend_model": dividend_model,
        }
    note = {"type": "autocallable", "start_date": day(0), "maturity": day(730), "observations": {"every": "3M"}}
    note |= {"initial": 100.0, "amount": 100.0, "coupon": 0.02, "coupon_barrier": 0.7, "autocall": 1.0}
    for k, trade in enumerate(request["portfolio"]["trades"]):
        if k % 10 in (1, 2, 3):
            trade["product"]["type"] = "american"
        elif k % 20 == 4:
            trade["product"] = note | {
                "knock_in": 0.5 + k % 21 / 100,
            }
    return request


def mixed_book(trades, underlyings=50, scenarios=20):
    """A risk request: nine vanillas to each discrete exotic, under six kinds of model."""
    draw, models = random.Random(0), ("black_scholes", "variance_gamma", "heston", "nig", "kou", "cgmy")
    market = {"spot": 100.0, "rate": 0.03, "dividend_yield": 0.01, "valuation_date": day(0)}
    marks = {
        f"U{k}": {"market": market | {"spot": 96 + k / 6}, "model": TYPICAL[models[k % 6]]} for k in range(underlyings)
    }

    def product(k):
        terms = {
            "right": draw.choice(("call", "put")),
            "strike": draw.uniform(85, 115),
            "maturity": day(draw.randint(60, 730)),
        }
        if k % 10:
            return option(**terms)
        terms["start_date"] = day(0)
        exotics = (
            option("asian", fixings=12, **terms),
            barrier(monitoring=12, barrier=130.0, **terms),
            option("lookback", monitoring=12, **terms),
        )
        return draw.choice(exotics)

    moves = [shock("spot", relative=k / 50) for k in range(-8, 9) if k] + [
        shock("rate", absolute=k / 200) for k in (-2, -1, 1, 2)
    ]
    book = [position(f"T{k}", product(k), draw.randint(-100, 100), draw.choice(list(marks))) for k in range(trades)]
    return {
        "portfolio": {"trades": book},
        "underlyings": marks,
        "greeks": ["delta", "gamma"],
        "scenarios": moves[:scenarios],
    }


def notes_book(trades, underlyings=50):
    """Scripted notes of 100 under local volatility, half on one share and half on the worst of three, which 25 baskets hold.

    They were dealt on any day of the last quarter, so hardly two have the same dates.
    """
    draw, request = random.Random(0), mixed_book(0, underlyings)
    for marks in request["underlyings"].values():
        surface = marked(marks["market"], volatility=draw.uniform(0.18, 0.32), skew=draw.uniform(-0.7, -0.4))
        marks.update(market=surface, model=LOCAL)
    spots = {name: marks["market"]["spot"] for name, marks in request["underlyings"].items()}
    baskets = [draw.sample(list(spots), 3) for _ in range(underlyings // 2)]
    for k in range(trades):
        start = draw.randint(-80, 0)
        terms = {"coupon": draw.uniform(0.015, 0.03), "coupon_barrier": draw.uniform(0.7, 0.85)}
        terms |= {"knock_in": draw.uniform(0.55, 0.7), "memory": int(k % 3 == 0)}
        dates = [day(start + 91 * quarter) for quarter in range(1, draw.choice((4, 6, 8)) + 1)]
        note = {"type": "script", "template": "phoenix", "amount": 100, "start_date": day(start), "maturity": dates[-1]}
        note["schedules"] = {"observations": dates}
        initial = {name: spots[name] * draw.uniform(0.95, 1.05) for name in draw.choice(baskets)}
        if k % 2:
            note |= {"terms": terms | {"initial": 1}, "basket": {"take": "worst", "initial": initial}}
            trade = position(f"T{k}", note, draw.randint(1, 100), None)
        else:
            name = draw.choice(list(spots))
            trade = position(f"T{k}", note | {"terms": terms | {"initial": spots[name]}}, draw.randint(1, 100), name)
        request["portfolio"]["trades"].append(trade)
    accuracy = {"tolerance": 0.25, "greek_tolerances": {"delta": 0.025, "implied_vega": 2.5}}
    return request | {"greeks": ["delta", "implied_vega"], "correlations": 0.6, "accuracy": accuracy}
