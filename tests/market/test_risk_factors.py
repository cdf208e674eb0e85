"""Each Greek is the slope of the price along `bump`, and each bucket moves what it says."""

import math
from dataclasses import replace

import pytest
from scipy import stats

import saltus
from saltus.laws.cache import TableStore
from saltus.market.bump import bump
from saltus.market.factors import Kind, RiskFactor
from saltus.market.world import World
from saltus.methods.start import start_pricings
from saltus.models.base import Model
from saltus.planning.placing import Placing
from saltus.planning.price import Question, plan_product, plan_trade
from saltus.products import resolve
from tests.trades import (
    ESCROWED,
    INVERTIBLE,
    MARKET,
    TYPICAL,
    assert_covers,
    barrier,
    forward_start,
    on_clock,
    option,
    price,
    request,
)

PUT = option(right="put", strike=108.0)
GEOMETRIC = option("asian", average="geometric", fixings=[0.2, 0.45, 0.7, 1.0])
NODES = [0.3, 0.6, 2.0]
EVERY_BUCKET = {"of": ["vega_by_expiry", "rho_by_time", "dividends"], "times": NODES}


def price_in(asked, world):
    plan = plan_product(asked.product, world, Question.of(asked).price_alone())
    return start_pricings([plan], TableStore())[0].run().price.value


def slope(value_after, size):
    return (8 * (value_after(size) - value_after(-size)) - value_after(2 * size) + value_after(-2 * size)) / (12 * size)


def along_bump(body, factor, size=1e-3):
    asked = saltus.PriceRequest.parse(body)
    return slope(lambda by: price_in(asked, bump(Placing(asked).plain_world, factor, by)), size)


def in_buckets(model, product, greeks=(), market=MARKET, **buckets):
    return saltus.price(request(model, product, greeks, market=market) | {"buckets": EVERY_BUCKET | buckets})


def weight(node, time):
    below, above = ([-math.inf, *NODES][NODES.index(node)], [*NODES, math.inf][NODES.index(node) + 1])
    neighbour = below if time < node else above
    return max(1 - abs(time - node) / abs(neighbour - node), 0.0)


@pytest.mark.parametrize(
    ("greek", "factor"),
    [
        ("delta", RiskFactor(Kind.SPOT)),
        ("rho", RiskFactor(Kind.RATE)),
        ("dividend_rho", RiskFactor(Kind.DIVIDEND_YIELD)),
        ("model.kappa", RiskFactor(Kind.PARAMETER, "kappa")),
    ],
)
def test_a_greek_is_the_slope_along_the_bump_of_its_factor(greek, factor):
    body = request(on_clock("heston"), PUT, [greek], market=ESCROWED)
    assert_covers(saltus.price(body).greeks[greek], along_bump(body, factor), 1e-9, slack=1e-7)


@pytest.mark.parametrize(
    "product",
    [
        PUT | {"maturity": 0.7},
        {"type": "forward", "strike": 90.0, "maturity": 0.7},
        option("asian", fixings=[0.2, 0.4, 0.7], maturity=0.7, strike=0.5),
    ],
)
def test_each_dividends_bucket_is_the_slope_in_that_dividend(product):
    found = in_buckets("nig", product, market=ESCROWED, of=["dividends"]).buckets["dividends"]
    assert [each.time for each in found] == [0.3, 0.55, 0.8]
    for place, each in enumerate(found):
        truth = along_bump(request("nig", product, market=ESCROWED), RiskFactor(Kind.DIVIDEND, place))
        assert_covers(each.value, truth, 1e-9, slack=1e-6)
    assert found[0].value.value != 0 == found[2].value.value


@pytest.mark.parametrize("adjusted", [True, False])
def test_a_variance_swap_that_is_adjusted_for_dividends_barely_feels_them(adjusted):
    market = ESCROWED | {"dividends": [{"time": 0.1, "amount": 2.0}, {"time": 0.6, "fraction": 0.03}]}
    swap = {"type": "variance_swap", "maturity": 1.0, "strike": 0.2, "observations": 4, "dividend_adjusted": adjusted}
    swap["annualisation"] = 4
    found = in_buckets("heston", swap, market=market, of=["dividends"]).buckets["dividends"]
    for place, each in enumerate(found):
        truth = along_bump(request("heston", swap, market=market), RiskFactor(Kind.DIVIDEND, place))
        assert_covers(each.value, truth, 1e-6, slack=1e-7)
    assert (abs(found[1].value.value) < 1e-7) == adjusted


def test_a_rate_bucket_is_the_slope_in_the_zero_rates_by_their_weights():
    times = [0.2, 0.45, 0.7, 1.0, 1.2]
    trade = GEOMETRIC | {"payment_date": 1.2}
    result = in_buckets("kou", trade, ["rho"], of=["rho_by_time"])
    for node, each in zip(NODES, result.buckets["rho_by_time"], strict=True):

        def value_after(size, node=node):
            curve = {"times": times, "zero_rates": [0.04 + size * weight(node, time) for time in times]}
            return price("kou", trade, market=MARKET | {"rate": curve}).price.value

        assert_covers(each.value, slope(value_after, 1e-3), 1e-9, slack=1e-7)
    assert sum(each.value.value for each in result.buckets["rho_by_time"]) == pytest.approx(result.greeks["rho"].value)


def test_vega_buckets_move_each_expirys_own_volatility():
    """A forward start under a term structure is Black's formula on σ(T)²·T − σ(t)²·t."""
    model = on_clock("black_scholes", {"times": [0.4, 1.0], "scales": [1.4, 0.8]})
    sigma, reset = model["sigma"], 0.4
    at_reset, at_maturity = 1.4 * sigma, sigma * math.sqrt(1.4**2 * reset + 0.8**2 * (1 - reset))
    deviation = 0.8 * sigma * math.sqrt(1 - reset)
    growth = math.exp(0.025 * (1 - reset))
    by_deviation = 100 * math.exp(-0.015) * stats.norm.pdf(math.log(growth / 1.02) / deviation + deviation / 2)
    for node, each in zip(NODES, in_buckets(model, forward_start()).buckets["vega_by_expiry"], strict=True):
        in_variance = at_maturity * weight(node, 1.0) - at_reset * reset * weight(node, reset)
        assert_covers(each.value, by_deviation * in_variance / deviation, 1e-8, slack=1e-10)


@pytest.mark.parametrize("model", INVERTIBLE)
def test_vega_buckets_add_up_to_a_parallel_move(model):
    european = in_buckets(model, PUT, ["implied_vega"])
    for node, each in zip(NODES, european.buckets["vega_by_expiry"], strict=True):
        assert_covers(each.value, weight(node, 1.0) * european.greeks["implied_vega"].value, 0.05)
    trade = forward_start(reset=182 / 365)  # both of its dates are pillars of the shock `volatility`
    parts = [each.value for each in in_buckets(model, trade).buckets["vega_by_expiry"]]
    parallel = along_bump(request(model, trade), RiskFactor(Kind.VOLATILITY), 2e-4)
    assert sum(each.value for each in parts) == pytest.approx(parallel, abs=sum(each.bias for each in parts) + 1e-3)


def test_vanna_and_volga_are_blacks():
    sigma, greeks = 0.2, price({"type": "black_scholes", "sigma": 0.2}, PUT, ["vanna", "volga"]).greeks
    above = (math.log(100 / 108) + 0.025) / sigma + sigma / 2
    density = math.exp(-0.015) * stats.norm.pdf(above)
    assert_covers(greeks["vanna"], -density * (above - sigma) / sigma, 1e-5)
    assert_covers(greeks["volga"], 100 * density * above * (above - sigma) / sigma, 1e-4)


@pytest.mark.parametrize("model", INVERTIBLE)
def test_at_the_money_a_european_has_blacks_volga_under_every_model(model):
    result = price(
        on_clock(model), option(strike=100 * math.exp(0.025 * 0.45), maturity=0.45), ["volga", "implied_vega"]
    )
    truth = -result.greeks["implied_vega"].value * result.implied_volatility * 0.45 / 4
    assert_covers(result.greeks["volga"], truth, 0.01)


@pytest.mark.parametrize("product", [option("american", "put", 108.0), barrier(monitoring="continuous")])
def test_the_closed_forms_give_vanna_and_volga(product):
    def greeks(size, names):
        model = {"type": "black_scholes", "sigma": 0.2 + size}
        return price(model, product, names, greek_tolerances=dict.fromkeys(names[: 2 * bool(size)], 1e-6)).greeks

    for name, of in {"vanna": "delta", "volga": "vega"}.items():
        truth = slope(lambda size, of=of: greeks(size, [of])[of].value, 2e-3)
        assert_covers(greeks(0.0, [name])[name], truth, 0.002 * abs(truth), slack=1e-3)


def test_beside_the_exercise_boundary_the_bump_shrinks_until_it_stays_on_one_side():
    model, put = {"type": "black_scholes", "sigma": 0.2}, option("american", "put")
    market = MARKET | {"spot": 1.002 * price(model, put).diagnostics["exercise_boundary"]}
    result = price(model, put, ["vanna", "volga"], market=market)
    assert (result.method.type, result.warnings) == ("exercise_boundary", [])
    for name, on_grid in price(model, put, ["vanna", "volga"], "wiener_hopf", market=market).greeks.items():
        assert_covers(result.greeks[name], on_grid.value, 0.01 * abs(on_grid.value), slack=on_grid.bias)


def test_a_book_has_the_buckets_of_its_trades():
    marks = {"market": ESCROWED, "model": TYPICAL["heston"]}
    products = [PUT, option(maturity=0.5), {"type": "stock"}, forward_start(reset=0.9)]
    asked = {"greeks": ["volga"], "buckets": EVERY_BUCKET}
    trades = [
        {"id": f"{name}{place}", "underlying": name, "quantity": quantity, "product": product}
        for name, quantity in {"A": 2.0, "B": -3.0}.items()
        for place, product in enumerate(products)
    ]
    run = saltus.run_risk(asked | {"underlyings": {"A": marks, "B": marks}, "portfolio": {"trades": trades}})
    alone = [saltus.price(marks | asked | {"product": product}) for product in products]
    together = saltus.prices(marks | asked | {"products": products}).prices
    for one, other in zip(alone, together, strict=True):
        assert {name: each.value for name, each in other.risks.items()} == pytest.approx(
            {name: each.value for name, each in one.risks.items()}, abs=1e-4
        )

    def total(of):
        return [sum(result.buckets[of][place].value.value for result in alone) for place in range(3)]

    for of in ("vega_by_expiry", "rho_by_time"):
        assert [each.value.value for each in run.buckets[of]] == pytest.approx([-each for each in total(of)])
    assert [each.underlying for each in run.buckets["dividends"]] == [*"AAABBB"]
    by_dividend = [each.value.value for each in run.totals.by_underlying["B"].buckets["dividends"]]
    assert by_dividend == pytest.approx([-3 * each for each in total("dividends")])
    assert "dividends B 0.55" in str(run)
    assert run.to_frame()["rho_by_time 0.6"][0] == pytest.approx(2 * alone[0].buckets["rho_by_time"][1].value.value)
    assert run.totals.greeks["volga"].value == pytest.approx(-sum(each.greeks["volga"].value for each in alone))


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"buckets": {"of": ["rho_by_time"], "times": [0.0, 1.0]}}, "buckets.times"),
        ({"buckets": {"of": ["rho_by_time"], "times": [1.0, 0.5]}}, "buckets.times"),
        ({"buckets": {"of": ["rho_by_time"], "times": []}}, "buckets.times"),
        ({"buckets": {"of": ["gamma"]}}, "buckets.of.0"),
        ({"accuracy": {"greek_tolerances": {"rho_by_time": 0.1}}}, "accuracy.greek_tolerances"),
        ({"buckets": {"of": ["rho_by_time"]}, "method": {"type": "reflection"}}, "method.type"),
    ],
)
def test_bad_buckets_are_refused_by_their_field(changes, field):
    with pytest.raises(saltus.InvalidRequest) as refused:
        saltus.price(request("black_scholes", barrier(monitoring="continuous")) | changes)
    assert refused.value.errors[0].field == field


class Local(Model):
    """A model with no transform, whose prices do not scale with the spot."""

    def deviation(self, time):
        return 0.2 * math.sqrt(time)

    def next_instant(self):
        raise NotImplementedError


@pytest.mark.parametrize("method", ["auto", "fourier", "exact", "recursion"])
def test_every_method_refuses_a_model_whose_prices_do_not_scale_with_the_spot(method):
    asked = saltus.PriceRequest.parse(request("black_scholes", PUT, method=method))
    underlying = replace(Placing(asked).plain_world.only)
    vars(underlying)["model"] = Local(asked.model)
    world = World({"A": underlying})
    with pytest.raises(saltus.InvalidRequest, match="prices scale with the spot"):
        plan_trade(resolve(asked.product, world), world, Question.of(asked))


def test_a_node_a_rounding_error_before_the_maturity_takes_all_of_its_vega():
    result = in_buckets("nig", option(maturity=0.1 + 0.2), ["implied_vega"], times=[0.3, 1.0])
    first, second = result.buckets["vega_by_expiry"]
    assert_covers(first.value, result.greeks["implied_vega"].value, 0.01)
    assert second.value.value == 0


def test_dividends_of_one_day_take_from_the_spot_what_they_take_from_the_forward():
    dividends = [{"time": 1 / 365, "amount": 10.0}, {"time": 1 / 365, "fraction": 0.2}]
    market = {"spot": 100.0, "rate": 0.0, "dividends": dividends}
    asked = saltus.PriceRequest.parse(
        request("nig", {"type": "forward", "strike": 1.0, "maturity": 1.0}, market=market)
    )
    later = bump(Placing(asked).plain_world, RiskFactor(Kind.TIME), 2)
    assert later.only.market.spot == pytest.approx(saltus.price(asked).price.value + 1)
