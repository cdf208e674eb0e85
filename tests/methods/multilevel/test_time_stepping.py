import pytest

from tests.trades import option, price

FLOATING_PUT = option("lookback", "put", None, monitoring="continuous")


@pytest.mark.parametrize("method", ["time_stepping", "stick_breaking"])
def test_a_gamma_that_is_exactly_zero_has_no_error_and_costs_no_paths(method):
    free, held = (
        price("black_scholes", FLOATING_PUT, ["gamma"], method, tolerance=0.2, greek_tolerances=tolerances)
        for tolerances in ({"gamma": 1.0}, {"gamma": 1e-7})
    )
    gamma = held.greeks["gamma"]
    assert (gamma.value, gamma.std_error, gamma.bias) == (0, 0, 0)
    assert held.converged
    assert held.paths == free.paths
