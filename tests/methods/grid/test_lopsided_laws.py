"""Laws that leave the spot at the very end of what the price can reach."""

import pytest

from tests.trades import assert_covers, option, price

NO_RISE = {"type": "variance_gamma", "sigma": 0.02, "nu": 0.2, "theta": -0.8}
NO_FALL = NO_RISE | {"theta": 0.8}
MARKET = {"spot": 100.0, "rate": 0.0}


@pytest.mark.parametrize("model", [NO_RISE, NO_FALL], ids=["no rise", "no fall"])
@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(
    ("kind", "terms"), [("bermudan", {"exercise": 2}), ("asian", {"fixings": 1}), ("lookback", {"monitoring": 1})]
)
def test_a_trade_that_is_a_european_is_worth_as_much(model, right, kind, terms):
    european = price(model, option(right=right, maturity=0.003), market=MARKET).price
    result = price(model, option(kind, right, maturity=0.003, **terms), method="recursion", market=MARKET)
    assert_covers(result.price, european.value, 0.01)
