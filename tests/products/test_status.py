"""Resolving a trade once gives its status, what it has paid, and what is left of it."""

from datetime import date

import pytest

import saltus
from saltus.planning.placing import Placing
from saltus.products import resolve
from tests.trades import MARKET, barrier, option, request

DAYS = ["2027-01-04", "2027-02-01", "2027-03-01", "2027-04-01", "2027-05-03"]
NOTE = {
    "type": "autocallable",
    "initial": 100.0,
    "amount": 1000.0,
    "maturity": "2027-12-01",
    "observations": [*DAYS[1:], "2027-12-01"],
    "autocall": 1.1,
    "coupon": 0.02,
    "coupon_barrier": 0.9,
    "memory": True,
    "knock_in": 0.7,
    "knock_in_monitoring": DAYS[1:],
}
WATCHED = {"monitoring": DAYS[1:], "maturity": "2027-12-01"}


def resolved(product, closes, since=DAYS[0]):
    market = MARKET | {"valuation_date": "2027-06-01", "history": dict(zip(DAYS, closes, strict=True))}
    asked = saltus.PriceRequest.parse(request("nig", product, market=market))
    earlier = date.fromisoformat(since)
    trade = resolve(asked.product, Placing(asked).plain_world, earlier)
    return trade.status, {str(day): amount for day, amount in trade.paid}, not trade.claim.is_empty


@pytest.mark.parametrize(
    ("product", "closes", "status", "paid", "has_claim"),
    [
        (NOTE, [100, 95, 80, 85, 91], "live", {DAYS[1]: 20, DAYS[4]: 60}, True),
        (NOTE, [100, 95, 60, 85, 80], "knocked_in", {DAYS[1]: 20}, True),
        (NOTE, [100, 85, 112, 95, 95], "called", {DAYS[2]: 1040}, False),
        (
            barrier(rebate=3.0, rebate_at="hit", **WATCHED),
            [100, 110, 125, 130, 100],
            "knocked_out",
            {DAYS[2]: 3},
            False,
        ),
        (barrier(knock="in", **WATCHED), [100, 110, 125, 130, 100], "knocked_in", {}, True),
        (barrier(**WATCHED), [100] * 5, "live", {}, True),
        (option(maturity=DAYS[2], payment_date=DAYS[3]), [100, 100, 107, 150, 100], "expired", {DAYS[3]: 7}, False),
        (option(maturity=DAYS[2], payment_date="2027-07-01"), [100, 100, 107, 150, 100], "expired", {}, False),
        (
            NOTE | {"maturity": DAYS[4], "observations": DAYS[1:]},
            [100, 95, 60, 85, 80],
            "expired",
            {DAYS[1]: 20, DAYS[4]: 800},
            False,
        ),
    ],
)
def test_a_trade_knows_its_past(product, closes, status, paid, has_claim):
    assert resolved(product, closes) == (status, pytest.approx(paid), has_claim)


def test_only_the_payments_since_the_earlier_day_are_listed():
    assert resolved(NOTE, [100, 95, 80, 85, 91], since=DAYS[3])[1] == {DAYS[4]: 60}
    assert resolved(option(maturity=DAYS[2]), [100, 100, 107, 150, 100], since=DAYS[3])[1] == {}
