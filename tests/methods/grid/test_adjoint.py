"""Many Greeks on the variance grid from one solve the other way."""

import numpy as np
import pytest

from saltus.methods.grid.stepping import tape
from saltus.methods.grid.stepping.rollback import Rollback
from saltus.methods.grid.stepping.variance import adjoint
from tests.trades import (
    ESCROWED,
    EVERY_GREEK,
    MARKET,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    on_clock,
    option,
    price,
)

ASIAN = option("asian", fixings=4)


@pytest.fixture
def solves(monkeypatch):
    """The level of each rollback."""
    levels, today = [], Rollback.today
    monkeypatch.setattr(Rollback, "today", lambda *arguments: levels.append(arguments[1]) or today(*arguments))
    return levels


@pytest.mark.parametrize(
    "changes", [{}, {"jump_std": 0.0}, {"v0": 0.0}, {"rho": -1.0}, {"intensity": 0.0}], ids=lambda each: str(each)
)
def test_a_barrier_out_of_reach_has_the_greeks_of_the_transform(changes):
    model = TYPICAL["bates"] | changes
    on_grid = price(model, barrier("down", "out", "put", barrier=1.0, monitoring=2), EVERY_GREEK, "variance_grid")
    assert_agree(
        on_grid,
        price(model, option(right="put"), EVERY_GREEK),
        0.03,
        {"model.jump_std": 0.0002, "model.jump_mean": 0.0002},
    )


@pytest.mark.parametrize("name", ["variance_jump_mean", "jump_correlation"])
def test_svcj_has_its_greeks_where_a_parameter_of_the_variances_jump_is_zero(name):
    model = TYPICAL["svcj"] | {name: 0.0}
    on_grid = price(model, barrier("down", "out", "put", barrier=1.0, monitoring=2), ["model.*"], "variance_grid")
    assert_agree(on_grid, price(model, option(right="put"), ["model.*"]), 0.03, {"model.jump_correlation": 4e-05})


@pytest.mark.parametrize(
    ("model", "product", "market"),
    [
        ("bates", ASIAN, ESCROWED),
        ("bates", option("lookback", "put", None, monitoring=4), MARKET),
        ("heston", option("lookback", "call", 105.0, monitoring=4), MARKET),
        ("heston", NOTE | {"knock_in_monitoring": 4}, ESCROWED),
    ],
    ids=["Asian", "floating lookback", "fixed lookback", "autocallable"],
)
def test_it_agrees_with_a_solve_for_each_greek(model, product, market, solves, monkeypatch):
    greeks = ["rho", "dividend_rho", "model.*"]
    swept = price(on_clock(model), product, greeks, "variance_grid", market)
    assert solves.count(0) <= 2  # one on each ladder
    monkeypatch.setattr(adjoint, "_FEWEST_GREEKS", 99)
    assert_agree(swept, price(on_clock(model), product, greeks, "variance_grid", market), 0.03)


def test_an_asian_that_is_sure_to_pay_has_the_greeks_of_its_forwards():
    """Its fixings take all the weight to the end of the axis."""
    dates = np.arange(1, 13) / 365 / 12
    put = option("asian", "put", 110.0, maturity=1 / 365, fixings=12)
    result = price("heston", put, ["rho", "dividend_rho", "model.kappa"], "variance_grid")
    forwards = 100 * np.exp((MARKET["rate"] - MARKET["dividend_yield"]) * dates)
    assert_covers(result.greeks["dividend_rho"], np.exp(-MARKET["rate"] / 365) * np.mean(dates * forwards), 1e-3)


def test_a_tape_that_is_too_long_gives_way_to_a_solve_for_each_greek(monkeypatch):
    monkeypatch.setattr(tape, "_MOST_TAPED_NUMBERS", 50_000)
    given_way = price("heston", ASIAN, ["model.*"])
    monkeypatch.setattr(adjoint, "_FEWEST_GREEKS", 99)
    assert given_way.greeks == price("heston", ASIAN, ["model.*"]).greeks
