"""Cash dividends that drop the price, which is the default."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

import saltus
from tests import peers
from tests.books import position
from tests.trades import (
    DROPPING,
    ESCROWED,
    MARKET,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    bits,
    built,
    codes,
    forward_start,
    on_clock,
    option,
    price,
    request,
    script,
    touch,
)

BLACK_SCHOLES = {"type": "black_scholes", "sigma": 0.3}
GREEKS = ["delta", "gamma", "rho", "theta", "implied_vega"]
DATES = [0.3, 0.5, 0.75, 1.0]  # the first is an ex-date


def paying(*dividends, market=MARKET):
    return market | {"dividends": [{"time": time, "amount": amount} for time, amount in dividends]}


def by_quadrature(side, strike, time, amount, sigma=0.3):
    """Haug, Haug and Lewis's (2003) integral over the price on the one ex-date, for a year's option."""
    carry, left = MARKET["rate"] - MARKET["dividend_yield"], sigma * math.sqrt(1 - time)

    def value(z):
        forward = (100 * math.exp((carry - sigma**2 / 2) * time + sigma * math.sqrt(time) * z) - amount) * math.exp(
            carry * (1 - time)
        )
        if forward <= 0:
            return max(-side * strike, 0.0)
        d = math.log(forward / strike) / left + left / 2
        return side * (forward * stats.norm.cdf(side * d) - strike * stats.norm.cdf(side * (d - left)))

    ruin = (math.log(amount / 100) - (carry - sigma**2 / 2) * time) / (sigma * math.sqrt(time))
    found = integrate.quad(lambda z: value(z) * stats.norm.pdf(z), -9, 9, points=[min(max(ruin, -8), 8)], limit=300)[0]
    return math.exp(-MARKET["rate"]) * found


@pytest.mark.parametrize("method", ["forward_equation", "recursion", "exact"])
@pytest.mark.parametrize(
    ("time", "amount", "strike"), [(1 / 365, 4, 100), (0.5, 7, 90), (0.5, 90, 15), (0.9, 130, 10), (1 / 365, 97, 3)]
)
def test_a_european_is_an_integral_over_its_ex_date(method, time, amount, strike):
    for side, right in ((1, "call"), (-1, "put")):
        tolerance = 0.02 if method == "exact" else 0.002
        result = price(
            BLACK_SCHOLES, option(right=right, strike=strike), [], method, paying((time, amount)), tolerance=tolerance
        )
        assert_covers(result.price, by_quadrature(side, strike, time, amount), tolerance, slack=1e-7)


def test_a_forward_has_the_floor_under_the_price():
    forward = {"type": "forward", "strike": 10.0, "maturity": 1.0}
    call, put = (by_quadrature(side, 10, 0.5, 80) for side in (1, -1))
    assert_covers(price(BLACK_SCHOLES, forward, market=paying((0.5, 80))).price, call - put, 0.01)
    usual, escrowed = (price("kou", forward, GREEKS, market=market) for market in (DROPPING, ESCROWED))
    assert usual.method.type == "closed_form"
    assert_agree(usual, escrowed, 1e-6)
    assert "dividends_exceed_spot" in codes(price(BLACK_SCHOLES, option(), market=paying((0.5, 130))))


@pytest.mark.parametrize("right", ["call", "put"])
def test_americans_are_quantlibs(right):
    days, amounts = [73, 219], [3.0, 4.0]
    dividends = ql.DividendVector([peers.expiry(day / 365) for day in days], amounts)
    engines = {
        "black_scholes": ql.FdBlackScholesVanillaEngine(peers.black_scholes_process(0.2), dividends, 1000, 1000),
        "heston": ql.FdHestonVanillaEngine(peers.heston_model(TYPICAL["heston"]), dividends, 200, 200, 50),
    }
    for model, engine in engines.items():
        theirs = peers.american(right, 100.0)
        theirs.setPricingEngine(engine)
        ours = price(
            model,
            option("american", right),
            market=paying(*((day / 365, each) for day, each in zip(days, amounts, strict=True))),
        )
        assert_covers(ours.price, theirs.NPV(), 0.01, slack=0.005)


@pytest.mark.parametrize("model", ["merton", "nig", "cgmy", "heston", "bates", "svcj"])
def test_the_solves_forward_and_backward_agree(model):
    backward = "variance_grid" if "v0" in TYPICAL[model] else "recursion"
    greeks = [*GREEKS, "vanna", "volga", f"model.{list(built(model).parameters())[-1]}"]
    for product in (option(right="put", payment_date=1.1), option("digital", strike=95.0, amount=50.0)):
        ours, theirs = (price(on_clock(model), product, greeks, method, DROPPING) for method in ("auto", backward))
        assert ours.method.type == "forward_equation"
        assert_agree(
            ours, theirs, 0.03, floors={"volga": 2, "vanna": 0.02, "gamma": 1e-4, "theta": 0.02, greeks[-1]: 0.02}
        )


@pytest.mark.parametrize(
    ("model", "product"),
    [
        ("nig", barrier("down", "in", "put", DATES)),
        ("heston", NOTE | {"amount": 100.0}),
        ("kou", script((DATES, "holder_may_end(max(price - 95, 0))"), amount=100)),
        ("black_scholes", barrier("down", "in", "put", "continuous")),
        ("merton", option("lookback", "call", None, monitoring="continuous")),
    ],
)
def test_grids_and_paths_agree(model, product):
    asked = request(model, product, ["delta", "rho"], market=DROPPING) | {"buckets": {"of": ["dividends"]}}
    grid = saltus.price(asked)
    paths = saltus.price(asked | {"method": {"type": "monte_carlo"}, "accuracy": {"tolerance": 0.03}})
    assert not grid.paths
    assert_agree(paths, grid, 0.15, floors={"rho": 2.0, "delta": 0.01})
    for ours, theirs in zip(paths.buckets["dividends"], grid.buckets["dividends"], strict=True):
        assert_covers(ours.value, theirs.value.value, 0.3 * abs(theirs.value.value) + 0.05, slack=theirs.value.bias)


def test_path_dependent_trades_are_a_plain_simulations():
    normals, market = np.random.default_rng(5).standard_normal((4, 400_000)), paying((0.3, 6.0), (0.6, 5.0))
    prices, now, last = [], np.full(normals.shape[1], 100.0), 0.0
    for (time, cash), z in zip([(0.3, 6.0), (0.5, 0.0), (0.6, 5.0), (1.0, 0.0)], normals, strict=True):
        now = np.maximum(now * np.exp((0.025 - 0.045) * (time - last) + 0.3 * math.sqrt(time - last) * z) - cash, 0)
        prices, last = [*prices, now], time
    read, dates = np.array(prices)[[0, 1, 3]], [0.3, 0.5, 1.0]
    cases = [
        (option("asian", fixings=dates, strike=90.0), read.mean(0) - 90),
        (option("asian", fixings=dates, strike=90.0, average="geometric"), np.exp(np.log(read).mean(0)) - 90),
        (option("lookback", "put", None, monitoring=dates), np.maximum(read.max(0), 100) - read[2]),
        (forward_start(reset=0.5), read[2] - 1.02 * read[1]),
    ]
    for product, gains in cases:
        paid = math.exp(-0.04) * np.maximum(gains, 0)
        assert_covers(price(BLACK_SCHOLES, product, market=market).price, paid.mean(), 0.01, slack=4 * paid.std() / 632)


@pytest.mark.parametrize("model", ["kou", "heston"])
def test_a_basket_of_one_share_twice_is_that_share(model):
    note, marks = NOTE | {"amount": 100.0}, {"market": DROPPING, "model": TYPICAL[model]}
    twice = {"underlyings": {"A": marks, "B": marks}, "correlations": 1.0, "shared_jumps": 1.0}
    twice |= {"underlyings": {"A": marks}} if model == "heston" else {}
    product = note | {"basket": {"take": "worst"}}
    ours = saltus.price(
        twice | {"product": product, "greeks": ["cash_delta", "rho", "theta"], "accuracy": {"tolerance": 0.03}}
    )
    assert_agree(ours, price(model, note, ["cash_delta", "rho", "theta"], market=DROPPING), 0.06, floors={"theta": 0.4})


@pytest.mark.parametrize("seed", range(8))
def test_a_longer_american_is_worth_no_less(seed):
    draw = random.Random(seed)
    model, time = draw.choice(["black_scholes", "kou", "variance_gamma", "heston"]), draw.uniform(0.05, 1.5)
    market, terms = (
        paying((time, draw.uniform(2, 12)), (time + 0.5, 3.0)),
        (("call", "put")[seed % 2], draw.uniform(85, 115)),
    )
    values = [
        price(model, option("american", *terms, time + more), market=market).price for more in (-0.003, 0.0, 0.003, 0.6)
    ]
    for shorter, longer in pairwise(values):
        assert longer.value >= shorter.value - shorter.error - longer.error


@pytest.mark.parametrize("model", ["black_scholes", "nig", "heston"])
def test_what_follows_the_last_fixing_changes_nothing(model):
    for product in (
        touch([0.2, 0.4], maturity=3.0),
        option(maturity=0.4, payment_date=3.0),
        option("asian", fixings=[0.2, 0.4], maturity=3.0),
    ):
        for early in ([], [(0.3, 2.0)]):
            few, many = (
                price(model, product, ["delta"], market=paying(*early, *later))
                for later in ([], [(1.0, 60.0), (2.0, 60.0)])
            )
            assert bits(few) == bits(many)


def test_a_method_that_cannot_drop_the_price_names_both_cures():
    with pytest.raises(saltus.InvalidRequest, match=r"Use forward_equation, or auto; or .*escrowed"):
        price("nig", option(), [], "fourier", DROPPING)


@pytest.mark.parametrize("model", ["variance_gamma", "heston"])
def test_a_ladder_and_a_run_agree_with_single_prices(model):
    products = [option(right="put", strike=80.0 + 5 * k, maturity=0.1 + 0.17 * k) for k in range(8)]
    marks, greeks = {"market": DROPPING, "model": TYPICAL[model]}, ["delta", "gamma", "implied_vega"]
    ladder = saltus.prices(marks | {"products": products, "greeks": greeks}).prices
    scenarios = [
        {"name": "down", "shocks": [{"field": "spot", "relative": -0.2}, {"field": "dividends", "relative": 0.5}]}
    ]
    returns = np.linspace(-0.05, 0.05, 60).tolist()
    book = {"trades": [position(str(rank), each) for rank, each in enumerate(products)]}
    at_risk = {"confidence": 0.99, "returns": {"A": returns}}
    run = saltus.run_risk(
        {"portfolio": book, "underlyings": {"A": marks}, "scenarios": scenarios, "value_at_risk": at_risk}
    )
    more = [each | {name: 1.5 * each[name] for name in each.keys() - {"time"}} for each in DROPPING["dividends"]]
    changes = np.zeros(2)
    for product, row in zip(products, ladder, strict=True):
        alone = price(model, product, greeks, market=DROPPING, tolerance=0.001)
        assert_agree(row, alone, 0.02, floors={"price": 0.01, "gamma": 1e-4, "delta": 1e-3, "implied_vega": 0.1})
        moved = (DROPPING | {"spot": 80.0, "dividends": more}, DROPPING | {"spot": 105.0})
        changes += [
            price(model, product, market=each, tolerance=0.001).price.value - alone.price.value for each in moved
        ]
    assert run.scenarios[0].pnl.value == pytest.approx(changes[0], abs=0.03)
    assert run.value_at_risk.var.value == pytest.approx(-changes[1], abs=0.03)


@pytest.mark.parametrize(("model", "kind"), [("heston", "european"), ("black_scholes", "american")])
def test_a_fit_over_cash_finds_the_model_again(model, kind):
    terms = [
        (right, strike, time)
        for right, strike in (("put", 80.0), ("put", 90.0), ("call", 100.0), ("call", 110.0))
        for time in (0.4, 1.0, 1.5)
    ]
    prices = [price(model, option(kind, *each), market=DROPPING, tolerance=2e-4).price.value for each in terms]
    quotes = [
        {"right": right, "strike": strike, "maturity": time, "price": value}
        for (right, strike, time), value in zip(terms, prices, strict=True)
    ]
    fit = saltus.calibrate({"market": DROPPING, "model": {"type": model}, "quotes": quotes, "exercise": kind})
    assert fit.converged
    assert built(fit.model).parameters() == pytest.approx(built(model).parameters(), rel=0.02)
    assert fit.rmse_volatility < 3e-5


def test_sample_paths_drop():
    asked = {
        "market": paying((0.3, 7.0)),
        "model": {"type": "black_scholes", "sigma": 1e-6},
        "times": [0.0, 0.2, 0.5],
        "paths": 2,
    }
    expected = [100, 100 * math.exp(0.005), (100 * math.exp(0.0075) - 7) * math.exp(0.005)]
    assert saltus.paths(asked).prices[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "product"),
    [
        ("black_scholes", option(strike=1.0, maturity=0.003)),
        (
            TYPICAL["tempered_stable"]
            | {
                "c_up": 0.39,
                "c_down": 0.39,
                "alpha_up": 0.76,
                "alpha_down": 1.17,
                "lambda_up": 8.6,
                "lambda_down": 5.6,
            },
            option(strike=87.9, maturity=0.115),
        ),
    ],
)
def test_a_strike_that_the_shared_contour_cannot_follow_takes_its_own(model, product):
    market = MARKET | {"dividends": [{"time": 0.002, "amount": 1.0}]}
    ours, theirs = (price(model, product, ["delta"], method, market) for method in ("forward_equation", "recursion"))
    assert_agree(ours, theirs, 1e-3)


def test_a_forward_on_a_law_too_wide_to_simulate_has_the_floor_in_its_error_bar():
    forward = {"type": "forward", "strike": 100.0, "maturity": 5.0}
    market = {"spot": 100.0, "rate": 0.0, "dividends": [{"time": 0.5, "amount": 5.0}]}
    found = price({"type": "black_scholes", "sigma": 5.0}, forward, market=market).price
    paid = (
        100
        - price(
            {"type": "black_scholes", "sigma": 5.0},
            option(strike=5.0, maturity=0.5),
            market={"spot": 100.0, "rate": 0.0},
        ).price.value
    )
    assert abs(found.value + paid) <= found.error < 5.001
