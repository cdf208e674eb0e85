"""A split changes no value, whatever the product."""

import pytest

import saltus
from saltus.products import PRODUCTS
from tests.books import day, position, shock
from tests.trades import TYPICAL, barrier, codes, price

CLOSES = {day(-k): 100.0 + k % 5 for k in range(1, 61)}
DIVIDENDS = [(-40, 1.0), (-10, 1.5), (50, 2.0)]
SPLIT = -20
EXAMPLES = {name: terms for product in PRODUCTS.values() for name, terms in product.examples.items()}


def market(ratio):
    """The same share's market, had it split so."""

    def shares(on):
        return ratio if on >= SPLIT else 1

    return {
        "spot": 101.0 / ratio,
        "rate": 0.03,
        "valuation_date": day(0),
        "history": {when: close / shares(-k) for k, (when, close) in enumerate(CLOSES.items(), start=1)},
        "dividends": [
            {"time": day(on), "fraction" if on > 0 else "amount": amount / (100 if on > 0 else shares(on))}
            for on, amount in DIVIDENDS
        ],
        "splits": [{"time": day(SPLIT), "ratio": ratio}],
    }


def seasoned(terms):
    fields = terms.model_dump(mode="json", exclude_none=True)
    dates = {"maturity": day(90), "reset": day(-30)}
    extra = {"start_date": day(-60), "dividend_adjusted": True}
    return (
        fields
        | {name: dates[name] for name in dates if name in fields}
        | {name: extra[name] for name in extra if name in type(terms).model_fields}
    )


def run(trades, market, **fields):
    marks = {"A": {"market": market, "model": TYPICAL["black_scholes"]}}
    return saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": marks, **fields})


@pytest.mark.parametrize("ratio", [4, 0.1])
def test_every_product_is_worth_what_it_would_have_been(ratio):
    book = [position(name, seasoned(terms), 10.0) | {"trade_date": day(-60)} for name, terms in EXAMPLES.items()]
    fields = {"greeks": ["cash_delta"], "scenarios": [shock("valuation_date", absolute=3)]}
    plain, split = run(book, market(1), **fields), run(book, market(ratio), **fields)
    for one, other in zip(plain.trades, split.trades, strict=True):
        assert (one.error, one.status) == (None, other.status), one.id
        for a, b in ((one.value, other.value), (one.greeks["cash_delta"], other.greeks["cash_delta"])):
            assert a.value == pytest.approx(b.value, abs=4 * (a.error + b.error) + 1e-9), one.id
    assert plain.scenarios[0].pnl.value == pytest.approx(split.scenarios[0].pnl.value, abs=0.2)
    assert "possible_split" not in codes(split)


@pytest.mark.parametrize(
    ("dates", "shares"),
    [
        ({}, 100),
        ({"trade_date": day(SPLIT)}, 100),
        ({"trade_date": day(SPLIT - 1)}, 400),
        ({"trade_date": day(-60), "terms_as_of": day(0)}, 100),
    ],
)
def test_a_trade_is_adjusted_for_the_splits_after_the_day_of_its_terms(dates, shares):
    assert run([position("S", {"type": "stock"}, 100.0) | dates], market(4)).trades[0].quantity == shares


def test_a_split_to_come_changes_nothing_even_as_a_scenario_passes_it():
    book, passing = (
        [position("B", barrier(maturity=day(90), start_date=day(0), direction="down", barrier=70.0))],
        [shock("valuation_date", absolute=9)],
    )
    plain, announced = (
        run(book, market(1) | {"splits": own}, scenarios=passing) for own in ([], [{"time": day(3), "ratio": 2}])
    )
    assert (plain.totals.value, plain.scenarios[0].pnl) == (announced.totals.value, announced.scenarios[0].pnl)


def test_a_price_is_of_one_of_todays_shares_and_says_that_its_terms_were_adjusted():
    terms = barrier(maturity=day(90), start_date=day(-60), direction="down", barrier=70.0)
    plain, split = (price("black_scholes", terms, market=market(ratio)) for ratio in (1, 4))
    assert (4 * split.price.value, codes(split)) == (
        pytest.approx(plain.price.value, abs=0.01),
        ["adjusted_for_splits"],
    )
    body = {"market": market(4), "model": TYPICAL["black_scholes"], "terms_as_of": day(0)}
    restated = saltus.price(body | {"product": terms | {"strike": 25.0, "barrier": 17.5}})
    assert (restated.price, codes(restated)) == (split.price, [])


def test_a_split_that_is_entered_late_takes_back_the_loss_as_a_correction():
    book, marks = [position("S", {"type": "stock"}, 100.0) | {"trade_date": day(-9)}], {"rate": 0.0}
    first = run(book, marks | {"spot": 100.0, "valuation_date": day(0)})
    second = run(book, marks | {"spot": 49.0, "valuation_date": day(1)}, explain_since=first)
    listed = {"spot": 49.0, "valuation_date": day(2), "splits": [{"time": day(1), "ratio": 2}]}
    third = run(book, marks | listed, explain_since=second)
    assert (codes(second), codes(third), third.explain.unpriced) == (["possible_split"], [], [])
    assert (third.explain.corrections.value, third.explain.to_date.month.value) == pytest.approx((4900, -200))


def test_a_book_that_is_restated_in_the_new_shares_is_the_same_book():
    def book(ratio):
        return [
            position(
                "C", {"type": "european", "right": "call", "strike": 100 / ratio, "maturity": day(90)}, 10.0 * ratio
            )
        ]

    first = run(book(1), {"spot": 100.0, "rate": 0.0, "valuation_date": day(0)})
    later = {"spot": 100 / 3, "rate": 0.0, "valuation_date": day(1), "splits": [{"time": day(1), "ratio": 3}]}
    explain = run(book(3), later, explain_since=first).explain
    assert (explain.trades.value, explain.unpriced, explain.pnl.value) == (0, [], pytest.approx(explain.time.value))


@pytest.mark.parametrize(
    ("spot", "is_suspect"), [(50.5, True), (9.7, True), (1010.0, True), (67.0, True), (80.0, False), (60.0, False)]
)
def test_a_move_like_a_split_is_pointed_out(spot, is_suspect):
    today = {"spot": spot, "rate": 0.0, "valuation_date": day(0), "history": {day(-3): 100.0}}
    assert codes(price("black_scholes", {"type": "stock"}, market=today)) == ["possible_split"] * is_suspect


@pytest.mark.parametrize("ratio", [0, -2, 1e9])
def test_a_ratio_that_leaves_no_shares_is_refused(ratio):
    with pytest.raises(saltus.InvalidRequest, match=r"market\.splits\.0\.ratio: Give the new shares for one old"):
        price("black_scholes", {"type": "stock"}, market=market(1) | {"splits": [{"time": day(0), "ratio": ratio}]})
