import pytest

from saltus.methods.simulation.sampling import controls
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


def test_an_error_in_the_controls_values_is_in_the_bias(monkeypatch):
    def run():
        method = {"type": "time_stepping", "control_variate": True}
        return price("black_scholes", FLOATING_PUT, ["delta", "gamma", "rho"], method, paths=5000)

    exact, known_outputs = run(), controls.known_outputs

    def roughly_known(problems):
        return [each._replace(errors=each.errors + 0.5) for each in known_outputs(problems)]

    monkeypatch.setattr(controls, "known_outputs", roughly_known)
    rough = run()
    added = rough.price.bias - exact.price.bias
    assert added > 0.1
    assert rough.greeks["delta"].bias - exact.greeks["delta"].bias == pytest.approx(added / 100)
    assert (rough.greeks["gamma"], rough.greeks["rho"]) == (exact.greeks["gamma"], exact.greeks["rho"])


@pytest.mark.parametrize("method", ["time_stepping", "stick_breaking"])
def test_a_delta_by_scaling_is_read_from_the_controlled_price(method):
    result = price("black_scholes", FLOATING_PUT, ["delta"], {"type": method, "control_variate": True}, paths=5000)
    delta = result.greeks["delta"]
    assert (delta.value, delta.std_error) == pytest.approx((result.price.value / 100, result.price.std_error / 100))
