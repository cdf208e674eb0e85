"""A basket of one share against that share alone, where a simulation is likeliest to go wrong."""

import pytest

import saltus
from tests.baskets.trades import SHARES, SPOTS, alone, basket_price, basket_request, margrabe
from tests.trades import TYPICAL, assert_covers, codes, option, outputs, price, request

PAIR = {"A": 100.0, "B": 52.0}
SHORT_CALL, PUT = option(maturity=1 / 52, strike=100.5), option(right="put", strike=95.0)
SPOT = ["delta", "gamma"]

# Each has its paths, and the largest error that any of its figures may have.
EDGES = {
    "an American in the money": (request("black_scholes", option("american", "put", 105.3), SPOT), 2**12, 0.3),
    "a Bermudan that is held today": (
        request("merton", option("bermudan", "put", 105.3, exercise=[0, 0.5]), SPOT),
        2**13,
        0.2,
    ),
    "one that is exercised": (
        request("merton", option("bermudan", "put", 180.0, exercise=[0, 1]), [*SPOT, "rho"]),
        256,
        0,
    ),
    "a vanna through a policy": (
        request("black_scholes", option("bermudan", "put", 110.0, exercise=3), ["vanna"]),
        2**17,
        0.6,
    ),
    "a lookback on its kink": (request("black_scholes", option("lookback", monitoring=4), SPOT), 2**13, 0.03),
    "one beside it": (request("black_scholes", option("lookback", strike=99.5, monitoring=4), SPOT), 2**13, 0.03),
    "jumps of no size": (
        request(TYPICAL["merton"] | {"jump_mean": 0.0, "jump_std": 0.0}, PUT, ["model.jump_mean"]),
        2**13,
        0.3,
    ),
    "jumps that no path makes": (request(TYPICAL["merton"] | {"intensity": 0.01}, SHORT_CALL, ["model.*"]), 2**13, 1),
    "a clock that is almost certain": (
        request(TYPICAL["variance_gamma"] | {"nu": 1e-4}, PUT, ["model.nu"]),
        2**14,
        0.5,
    ),
}


@pytest.mark.parametrize("name", EDGES)
def test_the_truth_is_within_each_bar(name):
    single, paths, largest_error = EDGES[name]
    truths = outputs(saltus.price(single))
    for label, found in outputs(saltus.price(alone(single) | {"accuracy": {"paths": paths}})).items():
        assert_covers(found, truths[label].value, largest_error, truths[label].error + 1e-12)


def test_an_exchange_of_shares_that_pay_nothing_is_never_made_early():
    members = {
        name: {"market": {"spot": spot, "rate": 0.04}, "model": SHARES[0]}
        for name, spot in (("A", 110.0), ("B", 100.0))
    }
    exchange = option("american", strike=0.0, basket={"take": "sum", "weights": {"A": 1, "B": -1}})
    found = basket_price(members, exchange, paths=2**14).price
    assert_covers(found, margrabe([110, 100], [0.22] * 2, 0.6, 1.0, yields=(0, 0)), 0.4)


def test_a_gamma_does_not_straddle_a_change_of_todays_leader():
    """The price is in proportion to the spots together, so their gammas' quadratic form in the spots is 0."""
    for initial in (100.0, 99.5):
        lookback = option(
            "lookback", "put", None, monitoring=3, basket={"take": "worst", "initial": PAIR | {"A": initial}}
        )
        risks = basket_price(SHARES[:2], lookback, ["gamma", "cross_gamma"], paths=2**14).risks
        assert_covers(risks["gamma A"], -0.52 * risks["cross_gamma A B"].value, 2e-5)
        assert 0 < risks["gamma A"].value < 2e-4


def test_a_future_has_buckets_of_rho():
    future = {"type": "future", "strike": 100.0, "maturity": 1.0, "basket": {"take": "sum"}}
    asked = basket_request(SHARES[:2], future, ["rho"], paths=2**10) | {"buckets": {"of": ["rho_by_time"]}}
    result = saltus.price(asked)
    assert sum(each.value.value for each in result.buckets["rho_by_time"]) == pytest.approx(result.greeks["rho"].value)


@pytest.mark.parametrize("model", ["merton", "bates", "svcj"])
def test_a_transform_has_a_slope_in_an_intensity_of_zero(model):
    call, rare = option(maturity=1 / 365, strike=100.5), TYPICAL[model] | {"intensity": 1e-4}
    none = price(rare | {"intensity": 0.0}, call, ["model.intensity"])
    slope = (price(rare, call).price.value - none.price.value) / 1e-4
    assert_covers(none.greeks["model.intensity"], slope, 1e-8, 1e-7)


def test_a_strike_that_is_a_percentage_of_the_initial_prices_is_refused():
    with pytest.raises(saltus.InvalidRequest, match=r"product\.strike: .* 0\.65"):
        basket_price(SHARES, option(strike=65.0, basket={"take": "worst", "initial": SPOTS}))


def test_a_payoff_whose_variance_no_sample_shows_is_run_only_by_name():
    wild = [{"type": "black_scholes", "sigma": 1.2}] * 2
    asked = basket_request(wild, option(maturity=10.0, basket={"take": "sum"}), paths=64)
    with pytest.raises(saltus.InvalidRequest, match="name joint_paths"):
        saltus.price(asked)
    assert codes(saltus.price(asked | {"method": {"type": "joint_paths"}})) == ["infinite_variance"]
