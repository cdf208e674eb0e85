"""Autocallables, cliquets, swaps, average strikes, weighted averages and late payments."""

import math

import pytest

import saltus
from saltus.products import why_it_cannot_be_stored
from tests.books import day, position
from tests.trades import (
    ESCROWED,
    MARKET,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    forward_start,
    on_clock,
    option,
    outputs,
    price,
    refused_field,
    request,
    touch,
)

GREEKS = ["delta", "gamma", "rho", "theta", "implied_vega"]
DISCOUNT = math.exp(-MARKET["rate"])
CARRY = MARKET["rate"] - MARKET["dividend_yield"]
HISTORY = {day(-90): 100.0, day(-60): 70.0, day(-30): 85.0, day(-1): 93.0}
DATED = MARKET | {"valuation_date": day(0), "history": HISTORY}


def note(**terms):
    levels = {"autocall": 1.0, "coupon": 0.03, "coupon_barrier": 0.9, "knock_in": 0.75}
    return (
        {"type": "autocallable", "amount": 100.0, "initial": 100.0, "maturity": 1.0, "observations": 4} | levels | terms
    )


def cliquet(**terms):
    return {"type": "cliquet", "amount": 100.0, "maturity": 1.0, "resets": 4} | terms


def swap(**terms):
    base = {"type": "variance_swap", "amount": 100.0, "maturity": 1.0, "observations": 6, "annualisation": 6}
    return base | {"strike": 0.1} | terms


def average_strike(right="call", **terms):
    return {"type": "average_strike", "right": right, "maturity": 1.0, "fixings": 4} | terms


def test_a_note_with_no_call_and_no_coupon_is_a_bond_less_a_knock_in_put():
    bare = price("nig", note(autocall=None, coupon=0.0, knock_in_monitoring=6), market=ESCROWED).price
    put = price("nig", barrier("down", "in", "put", barrier=75.0), market=ESCROWED).price
    assert_covers(bare, 100 * DISCOUNT - put.value, 0.01, slack=put.bias)


def test_a_note_that_always_pays_is_a_bond_with_coupons():
    result = price("kou", note(autocall=None, knock_in=None, coupon_barrier=0.0, payment_date=1.5)).price
    assert_covers(result, sum(3 * DISCOUNT**time for time in (0.25, 0.5, 0.75)) + 103 * DISCOUNT**1.5, 0.01)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"memory": True, "missed_coupons": 2, "knock_in_monitoring": 6, "payment_date": 1.3},
        {"memory": True, "autocall": [None, 1.1, 0.85, 0.7], "breached": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("estimator", ["conditional", "finite_difference"])
def test_a_note_is_the_same_on_the_grid_and_on_paths(terms, estimator):
    arguments = on_clock("kou"), note(**terms), GREEKS
    simulated = price(*arguments, {"type": "exact", "estimator": estimator}, market=ESCROWED, paths=60_000)
    assert_agree(simulated, price(*arguments, "recursion", market=ESCROWED), 0.3, {"gamma": 0.08})


def test_a_cliquet_with_no_bounds_is_a_sum_of_forwards():
    assert_covers(price("heston", cliquet()).price, 400 * DISCOUNT * math.expm1(CARRY / 4), 1e-8, slack=1e-10)


def test_a_variance_swap_under_black_scholes():
    result = price({"type": "black_scholes", "sigma": 0.3}, swap(), ["vega"])
    drift = CARRY - 0.045
    assert_covers(result.price, 100 * DISCOUNT * (0.09 + drift**2 / 6 - 0.01), 1e-8)
    assert_covers(result.greeks["vega"], 100 * DISCOUNT * (0.6 - 0.6 * drift / 6), 1e-7)


@pytest.mark.parametrize("model", ["variance_gamma", "bates", "levy_ou"])
@pytest.mark.parametrize(
    "product",
    [
        swap(),
        swap(start_date=day(73), observations=[day(146), day(365)], annualisation=2),
        cliquet(local_floor=-0.05, local_cap=0.08),
        average_strike(average="geometric", past_fixings=[95.0]),
        average_strike("put", average="geometric", fixings=[0.3, 0.6]),
    ],
    ids=lambda product: product["type"],
)
def test_a_transform_agrees_with_paths(model, product):
    arguments = on_clock(model), product, GREEKS
    simulated = price(*arguments, "monte_carlo", market=DATED, paths=40_000)
    assert_agree(
        simulated, price(*arguments, "fourier", market=DATED), 0.3, {"delta": 0.0009, "gamma": 7e-05, "theta": 0.3}
    )


@pytest.mark.parametrize(
    "product",
    [swap(on="volatility"), swap(cap=0.2), cliquet(local_cap=0.1, global_floor=0.0), average_strike()],
    ids=str,
)
@pytest.mark.parametrize("market", [MARKET, ESCROWED], ids=["yield", "dividends"])
def test_controls_change_only_the_error(product, market):
    plain, controlled = (
        price("nig", product, GREEKS, method, market=market, seed=seed, paths=40_000)
        for seed, method in enumerate(("exact", "monte_carlo"))
    )
    assert_agree(controlled, plain, 0.3, {"gamma": 2e-05, "theta": 0.005})
    assert controlled.price.std_error < 0.95 * plain.price.std_error


def test_an_average_strike_call_less_its_put_is_a_forward():
    call, put = (
        price("nig", average_strike(right, past_fixings=[90.0]), seed=len(right)).price for right in ("call", "put")
    )
    average = (90 + sum(100 * math.exp(CARRY * k / 4) for k in range(1, 5))) / 5
    assert_covers(call, put.value + DISCOUNT * (100 * math.exp(CARRY) - average), 0.01, slack=4 * put.std_error)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize(("weights", "fixings"), [([2, 2, 2, 2], 4), ([0, 1, 0, 1], 2), ([1e-14, 1, 1e-14, 1], 2)])
def test_weights_that_are_equal_or_nothing_give_a_plain_asian(average, weights, fixings):
    weighted = price("nig", option("asian", fixings=4, weights=weights, average=average), GREEKS)
    assert_agree(weighted, price("nig", option("asian", fixings=fixings, average=average), GREEKS), 0.01)


def test_a_continuous_average_that_is_sure_to_pay_is_worth_its_mean_forward():
    product = option("asian", strike=10.0, fixings="continuous", start_date=day(-365), running_average=90.0)
    result = price("nig", product, ["theta"], market=DATED | {"history": {}})
    value = DISCOUNT * (45 + 50 * math.expm1(CARRY) / CARRY - 10)
    assert_covers(result.price, value, 1e-10, slack=1e-12)
    assert_covers(
        result.greeks["theta"], MARKET["rate"] * value - DISCOUNT * 50 * math.expm1(CARRY), 1e-10, slack=1e-12
    )
    assert codes(result) == []


PAST = [day(-60), day(-30)]
AGED = {"maturity": day(365), "start_date": day(-90)}


@pytest.mark.parametrize(
    ("aged", "afresh"),
    [
        (
            note(observations=[*PAST, day(146), day(365)], knock_in_monitoring=[*PAST, day(365)], memory=True, **AGED),
            note(observations=[0.4, 1.0], memory=True, missed_coupons=2, breached=True),
        ),
        (
            cliquet(resets=[*PAST, day(365)], local_floor=-0.1, local_cap=0.1, **AGED),
            cliquet(resets=1, local_floor=0.85 * 0.9 - 1, local_cap=0.85 * 1.1 - 1, amount=100 / 0.85),
        ),
        (average_strike(fixings=PAST, **AGED), option(strike=77.5)),
    ],
    ids=["autocallable", "cliquet", "average_strike"],
)
def test_an_aged_trade_is_the_trade_stated_afresh(aged, afresh):
    # The cliquet's last return runs from 85. The one stated afresh runs from 100, which adds a known amount.
    known = DISCOUNT * 100 * (1 / 0.85 - 1) if aged["type"] == "cliquet" else 0.0
    stated = price("nig", afresh).price
    assert_covers(price("nig", aged, market=DATED).price, stated.value + known, 0.01, slack=stated.bias + 1e-10)


def test_a_swap_counts_its_past_returns():
    result = price({"type": "black_scholes", "sigma": 0.2}, swap(observations=[*PAST, day(365)], **AGED), market=DATED)
    squares = math.log(0.7) ** 2 + math.log(85 / 70) ** 2 + 0.04 + (math.log(100 / 85) + CARRY - 0.02) ** 2
    assert_covers(result.price, 100 * DISCOUNT * (2 * squares - 0.01), 1e-8, slack=1e-12)


def test_a_note_through_a_coupon_and_a_call():
    dates = {"observations": [*PAST, day(0), day(365)], "memory": True, **AGED}
    assert price("nig", note(**dates), market=DATED).price.value == 109
    assert price("nig", note(autocall=0.85, **dates), market=DATED).price.value == 0
    with_coupons = price("nig", note(autocall=1.1, **dates), market=DATED).price
    rest = price("nig", note(autocall=1.1, observations=1)).price
    assert_covers(with_coupons, 9 + rest.value, 0.01, slack=rest.bias)


@pytest.mark.parametrize(
    "product", [option(), barrier(), forward_start(), cliquet(), option("asian", fixings=4)], ids=str
)
def test_a_later_payment_only_discounts(product):
    late, prompt = (price("nig", product | terms, ["delta", "rho"]) for terms in ({"payment_date": 1.5}, {}))
    factor = DISCOUNT**0.5
    assert_covers(late.price, factor * prompt.price.value, 0.01, slack=prompt.price.bias + 1e-12)
    rho = prompt.greeks["rho"]
    assert_covers(
        late.greeks["rho"], factor * (rho.value - 0.5 * prompt.price.value), 0.05, slack=rho.bias + prompt.price.bias
    )


@pytest.mark.parametrize(
    ("product", "amount"),
    [
        (option(strike=90.0), 3),
        ({"type": "forward", "strike": 95.0}, -2),
        (option("asian", strike=80.0, fixings=[day(-30), day(-1)]), 9),
        (option("asian", strike=80.0, fixings=2, past_fixings=[81.0, 83.0], start_date=day(-90)), 2),
        (barrier("down", rebate=2.0, monitoring=PAST), 2),
        (touch([day(-1)], barrier=95.0, pays_at="hit"), 0),
        (option("lookback", "call", None, monitoring=PAST, start_date=day(-90)), 23),
        (note(observations=[*PAST, day(-1)], knock_in_monitoring=PAST, memory=True), 93 + 9),
        (cliquet(resets=[day(-60), day(-1)], local_cap=0.2, start_date=day(-90)), -10),
    ],
    ids=lambda each: each["type"] if isinstance(each, dict) else "",
)
def test_a_matured_trade_is_its_known_amount_until_it_is_paid(product, amount):
    result = price("nig", product | {"maturity": day(-1), "payment_date": day(73)}, ["delta", "rho"], market=DATED)
    value = amount * DISCOUNT**0.2
    assert [each.value for each in outputs(result).values()] == pytest.approx([value, 0, -0.2 * value])
    assert codes(price("nig", product | {"maturity": day(-30), "payment_date": day(-1)}, market=DATED)) == ["expired"]


def test_the_stock_and_a_forward():
    stock = price("heston", {"type": "stock"}, GREEKS, market=ESCROWED)
    assert [each.value for each in outputs(stock).values()] == [100, 1, 0, 0, 0, 0]
    call, put = (price("heston", option(right=right), GREEKS, market=ESCROWED) for right in ("call", "put"))
    forward = price("heston", {"type": "forward", "strike": 100.0, "maturity": 1.0}, GREEKS, market=ESCROWED)
    for name, estimate in outputs(forward).items():
        assert estimate.value == pytest.approx(outputs(call)[name].value - outputs(put)[name].value, abs=1e-9)


@pytest.mark.parametrize(
    ("product", "field"),
    [
        (option(payment_date=0.5), "product.payment_date"),
        (option(maturity=-0.1, payment_date=0.5), "product.maturity"),
        (option("american", payment_date=1.5), "product.payment_date"),
        (option("asian", fixings=4, weights=[1, 2]), "product.weights"),
        (option("asian", fixings=4, running_average=90.0), "product.running_average"),
        (average_strike(fixings="continuous"), "product.fixings"),
        (cliquet(resets=[0.5]), "product.resets"),
        (cliquet(local_floor=0.1, local_cap=0.0), "product.local_cap"),
        (swap(observations=[day(-30), day(365)]), "product.start_date"),
        (note(autocall=[1.0, 1.0]), "product.autocall"),
        (note(coupon_barrier=None), "product.coupon_barrier"),
        (note(missed_coupons=1), "product.missed_coupons"),
        (note(observations=[*PAST, day(365)], memory=True, missed_coupons=1), "product.missed_coupons"),
        (note(observations=[day(-2), day(365)]), "market.history"),
        (note(observations=[day(-2), day(-1), day(365)], memory=True, missed_coupons=2), "product.missed_coupons"),
        (note(observations=[day(-70), *PAST, day(365)], memory=True, missed_coupons=1), "product.missed_coupons"),
        (option("asian", fixings=12, maturity=day(-1), payment_date=day(5)), "product.start_date"),
    ],
)
def test_refusals_name_the_field(product, field):
    assert refused_field("nig", product, market=DATED) == field


def test_what_is_true_of_one_day_only_cannot_be_stored():
    running = option("asian", fixings="continuous", running_average=90.0, **AGED)
    for product, field in (
        (running, "running_average"),
        (note(memory=True, missed_coupons=1, **AGED), "missed_coupons"),
    ):
        assert why_it_cannot_be_stored(saltus.PriceRequest.parse(request("nig", product)).product)[0] == field


def test_a_book_in_two_currencies_is_refused():
    marks = {code: {"market": MARKET | {"currency": code}, "model": TYPICAL["nig"]} for code in ("USD", "EUR")}
    trades = [position(code, {"type": "stock"}, underlying=code) for code in marks]
    assert saltus.run_risk({"portfolio": {"trades": trades[:1]}, "underlyings": marks}).totals.value.value == 100
    with pytest.raises(saltus.InvalidRequest, match="EUR and USD"):
        saltus.run_risk({"portfolio": {"trades": trades}, "underlyings": marks})
