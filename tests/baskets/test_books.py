"""Baskets as they age, and in a risk run."""

from datetime import date, timedelta

import numpy as np
import pytest

import saltus
from tests.baskets.trades import MATRIX, SHARES, SPOTS, WORST, WORST_OF, basket_price, basket_request, marks
from tests.trades import assert_covers, bits, codes, option, script

TODAY, NAME = date(2027, 7, 7), "basket of A, B, C"


def day(offset):
    return str(TODAY + timedelta(offset))


NOTE = WORST_OF | {"maturity": day(180), "observations": [day(-91), day(-1), day(90), day(180)], "amount": 100.0}
CALL = option(maturity=day(180))
PATHS = {"paths": 2**12}


def dated(offset=0, performances=(), **of_markets):
    """The marks on a day. Each of `performances` is a day, and the members' closes then over their initial prices."""
    history = {name: {day(on): own[rank] * SPOTS[name] for on, own in performances} for rank, name in enumerate(SPOTS)}
    return marks(
        SHARES,
        **{
            name: {"valuation_date": day(offset), "history": history[name]} | of_markets.get(name, {}) for name in SPOTS
        },
    )


PAST = [(-91, (1.1, 0.7, 1.0)), (-1, (0.75, 1.0, 1.2))]  # each time another member has missed the coupon


def run(trades, underlyings=None, **fields):
    positions = [{"id": str(rank), "quantity": 2.0} | each for rank, each in enumerate(trades)]
    asked = {"portfolio": {"trades": positions}, "underlyings": underlyings or dated(0, PAST), "correlations": MATRIX}
    return saltus.run_risk(asked | {"accuracy": PATHS} | fields)


def test_a_note_ages_from_each_members_closes():
    fresh = NOTE | {"observations": NOTE["observations"][2:], "missed_coupons": 2}
    assert bits(basket_price(dated(0, PAST), NOTE, **PATHS)) == bits(basket_price(dated(), fresh, **PATHS))
    assert basket_price(dated(0, [(-91, (1.0, 1.1, 1.2))]), NOTE).price.value == 0
    with pytest.raises(saltus.InvalidRequest, match=f"underlyings.B.market.history: .* {day(-1)}"):
        basket_price(dated(0, PAST, B={"history": {day(-91): 30.0}}), NOTE)


def test_a_member_whose_exchange_is_shut_keeps_its_last_close_and_its_last_marks():
    shut = {"calendar": {"holidays": [day(-1), day(0)]}, "history": {day(-91): 36.4}, "valuation_date": day(-2)}
    assert basket_price(dated(0, PAST, B=shut), NOTE, **PATHS).price.value == pytest.approx(
        basket_price(dated(0, PAST), NOTE, **PATHS).price.value
    )
    daily = script(({"every": "1D"}, "pay(1 + 0 * price)"), maturity=day(7), basket=WORST)
    closed = dated(A={"calendar": {"holidays": [day(1)]}}, C={"calendar": {"holidays": [day(2)]}})
    assert basket_price(closed, daily, **PATHS).price.value == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    "product",
    [
        NOTE,
        script(
            ([day(-1), day(90)], "pay(max(prices['A'] - 2 * prices['B'], 0) + prices['B'] * price)"),
            maturity=day(90),
            basket={"take": "best", "weights": {"B": 0.01, "C": 1e-4}},
        ),
    ],
)
def test_a_split_of_one_member_leaves_a_basket_worth_what_it_was(product):
    split = {"spot": 26.0, "splits": [{"time": day(-30), "ratio": 2}], "history": {day(-91): 36.4, day(-1): 26.0}}
    before, after = (
        saltus.price(basket_request(dated(0, PAST, B=own), product, ["delta"], **PATHS) | {"terms_as_of": day(-100)})
        for own in ({}, split)
    )
    assert after.price.value == pytest.approx(before.price.value)
    assert after.by_underlying["B"]["delta"].value == pytest.approx(2 * before.by_underlying["B"]["delta"].value)
    assert "adjusted_for_splits" in codes(after)


def test_a_baskets_value_is_counted_once_and_its_greeks_go_to_its_members():
    greeks = ["delta", "implied_vega", "theta", "correlation"]
    result = run([{"product": NOTE}, {"product": CALL, "underlying": "A"}], greeks=greeks)
    (note, call), totals = result.trades, result.totals
    assert (note.underlying, list(totals.by_underlying)) == (NAME, ["A", "B", "C", NAME])
    assert [each.value.value for each in totals.by_underlying.values()] == [call.value.value, 0, 0, note.value.value]
    assert totals.by_underlying["A"].greeks["delta"].value == pytest.approx(
        call.greeks["delta"].value + note.by_underlying["A"]["delta"].value
    )
    for name in ("implied_vega", "theta"):
        parts = [each.greeks[name].value for each in totals.by_underlying.values() if name in each.greeks]
        assert (
            totals.greeks[name].value
            == pytest.approx(sum(parts))
            == pytest.approx(note.greeks[name].value + call.greeks[name].value)
        )
    assert totals.by_pair["A"]["B"]["correlation"].value == note.by_pair["A"]["B"]["correlation"].value
    assert not call.greek_errors
    assert "delta B" in result.to_frame()
    again = saltus.run_risk(result.snapshot.model_dump() | {"accuracy": PATHS})
    assert again.totals.value == totals.value


def test_scenarios_move_each_member_and_the_correlations():
    shocks = {
        "B falls": [{"field": "spot", "underlying": "B", "relative": -0.01}],
        "one pair": [{"field": "correlation.B", "underlying": "A", "absolute": 0.02}],
        "every pair": [{"field": "correlation", "absolute": 0.02}],
        "rates": [{"field": "rate", "absolute": 0.001}],
        "a day": [{"field": "valuation_date", "absolute": 1}],
    }
    scenarios = [{"name": name, "shocks": own} for name, own in shocks.items()]
    put = option(right="put", strike=1.0, maturity=day(180), basket=WORST)
    result = run(
        [{"product": put}], greeks=["delta", "correlation", "rho", "theta"], scenarios=scenarios, scenario_greeks=True
    )
    (row,), (falls, one, every, rates, later) = result.trades, result.scenarios
    pairs = [own["correlation"].value for of_first in row.by_pair.values() for own in of_first.values()]
    expected = [
        -0.52 * row.by_underlying["B"]["delta"].value,
        0.02 * pairs[0],
        0.02 * sum(pairs),
        0.001 * row.greeks["rho"].value,
        row.greeks["theta"].value / 365,
    ]
    assert [each.pnl.value for each in (falls, one, every, rates, later)] == pytest.approx(expected, rel=0.04)
    assert one.pnl.std_error < 0.2 * row.value.std_error  # the draws are today's
    assert falls.by_underlying["B"].greeks["delta"].value < row.by_underlying["B"]["delta"].value
    assert falls.by_pair.keys() == row.by_pair.keys()
    idle = run([{"product": CALL, "underlying": "A"}], scenarios=scenarios[2:3])
    assert "shock_moves_nothing" in codes(idle)


def test_a_shock_past_a_correlation_of_one_stops_there_and_costs_the_trade_only_its_slope_in_them():
    trades = [{"product": option(right="put", strike=1.0, maturity=day(180), basket=WORST)}]
    past_one = [{"name": "crash", "shocks": [{"field": "correlation", "absolute": 0.6}]}]
    result = run(trades, greeks=["delta", "correlation"], scenarios=past_one, scenario_greeks=True)
    assert [each.code for each in result.scenarios[0].warnings] == ["correlation_capped"]
    assert result.scenarios[0].value.value == pytest.approx(run(trades, correlations=1.0).totals.value.value, rel=1e-4)
    assert "'crash'" in result.trades[0].greek_errors["correlation"]
    assert run(trades, greeks=["correlation"], scenarios=past_one).trades[0].by_pair


def test_a_value_at_risk_moves_every_member_on_the_same_day():
    returns = {"A": [-0.1, 0.0, 0.02], "B": [-0.05, 0.0, 0.03], "C": [0.01, 0.0, 0.0]}
    first = [{"field": "spot", "underlying": name, "relative": own[0]} for name, own in returns.items()]
    asked = {"confidence": 0.6, "returns": returns, "volatility_moves": {"B": [0.03, 0.0, 0.0]}}
    scenario = {
        "name": "the first day",
        "shocks": [*first, {"field": "volatility", "underlying": "B", "absolute": 0.03}],
    }
    result = run([{"product": NOTE}], value_at_risk=asked, scenarios=[scenario])
    assert result.value_at_risk.losses[:2] == pytest.approx([-result.scenarios[0].pnl.value, 0.0])
    assert result.value_at_risk.factors == {"A": ["spot"], "B": ["spot", "volatility"], "C": ["spot"]}
    assert run([{"product": NOTE}], value_at_risk=asked | {"returns": {"B": returns["B"]}}).value_at_risk is None


def test_the_ledger_books_a_baskets_coupons_and_explains_its_correlations():
    past = [PAST[0], (-1, (0.9, 0.9, 0.9))]
    first = run([{"product": NOTE}], dated(-2, PAST[:1]))
    second = run([{"product": NOTE}], dated(0, past, B={"spot": 50.0}), explain_since=first, correlations=0.7)
    explain = second.explain
    assert explain.cash_paid.value == pytest.approx(2 * 4.0)
    assert explain.pnl.value == pytest.approx(second.totals.value.value + 8 - first.totals.value.value)
    assert explain.change.value == pytest.approx(
        sum(getattr(explain, name).value for name in ("time", "spot", "correlation"))
    )
    still = run([{"product": NOTE}], dated(0, past, B={"spot": 50.0}))
    assert explain.correlation.value == pytest.approx(second.totals.value.value - still.totals.value.value)
    assert 0 < explain.correlation.std_error < second.totals.value.std_error
    gone = run([], dated(1, [*past, (0, (1, 1, 1))]), explain_since=second, correlations=0.7)
    assert [(each.underlying, each.explain.trades.value < 0) for each in gone.explain.removed] == [(NAME, True)]


def test_a_basket_that_fails_one_night_is_booked_the_next():
    first = run([{"product": NOTE}], dated(-2, PAST[:1]))
    failed = run([{"product": NOTE}], dated(0, PAST[:1]), explain_since=first)
    assert (failed.trades[0].error.field, failed.explain.not_explained) == ("underlyings.A.market.history", ["0"])
    third = run([{"product": NOTE}], dated(1, PAST), explain_since=failed)
    assert third.explain.corrections.value == pytest.approx(third.totals.value.value - first.totals.value.value)


@pytest.mark.parametrize(("of_b", "fields"), [({}, {"correlations": None}), ({"rate": 0.01}, {})])
def test_a_basket_that_is_removed_as_it_ends_keeps_what_it_paid_though_the_run_could_not_join_it(of_b, fields):
    first = run([{"product": option(right="put", strike=1.0, maturity=day(-1), basket=WORST)}], dated(-2))
    second = run([], dated(0, PAST, B=of_b), explain_since=first, **fields)
    assert second.explain.cash_paid.value == pytest.approx(2 * 0.25)
    assert run([], dated(0, B=of_b), explain_since=first, **fields).explain.not_explained == ["0"]


def test_the_order_of_the_marks_makes_no_profit():
    first = run([{"product": NOTE}])
    second = run([{"product": NOTE}], dict(reversed(dated(0, PAST).items())), explain_since=first)
    assert (second.explain.pnl.value, second.totals.value) == (0, first.totals.value)


def test_days_that_pass_for_each_member_pass_once_for_their_basket():
    week = {"field": "valuation_date", "absolute": 7}
    shocks = {"all": [week], "each": [week | {"underlying": name} for name in SPOTS]}
    result = run([{"product": NOTE}], scenarios=[{"name": name, "shocks": own} for name, own in shocks.items()])
    assert result.scenarios[0].pnl == result.scenarios[1].pnl


def test_a_quanto_is_restated_for_a_split_as_any_option_is():
    of_b = {"currency": "EUR", "quanto": {"USD": {"volatility": 0.1, "correlation": -0.4}}}
    money, deal = {"discount_rates": {"USD": 0.05}}, {"underlying": "B", "currency": "USD", "trade_date": day(-5)}
    first = run([{"product": CALL | {"strike": 52.0}} | deal], dated(B=of_b), **money)
    split = dated(1, B=of_b | {"spot": 26.0, "splits": [{"time": day(1), "ratio": 2}]})
    restated = {"product": CALL | {"strike": 26.0}, "quantity": 4.0} | deal
    assert run([restated], split, explain_since=first, **money).trades[0].error.field == "terms_as_of"
    second = run([restated | {"terms_as_of": day(1)}], split, explain_since=first, **money)
    assert (second.explain.trades.value, second.explain.pnl.value) == (0, pytest.approx(0, abs=0.05))


def test_a_bermudan_on_a_basket_pays_its_level_when_it_is_exercised():
    put = option("bermudan", "put", 1.0, day(180), exercise=[day(-1), day(0)], basket=WORST)
    first = run([{"product": put}], dated(-2))
    second = run([{"product": put, "ended_on": day(-1)}], explain_since=first)
    assert (second.trades[0].status, second.explain.cash_paid.value) == ("exercised", pytest.approx(2 * 0.25))
    assert "exercise_now" in run([{"product": put}], dated(B={"spot": 2.0, "dividend_yield": 0.0})).trades[0].warnings


def test_each_trade_that_cannot_be_joined_fails_alone():
    trades = [
        {"product": NOTE | {"basket": WORST | {"initial": {"A": 1.0, "D": 1.0}}}},
        {"product": NOTE, "underlying": "SPX"},
        {"product": CALL | {"basket": {"take": "sum", "weights": {"A": 1, "C": 1}}}},
        {"product": CALL | {"basket": {"take": "sum", "weights": {"A": 1, "B": 1}}}},
        {"product": script(("maturity", "pay(price - prices['B'])"), maturity=day(1)), "underlying": "A"},
    ]
    result = run(trades, dated(0, PAST, C={"rate": 0.01}), correlations={"A": {"B": 0.5}})
    assert [each.error and each.error.field for each in result.trades] == [
        "product.basket.initial",
        "underlying",
        "discount_rates",
        None,
        None,
    ]
    assert result.trades[-1].value.value == pytest.approx(2 * 48, rel=1e-3)


def test_a_quanto_in_a_book_is_in_its_own_currency_and_its_delta_in_its_members():
    quanto = {"USD": {"volatility": 0.1, "correlation": -0.4}}
    underlyings = dated(A={"currency": "USD"}, B={"currency": "EUR", "quanto": quanto}, C={"currency": "USD"})
    call = option(strike=52.0, maturity=day(180))
    money = {"currency": "USD", "discount_rates": {"USD": 0.05}, "greeks": ["delta"]}
    result = run([{"product": call, "underlying": "B", "currency": "USD"}], underlyings, fx={"EUR": 1.25}, **money)
    one = saltus.price(
        underlyings["B"] | {"product": call, "currency": "USD", "discount_rate": 0.05, "accuracy": {"tolerance": 1e-3}}
    )
    (row,), of_member = result.trades, result.totals.by_underlying["B"]
    assert_covers(row.value, 2 * one.price.value, 0.05, 0.008)
    assert (row.currency, of_member.currency) == ("USD", "EUR")
    assert of_member.greeks["delta"].value == pytest.approx(row.by_underlying["B"]["delta"].value / 1.25)


def test_correlations_are_estimated_from_the_closes():
    draws = np.random.default_rng(5).multivariate_normal([0, 0, 0], 1e-4 * (0.5 + 0.5 * np.eye(3)), 60)
    closes = np.exp(-draws[::-1].cumsum(0))
    underlyings = dated(0, [(-1 - back, own) for back, own in enumerate(closes)])
    result = run(
        [{"product": option(strike=1.0, maturity=day(30), basket=WORST)}],
        underlyings,
        correlations={"from_history": 50},
    )
    assert result.snapshot.correlations["A"]["C"] == pytest.approx(np.corrcoef(draws[-50:].T)[0, 2])
