"""The minimum-variance delta, against covariances that use none of its quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate

import saltus
from tests.trades import (
    ESCROWED,
    MARKET,
    NOTE,
    TYPICAL,
    assert_covers,
    barrier,
    built,
    codes,
    option,
    price,
    refused_field,
)

HEDGE = "minimum_variance_delta"
INSTANT = 1e-7


def by_covariance(model, strike, maturity, digital=False):
    """Cov(payoff, S(ε))/Var(S(ε)) for a put, from the joint transform of the log price at ε and at the maturity."""
    law, steps = built(model), np.array([INSTANT, maturity - INSTANT])
    first, whole = law.convexity(steps)
    forward = MARKET["spot"] * math.exp((MARKET["rate"] - MARKET["dividend_yield"]) * maturity)
    heights = np.sinh(np.linspace(0, 8, 40_001))
    s = -0.5 + 1j * heights
    plain = law.cumulant(np.array([s, s]), steps)
    tilted = law.cumulant(np.array([s + 1, s]), steps) - first
    of_payoff = -1 / s if digital else strike / (s * (s - 1))
    terms = np.exp(plain + s * (math.log(forward / strike) - whole)) * np.expm1(tilted - plain) * of_payoff
    covariance = integrate.simpson(terms.real, x=heights) / math.pi
    variance = math.expm1(law.cumulant(np.array([[2.0 + 0j]]), steps[:1]).real[0] - 2 * first)
    return math.exp(-MARKET["rate"] * maturity) * covariance / variance / MARKET["spot"]


@pytest.mark.parametrize("model", [name for name in TYPICAL if name != "watanabe"])
@pytest.mark.parametrize(("kind", "strike"), [("european", 95.0), ("digital", 104.0)])
def test_it_is_the_covariance_with_the_share_over_the_shares_variance(model, kind, strike):
    truth = by_covariance(model, strike, 0.7, kind == "digital")
    result = price(model, option(kind, "put", strike, 0.7), [HEDGE])
    assert_covers(result.greeks[HEDGE], truth, 0.01 * abs(truth), slack=2e-6 * abs(truth))
    assert codes(result) == []


@pytest.mark.parametrize("model", ["kou", "cgmy", "bates", "levy_ou"])
def test_a_tolerance_is_met(model):
    result = price(model, option(right="put", strike=95.0, maturity=0.7), [HEDGE], greek_tolerances={HEDGE: 3e-6})
    assert_covers(result.greeks[HEDGE], by_covariance(model, 95.0, 0.7), 3e-6, slack=1e-6)
    assert result.converged


@pytest.mark.parametrize("product", [option("american", "put"), option("lookback", monitoring=4), NOTE])
def test_with_no_jumps_and_one_brownian_motion_it_is_delta(product):
    greeks = price("black_scholes", product, [HEDGE, "delta"], market=ESCROWED).greeks
    assert list(greeks) == [HEDGE, "delta"]
    assert greeks[HEDGE].value == pytest.approx(greeks["delta"].value, abs=greeks["delta"].bias + greeks[HEDGE].bias)


def test_a_share_is_hedged_by_itself_and_a_forward_by_what_is_left_of_a_move():
    assert_covers(price("svcj", {"type": "stock"}, [HEDGE]).greeks[HEDGE], 1.0, 1e-9)
    model = TYPICAL["levy_ou"] | {"driver": TYPICAL["black_scholes"]}
    forward = price(model, {"type": "forward", "strike": 90.0, "maturity": 1.0}, [HEDGE], market=ESCROWED)
    left = 0.98 * math.exp(-MARKET["dividend_yield"] - TYPICAL["levy_ou"]["mean_reversion"])
    assert_covers(forward.greeks[HEDGE], left, 1e-4)


def test_a_jump_through_a_barrier_counts_what_the_trade_then_is():
    """Merton's jumps of one size: the hedge is a mean of delta and of one secant, across the barrier."""
    model = TYPICAL["merton"] | {"jump_mean": -0.2, "jump_std": 0.0}
    trade = barrier("down", "in", "put", monitoring="continuous")
    today = price(model, trade, ["delta", HEDGE], tolerance=1e-3)
    jump = math.expm1(-0.2)
    after = price(model, option(right="put"), market=MARKET | {"spot": 100 * (1 + jump)}).price.value
    brownian, of_jumps = model["sigma"] ** 2, model["intensity"] * jump**2
    secant = (after - today.price.value) / (100 * jump)
    truth = (brownian * today.greeks["delta"].value + of_jumps * secant) / (brownian + of_jumps)
    assert_covers(today.greeks[HEDGE], truth, 0.01 * abs(truth), slack=today.greeks["delta"].bias + 1e-4)


@pytest.mark.parametrize(("model", "method"), [("kou", "exact"), ("heston", "broadie_kaya")])
def test_a_simulation_agrees(model, method):
    result = price(model, option(right="put", strike=95.0, maturity=0.7), [HEDGE], method, paths=40_000)
    assert_covers(result.greeks[HEDGE], by_covariance(model, 95.0, 0.7), 0.005)
    assert result.greeks[HEDGE].std_error > 0


def test_it_is_refused_where_the_price_has_no_variance():
    assert refused_field(TYPICAL["kou"] | {"eta_up": 1.8}, option(), [HEDGE]) == "greeks"


def test_many_prices_and_a_risk_run_give_the_same_hedge():
    trade, marks = barrier(), {"market": MARKET, "model": TYPICAL["nig"]}
    alone = price("nig", trade, [HEDGE]).greeks[HEDGE]
    assert saltus.prices(marks | {"products": [trade, option()], "greeks": [HEDGE]}).prices[0].greeks[HEDGE] == alone
    run = saltus.run_risk(
        {
            "underlyings": {"A": marks},
            "portfolio": {"trades": [{"id": "1", "underlying": "A", "quantity": -2, "product": trade}]},
            "greeks": [HEDGE, "delta"],
            "scenario_greeks": True,
            "scenarios": [{"name": "up", "shocks": [{"field": "spot", "absolute": 5.0}]}],
        }
    )
    assert run.totals.by_underlying["A"].greeks[HEDGE].value == -2 * alone.value
    higher = price("nig", trade, [HEDGE], market=MARKET | {"spot": 105.0}).greeks[HEDGE]
    assert_covers(run.scenarios[0].by_underlying["A"].greeks[HEDGE], -2 * higher.value, 0.005, slack=2 * higher.bias)


def test_a_continuous_lookback_remembers_where_the_price_was_before_a_jump():
    model = TYPICAL["merton"] | {"jump_mean": -0.2, "jump_std": 0.0}
    trade = {"type": "lookback", "right": "put", "maturity": 1.0, "monitoring": "continuous"}
    today, jump = price(model, trade, ["delta", HEDGE]), math.expm1(-0.2)
    after = price(model, trade | {"running_extreme": 100.0}, market=MARKET | {"spot": 100 * (1 + jump)}).price
    brownian, of_jumps = model["sigma"] ** 2, model["intensity"] * jump**2
    secant = (after.value - today.price.value) / (100 * jump)
    truth = (brownian * today.greeks["delta"].value + of_jumps * secant) / (brownian + of_jumps)
    assert_covers(today.greeks[HEDGE], truth, 0.002, slack=(after.bias + today.price.bias) / 10)


def test_a_payoff_that_is_narrower_than_the_first_cells_is_found():
    """A day from expiry, a knock-out that is watched only then is a call spread less a digital."""
    model, day = TYPICAL["merton"] | {"jump_mean": 0.15, "intensity": 3.0}, 1 / 365

    def hedge(product, **accuracy):
        return price(model, product | {"maturity": day}, [HEDGE], **accuracy).greeks[HEDGE]

    parts = [option(strike=120.0), option(strike=122.0), option("digital", strike=122.0)]
    low, high, digital = (hedge(each, greek_tolerances={HEDGE: 2e-6}) for each in parts)
    truth = low.value - high.value - 2 * digital.value
    assert_covers(hedge(barrier(strike=120.0, barrier=122.0, monitoring=1)), truth, 5e-4, slack=2e-5)


def test_a_trade_that_matures_today_has_no_jump_to_hedge():
    assert price("merton", option(right="put", strike=95.0, maturity=0.0), [HEDGE]).greeks[HEDGE].value == 0


def test_a_time_limit_is_reported():
    result = price("levy_ou", NOTE, [HEDGE], greek_tolerances={HEDGE: 1e-7}, max_seconds=0.2)
    assert not result.converged
    assert "time limit" in result.warnings[0].message


def test_in_a_book_a_model_with_no_variance_lacks_only_its_hedge():
    marks = {"market": MARKET, "model": TYPICAL["kou"] | {"eta_up": 1.8}}
    trades = [{"id": "1", "underlying": "A", "quantity": 1, "product": option()}]
    (row,) = saltus.run_risk({"underlyings": {"A": marks}, "portfolio": {"trades": trades}, "greeks": [HEDGE]}).trades
    assert (row.value.value > 0, list(row.greek_errors)) == (True, [HEDGE])


def test_jumps_far_smaller_than_the_distance_to_a_strike_leave_the_forwards_hedge():
    model = {"type": "merton", "sigma": 3e-4, "intensity": 2.4, "jump_mean": -2e-4, "jump_std": 1.2e-4}
    call = option(strike=100 * math.exp(0.025 - 0.005))
    assert_covers(price(model, call, [HEDGE]).greeks[HEDGE], math.exp(-MARKET["dividend_yield"]), 1e-5, slack=1e-9)
