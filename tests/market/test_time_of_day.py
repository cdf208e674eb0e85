"""Before the close, today's dates are still to come, and time runs from now."""

import math

import pytest

import saltus
from saltus.products import PRODUCTS
from tests.books import day, position, shock
from tests.trades import TYPICAL, barrier, codes, option, price

AT_CLOSE = {"spot": 100.0, "rate": 0.03, "valuation_date": day(0), "close": "16:00"}
AT_LUNCH = AT_CLOSE | {"time_of_day": "13:00"}
EXAMPLES = {name: terms for product in PRODUCTS.values() for name, terms in product.examples.items()}


def hours(count):
    return count / 24 / 365


def figures(product, market, model="black_scholes"):
    result = price(model, product, ["delta", "gamma"], market=market, tolerance=1e-5)
    return [each.value for each in (result.price, *result.greeks.values())]


def run(trades, market, **fields):
    marks = {"A": {"market": market, "model": TYPICAL["black_scholes"]}}
    return saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": marks, **fields})


@pytest.mark.parametrize(
    ("dated", "market", "in_years"),
    [
        (option(maturity=day(0)), AT_LUNCH, option(maturity=hours(3))),
        (option(maturity=day(2)), AT_LUNCH, option(maturity=hours(51))),
        (option(maturity=day(1), expiry_time="09:30"), AT_CLOSE, option(maturity=hours(17.5))),
        (
            option(maturity=day(0), expiry_time="16:15"),
            AT_CLOSE | {"time_of_day": "16:05"},
            option(maturity=hours(1 / 6)),
        ),
        (option(strike=90.0, maturity=day(0), expiry_time="09:30"), AT_LUNCH, option(strike=90.0, maturity=0.0)),
        (option(maturity=day(1)), AT_CLOSE | {"time_of_day": "18:00"}, option(maturity=hours(24))),
        (option("american", "put", maturity=day(0)), AT_LUNCH, option("american", "put", maturity=hours(3))),
        (
            option(
                "asian", maturity=day(2), expiry_time="10:00", payment_date=day(2), fixings=[day(0), day(1), day(2)]
            ),
            AT_LUNCH,
            option("asian", maturity=hours(45), fixings=[hours(3), hours(27), hours(45)]),
        ),
        (
            barrier(
                maturity=day(2), expiry_time="10:00", start_date=day(-1), monitoring={"every": "1D"}, barrier=102.0
            ),
            AT_LUNCH,
            barrier(maturity=hours(45), monitoring=[hours(3), hours(27), hours(45)], barrier=102.0),
        ),
        (
            barrier(maturity=day(2), start_date=day(0), monitoring="continuous", barrier=102.0),
            AT_LUNCH,
            barrier(maturity=hours(51), monitoring="continuous", barrier=102.0),
        ),
    ],
)
def test_dates_are_so_many_hours_away(dated, market, in_years):
    assert figures(dated, market) == pytest.approx(
        figures(in_years, {"spot": 100.0, "rate": 0.03}), rel=1e-7, abs=1e-12
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_moment_before_the_close_every_product_is_worth_what_it_is_at_the_close(name):
    fields = EXAMPLES[name].model_dump(mode="json", exclude_none=True)
    dates = {"maturity": day(40), "reset": day(0), "start_date": day(-20)}
    terms = fields | {own: dates[own] for own in dates if own in type(EXAMPLES[name]).model_fields}
    past = {"history": {day(-k): 100.0 + k % 3 for k in range(1, 21)}, "dividends": [{"time": day(0), "amount": 1.0}]}
    before, at = (
        price("black_scholes", terms, market=AT_CLOSE | past | own).price for own in ({"time_of_day": "15:59"}, {})
    )
    assert before.value == pytest.approx(at.value, abs=4 * (before.error + at.error) + 0.003)


@pytest.mark.parametrize("size", [{"amount": 2.0}, {"fraction": 0.02}])
def test_a_dividend_has_gone_ex_from_the_start_of_its_day(size):
    still = AT_LUNCH | {"rate": 0.0, "dividends": [{"time": day(on), **size} for on in (0, 1)]}
    forwards = [
        {"type": "forward", "strike": 0.0, "maturity": day(0)},
        option(strike=1.0, maturity=day(1), expiry_time="09:30"),
    ]
    assert [price("nig", each, market=still).price.value for each in forwards] == pytest.approx([100, 97])
    assert [
        row.value.value for row in run([position(f"T{k}", each) for k, each in enumerate(forwards)], still).trades
    ] == pytest.approx([100, 97])


def test_an_option_on_its_last_day_still_has_risk_and_its_afternoon_is_time():
    book = [position("C", option(maturity=day(0)))]
    lunch = run(book, AT_LUNCH, greeks=["delta"], scenarios=[shock("spot", relative=0.01)])
    assert (lunch.trades[0].status, lunch.trades[0].greeks["delta"].value) == ("live", pytest.approx(0.5, abs=0.01))
    assert lunch.scenarios[0].pnl.value > 0.8
    close = run(book, AT_CLOSE | {"spot": 102.0}, explain_since=lunch)
    assert (close.trades[0].status, close.explain.time.value) == ("expired", -lunch.totals.value.value)
    assert close.explain.spot.value == pytest.approx(2)


def test_a_tick_is_no_close_for_the_next_day():
    book = [position("C", option(maturity=day(0)))]
    lunch, tomorrow = run(book, AT_LUNCH | {"spot": 105.0}), AT_CLOSE | {"valuation_date": day(1)}
    assert codes(run(book, tomorrow, explain_since=lunch)) == ["expired", "not_explained"]
    explain = run(book, tomorrow | {"history": {day(0): 103.0}}, explain_since=lunch).explain
    assert (explain.cash_paid.value, explain.corrections.value) == (3, 0)


def test_days_pass_from_now_to_the_same_hour():
    paying = AT_LUNCH | {"rate": 0.0, "dividends": [{"time": day(1), "amount": 2.0}]}
    result = run([position("C", option(maturity=day(1)))], paying, scenarios=[shock("valuation_date", absolute=1)])
    later = price("black_scholes", option(maturity=hours(3)), market={"spot": 98.0, "rate": 0.0}).price.value
    assert math.isclose(result.scenarios[0].value.value, later, rel_tol=1e-4, abs_tol=1e-9)


@pytest.mark.parametrize(
    ("market", "terms", "field"),
    [
        ({"time_of_day": "13:00", "close": None}, {}, "market.close"),
        ({"close": None}, {"expiry_time": "09:30"}, "market.close"),
        ({"time_of_day": "1pm"}, {}, "market.time_of_day"),
        ({"close": "24:00"}, {}, "market.close"),
        ({}, {"maturity": 0.5, "expiry_time": "09:30"}, "product.expiry_time"),
    ],
)
def test_a_time_that_cannot_be_placed_is_refused(market, terms, field):
    with pytest.raises(saltus.InvalidRequest) as refused:
        price("nig", option(maturity=day(1)) | terms, market=AT_CLOSE | market)
    assert refused.value.errors[0].field == field
