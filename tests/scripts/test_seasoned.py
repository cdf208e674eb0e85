"""A script that ages, and lives in a book."""

import pytest

import saltus
from tests.books import day, position
from tests.scripts.test_prices import ASIAN, BERMUDAN, PHOENIX, example
from tests.trades import MARKET, NOTE, TYPICAL, assert_agree, option, price, refused_field, script

DATED = MARKET | {"valuation_date": day(0)}
DATES = [day(-60), day(-30), day(0), day(90), day(180)]


def run(products, market=DATED, **fields):
    trades = [each if "product" in each else position(f"T{k}", each) for k, each in enumerate(products)]
    return saltus.run_risk(
        {"portfolio": {"trades": trades}, "underlyings": {"A": {"market": market, "model": TYPICAL["nig"]}}, **fields}
    )


@pytest.mark.parametrize(
    ("closes", "spot", "status"),
    [((80, 68), 84, "knocked_in"), ((80, 90), 90, "live"), ((80, 84), 101, "called"), ((103, None), 60, "called")],
)
def test_a_seasoned_script_is_the_seasoned_built_in_note(closes, spot, status):
    market = DATED | {"spot": spot, "history": {at: close for at, close in zip(DATES, closes, strict=False) if close}}
    schedules = {"observations": DATES, "knock_in_monitoring": DATES}
    written, built_in = (
        PHOENIX | {"schedules": schedules, "maturity": DATES[-1]},
        NOTE | schedules | {"maturity": DATES[-1]},
    )
    ours, theirs = run([written, built_in], market, greeks=["delta", "theta"]).trades
    assert (ours.status, theirs.status) == (status, status)
    assert ours.value.value == pytest.approx(theirs.value.value, abs=2e-5)
    assert ours.greeks["theta"].value == pytest.approx(theirs.greeks["theta"].value, rel=0.01)


def test_a_missing_close_is_refused_unless_no_event_reads_it():
    terms = script(([day(-5)], "x = price"), ("maturity", "pay(x)"), state={"x": 0})
    assert refused_field("nig", terms, market=DATED) == "market.history"
    terms["events"][0]["do"] = "x = 3"
    assert price("nig", terms, market=DATED | {"rate": 0}).price.value == pytest.approx(3)


def test_years_run_from_the_start_date():
    terms = script(([day(-5)], "x = 0"), ("maturity", "pay(years + x)"), state={"x": 0}, maturity=day(73))
    assert refused_field("nig", terms, market=DATED) == "product.start_date"
    assert price("nig", terms | {"start_date": day(-73)}, market=DATED | {"rate": 0}).price.value == pytest.approx(0.4)


def test_the_last_date_pays_at_the_payment_date_and_the_others_on_their_own():
    terms, market = script(([0.25, 0.5], "pay(1)"), payment_date=2.0), {"spot": 100, "rate": 0.1}
    flows = [{"type": "cash", "amount": 1, "maturity": time} for time in (0.25, 2.0)]
    truth = sum(price("nig", each, market=market).price.value for each in flows)
    for method in ("auto", "monte_carlo"):
        assert price("nig", terms, method=method, market=market).price.value == pytest.approx(truth)


@pytest.mark.parametrize(("spot", "is_taken"), [(60, True), (100, False)])
def test_a_right_on_todays_date_counts_as_a_bermudans_does(spot, is_taken):
    terms = script((DATES, BERMUDAN["events"][0]["do"]), maturity=DATES[-1], amount=100)
    market = DATED | {"spot": spot, "history": dict.fromkeys(DATES[:2], 50)}
    ours, theirs = run([terms, option("bermudan", "put", maturity=DATES[-1], exercise=DATES)], market).trades
    assert ours.value.value == pytest.approx(theirs.value.value, abs=2e-3)
    assert ("exercise_now" in ours.warnings) == is_taken


def test_an_issuers_call_pays_that_days_coupon_and_the_amount():
    terms = example("issuer_callable") | {"maturity": DATES[-1], "schedules": {"observations": DATES}}
    market = DATED | {"history": dict.fromkeys(DATES[:2], 100)}
    trades = [position(f"T{at}", terms) | {"ended_on": day(at)} for at in (0, -30, -29)]
    today, earlier, never = run(trades, market).trades
    assert (today.status, today.value.value, earlier.status, earlier.value.value) == ("called", 102.5, "called", 0)
    assert never.error.field == "ended_on"
    with pytest.raises(saltus.InvalidRequest, match="ended_on: No one may"):
        run([position("T", ASIAN) | {"ended_on": day(0)}])


def test_scenarios_and_a_value_at_risk_are_those_of_the_built_in_products():
    moves = [{"field": "spot", "relative": -0.1}, {"field": "volatility", "absolute": 0.03}]
    scenarios = [
        {"name": str(each), "shocks": [each]} for each in [*moves, {"field": "valuation_date", "absolute": 100}]
    ]
    asked = {
        "scenarios": scenarios,
        "value_at_risk": {"confidence": 0.75, "returns": {"A": [-0.03, 0.01, 0.02, -0.01]}},
    }
    for written, built_in, slack in [(PHOENIX, NOTE, 1e-4), (ASIAN, option("asian", fixings=12), 0.04)]:
        ours, theirs = run([written], **asked), run([built_in], **asked)
        assert [each.pnl.value for each in ours.scenarios] == pytest.approx(
            [each.pnl.value for each in theirs.scenarios], abs=slack
        )
        assert ours.value_at_risk.losses == pytest.approx(theirs.value_at_risk.losses, abs=slack)


def test_a_script_reads_prices_by_its_underlyings_name():
    ours, other = run([script((2, f"pay(prices[{name!r}])")) for name in "AB"]).trades
    assert ours.value.value == pytest.approx(price("nig", script((2, "pay(price)"))).price.value, rel=1e-4)
    assert "no marks for 'B'" in other.error.message


def test_a_split_leaves_a_script_worth_what_it_was():
    terms = PHOENIX | {"maturity": day(365), "start_date": day(-10)}
    split = DATED | {"spot": 25.0, "splits": [{"time": day(-3), "ratio": 4}]}
    assert_agree(price("nig", terms, market=split), price("nig", terms, market=DATED), 1e-4)
