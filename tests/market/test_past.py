"""An underlying's past, as one day's marks follow another's."""

import random

import pytest

import saltus
from saltus.contracts.books import Marks
from saltus.market.later import rolled
from saltus.market.past import filed, with_past
from tests.books import day
from tests.trades import TYPICAL, on_clock, option


def marks(today, spot=100.0, **market):
    return Marks.parse(
        {"market": {"spot": spot, "rate": 0.0, "valuation_date": day(today), **market}, "model": TYPICAL["nig"]}
    )


def cash(offset, amount=2.0):
    return {"time": day(offset), "amount": amount}


def after(*writes, undo=None):
    """Returns the market that the last of these marks shows, and its warnings' codes."""
    current, past = None, {}
    for each in writes:
        current, past, warnings = filed(each, current, past, is_undo=each is undo and current is not None)
    return with_past(current, past).model_dump(mode="json", exclude_none=True)["market"], [
        each.code for each in warnings
    ]


@pytest.mark.parametrize(
    ("writes", "closes"),
    [
        ([marks(0, 100), marks(1, 94), marks(1, 95), marks(2, 103)], {0: 100, 1: 95}),
        ([marks(0, 100, history={day(-3): 98}), marks(1, 94, history={day(0): 101})], {-3: 98, 0: 101}),
        # An official close that is given early outranks the spot.
        ([marks(0, 100, history={day(0): 101}), marks(0, 102), marks(1)], {0: 101}),
        # A day is corrected later, though its close had been read and written back.
        ([marks(0, 100), marks(1, 94, history={day(0): 100}), marks(0, 99), marks(2)], {0: 99, 1: 94}),
        ([marks(0, 100), marks(1, 94), marks(2, 103), marks(1, 95)], {0: 100}),
        # The month of the second was mistyped.
        ([marks(0, 100), marks(274, 94), marks(1, 94), marks(300)], {0: 100, 1: 94}),
    ],
)
def test_closes_are_added_and_corrected(writes, closes):
    assert after(*writes)[0]["history"] == {day(offset): close for offset, close in closes.items()}


def test_marks_that_are_undone_leave_no_close_and_no_dividend():
    monday = marks(0, dividends=[cash(1)])
    market, _ = after(monday, marks(1, 50), monday, marks(0), marks(2, dividends=[cash(30)]), undo=monday)
    assert (market["history"], market["dividends"]) == ({day(0): 100}, [cash(30)])


@pytest.mark.parametrize(
    ("today", "listed", "expected", "moved"),
    [
        (2, [], [cash(2)], False),
        (3, [cash(30)], [cash(2), cash(30)], False),
        (3, [cash(2, 2.5)], [cash(2, 2.5)], False),
        (3, [cash(2, 0.0)], [], False),
        (2, [cash(12)], [cash(12)], True),
        (2, [cash(13)], [cash(2), cash(13)], False),
        (2, [cash(3, 2.1)], [cash(2), cash(3, 2.1)], False),
        (2, [cash(2), cash(3)], [cash(2), cash(3)], False),
        (4, [cash(3)], [cash(3)], True),
        (4, [cash(1)], [cash(1)], True),
        (1, [], [], False),  # its day has not come
    ],
)
def test_a_dividend_whose_day_comes_has_gone_ex_once(today, listed, expected, moved):
    market, codes = after(marks(0, dividends=[cash(2)]), marks(today, dividends=listed))
    assert (market.get("dividends", []), codes) == (expected, ["dividend_postponed"] * moved)


def test_a_dividend_may_be_postponed_on_its_own_day_and_a_weekly_payers_are_not():
    rolled_first = after(marks(0, dividends=[cash(1)]), marks(1), marks(1, dividends=[cash(2)]), marks(3))
    assert rolled_first[0]["dividends"] == [cash(2)]
    weekly = after(marks(0, dividends=[cash(1), cash(8)]), marks(1, dividends=[cash(8), cash(15)]))
    assert (weekly[0]["dividends"], weekly[1]) == ([cash(1), cash(8), cash(15)], [])


def test_a_dividend_in_years_goes_ex_on_the_day_that_it_falls():
    market, _ = after(marks(0, dividends=[{"time": 1.5 / 365, "fraction": 0.01}]), marks(5))
    assert market["dividends"] == [{"time": day(2), "fraction": 0.01}]


@pytest.mark.parametrize("seed", range(8))
def test_rolled_marks_keep_every_forward_rate_and_forward_variance(seed):
    """With no interest on the way, a forward start from today is the European that is struck on the later day."""
    draw = random.Random(seed)
    offsets = sorted(draw.sample(range(1, 60), 4))
    times = [day(each) for each in offsets] if seed % 2 else [each / 365 for each in offsets]
    curves = {name: {"times": times, "zero_rates": [draw.uniform(0, 0.06) for _ in times]} for name in "ab"}
    model = on_clock("black_scholes", {"times": times, "scales": [draw.uniform(0.7, 1.4) for _ in times]})
    market = {"spot": 100.0, "rate": curves["a"], "dividend_yield": curves["b"], "valuation_date": day(0)}
    first = later = Marks.parse({"market": market, "model": model})
    days = draw.randint(1, 70)
    for _ in range(days):
        later = Marks.parse(rolled(later, 1).model_dump(mode="json", exclude_none=True))

    def value(marks, product):
        return saltus.price({**dict(marks), "product": product, "accuracy": {"tolerance": 1e-9}}).price.value

    share_then = value(first, {"type": "forward", "strike": 0.0, "maturity": day(days)})
    for maturity in (day(days + 3), day(days + 400)):
        starting_then = {"type": "forward_start", "right": "call", "reset": day(days), "moneyness": 1.0}
        expected = value(first, starting_then | {"maturity": maturity}) * 100 / share_then
        assert value(later, option(maturity=maturity)) == pytest.approx(expected, rel=1e-8)
    assert isinstance(later.market.rate, float) or len(later.market.rate.times) <= sum(t > days for t in offsets) + 1
