import pytest

from tests.trades import option, price

CGMY = {"type": "cgmy", "c": 0.4026, "g": 4.407, "m": 5.572, "y": 1.093}
MARKET = {"spot": 100.0, "rate": 0.015, "dividend_yield": 0.0}


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-8])
def test_a_calls_vanna_is_not_refined_into_rounding(tolerance):
    """With no yield it is never exercised early, so `fourier` gives its vanna."""
    terms = {"strike": 100.8, "maturity": 0.187}
    european = price(CGMY, option(**terms), ["vanna"], market=MARKET).greeks["vanna"]
    bermudan, accuracy = option("bermudan", exercise=12, **terms), {"greek_tolerances": {"vanna": tolerance}}
    found = price(CGMY, bermudan, ["vanna"], "recursion", market=MARKET, **accuracy).greeks["vanna"]
    assert abs(found.value - european.value) <= found.bias + european.bias < 3e-4
