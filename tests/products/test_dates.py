import math

import pytest

import saltus
from tests.books import day
from tests.trades import MARKET, assert_agree, barrier, codes, forward_start, option, price, refused_field

DATED = MARKET | {"valuation_date": day(0), "history": {day(-60): 90.0, day(-30): 125.0}}
CURVED = MARKET | {"rate": {"times": [0.25, 1.0], "zero_rates": [0.01, 0.06]}}


@pytest.mark.parametrize(
    ("dated", "stated"),
    [
        (option(maturity=day(365)), option()),
        (
            option("asian", maturity=day(73), fixings=[day(-60), day(0), day(73)]),
            option("asian", maturity=0.2, fixings=[0.2], past_fixings=[90.0, 100.0]),
        ),
        (barrier(knock="in", maturity=day(365), monitoring=[day(-30), day(365)]), option()),
        (barrier(maturity=day(365), monitoring=[day(-60), day(365)]), barrier(monitoring=1)),
        (forward_start(reset=day(-60), maturity=day(365)), option(strike=1.02 * 90)),
        (
            option("lookback", "put", None, day(73), monitoring=[day(-30), day(73)], start_date=day(-60)),
            option("lookback", "put", None, 0.2, monitoring=1, running_extreme=125.0),
        ),
    ],
)
def test_an_aged_trade_is_the_trade_with_its_past_stated(dated, stated):
    assert_agree(price("nig", dated, ["delta", "theta"], market=DATED), price("nig", stated, ["delta", "theta"]), 0.01)


def test_expiry_today_and_after():
    assert price("nig", option(strike=93.0, maturity=day(0)), market=DATED).price.value == pytest.approx(7)
    expired = price("nig", option("asian", maturity=day(-1), fixings=[day(-2), day(-1)]), market=DATED)
    assert (expired.price.value, codes(expired)) == (0, ["expired"])


def test_a_missing_close_names_its_date():
    with pytest.raises(saltus.InvalidRequest, match=day(-5)):
        price("nig", option("asian", maturity=day(9), fixings=[day(-5), day(9)]), market=DATED)


def test_a_curve_is_log_linear_in_the_discount_factor():
    zero_rate = (0.0025 + (0.06 - 0.0025) / 3) / 0.5
    call, put = (
        price("kou", option(right=right, maturity=0.5), market=CURVED).price.value for right in ("call", "put")
    )
    assert call - put == pytest.approx(100 * math.exp(-0.0075) - 100 * math.exp(-zero_rate / 2), abs=1e-9)


def test_methods_agree_on_a_curve():
    product, greeks = option("asian", fixings=6), ["delta", "rho", "theta"]
    assert_agree(
        price("nig", product, greeks, market=CURVED),
        price("nig", product, greeks, "exact", CURVED, paths=200_000),
        0.02,
    )


def test_stick_breaking_hands_a_curve_over_and_refuses_it_when_named():
    product = barrier(monitoring="continuous")
    assert price("black_scholes", product, [], "monte_carlo", CURVED, tolerance=0.05).method.type == "time_stepping"
    with pytest.raises(saltus.InvalidRequest, match="one rate"):
        price("black_scholes", product, method="stick_breaking", market=CURVED)


def test_a_later_close_passes_a_stated_extreme():
    terms = option("lookback", "put", None, day(73), monitoring=[day(-30), day(73)], start_date=day(-60))
    assert (
        price("nig", terms | {"running_extreme": 101.0}, market=DATED).price == price("nig", terms, market=DATED).price
    )


@pytest.mark.parametrize(
    ("product", "its_past"),
    [
        (option("asian", maturity=day(73), fixings="continuous"), {"running_average": 101.0}),
        (option("lookback", maturity=day(73), monitoring="continuous"), {"running_extreme": 120.0}),
        (barrier(maturity=day(73), monitoring="continuous", barrier=150.0), {"breached": False}),
    ],
)
def test_a_gap_in_the_closes_is_refused_unless_the_trade_states_its_past(product, its_past):
    product = product | {"start_date": day(-60)}
    assert refused_field("nig", product, market=DATED) == "market.history"
    assert price("nig", product | its_past, market=DATED).price.value > 0


def test_a_breach_that_the_closes_show_needs_no_more_of_them():
    product = barrier(maturity=day(73), monitoring="continuous", start_date=day(-60))
    assert price("nig", product, market=DATED | {"history": {day(-40): 121.0}}).price.value == 0


@pytest.mark.parametrize("kind", ["asian", "average_strike"])
@pytest.mark.parametrize("stated", [[90.0], [90.0, 93.0]])
def test_past_fixings_come_before_the_closes_of_later_dates(kind, stated):
    """Four fixings over eight weeks, of which three are past."""
    days, prices = [day(-35), day(-21), day(-7), day(7)], [90.0, 93.0, 104.0]
    terms = {"type": kind, "right": "call", "maturity": day(7), "average": "geometric"}
    terms |= {"strike": 95.0} if kind == "asian" else {}
    market = DATED | {"history": dict(list(zip(days, prices, strict=False))[len(stated) :])}
    afresh = price("nig", terms | {"fixings": days[3:], "past_fixings": prices}, market=market).price
    for schedule in ({"fixings": days[len(stated) :]}, {"fixings": {"every": "2W"}, "start_date": day(-49)}):
        assert price("nig", terms | schedule | {"past_fixings": stated}, market=market).price == afresh


@pytest.mark.parametrize("history", [{}, {day(-7): 104.1}])
def test_past_fixings_that_may_be_those_of_the_listed_dates_are_refused(history):
    product = option("asian", maturity=day(7), fixings=[day(-7), day(7)], past_fixings=[104.0])
    assert refused_field("nig", product, market=DATED | {"history": history}) == "product.past_fixings"
