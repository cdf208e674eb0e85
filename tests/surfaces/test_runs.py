"""Surfaces in risk runs, and from day to day."""

import math

import numpy as np
import pytest

import saltus
from saltus.contracts.books import Marks
from tests.books import day, position, shock
from tests.surfaces.test_prices import black, with_volatilities
from tests.trades import LOCAL, MARKET, NOTE, TYPICAL, codes, marked, option, price, smile
from workers.records.marks_patch import MarksPatch

PUT = option(right="put", strike=90.0)


def run(market, products, model=LOCAL, **fields):
    trades = [position(str(rank), each) for rank, each in enumerate(products)]
    return saltus.run_risk(
        {"portfolio": {"trades": trades}, "underlyings": {"A": {"market": market, "model": model}}, **fields}
    )


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_shocks_move_a_europeans_volatility_as_they_say(sticky):
    shocks = [
        shock("spot", relative=-0.05),
        shock("volatility", absolute=0.03),
        shock("volatility", relative=0.1),
        shock("skew", absolute=-0.02),
    ]
    result = run(marked(sticky=sticky), [PUT], scenarios=[*shocks, shock("valuation_date", absolute=10)])
    own = smile(90.0, 1.0)
    after = [
        black(90.0, 1.0, own if sticky == "strike" else smile(90 / 0.95, 1.0), 95 * math.exp(0.025)),
        *(black(90.0, 1.0, each) for each in (own + 0.03, 1.1 * own, own - 0.02 * math.log(0.9))),
        black(90.0, 355 / 365, own),
    ]
    assert [each.pnl.value for each in result.scenarios] == pytest.approx(
        np.subtract(after, black(90.0, 1.0, own)), abs=0.003
    )


def test_a_run_has_the_buckets_and_the_changes_of_single_prices():
    market, products = marked(), [PUT, option("american", "put"), NOTE | {"amount": 100.0}]
    buckets = {"of": ["vega_by_strike"], "times": [0.5, 1.0], "moneyness": [0.8, 1.0]}
    result = run(market, products, buckets=buckets, scenarios=[shock("skew", absolute=-0.02)])
    skewed = with_volatilities(market, lambda own, strike, _: own - 0.02 * math.log(strike / 100))
    singles = [
        saltus.price({"market": market, "model": LOCAL, "product": each, "buckets": buckets}) for each in products
    ]
    change = sum(
        price(LOCAL, each, market=skewed).price.value - own.price.value
        for each, own in zip(products, singles, strict=True)
    )
    assert result.scenarios[0].pnl.value == pytest.approx(change, abs=0.005)
    summed = np.sum([[each.value.value for each in own.buckets["vega_by_strike"]] for own in singles], axis=0)
    assert [each.value.value for each in result.buckets["vega_by_strike"]] == pytest.approx(summed, abs=0.05)
    assert [(each.time, each.moneyness) for each in result.buckets["vega_by_strike"]] == [
        (0.5, 0.8),
        (0.5, 1.0),
        (1.0, 0.8),
        (1.0, 1.0),
    ]


def test_a_skew_with_no_surface_moves_nothing_and_one_with_arbitrage_is_told():
    assert "shock_moves_nothing" in codes(run(MARKET, [PUT], TYPICAL["nig"], scenarios=[shock("skew", absolute=-0.05)]))
    assert "surface_not_met" in codes(run(marked(), [PUT], scenarios=[shock("skew", absolute=-1.0)]).scenarios[0])


def test_value_at_risk_moves_the_quotes():
    moves = {"confidence": 0.9, "returns": {"A": [0.02] + [0.0] * 9}, "volatility_moves": {"A": [-0.01] + [0.001] * 9}}
    own = smile(90.0, 1.0)
    loss = black(90.0, 1.0, own) - black(90.0, 1.0, own - 0.01, 102 * math.exp(0.025))
    assert run(marked(), [PUT], value_at_risk=moves).value_at_risk.expected_shortfall.value == pytest.approx(
        loss, abs=0.003
    )


def dated(sticky="strike"):
    market = marked(sticky=sticky, times=(2 / 365, 73 / 365, 1.0)) | {"valuation_date": day(0)}
    for each in market["surface"]["expiries"]:
        each["time"] = day(round(365 * each["time"]))
    return market


def test_the_explanation_puts_new_quotes_under_the_model():
    put, before = PUT | {"maturity": day(365)}, dated()
    after = with_volatilities(before, lambda own, *_: own + 0.01) | {"valuation_date": day(3), "spot": 98.0}
    explained, own, left = run(after, [put], explain_since=run(before, [put])).explain, smile(90.0, 1.0), 362 / 365
    values = [
        black(90.0, 1.0, own),
        black(90.0, left, own),
        *(black(90.0, left, each, 98 * math.exp(0.025 * left)) for each in (own, own + 0.01)),
    ]
    assert [explained.time.value, explained.spot.value, explained.model.value] == pytest.approx(
        np.diff(values), abs=0.002
    )


def patched(marks, **market):
    return MarksPatch.parse({"market": market}).applied(marks, {}).marks


def test_rolled_marks_keep_to_their_sticky_rule_and_through_a_split():
    marks, put = Marks.parse({"market": dated("moneyness"), "model": LOCAL}), PUT | {"maturity": day(365)}
    later = patched(patched(marks, valuation_date=day(3), spot=97.0), spot=95.0)
    assert price(LOCAL, put, market=later.market).implied_volatility == pytest.approx(smile(90 / 0.95, 1.0), abs=1e-4)
    split = patched(later, valuation_date=day(4), splits=[{"time": day(4), "ratio": 2.0}])
    assert price(LOCAL, put | {"strike": 45.0}, market=split.market).implied_volatility == pytest.approx(
        smile(90 / 0.95, 1.0), abs=1e-4
    )
    quoted_again = patched(later, spot=100.0, surface={"expiries": dated()["surface"]["expiries"]})
    assert price(LOCAL, put, market=quoted_again.market).implied_volatility == pytest.approx(smile(90.0, 1.0), abs=1e-4)
