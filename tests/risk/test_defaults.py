"""What a risk run does with days that pass, trades that have expired or fail, and what it is not told."""

import math

import pytest

import saltus
from saltus.batch import columns
from saltus.methods.core.reporting import PriceReport
from saltus.polling import polling
from tests.books import day, position, shock
from tests.risk.test_report import CALL, DATED, PARTS, run, two_currencies
from tests.trades import NOTE, TYPICAL, barrier, codes, forward_start, option, price

STILL = {"spot": 100.0, "rate": 0.0, "valuation_date": day(0)}
STOCK = {"type": "stock"}


@pytest.mark.parametrize(
    "dividends",
    [
        [{"time": day(3), "amount": 2.0}],
        [{"time": day(7), "fraction": 0.03}],
        [{"time": 0.01, "amount": 1.0}, {"time": day(5), "fraction": 0.02}, {"time": day(5), "amount": 1.5}],
    ],
)
def test_days_that_pass_over_an_ex_date_make_no_money(dividends):
    market, week = STILL | {"dividends": dividends}, shock("valuation_date", absolute=7)
    assert run([STOCK], market=market, scenarios=[week]).scenarios[0].pnl.value == pytest.approx(0, abs=1e-12)
    forward = {"type": "forward", "strike": 90.0, "maturity": day(90)}
    # On one day, the forward takes a fraction before the cash, and the passing days take it after.
    assert run([forward], market=market, scenarios=[week]).scenarios[0].pnl.value == pytest.approx(0, abs=0.031)


def test_the_drop_on_an_ex_date_is_time_in_the_explanation_and_can_breach_a_barrier():
    market = STILL | {"dividends": [{"time": day(1), "amount": 2.0}]}
    out = barrier("down", monitoring="continuous", barrier=98.5, maturity=day(90), start_date=day(0))
    earlier = run([STOCK, out], market=market)
    later = run([STOCK, out], market=STILL | {"spot": 98.0, "valuation_date": day(1)}, explain_since=earlier)
    parts = {name: getattr(later.explain, name).value for name in (*PARTS, "cash_paid")}
    assert parts == pytest.approx(dict.fromkeys(PARTS, 0) | {"time": -earlier.trades[1].value.value, "cash_paid": 2})


def test_a_chain_of_runs_keeps_its_past_with_no_service():
    out = barrier("down", monitoring="continuous", barrier=95.0, maturity=day(365), start_date=day(0))
    result = None
    for today, spot in enumerate((100.0, 94.0, 103.0, 104.0)):
        result = run([out], market=STILL | {"spot": spot, "valuation_date": day(today)}, explain_since=result)
    assert result.totals.value.value == 0
    assert list(result.snapshot.underlyings["A"].market.history.values()) == [100, 94, 103]


@pytest.mark.parametrize(
    ("product", "value"),
    [
        (option(strike=95.0, maturity=day(0)), 5),
        (option(strike=105.0, maturity=0.0), 0),
        (option("american", "put", 105.0, day(0)), 5),
        (option("digital", strike=95.0, maturity=day(0), pays="asset"), 100),
        ({"type": "forward", "strike": 90.0, "maturity": day(0), "payment_date": day(2)}, 10),
        (barrier("down", monitoring="continuous", barrier=95.0, strike=90.0, maturity=day(0)), 10),
        (option("lookback", strike=None, maturity=day(0), monitoring="continuous", running_extreme=92.0), 8),
        (forward_start(reset=day(-5), reset_spot=90.0, moneyness=1.0, maturity=day(0)), 10),
        (NOTE | {"maturity": day(0), "observations": [day(0)], "knock_in_monitoring": None, "initial": 200.0}, 0.5),
    ],
)
def test_what_expired_at_todays_close_is_cash(product, value):
    scenarios = [shock("spot", relative=move) for move in (-0.2, 0.2)]
    scenarios.append({"name": "both", "shocks": scenarios[0]["shocks"] + shock("valuation_date", absolute=3)["shocks"]})
    fields = {"value_at_risk": {"confidence": 0.5, "returns": {"A": [-0.1, 0.1]}}, "scenario_greeks": True}
    result = run([product], market=STILL, greeks=["delta", "gamma"], scenarios=scenarios, **fields)
    assert result.totals.value.value == pytest.approx(value)
    greeks = [result.trades[0].greeks, *(each.by_underlying["A"].greeks for each in result.scenarios)]
    risks = [*(each.value for own in greeks for each in own.values()), *(each.pnl.value for each in result.scenarios)]
    assert [*risks, *result.value_at_risk.losses] == pytest.approx([0] * 13, abs=1e-12)


def test_a_value_at_risk_that_lacks_returns_is_unknown_and_zeros_hold_still():
    unknown = saltus.run_risk(two_currencies(value_at_risk={"confidence": 0.5, "returns": {"USD": [-0.1, 0.1]}}))
    assert (unknown.value_at_risk, codes(unknown), "EUR" in unknown.warnings[0].message) == (None, ["no_returns"], True)
    returns = {"USD": [-0.1, 0.1], "EUR": [0.0, 0.0]}
    known = saltus.run_risk(two_currencies(value_at_risk={"confidence": 0.5, "returns": returns}))
    fall = price("nig", CALL, market=DATED).price.value - price("nig", CALL, market=DATED | {"spot": 90.0}).price.value
    assert known.value_at_risk.var.value == pytest.approx(10 * fall)


@pytest.mark.parametrize("fields", [{"currency": None, "fx": {}}, {}])
def test_marks_with_no_currency_are_not_added_to_marks_with_one(fields):
    body = two_currencies(**fields)
    body["underlyings"]["EUR"]["market"] = DATED
    with pytest.raises(saltus.InvalidRequest, match=r"underlyings\.EUR\.market\.currency"):
        saltus.run_risk(body)


def test_a_downward_shock_is_whole_or_is_said_to_be_floored():
    with pytest.raises(saltus.InvalidRequest, match="a tenth of it must be left"):
        run([CALL], {"type": "black_scholes", "sigma": 0.25}, scenarios=[shock("volatility", absolute=-0.24)])
    result = run([CALL], "variance_gamma", scenarios=[shock("volatility", absolute=size) for size in (-0.01, -0.1)])
    assert [codes(each) for each in (result, *result.scenarios)] == [["volatility_capped"], [], ["volatility_capped"]]
    assert "A (1 day to " in result.warnings[0].message


def test_a_trade_that_fails_is_no_loss_and_is_made_up_when_it_is_mended():
    asian = option("asian", maturity=day(30), fixings=[day(1), day(30)], average="geometric")
    runs, closes = [run([asian, STOCK], market=STILL)], {}
    for today in (2, 3):  # the night of its fixing was missed, and its close comes a day late
        market = STILL | {"valuation_date": day(today), "spot": 100.0 + today, "history": closes}
        runs.append(run([asian, STOCK], market=market, explain_since=runs[-1]))
        closes = {day(1): 101.0}
    failed, mended = (result.explain for result in runs[1:])
    assert (failed.pnl.value, failed.spot.value, failed.not_explained) == (pytest.approx(2), pytest.approx(2), ["T0"])
    made = runs[2].trades[0].value.value - runs[0].trades[0].value.value
    assert (mended.spot.value, mended.corrections.value, mended.trades.value) == pytest.approx((1, made, 0))
    assert ([code for result in runs for code in codes(result)], mended.not_explained) == (
        ["trades_failed", "not_explained"],
        [],
    )


def failing(monkeypatch, owner, name, when):
    original = getattr(owner, name)

    def work(*arguments):
        if when(*arguments):
            raise IndexError("a fault of ours")
        return original(*arguments)

    monkeypatch.setattr(owner, name, work)


ASIAN = option("asian", fixings=3)
PRODUCTS = [barrier(), barrier(maturity=0.777), ASIAN, option()]


@pytest.mark.parametrize("where", ["solving", "reporting"])
def test_any_exception_fails_its_trade_alone(monkeypatch, where):
    if where == "solving":
        failing(monkeypatch, saltus.methods.core.problem.Timeline, "of", lambda *terms: terms[-1] == 0.777)
    else:
        failing(monkeypatch, PriceReport, "result", lambda report, *_: report._plan.problem.payment_time == 0.777)
    result = run(PRODUCTS, scenarios=[shock("spot", relative=0.1)])
    assert [bool(row.error) for row in result.trades] == [False, True, False, False]
    assert ("IndexError" in result.trades[1].error.message, "(1): T1." in result.warnings[0].message) == (True, True)
    prices = saltus.prices({"market": DATED, "model": TYPICAL["nig"], "products": PRODUCTS}).prices
    assert [hasattr(each, "error") for each in prices] == [False, True, False, False]
    assert prices[0].price.value == pytest.approx(result.trades[0].value.value, abs=0.01)


def test_an_exception_in_shared_work_leaves_each_trade_to_be_valued_alone(monkeypatch):
    expected = [price("nig", each, market=DATED).price.value for each in PRODUCTS]
    failing(monkeypatch, columns, "_valued", lambda *_: True)
    failing(monkeypatch, saltus.batch.prices, "start_pricings", lambda plans, _: len(plans) > 1)
    prices = saltus.prices({"market": DATED, "model": TYPICAL["nig"], "products": PRODUCTS}).prices
    assert [each.price.value for each in prices] == [row.value.value for row in run(PRODUCTS).trades] == expected


def test_a_cancel_is_no_failure_of_a_trade():
    polls = iter(range(3))

    def check():
        if next(polls, None) is None:
            raise InterruptedError

    with pytest.raises(InterruptedError), polling(check):
        run([barrier(monitoring=50)])


def test_a_trade_that_is_too_large_to_add_up_fails_alone():
    steep = {"type": "forward", "strike": 0.0, "maturity": 100.0}
    market = {"spot": 1e15, "rate": -2.0, "dividend_yield": -2.0}
    trades = [position("huge", steep, 1e15), position("plain", STOCK)]
    marks = {"A": {"market": market, "model": TYPICAL["black_scholes"]}}
    result = saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": marks})
    assert math.isfinite(result.totals.value.value)
    assert result.trades[1].value.value == pytest.approx(1e15)


def test_a_value_at_risk_on_a_pinned_approximation_states_no_bias():
    method, returns = {"type": "compound_poisson", "epsilon": 0.1}, {"A": [-0.02, 0.01]}
    tail = run(
        [option()], method=method, accuracy={"paths": 500}, value_at_risk={"confidence": 0.5, "returns": returns}
    )
    assert (tail.value_at_risk.var.bias, tail.value_at_risk.expected_shortfall.bias) == (None, None)
