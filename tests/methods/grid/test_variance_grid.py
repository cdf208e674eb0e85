"""The grid in price and variance, and what both stepping grids share."""

import math

import pytest
import QuantLib as ql

import saltus
from saltus import engine
from saltus.methods.grid.stepping.curves import Curves
from saltus.polling import polling
from tests import peers
from tests.books import position, shock
from tests.trades import (
    ESCROWED,
    EVERY_GREEK,
    INDEX,
    MARKET,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    on_clock,
    option,
    price,
    request,
)

EDGES = {
    "Feller badly broken": INDEX,
    "no variance today": TYPICAL["heston"] | {"v0": 0.0},
    "a correlation of -1": TYPICAL["heston"] | {"rho": -1.0},
    "fast reversion": TYPICAL["heston"] | {"kappa": 200.0},
    "jumps of one size": TYPICAL["bates"] | {"jump_std": 0.0},
    "bates": TYPICAL["bates"],
    "svcj": TYPICAL["svcj"],
}


@pytest.mark.parametrize("name", EDGES)
def test_one_date_of_exercise_is_the_european(name):
    greeks = ["delta", "gamma", "theta", "model.v0"]
    on_grid = price(EDGES[name], option("bermudan", "put", exercise=1), greeks, "variance_grid")
    assert_agree(on_grid, price(EDGES[name], option(right="put"), greeks), 0.02)


def test_every_parameter_of_svcj_against_the_transform():
    model, greeks = on_clock("svcj"), [*EVERY_GREEK, "implied_vega"]
    on_grid = price(model, option("bermudan", exercise=1), greeks, "variance_grid", ESCROWED)
    assert_agree(on_grid, price(model, option(), greeks, market=ESCROWED), 0.03)


@pytest.mark.parametrize("model", [INDEX, "svcj"], ids=["index", "svcj"])
@pytest.mark.parametrize("product", [barrier("down", "in", "put"), NOTE], ids=["knock-in", "autocallable"])
def test_dates_against_exact_simulation(model, product):
    on_grid = price(on_clock(model), product, ["delta"], market=ESCROWED)
    assert on_grid.method.type == "variance_grid"
    assert_agree(on_grid, price(on_clock(model), product, ["delta"], "monte_carlo", ESCROWED, paths=150_000), 0.05)


@pytest.mark.parametrize("product", [barrier("down", monitoring=70, barrier=97.0), NOTE | {"knock_in_monitoring": 72}])
def test_many_dates_against_the_recursion(product):
    """With a variance that hardly moves it is Merton's model, and the steps' share of the error is at its largest."""
    jumps, greeks = {"intensity": 1.5, "jump_mean": -0.1, "jump_std": 0.1}, ["delta", "gamma", "theta"]
    still = TYPICAL["bates"] | jumps | {"v0": 0.04, "theta": 0.04, "sigma_v": 1e-6}
    merton = price({"type": "merton", "sigma": 0.2, **jumps}, product, greeks, tolerance=1e-5)
    assert_agree(price(still, product, greeks, "variance_grid"), merton, 0.02)


def test_a_continuous_barrier_against_quantlib():
    product = barrier("down", monitoring="continuous")
    peer = peers.barrier_option(product)
    peer.setPricingEngine(ql.FdHestonBarrierEngine(peers.heston_model(TYPICAL["heston"]), 100, 200, 50))
    assert_covers(price("heston", product, tolerance=1e-3).price, peer.NPV(), 1e-3, slack=3e-3)


def test_an_american_has_finer_cells_only_for_its_gamma():
    plain, with_gamma = (price("heston", option("american", "put"), greeks) for greeks in (["delta"], ["gamma"]))
    cells, finer_cells = (
        (each.diagnostics["price_nodes"] - 1) / 2 ** each.diagnostics["extrapolated_grids"]
        for each in (plain, with_gamma)
    )
    assert cells < finer_cells
    assert_covers(plain.price, with_gamma.price.value, 0.01, slack=with_gamma.price.bias)


def test_a_finer_ladder_saves_a_dear_level():
    """The reference is QuantLib's finite differences, extrapolated from two grids."""
    model = {"type": "heston", "v0": 0.0437, "kappa": 1.83, "theta": 0.0561, "sigma_v": 0.52, "rho": -0.67}
    market = {"spot": 87.35, "rate": 0.0412, "dividend_yield": 0.0173}
    result = price(
        model, barrier("down", strike=89.5, barrier=76.2, monitoring="continuous"), market=market, tolerance=6e-5
    )
    assert result.diagnostics["time_steps"] == 6 * 3**4  # and not 4 × 3⁵
    assert_covers(result.price, 5.96750613, 6e-5, slack=5e-5)


def test_svcj_jumps_across_a_barrier_and_back():
    """With a variance that hardly moves, it is Merton's model."""
    product = barrier("down", monitoring="continuous", barrier=92.0)
    jumps = {"intensity": 2.0, "jump_mean": 0.1, "jump_std": 0.15}
    still = {"v0": 0.04, "theta": 0.04, "sigma_v": 1e-6, "variance_jump_mean": 1e-8}
    merton = price({"type": "merton", "sigma": 0.2, **jumps}, product)
    assert_agree(price(TYPICAL["svcj"] | jumps | still, product), merton, 0.002)


@pytest.mark.parametrize("model", ["kou", "heston"])
def test_one_solve_serves_every_spot(model, monkeypatch):
    product, solved = option("american", "put"), []
    solve = Curves.__init__
    monkeypatch.setattr(Curves, "__init__", lambda *arguments: solved.append(arguments[1]) or solve(*arguments))
    moves = (-0.3, -0.1, 0.05, 0.2)
    run = saltus.run_risk(
        {
            "portfolio": {"trades": [position("T", product)]},
            "underlyings": {"A": {"market": ESCROWED, "model": TYPICAL[model]}},
            "scenarios": [shock("spot", relative=move) for move in moves],
        }
    )
    assert len(set(solved)) == 2  # today's, and the scenarios'
    for move, scenario in zip(moves, run.scenarios, strict=True):
        alone = price(model, product, market=ESCROWED | {"spot": 100 * (1 + move)}, tolerance=0.002).price
        assert_covers(scenario.value, alone.value, 0.01, slack=alone.bias)


@pytest.mark.parametrize(
    ("model", "product"),
    [("heston", option("american", "put")), ("nig", option("american", "put")), ("nig", barrier(monitoring=500))],
)
def test_a_long_solve_ends_at_its_time_limit_with_an_honest_estimate(model, product):
    cut = price(model, product, tolerance=1e-12, max_seconds=1e-6)
    assert (cut.converged, codes(cut)) == (False, ["not_converged"])
    assert "time limit" in cut.warnings[0].message
    good = price(model, product, tolerance=0.002).price
    assert_covers(cut.price, good.value, 0.5, slack=good.bias)


@pytest.mark.parametrize(("model", "product"), [("heston", barrier(monitoring=50)), ("nig", barrier(monitoring=50))])
def test_a_solve_gives_way_to_a_cancel(model, product):
    computation, polls = engine.computation(saltus.PriceRequest.parse(request(model, product, market=MARKET))), []

    def poll():
        polls.append(None)
        if len(polls) > 20:
            raise InterruptedError

    with polling(poll), pytest.raises(InterruptedError):
        computation.run()


@pytest.mark.parametrize("kind", ["asian", "lookback"])
def test_the_recursion_follows_the_forward_when_nothing_is_random(kind):
    model = {"type": "black_scholes", "sigma": 1e-8}
    product = option(kind, **{"fixings" if kind == "asian" else "monitoring": 50})
    forwards = [100 * math.exp(0.025 * date / 50) for date in range(1, 51)]
    truth = ((sum(forwards) / 50 if kind == "asian" else forwards[-1]) - 100) * math.exp(-0.04)
    assert_covers(price(model, product, [], "recursion").price, truth, 1e-6, slack=1e-11)
