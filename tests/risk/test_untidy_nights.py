"""Late marks, late closes, and trades that come, go and are mended: what a chain has made is still what was made."""

import numpy as np
import pytest

import saltus
from tests.books import day, position
from tests.risk.test_deals import DAILY, MODEL, PUT, SIMULATED, night, shares
from tests.risk.test_ledger import assert_adds_up
from tests.trades import TYPICAL, codes, option, touch

CALL = option(maturity=day(1))
NOTE = {
    "type": "autocallable",
    "initial": 100.0,
    "amount": 100.0,
    "maturity": day(90),
    "observations": [day(1), day(90)],
}
NOTE |= {"autocall": 1.05, "coupon": 0.05, "coupon_barrier": 0.9}
ONE_TOUCH = touch("continuous", direction="up", barrier=110.0, maturity=day(60), pays_at="hit", amount=1000.0)


def chain(*nights, **fields):
    """Each night is its day, its trades, and its market, or None if it has no marks."""
    results = []
    for today, trades, market in nights:
        marks = (
            {"A": {"market": {"rate": 0.0, "valuation_date": day(today)} | market, "model": MODEL}} if market else {}
        )
        body = {"portfolio": {"trades": trades}, "underlyings": marks, "date": day(today), **fields}
        results.append(saltus.run_risk(body | {"explain_since": results[-1] if results else None}))
    for result in results[1:]:
        assert_adds_up(result)
    assert results[-1].explain.not_explained == []
    return results


def made(results):
    """Since the first night, with that night's value."""
    return results[-1].explain.to_date.year.value + results[0].totals.value.value


def at(spot, closes=(), **market):
    return {"spot": spot, "history": {day(on): close for on, close in dict(closes).items()}, **market}


@pytest.mark.parametrize(
    ("trade", "second", "close", "paid"),
    [
        (position("N", NOTE), (2, [], at(100.0)), 106.0, 105),
        (position("C", CALL), (1, [], None), 115.0, 15),
        (position("C", CALL), (1, [], at(100.0, valuation_date=day(0))), 115.0, 15),
        (position("P", PUT), (2, [position("P", PUT) | {"ended_on": day(1)}], at(100.0)), 95.0, 15),
    ],
)
def test_a_trade_that_ends_and_leaves_before_its_close_is_known_keeps_what_it_paid(trade, second, close, paid):
    assert made(chain((0, [trade], at(100.0)), second, (3, [], at(100.0, {1: close})))) == pytest.approx(paid)


def test_a_deal_that_fails_on_its_only_night_is_still_booked():
    bought = position("C", CALL, 100.0) | {"price": 3.0, "trade_date": day(1)}
    results = chain((0, [], at(100.0)), (1, [bought], None), (2, [], at(100.0)), (3, [], at(100.0, {1: 105.0})))
    assert made(results) == pytest.approx(200)


def test_a_mistake_that_never_had_a_value_leaves_no_trace():
    wrong = shares(price=90.0) | {"underlying": "a"}
    assert chain((0, [], at(100.0)), (1, [wrong], at(100.0)), (2, [], at(100.0)))[-1].explain.removed == []


@pytest.mark.parametrize("while_away", [[], [shares(price=90.0, trade_date=day(2))]])
def test_a_trade_that_comes_back_goes_on_from_where_it_left(while_away):
    held, paying = [shares(price=90.0, trade_date=day(-30))], {"dividends": [{"time": day(-9), "amount": 2.0}]}
    results = chain((0, held, at(100.0, **paying)), (1, while_away, at(101.0)), (2, held, at(104.0)))
    assert (made(results), codes(results[-1])) == (pytest.approx(10_400), [])


def test_an_expired_trade_that_comes_back_is_not_paid_again():
    held = [position("C", CALL) | {"price": 1.0, "trade_date": day(0)}]
    assert made(chain((0, held, at(100.0)), (1, [], at(108.0)), (2, held, at(120.0)))) == pytest.approx(8)


def test_a_deal_on_an_ex_date_has_no_dividend_even_if_the_marks_are_a_day_old():
    paying, bought = {"dividends": [{"time": day(1), "amount": 2.0}]}, [shares(price=98.0, trade_date=day(1))]
    assert (
        made(
            chain(
                (0, [], at(100.0, **paying)),
                (1, bought, at(100.0, valuation_date=day(0), **paying)),
                (2, bought, at(98.0)),
            )
        )
        == 0
    )


def test_a_fraction_is_of_the_last_price_of_its_day():
    paying = {"dividends": [{"time": day(1), "fraction": 0.02}]}
    nights = [(on, [shares()], at(spot, **paying)) for on, spot in ((0, 100.0), (1, 97.0), (1, 110.0))]
    assert made(chain(*nights)) == pytest.approx(11_000 / 0.98)


@pytest.mark.parametrize("spot", [108.0, 111.0])
def test_a_hit_that_is_stated_pays_once(spot):
    terms = ONE_TOUCH | {"start_date": day(0)}
    stated = [(on, [position("T", terms | {"breached": True})], at(spot)) for on in (1, 2, 3)]
    assert made(chain((0, [position("T", terms)], at(105.0)), *stated)) == pytest.approx(1000)


@pytest.mark.parametrize(("deal", "last"), [({}, 111.0), ({"trade_date": day(0)}, 100.0)])
def test_a_touch_with_no_start_date_pays_once(deal, last):
    book = [position("T", ONE_TOUCH) | deal]
    assert made(chain(*((on, book, at(spot)) for on, spot in enumerate((100.0, 111.0, 111.0, last))))) == pytest.approx(
        1000
    )


def test_terms_in_years_that_are_posted_again_do_not_age_and_those_that_are_aged_are_no_deal():
    same = [position("C", option(strike=95.0, maturity=2 / 365))]
    assert chain((0, same, at(100.0)), (3, same, at(100.0)))[-1].explain.pnl.value == 0
    first, second = chain((0, same, at(100.0)), (1, [position("C", option(strike=95.0, maturity=1 / 365))], at(100.0)))
    assert second.explain.unpriced == []
    assert second.explain.time.value == pytest.approx(second.totals.value.value - first.totals.value.value)


def test_coupons_that_are_stated_to_be_owed_are_paid():
    def note(missed):
        return [
            position("N", NOTE | {"observations": [day(-9), day(1), day(90)], "memory": True, "missed_coupons": missed})
        ]

    results = chain((0, note(1), at(100.0)), (1, note(1), at(100.0)), (2, note(0), at(100.0)))
    assert made(results) == pytest.approx(10 + results[-1].totals.value.value)


def test_terms_that_mend_a_failure_are_booked_though_the_old_ones_never_can_be():
    asian = option("asian", maturity=day(30), fixings=[day(1), day(30)])
    mended = asian | {"fixings": [day(30)], "past_fixings": [103.0]}
    nights = [
        (on, [position("A", terms) | {"price": 1.0}], at(100.0)) for on, terms in ((0, asian), (2, asian), (3, mended))
    ]
    assert made(results := chain(*nights)) == pytest.approx(results[-1].totals.value.value)


def test_a_close_that_is_withdrawn_and_given_anew_is_corrected():
    book = [position("C", CALL)]
    results = chain((0, book, at(100.0)), (1, book, at(110.0)), (2, book, at(100.0)))
    earlier = results[-1].as_earlier_run().model_dump(mode="json")
    earlier["underlyings"]["A"]["market"]["history"] = {}
    waiting = night(3, 100.0, book, earlier)
    explain = night(4, 100.0, book, waiting, market={"history": {day(1): 115.0}}).explain
    assert (waiting.explain.not_explained, explain.corrections.value) == (["C"], 5)


def test_a_deal_that_is_cancelled_gives_back_all_that_it_made():
    paying = {"dividend_yield": 0.3, "dividends": [{"time": day(2), "amount": 1.0}]}
    deal = {"price": 99.0, "trade_date": day(1)}
    books = [[], [shares(**deal)], [shares(**deal)], [shares(quantity=0.0, **deal)], []]
    assert made(chain(*((on, book, at(100.0 + 5 * on, **paying)) for on, book in enumerate(books)))) == pytest.approx(
        0, abs=1e-9
    )


def test_a_trade_that_is_restated_and_still_dated_before_the_split_is_refused_and_not_doubled():
    old, split = shares(price=90.0, trade_date=day(-9)), at(50.0, splits=[{"time": day(1), "ratio": 2}])
    new = old | {"quantity": 200.0, "price": 45.0}
    results = chain((0, [old], at(100.0)), (1, [new], split), (2, [new | {"terms_as_of": day(1)}], split))
    assert (results[1].trades[0].error.field, made(results)) == ("terms_as_of", 10_000)


def test_marks_that_change_their_currency_are_booked_as_that():
    nights = [(on, [shares()], at(50.0, currency=currency)) for on, currency in enumerate(("USD", "EUR"))]
    assert chain(*nights, currency="USD", fx={"EUR": 1.2})[-1].explain.fx.value == pytest.approx(1000)


def test_the_error_of_a_sum_to_date_does_not_grow_with_its_nights():
    results = []
    for today in range(12):
        spot = 100.0 + 3 * (today % 2)
        results.append(
            night(today, spot, [position("D", DAILY)], results[-1] if results else None, TYPICAL["nig"], **SIMULATED)
        )
    month, ends = results[-1].explain.to_date.month, [each.totals.value for each in (results[0], results[-1])]
    assert month.value == pytest.approx(np.diff([each.value for each in ends])[0])
    assert 0 < month.std_error <= sum(each.std_error for each in ends) + 1e-12


def test_a_run_that_kept_no_accounts_is_not_paid_a_stated_hit_again():
    book = [position("T", ONE_TOUCH | {"start_date": day(-5), "breached": True})]
    earlier = night(0, 100.0, book).as_earlier_run().model_dump() | {"accounts": []}
    assert night(1, 100.0, book, earlier).explain.pnl.value == 0
