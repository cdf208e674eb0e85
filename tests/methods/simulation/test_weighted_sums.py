"""The standard error of a weighted sum of outputs and of states' prices is the spread of that sum over seeds."""

import numpy as np
import pytest

import saltus
from saltus.laws.cache import TableStore
from saltus.methods.simulation.run.weighted_sums import std_error_of_sum
from saltus.methods.start import start_pricings
from saltus.planning.request import plan_price
from tests.trades import MARKET, TYPICAL, option, outputs, request

ASIAN, LOOKBACK = option("asian", fixings=4), option("lookback", "put", None, monitoring="continuous")
SOBOL = {"type": "exact", "sequence": "sobol"}
WEIGHTS = {"price": -2.0, "delta": -1.0}


def plan(product, method, seed, greeks=(), paths=8192, sigma=0.0, spot=0.0):
    model = TYPICAL["kou"] | {"sigma": TYPICAL["kou"]["sigma"] + sigma}
    market = MARKET | {"spot": MARKET["spot"] + spot}
    accuracy = {} if method == "auto" else {"paths": paths}
    return plan_price(saltus.PriceRequest.parse(request(model, product, greeks, method, market, seed, **accuracy)))


def sum_and_error(base_plan, state_plans, weights=WEIGHTS):
    (base,) = start_pricings([base_plan], TableStore())
    base.run()
    states = start_pricings(state_plans, TableStore(), [base] * len(state_plans))
    total = sum(state.run().price.value for state in states)
    total += sum(weight * outputs(base.result())[name].value for name, weight in weights.items())
    return total, std_error_of_sum(base, weights, [(state, 1.0) for state in states]), base.result()


@pytest.mark.parametrize(
    ("product", "method", "paths_of_state"),
    [
        (ASIAN, "exact", 8192),
        (ASIAN, SOBOL, 8192),
        (LOOKBACK, "stick_breaking", 8192),
        (LOOKBACK, "stick_breaking", 7000),
        pytest.param(ASIAN | {"fixings": "continuous"}, "time_stepping", 8192, marks=pytest.mark.slow),
    ],
)
def test_it_is_the_spread_over_seeds_and_far_under_the_prices_own_error(product, method, paths_of_state):
    def one(seed):
        states = [
            plan(product, method, seed, paths=paths_of_state, **bump) for bump in ({"sigma": 0.01}, {"spot": 2.0})
        ]
        return sum_and_error(plan(product, method, seed, ["delta"]), states)

    totals, errors, results = zip(*map(one, range(60)), strict=True)
    assert np.mean(errors) == pytest.approx(np.std(totals, ddof=1), rel=0.3)
    assert np.mean(errors) < (0.5 if paths_of_state == 8192 else 1.0) * results[0].price.std_error


def test_one_output_has_its_own_error_and_a_deterministic_pricing_adds_none():
    _, error, result = sum_and_error(
        plan(option(), "exact", 0, ["delta"]), [plan(option(), "auto", 0)], {"delta": -3.0}
    )
    assert error == pytest.approx(3 * result.greeks["delta"].std_error)
    assert sum_and_error(plan(option(), "auto", 0, ["delta"]), [plan(option(), "auto", 0, spot=1.0)])[1] == 0


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_state_on_other_dates_cannot_follow_and_is_not_understated(sign):
    def one(seed):
        daily = [plan(ASIAN | {"fixings": count}, "exact", seed, paths=2000) for count in (40, 39)]
        return sum_and_error(daily[0], daily[1:], {"price": sign})[:2]

    totals, errors = zip(*map(one, range(60)), strict=True)
    assert 0.8 * np.std(totals, ddof=1) < np.mean(errors) < 4 * np.std(totals, ddof=1)
