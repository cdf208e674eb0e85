"""A mixed book goes through a week of scheduled nights, and each night is worth what the same trades are, stated afresh.

FIT is marked by the schedule's calibration of each day's chain, and ROLL by a patch of its date and its spot. The test keeps
its own account of the closes, the dividends and the curve, and states each trade's past in its terms.
"""

import math
from datetime import date

import pytest

import saltus
from tests.books import day, position
from tests.trades import TYPICAL, barrier, option
from tests.workers.test_marking import fire

NIGHTS = {0: 100.0, 1: 94.0, 2: 103.0, 3: 101.0, 4: 106.0, 7: 104.0}
"""The spot of each, from a Monday to the next."""
DIVIDENDS = [{"time": day(3), "amount": 2.0}, {"time": day(94), "amount": 2.0}]
PILLARS = {2: 0.02, 30: 0.03, 400: 0.035}
MODELS = {"FIT": TYPICAL["nig"], "ROLL": TYPICAL["heston"]}
END = day(182)

STORED = {
    "stock": {"type": "stock"},
    "call": option(maturity=END),
    "expiring": option(strike=90.0, maturity=day(2)),
    "american": option("american", "put", maturity=END),
    "knock_out": barrier("down", monitoring="continuous", barrier=95.0, maturity=END, start_date=day(0)),
    "knock_in": barrier("up", "in", monitoring={"every": "1D"}, barrier=105.0, maturity=day(30), start_date=day(0)),
    "asian": option("asian", maturity=END, fixings=[day(1), day(5), END], past_fixings=[97.0]),
    "lookback": option("lookback", strike=102.0, maturity=day(30), monitoring={"every": "1D"}, start_date=day(0)),
    "forward_start": {"type": "forward_start", "right": "call", "reset": day(2), "moneyness": 1.0, "maturity": END},
    "swap": {"type": "variance_swap", "start_date": day(0), "maturity": day(7), "observations": {"every": "1D"}}
    | {"strike": 0.2, "amount": 100.0, "dividend_adjusted": True},
    "note": {"type": "autocallable", "initial": 100.0, "amount": 100.0, "observations": [day(1), day(4), END]}
    | {"maturity": END, "autocall": 1.05, "coupon": 0.02, "coupon_barrier": 0.95, "memory": True},
}


def afresh(today):
    """Returns each trade's terms with its past stated in them, so that it needs no history; or what it is worth."""
    past = [spot for night, spot in NIGHTS.items() if night < today]
    new = {"start_date": None}
    fixed = [97.0, *([NIGHTS[1]] if today > 1 else []), *([NIGHTS[4]] if today > 5 else [])]  # the 5th is a Saturday
    fixings = [each for each in STORED["asian"]["fixings"] if each >= day(today)]
    note = STORED["note"] | {"observations": [day(4), END], "missed_coupons": 1} if today > 1 else STORED["note"]
    terms = STORED | {
        "knock_out": STORED["knock_out"] | new | {"breached": min(past, default=100) <= 95},
        "knock_in": STORED["knock_in"] | new | {"breached": max([*past, NIGHTS[today]]) >= 105},
        "asian": STORED["asian"] | {"fixings": fixings, "past_fixings": fixed},
        "lookback": STORED["lookback"] | new | {"running_extreme": max([*past, NIGHTS[today]])},
        "forward_start": STORED["forward_start"] | ({"reset_spot": NIGHTS[2]} if today > 2 else {}),
        "note": 0.0 if today > 4 else note,
    }
    if today == 7:
        closes = list(NIGHTS.values())
        returns = [math.log(closes[k + 1] / (closes[k] - 2 * (k == 2))) for k in range(5)]
        return terms | {"swap": 100 * (252 * sum(each**2 for each in returns) / 5 - 0.04)}
    return terms


def market_of(name, today):
    """Returns the day's market, with the first day's forward rates."""
    market = {"spot": NIGHTS[today], "valuation_date": day(today), "rate": 0.03, "currency": "USD"}
    market["dividends"] = [each for each in DIVIDENDS if each["time"] > day(today)]
    if name == "ROLL":
        accrued = 0.02 * today if today <= 2 else 0.04 + (0.9 - 0.04) * (today - 2) / 28
        rates = {day(end): (rate * end - accrued) / (end - today) for end, rate in PILLARS.items() if end > today}
        market["rate"] = {"times": list(rates), "zero_rates": list(rates.values())}
    return market


def chain_of(today):
    terms = [
        option("european", right, k, day(t))
        for t in (60, 182)
        for k in (90.0, 100.0, 110.0)
        for right in ("call", "put")
    ]
    prices = saltus.prices({"market": market_of("FIT", today), "model": MODELS["FIT"], "products": terms}).prices
    quotes = [
        {name: each[name] for name in ("maturity", "strike", "right")}
        | {"bid": 0.99 * it.price.value, "ask": 1.01 * it.price.value}
        for each, it in zip(terms, prices, strict=True)
    ]
    return {"quotes": quotes, "spot": NIGHTS[today], "valuation_date": day(today)}


def test_each_night_is_worth_what_the_same_trades_are_stated_afresh(service):
    http = service.http
    book = [position(f"{name} {kind}", terms, 10.0, name) for name in MODELS for kind, terms in STORED.items()]
    http.put("/v1/portfolios/week", json={"trades": book}).raise_for_status()
    for name in MODELS:
        http.put(f"/v1/underlyings/{name}", json={"market": market_of(name, 0), "model": TYPICAL["heston"]})
    fit = {"quotes": "week", "market": {"rate": 0.03}, "model": {"type": "nig"}, "store_as": "FIT"}
    schedule = {
        "cron": "0 0 1 1 *",
        "request": {"portfolio": "week", "explain_since": "previous"},
        "calibrations": [fit],
    }
    http.put("/v1/schedules/week", json=schedule).raise_for_status()

    paid = {}
    for today, spot in NIGHTS.items():
        http.put("/v1/chains/week", json=chain_of(today)).raise_for_status()
        http.patch(
            "/v1/underlyings/ROLL", json={"market": {"valuation_date": day(today), "spot": spot}}
        ).raise_for_status()
        _, result = fire(service, "week")
        said = {each["code"] for each in result["warnings"]}
        assert said <= {"nothing_to_explain", "closes_for_continuous", "expired", "stale_marks"}, result["warnings"]
        assert "stale_marks" not in said or date.today() > date.fromisoformat(day(today))
        paid[today] = result["explain"]["cash_paid"]["value"] if today else 0

        for row in result["trades"]:
            name, kind = row["id"].split()
            market, terms = market_of(name, today), afresh(today)[kind]
            if kind == "swap":  # its past cannot be stated in its terms
                market |= {"dividends": DIVIDENDS, "history": {day(k): NIGHTS[k] for k in NIGHTS if k < today}}
            truth = (
                saltus.Estimate(value=terms, std_error=0, bias=0, estimator="") if isinstance(terms, float) else None
            )
            truth = truth or saltus.price({"market": market, "model": MODELS[name], "product": terms}).price
            found = saltus.Estimate(**row["value"])
            allowed = 4 * (found.std_error + 10 * truth.std_error) + found.bias + 10 * truth.bias + 1e-4
            assert (abs(found.value - 10 * truth.value) <= allowed, found.error <= 0.1) == (True, True), (
                today,
                row,
                truth,
            )
    http.delete("/v1/schedules/week")
    # On Thursday the share's dividend and Wednesday's call; on Monday Friday's note, with the coupon that it had missed.
    assert paid == pytest.approx({0: 0, 1: 0, 2: 0, 3: 20 * (2 + 13), 4: 0, 7: 20 * 104})
