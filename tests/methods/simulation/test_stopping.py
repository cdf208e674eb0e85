import tracemalloc

import numpy as np
import pytest

import saltus
from saltus import engine
from tests.trades import bits, codes, option, price, request

ASIAN = option("asian", fixings=12)


def test_tolerances_are_met_without_waste():
    result = price("nig", ASIAN, ["model.*"], "exact", tolerance=0.05, greek_tolerances={"model.*": 0.02})
    assert result.converged
    assert result.price.error <= 0.05
    assert 0.015 < max(greek.error for greek in result.greeks.values()) <= 0.02


def test_the_default_tolerance_is_a_basis_point_of_the_notional():
    assert 0.008 < price("nig", ASIAN, method="exact").price.error <= 0.01
    assert 0.004 < price("nig", option("digital", amount=50.0), method="monte_carlo").price.error <= 0.005


@pytest.mark.parametrize("paths", [2, 33, 100_001])
def test_exactly_the_paths_asked_for(paths):
    result = price("kou", ASIAN, ["delta", "model.intensity"], paths=paths)
    assert (result.paths, result.converged) == (paths, True)


def test_max_seconds_gives_the_estimate_so_far():
    result = price("nig", ASIAN, method="exact", paths=10**10, max_seconds=0.05)
    assert not result.converged
    assert 0 < result.paths < 10**10
    assert codes(result) == ["not_converged"]


def test_a_seed_fixes_the_bits():
    first, again, other = (price("variance_gamma", ASIAN, ["gamma"], seed=seed, paths=5000) for seed in (3, 3, 4))
    assert bits(first) == bits(again)
    assert first.price.value != other.price.value


def test_a_computation_saved_after_every_chunk_gives_the_same_bits():
    asked = saltus.PriceRequest.parse(request("merton", ASIAN, ["delta"], "exact", tolerance=0.01))
    computation = engine.computation(asked)
    while not computation.finished:
        computation.advance()
        saved, computation = computation.state.model_dump_json(), engine.computation(asked)
        computation.restore(saved)
    assert bits(computation.result()) == bits(saltus.price(asked))


def test_paths_cost_no_memory():
    peaks = []
    for paths in (100, 20_000, 2_000_000):
        tracemalloc.start()
        price("nig", ASIAN, ["delta"], "exact", paths=paths)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000


def test_the_standard_error_is_the_spread_over_seeds():
    results = [price("merton", ASIAN, ["model.intensity"], "exact", seed=seed, paths=4000) for seed in range(200)]
    for estimates in ([r.price for r in results], [r.greeks["model.intensity"] for r in results]):
        spread = np.std([each.value for each in estimates], ddof=1)
        assert spread == pytest.approx(np.mean([each.std_error for each in estimates]), rel=0.2)
