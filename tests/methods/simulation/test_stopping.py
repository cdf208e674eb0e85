import tracemalloc

import numpy as np
import pytest

import saltus
from saltus import engine
from saltus.methods.simulation.greeks import bumps
from tests.trades import assert_covers, barrier, bits, codes, option, price, request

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


def run_after(body, seconds):
    """Runs a request that has spent these seconds already, on a clock that counts one more for each chunk."""
    computation = engine.computation(saltus.PriceRequest.parse(body))
    computation.spend(seconds)
    while not computation.finished:
        chunk = next(computation.pending())
        computation.absorb(chunk, computation.compute(chunk))
        computation.spend(1.0)
        yield computation


@pytest.mark.parametrize(
    ("product", "method"),
    [
        (barrier(monitoring="continuous"), "time_stepping"),
        (barrier(), {"type": "exact", "estimator": "finite_difference"}),
    ],
)
def test_past_half_the_time_limit_a_run_keeps_its_paths_and_reports_the_bias_of_its_bumps(product, method, monkeypatch):
    monkeypatch.setattr(bumps, "_ROUGH_BUMP", 0.16)  # so wide that the first round sees its bias
    truth = price("black_scholes", product, ["vega"]).greeks["vega"].value
    accuracy = {"tolerance": 0.1, "greek_tolerances": {"vega": 1e-3}, "max_seconds": 40}
    body = request("black_scholes", product, ["vega"], method, **accuracy)
    assert any(early.state.refinement for early in run_after(body, 0))

    *_, late = run_after(body, 21)
    result = late.result()
    assert late.state.refinement == 0
    assert not result.converged
    assert "time limit" in result.warnings[0].message
    assert result.greeks["vega"].bias > 1e-3
    assert_covers(result.greeks["vega"], truth, 0.3 * abs(truth))
