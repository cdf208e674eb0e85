"""Each product against its definition, written out here on paths that NumPy draws."""

import math
from itertools import product as every

import numpy as np
import pytest

from tests.trades import INVERTIBLE, TYPICAL, assert_covers, barrier, codes, forward_start, option, price, touch

TIMES = [0.2, 0.4, 0.7, 1.0]
EARLY = TIMES[:3]


@pytest.fixture(scope="module")
def paths():
    random, steps = np.random.default_rng(0), np.diff(TIMES, prepend=0)[:, None]
    clock = random.gamma(steps / 0.25, 0.25, (4, 400_000))
    drift = 0.025 + math.log(1 - 0.25 * (-0.15 + 0.02)) / 0.25
    return 100 * np.exp(np.cumsum(drift * steps - 0.15 * clock + 0.2 * clock**0.5 * random.normal(size=clock.shape), 0))


def payoff(terms, s):
    side = 1 if terms.get("right") == "call" else -1
    listed = terms.get("monitoring", terms.get("fixings", []))
    seen = [np.full(s.shape[1], 100.0) if time == 0 else s[TIMES.index(time)] for time in listed]
    if terms["type"] == "digital":
        return terms["amount"] * (s[-1] if terms["pays"] == "asset" else 1) * (side * (s[-1] - terms["strike"]) > 0)
    if terms["type"] == "forward_start":
        return np.maximum(side * (s[-1] - terms["moneyness"] * terms.get("reset_spot", s[1])), 0)
    if terms["type"] == "asian":
        seen += [np.full(s.shape[1], past) for past in terms.get("past_fixings", [])]
        mean = np.exp(np.log(seen).mean(0)) if terms.get("average") == "geometric" else np.mean(seen, 0)
        return np.maximum(side * (mean - terms["strike"]), 0)
    if terms["type"] == "lookback":
        seen.append(np.full(s.shape[1], terms.get("running_extreme", 100.0)))
        high, low = np.max(seen, 0), np.min(seen, 0)
        if terms["strike"] is None:
            return np.maximum(s[-1] - low if side > 0 else high - s[-1], 0)
        return np.maximum(high - terms["strike"] if side > 0 else terms["strike"] - low, 0)
    beyond = np.array(seen) >= terms["barrier"] if terms["direction"] == "up" else np.array(seen) <= terms["barrier"]
    hit = beyond.any(0) | terms.get("breached", False)
    if terms["type"] == "touch":
        return terms["amount"] * (hit == (terms["pays_if"] == "touched"))
    return np.where(hit == (terms["knock"] == "in"), np.maximum(side * (s[-1] - terms["strike"]), 0), terms["rebate"])


RIGHTS = ("call", "put")
PRODUCTS = [
    *(option("digital", right, 103.0, pays=pays, amount=3.0) for right, pays in every(RIGHTS, ("cash", "asset"))),
    *(forward_start(right, **past) for right, past in every(RIGHTS, ({}, {"reset": -0.1, "reset_spot": 95.0}))),
    *(
        option("asian", right, average=average, **schedule)
        for right, average in every(RIGHTS, ("arithmetic", "geometric"))
        for schedule in ({"fixings": TIMES}, {"fixings": [0, *EARLY], "past_fixings": [90.0, 97.0]})
    ),
    option("asian", strike=20.0, fixings=EARLY, past_fixings=[150.0]),
    *(
        barrier(direction, knock, right, monitoring, rebate=1.5)
        for direction, knock, right in every(("up", "down"), ("in", "out"), RIGHTS)
        for monitoring in (TIMES, EARLY)
    ),
    barrier("up", "out", "put", TIMES, barrier=98.0, rebate=0.0),
    barrier("up", "in", "put", [0, *TIMES], barrier=100.0, rebate=1.0),
    barrier("down", "in", "call", TIMES, breached=True, rebate=1.0),
    *(touch(EARLY, pays_if=pays_if, amount=10.0) for pays_if in ("touched", "untouched")),
    *(
        option("lookback", right, strike, monitoring=monitoring, **past)
        for right, strike, monitoring in every(RIGHTS, (None, 104.0), (TIMES, [0, *EARLY]))
        for past in ({}, {"running_extreme": 93.0}, {"running_extreme": 109.0})
    ),
]


@pytest.mark.parametrize("terms", PRODUCTS, ids=lambda terms: terms["type"])
def test_price_is_the_mean_payoff(terms, paths):
    sample = math.exp(-0.04) * payoff(terms, paths)
    noise = sample.std() / math.sqrt(len(sample))
    for method in ({"type": "exact"}, {"type": "exact", "estimator": "conditional"}, "auto"):
        accuracy = {} if method == "auto" else {"paths": 100_000}
        result = price("variance_gamma", terms, method=method, **accuracy)
        assert_covers(result.price, sample.mean(), max(2.2 * noise, 0.01), slack=4 * noise)


@pytest.mark.parametrize("model", INVERTIBLE)
@pytest.mark.parametrize(("direction", "right"), [("up", "call"), ("down", "put"), ("down", "call")])
def test_in_plus_out_is_the_vanilla(model, direction, right):
    parts = [price(model, barrier(direction, knock, right), paths=20_000).price for knock in ("in", "out")]
    spread = sum(part.std_error for part in parts)
    vanilla = price(model, option(right=right)).price.value
    assert abs(sum(part.value for part in parts) - vanilla) <= 4 * spread + sum(part.bias for part in parts)
    assert spread < 0.04 * vanilla


@pytest.mark.parametrize("model", TYPICAL)
def test_prices_are_martingales_after_carry(model):
    result = price(model, option("asian", strike=1e-6, fixings=TIMES), paths=50_000)
    assert_covers(result.price, math.exp(-0.04) * (100 * np.exp(0.025 * np.array(TIMES)).mean() - 1e-6), 0.1)


@pytest.mark.parametrize(
    ("terms", "value", "delta"),
    [
        (option(strike=96.0, maturity=0), 4.0, 1.0),
        (option("digital", "put", 101.0, 0, amount=7.0), 7.0, 0.0),
        (option("asian", strike=96.0, maturity=0, fixings=4), 4.0, 0.0),
        (option("asian", fixings=[], past_fixings=[101.0, 105.0]), 3 * math.exp(-0.04), 0.0),
        (option("asian", "put", 20.0, fixings=2, past_fixings=[150.0]), 0.0, 0.0),
        (barrier(breached=True, rebate=2.0), 2 * math.exp(-0.04), 0.0),
        (touch([0, 1.0], barrier=100.0), math.exp(-0.04), 0.0),
        (option("lookback", "put", None, 0, monitoring=3, running_extreme=108.0), 8.0, -1.0),
        (forward_start(reset=1.0, moneyness=0.9), 10 * math.exp(-0.015), 0.1 * math.exp(-0.015)),
        (option(maturity=-0.5), 0.0, 0.0),
    ],
)
def test_a_trade_with_no_option_left_needs_no_model(terms, value, delta):
    result = price("nig", terms, ["delta", "gamma", "model.*"])
    assert (result.price.value, result.greeks["delta"].value) == pytest.approx((value, delta), abs=1e-12)
    assert result.greeks["gamma"].value == result.greeks["model.alpha"].value == result.paths == 0
    assert codes(result) == ["expired"] * (terms["maturity"] < 0)


def test_a_new_lookback_struck_at_the_spot_has_the_mean_of_its_two_deltas():
    below, at, above = (
        price("merton", option("lookback", strike=strike, monitoring=4), ["delta"], paths=100_000)
        for strike in (99.9999, 100.0, 100.0001)
    )
    assert codes(at) == ["kink_at_spot"]
    assert below.greeks["delta"].value > above.greeks["delta"].value + 0.1
    assert at.greeks["delta"].value == pytest.approx(
        (below.greeks["delta"].value + above.greeks["delta"].value) / 2, 1e-3
    )


@pytest.mark.parametrize("method", [{"type": "exact"}, {"type": "exact", "control_variate": True}])
def test_the_error_bar_holds_when_almost_no_noise_is_left(method):
    result = price(
        {"type": "black_scholes", "sigma": 1e-8},
        option("asian", strike=90.0, fixings=TIMES),
        method=method,
        paths=10**6,
    )
    assert_covers(result.price, math.exp(-0.04) * (100 * np.exp(0.025 * np.array(TIMES)).mean() - 90), 1e-7)
