from tests.trades import option, price


def test_a_vanna_that_is_asked_beyond_reach_is_not_refined_into_rounding():
    """With one date of exercise it is a European, whose vanna `fourier` gives."""
    european = price("cgmy", option(right="put"), ["vanna"]).greeks["vanna"]
    accuracy = {"greek_tolerances": {"vanna": 1e-11}, "max_seconds": 2}
    found = price("cgmy", option("bermudan", "put", exercise=1), ["vanna"], "recursion", **accuracy).greeks["vanna"]
    assert abs(found.value - european.value) <= found.bias + european.bias < 1e-3
