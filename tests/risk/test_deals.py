"""Deals, exercises, failures and simulated trades, each from one run to the next."""

import math

import numpy as np
import pytest

import saltus
from tests.books import day, position
from tests.risk.test_ledger import assert_adds_up
from tests.trades import NOTE, TYPICAL, assert_covers, barrier, codes, option

STOCK = {"type": "stock"}
PUT = option("american", "put", 110.0, day(365))
MODEL = {"type": "black_scholes", "sigma": 0.25}


def night(today, spot, trades, since=None, model=MODEL, market=None, **fields):
    marks = {"market": {"spot": spot, "rate": 0.0, "valuation_date": day(today), **(market or {})}, "model": model}
    body = {"portfolio": {"trades": trades}, "underlyings": {"A": marks}, "explain_since": since}
    result = saltus.run_risk(body | fields)
    if since:
        assert_adds_up(result)
    return result


def shares(name="S", quantity=100.0, **deal):
    return position(name, STOCK, quantity) | deal


@pytest.mark.parametrize(
    ("before", "after", "dealing", "unpriced"),
    [
        ([], [shares(price=101.0)], 0, []),
        ([], [shares(price=100.0, fees=7.0)], 93, []),
        ([], [shares(fees=7.0)], -7, ["S"]),
        ([shares(price=90.0)], [], 0, ["S"]),
        ([shares(price=90.0)], [shares(price=91.0)], -100, []),
        ([shares(price=90.0)], [shares(price=90.0, fees=5.0)], -5, []),
        ([shares(price=90.0)], [shares(quantity=150.0, price=90.0)], 550, []),
        ([shares()], [shares(quantity=150.0)], 0, ["S"]),
        ([shares()], [shares(price=90.0, trade_date=day(-50))], 0, []),  # it was held before the first run
    ],
)
def test_a_deal_makes_what_it_is_worth_less_what_it_cost(before, after, dealing, unpriced):
    explain = night(1, 101.0, after, night(0, 100.0, before)).explain
    assert (explain.dealing.value, explain.unpriced) == (pytest.approx(dealing), unpriced)
    assert explain.pnl.value == pytest.approx(dealing + 100 * len(before))


def test_a_price_that_is_entered_late_takes_the_place_of_the_one_that_was_assumed():
    unpriced = night(1, 101.0, [shares()], night(0, 100.0, []))
    priced = night(2, 104.0, [shares(price=99.0)], unpriced)
    assert (priced.explain.dealing.value, priced.explain.to_date.month.value) == pytest.approx((200, 500))


def test_a_deal_that_is_booked_late_brings_its_dividends_and_says_so():
    paying = {"dividends": [{"time": day(-3), "amount": 2.0}, {"time": day(-9), "amount": 5.0}]}
    result = night(1, 100.0, [shares(price=100.0, trade_date=day(-9))], night(0, 100.0, []), market=paying)
    assert (result.explain.pnl.value, result.explain.cash_paid.value, codes(result)) == (200, 200, ["backdated"])


def test_a_deal_of_a_later_day_is_left_out_and_listed():
    result = night(0, 100.0, [shares(), shares("later", trade_date=day(1))])
    assert ([row.id for row in result.trades], result.left_out, codes(result)) == (["S"], ["later"], ["not_yet_dealt"])


def test_a_note_that_is_called_and_leaves_that_day_keeps_what_it_paid():
    note = position(
        "N", NOTE | {"start_date": day(0), "maturity": day(365), "observations": [day(1), day(365)], "autocall": 1.0}
    )
    first = night(0, 103.0, [note])
    kept, left = (night(1, 104.0, book, first) for book in ([note], []))
    assert (kept.trades[0].status, left.explain.unpriced) == ("called", [])
    assert left.explain.pnl.value == pytest.approx(kept.explain.pnl.value)
    assert left.explain.cash_paid.value == pytest.approx(1 + NOTE["coupon"])


def test_a_payoff_waits_for_its_close_and_is_then_booked_even_if_the_trade_has_left():
    call = position("C", option(maturity=day(1)), 10.0)
    first = night(0, 100.0, [call])
    second = night(2, 110.0, [], first)
    third = night(3, 120.0, [], second, market={"history": {day(1): 107.0}})
    assert (second.explain.pnl.value, second.explain.not_explained) == (0, ["C"])
    assert f"close of {day(1)}" in second.warnings[0].message
    assert third.explain.corrections.value == third.explain.pnl.value == pytest.approx(70 - first.totals.value.value)
    assert (third.explain.cash_paid.value, third.overdue) == (pytest.approx(70), [])


@pytest.mark.parametrize("ended", [1, 2])
def test_an_exercise_pays_that_days_close_and_gives_up_the_rest(ended):
    held = position("P", PUT, 10.0)
    first = night(0, 100.0, [held])
    second = night(2, 96.0, [held | {"ended_on": day(ended)}], first, market={"history": {day(1): 98.0}})
    third = night(3, 50.0, [held | {"ended_on": day(ended)}], second)
    paid = {1: 120, 2: 140}[ended]
    assert (second.trades[0].status, second.explain.unpriced) == ("exercised", [])
    assert second.explain.pnl.value == pytest.approx(paid - first.totals.value.value)
    assert (third.explain.pnl.value, second.explain.cash_paid.value + third.explain.cash_paid.value) == (0, paid)


def test_a_breach_that_is_stated_is_a_loss_and_no_deal():
    terms = barrier(monitoring="continuous", start_date=day(0), maturity=day(90), barrier=110.0)
    first = night(0, 100.0, [position("B", terms)])
    explain = night(1, 100.0, [position("B", terms | {"breached": True})], first).explain
    assert (explain.pnl.value, explain.unpriced) == (pytest.approx(-first.totals.value.value), [])


@pytest.mark.parametrize(
    ("product", "fields", "cure"),
    [
        (option(maturity=day(9)), {}, "No one may choose"),
        (STOCK, {}, "A sale is another trade"),
        (PUT | {"maturity": day(-1)}, {}, "after the maturity"),
        (PUT, {"trade_date": day(1)}, "before trade_date"),
        (option("bermudan", maturity=day(9), exercise=[day(3)]), {}, "one of its dates"),
    ],
)
def test_a_day_on_which_no_one_could_end_it_is_refused(product, fields, cure):
    with pytest.raises(saltus.InvalidRequest, match=rf"portfolio\.trades\.0\.ended_on: .*{cure}"):
        night(0, 100.0, [position("T", product) | {"ended_on": day(0)} | fields])


def test_a_bermudan_on_a_period_is_exercised_only_on_its_dates():
    terms = option("bermudan", "put", 110.0, day(365), start_date=day(-7), exercise={"every": "1W"})
    good, bad = night(0, 100.0, [position(f"T{k}", terms) | {"ended_on": day(-k)} for k in (0, 1)]).trades
    assert (good.value.value, bad.error.field, day(0) in bad.error.message) == (10, "ended_on", True)


@pytest.mark.parametrize(
    ("terms", "market", "expected"),
    [
        (PUT | {"strike": 200.0}, {"rate": 0.05}, True),
        (PUT, {"rate": 0.05}, False),
        (PUT | {"strike": 900.0}, {}, False),  # with no interest, waiting costs nothing
        (option("american", strike=50.0, maturity=day(30)), {"rate": 0.02}, False),
        (option("american", strike=90.0, maturity=day(9)), {"dividends": [{"time": day(1), "amount": 3.0}]}, True),
        (option("american", strike=90.0, maturity=day(9)), {"dividends": [{"time": day(3), "amount": 3.0}]}, False),
        (option("american", strike=98.0, maturity=day(90)), {"dividends": [{"time": day(1), "amount": 0.5}]}, False),
        (option("bermudan", "put", 200.0, day(90), exercise=[day(0)]), {"rate": 0.05}, True),
        (option("bermudan", "put", 200.0, day(90), exercise=[day(1)]), {"rate": 0.05}, False),
    ],
)
def test_an_option_that_should_be_exercised_today_says_so(terms, market, expected):
    assert ("exercise_now" in night(0, 100.0, [position("T", terms)], market=market).trades[0].warnings) == expected


def test_the_sums_to_date_start_again_with_each_month_and_year():
    result, sums = night(-6, 100.0, [shares()]), []
    for today, spot in ((-5, 101.0), (-4, 103.0), (0, 107.0), (1, 115.0), (30, 131.0)):
        result = night(today, spot, [shares()], result)
        sums.append((result.explain.to_date.month.value, result.explain.to_date.year.value))
    assert np.array(sums) == pytest.approx(np.array([(100, 100), (300, 300), (400, 400), (1200, 1200), (1600, 2800)]))


DAILY = barrier(maturity=day(60), start_date=day(0), monitoring={"every": "1D"}, barrier=120.0)
MONTHLY = option("asian", maturity=day(365), start_date=day(0), fixings=12)
SIMULATED = {"method": {"type": "monte_carlo"}, "accuracy": {"tolerance": 0.02}}


@pytest.mark.parametrize("model", ["nig", "heston"])
def test_an_unchanged_book_on_unchanged_marks_makes_exactly_nothing(model):
    book = [position("D", DAILY), position("M", MONTHLY), shares(price=90.0)]
    fields = {"model": TYPICAL[model], "greeks": ["delta"], **SIMULATED}
    explain = night(0, 100.0, book, night(0, 100.0, book, **fields), **fields).explain
    assert {(each.value, each.std_error, each.bias) for each in (explain.pnl, explain.change, explain.spot)} == {
        (0, 0, 0)
    }


@pytest.mark.parametrize(("terms", "model"), [(DAILY, "nig"), (MONTHLY, "variance_gamma"), (MONTHLY, "heston")])
def test_a_simulated_trades_profit_has_far_less_noise_than_its_values(terms, model):
    def nights(**fields):
        first = night(0, 100.0, [position("T", terms)], model=TYPICAL[model], **fields)
        return first, night(1, 101.0, [position("T", terms)], first, TYPICAL[model], **fields)

    (first, second), (_, exact) = nights(**SIMULATED), nights(accuracy={"tolerance": 1e-4})
    values = first.totals.value, second.totals.value
    assert second.explain.pnl.value == pytest.approx(values[1].value - values[0].value, abs=1e-12)
    assert second.explain.pnl.std_error < 0.3 * math.hypot(*(each.std_error for each in values))
    for name in ("pnl", "time", "spot"):
        truth = getattr(exact.explain, name)
        assert_covers(getattr(second.explain, name), truth.value, largest_error=0.02, slack=truth.bias)


def test_explaining_a_simulated_trade_does_not_change_its_value():
    book = [position("T", option(maturity=day(90)))]
    alone = night(1, 80.0, book, **SIMULATED)
    assert night(1, 80.0, book, night(0, 100.0, book, **SIMULATED), **SIMULATED).totals.value == alone.totals.value
