"""Local volatility, and Heston's model with leverage, against Black's formula, plain models, bumps and each other."""

import math

import numpy as np
import pytest
from scipy import stats

import saltus
from tests.trades import (
    DROPPING,
    INDEX,
    LEVERED,
    LOCAL,
    MARKET,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    forward_start,
    marked,
    option,
    price,
    refused_field,
    request,
    script,
    smile,
)

SURFACE = marked()
GREEKS = ["delta", "gamma", "rho", "theta", "implied_vega", "vanna", "volga"]
HALF_A_BASIS_POINT = 0.005
ON_A_GRID = [
    option("american", "put"),
    barrier(monitoring="continuous"),
    barrier("down", "in", "put", "continuous"),
    NOTE | {"amount": 100.0},
]


def black(strike, time, volatility, forward=None, side=-1):
    forward = forward or 100 * math.exp(0.025 * time)
    deviation = volatility * math.sqrt(time)
    d = math.log(forward / strike) / deviation + deviation / 2
    return (
        math.exp(-0.04 * time)
        * side
        * (forward * stats.norm.cdf(side * d) - strike * stats.norm.cdf(side * (d - deviation)))
    )


def forward_of(market, time):
    return price("black_scholes", {"type": "future", "strike": 1.0, "maturity": time}, market=market).price.value + 1


def with_volatilities(market, moved):
    expiries = [
        each
        | {
            "volatilities": [
                moved(own, strike, each["time"])
                for own, strike in zip(each["volatilities"], each["strikes"], strict=True)
            ]
        }
        for each in market["surface"]["expiries"]
    ]
    return market | {"surface": market["surface"] | {"expiries": expiries}}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (LOCAL, "forward_equation"),
        (LOCAL, "local_grid"),
        (LEVERED, "variance_grid"),
        (INDEX | {"leverage": True}, "variance_grid"),
    ],
)
@pytest.mark.parametrize(
    "dividends", [[], [{"time": 1 / 365, "amount": 1.0}, {"time": 0.5, "amount": 1.0}, {"time": 0.7, "fraction": 0.01}]]
)
def test_each_reprices_its_surface(model, method, dividends):
    market = marked(MARKET | {"dividends": dividends})
    for expiry in market["surface"]["expiries"][::2]:
        for strike, volatility in list(zip(expiry["strikes"], expiry["volatilities"], strict=True))[8:22:4]:
            result = price(
                model, option(right="put", strike=strike, maturity=expiry["time"]), [], method, market, tolerance=0.002
            )
            truth = black(
                strike, expiry["time"], volatility, forward_of(MARKET | {"dividends": dividends}, expiry["time"])
            )
            assert result.price.value == pytest.approx(truth, abs=HALF_A_BASIS_POINT)
            assert not codes(result)


@pytest.mark.parametrize(("model", "method"), [(LOCAL, "auto"), (LOCAL, "local_grid"), (LEVERED, "variance_grid")])
def test_with_sticky_strikes_a_europeans_greeks_are_blacks(model, method):
    put = option(right="put", strike=90.0)
    theirs = price({"type": "black_scholes", "sigma": smile(90.0, 1.0)}, put, GREEKS)
    for name, ours in price(model, put, GREEKS, method, SURFACE).greeks.items():
        size = abs(theirs.greeks[name].value)
        assert_covers(ours, theirs.greeks[name].value, 0.02 * size, slack=0.005 * size * (model is LEVERED))


@pytest.mark.parametrize("product", ON_A_GRID)
def test_a_flat_surface_is_black_scholes(product):
    flat = with_volatilities(marked(sticky="moneyness"), lambda *_: 0.2)
    greeks = [*GREEKS, "minimum_variance_delta"]
    assert_agree(
        price(LOCAL, product, greeks, market=flat),
        price("black_scholes", product, greeks),
        0.02,
        {"volga": 2, "vanna": 0.02},
    )


@pytest.mark.slow
def test_on_its_own_smile_heston_needs_no_leverage():
    def own(_, strike, time):
        return price(
            "heston", option(right="put" if strike < 100 else "call", strike=strike, maturity=time)
        ).implied_volatility

    market = with_volatilities(marked(times=np.linspace(0.04, 1, 25).tolist()), own)
    for product in ON_A_GRID:
        ours, theirs = (
            price(model, product, ["minimum_variance_delta"], market=each)
            for model, each in ((LEVERED, market), ("heston", MARKET))
        )
        assert ours.price.value == pytest.approx(theirs.price.value, abs=0.01)
        assert ours.greeks["minimum_variance_delta"].value == pytest.approx(
            theirs.greeks["minimum_variance_delta"].value, abs=0.005
        )


@pytest.mark.parametrize("sticky", ["strike", "moneyness", "local_volatility"])
@pytest.mark.parametrize("model", [LOCAL, pytest.param(LEVERED, marks=pytest.mark.slow)])
def test_delta_and_gamma_are_those_of_a_moved_spot(model, sticky):
    market = marked(MARKET | {"dividends": [{"time": 0.4, "amount": 2.0}]}, sticky)
    for product in (barrier(monitoring="continuous"), option(right="put", strike=90.0)):
        moved = [
            market | {"spot": spot, "surface": market["surface"] | {"spot": 100.0}} for spot in (99.5, 100.0, 100.5)
        ]
        down, own, up = (price(model, product, market=each, tolerance=2e-4).price.value for each in moved)
        delta, gamma = price(model, product, ["delta", "gamma"], market=market).greeks.values()
        assert_covers(delta, up - down, 0.002, slack=3e-4)
        assert_covers(gamma, 4 * (up - 2 * own + down), 3e-4, slack=5e-4)


@pytest.mark.parametrize("model", [LOCAL, pytest.param(LEVERED, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "product", [NOTE | {"amount": 100.0}, script(([0.2, 0.6, 1.0], "holder_may_end(max(100 - price, 0))"), amount=100)]
)
def test_the_grid_and_the_paths_agree(model, product):
    market, greeks = marked(DROPPING), ["delta", "rho", "theta", "implied_vega"]
    paths = price(model, product, greeks, "joint_paths", market, tolerance=0.015)
    assert_agree(paths, price(model, product, greeks, market=market), 0.25, floors={"theta": 2, "rho": 2})


@pytest.mark.parametrize(
    "product",
    [
        option(right="put", strike=90.0),
        option("american", "put"),
        NOTE | {"amount": 100.0},
        pytest.param(forward_start(), marks=pytest.mark.slow),
    ],
)
def test_the_buckets_add_up(product):
    buckets = {
        "of": ["vega_by_strike", "vega_by_expiry"],
        "times": [0.25, 0.75, 1.0, 2.0],
        "moneyness": [0.8, 0.9, 1.0, 1.2],
    }
    result = saltus.price(request(LOCAL, product, ["implied_vega"], market=SURFACE) | {"buckets": buckets})
    by_strike, by_expiry = ([each.value.value for each in result.buckets[of]] for of in buckets["of"])
    vega = result.greeks["implied_vega"].value
    assert np.reshape(by_strike, (4, 4)).sum(1) == pytest.approx(by_expiry, abs=0.01 * abs(vega))
    assert sum(by_expiry) == pytest.approx(vega, rel=0.005)
    assert [each.moneyness for each in result.buckets["vega_by_strike"]] == buckets["moneyness"] * 4
    if product["type"] == "european":  # it is struck on a node
        assert by_strike == pytest.approx(vega * np.eye(16)[9], abs=0.002 * vega)


def test_a_bucket_of_strikes_is_a_bump_of_close_quotes():
    strikes, note = np.arange(30.0, 180.0, 2.5).tolist(), NOTE | {"amount": 100.0}
    expiries = [
        {"time": time, "strikes": strikes, "volatilities": [smile(each, time) for each in strikes]}
        for time in (0.5, 1.0)
    ]
    market, nodes = MARKET | {"surface": {"expiries": expiries}}, [0.6, 0.8, 1.0, 1.2]
    result = saltus.price(
        request(LOCAL, note, market=market)
        | {"buckets": {"of": ["vega_by_strike"], "times": [1.0], "moneyness": nodes}}
    )
    for peak, bucket in zip(np.eye(4), result.buckets["vega_by_strike"], strict=True):
        down, up = (
            price(
                LOCAL,
                note,
                market=with_volatilities(
                    market, lambda own, strike, _, by=size * peak: own + np.interp(strike / 100, nodes, by)
                ),
                tolerance=1e-4,
            ).price.value
            for size in (-5e-4, 5e-4)
        )
        assert bucket.value.value == pytest.approx((up - down) / 1e-3, abs=0.5, rel=0.03)


def test_a_basket_gives_each_member_its_own_surface():
    underlyings = {
        "A": {"market": marked(DROPPING), "model": LOCAL},
        "B": {"market": marked(volatility=0.3), "model": LEVERED},
    }
    underlyings["C"] = {"market": MARKET, "model": TYPICAL["heston"]}
    for name, marks in underlyings.items():
        put = option(right="put", strike=90.0)
        product = put | {"basket": {"take": "sum", "weights": dict.fromkeys(underlyings, 0.0) | {name: 1.0}}}
        asked = {
            "underlyings": underlyings,
            "correlations": 0.6,
            "product": product,
            "greeks": ["delta"],
            "accuracy": {"tolerance": 0.02},
        }
        ours, theirs = saltus.price(asked), price(marks["model"], put, ["delta"], market=marks["market"])
        assert_covers(ours.price, theirs.price.value, 0.02)
        assert_covers(ours.by_underlying[name]["delta"], theirs.greeks["delta"].value, 0.004)


def flat(*volatilities, strikes=(80, 100, 120), times=(0.5, 1.0)):
    expiries = [
        {"time": time, "strikes": strikes, "volatilities": own} for time, own in zip(times, volatilities, strict=False)
    ]
    return MARKET | {"surface": {"expiries": expiries}}


@pytest.mark.parametrize(
    ("market", "words"),
    [
        (flat([0.4] * 3, [0.2] * 3), "0.4 at the strike 100 of the expiry 0.5 .* calendar"),
        (flat([0.2, 0.3, 0.2], strikes=(95, 100, 105)), "0.3 at the strike 100 .* butterfly"),
        (flat([0.2] * 3, [0.2] * 3, times=(1.0, 1.0)), "listed twice"),
        (flat([20.0] * 3), "percentages"),
        (flat([0.2] * 3, times=(-1.0,)), "has passed"),
        (flat([0.2] * 3) | {"dividend_model": "escrowed"}, "use spot"),
        (MARKET, "give one"),
    ],
)
def test_a_bad_surface_is_refused(market, words):
    with pytest.raises(saltus.InvalidRequest, match=words):
        price(LOCAL, option(), market=market)


def test_what_needs_prices_to_scale_is_refused():
    assert refused_field("nig", option(), market=SURFACE) == "market.surface"
    for method in ("fourier", "recursion", "exact", "wiener_hopf"):
        assert refused_field(LOCAL, option(), [], method, SURFACE) == "method.type"
    assert refused_field(LEVERED, option("asian", fixings=4), [], "variance_grid", SURFACE) == "method.type"
    with pytest.raises(saltus.InvalidRequest, match="vega_by_expiry"):
        saltus.price(request("nig", option()) | {"buckets": {"of": ["vega_by_strike"]}})


def test_arbitrage_that_rounding_explains_is_taken_and_told():
    strikes = np.arange(80.0, 120.0, 0.25).tolist()
    market = flat([round(smile(each, 1.0), 3) for each in strikes], strikes=strikes, times=(1.0,))
    result = price(LOCAL, option(right="put"), market=market)
    assert result.price.value == pytest.approx(black(100, 1.0, smile(100, 1.0)), abs=0.02)
    assert codes(result) == ["surface_not_met"]


@pytest.mark.parametrize("strike", [100.0, 160.0])
def test_an_american_on_a_flat_surface_has_the_exercise_boundary_of_black_scholes(strike):
    flat = MARKET | {"surface": {"expiries": [{"time": 1.0, "strikes": [100.0], "volatilities": [0.2]}]}}
    put = option("american", "put", strike)
    ours, theirs = (
        price(LOCAL, put, market=flat).diagnostics,
        price({"type": "black_scholes", "sigma": 0.2}, put).diagnostics,
    )
    assert (
        abs(ours["exercise_boundary"] - theirs["exercise_boundary"]) < ours["exercise_boundary_error"] < 0.005 * strike
    )
    assert "far_exercise_boundary" not in ours


@pytest.mark.parametrize("product", [option(), NOTE | {"amount": 100.0, "knock_in_monitoring": 252}])
def test_theta_is_usable_though_the_first_date_is_tomorrow(product):
    flat = {"surface": {"expiries": [{"time": 0.002, "strikes": [100.0], "volatilities": [0.2]}]}}
    market = MARKET | {"dividends": [{"time": 1 / 365, "amount": 1.0}]}
    ours = price(LOCAL, product, ["theta"], market=market | flat)
    assert_agree(ours, price({"type": "black_scholes", "sigma": 0.2}, product, ["theta"], market=market), 0.01)


def test_an_americans_volga_on_a_flat_surface_is_that_of_black_scholes():
    flat, put = with_volatilities(marked(), lambda *_: 0.2), option("american", "put", 85.0)
    assert_agree(price(LOCAL, put, ["volga"], market=flat), price("black_scholes", put, ["volga"]), 0.01)
