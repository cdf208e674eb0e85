"""Baskets against closed forms, against one underlying, and against each member's own law."""

import math

import numpy as np
import pytest

import saltus
from saltus import engine
from saltus.planning.capabilities import VARIANTS
from tests.baskets.trades import (
    CLOCKS,
    CLOSED_FORMS,
    SHARES,
    SPOTS,
    VARIANCES,
    WORST,
    WORST_OF,
    alone,
    basket_price,
    basket_request,
    figures_of,
    marks,
    twice,
)
from tests.trades import (
    DIVIDENDS,
    ESCROWED,
    INDEX,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    bits,
    codes,
    on_clock,
    option,
    price,
    request,
    script,
    touch,
)

EVERY_GREEK = ["delta", "gamma", "rho", "theta", "implied_vega", "vanna", "volga", "correlation", "cross_gamma"]
ON_DATES = [name for name, terms in VARIANTS.items() if "continuous" not in name and "american" not in name]
NIGS = [TYPICAL["nig"], TYPICAL["nig"] | {"alpha": 10.0}, TYPICAL["nig"] | {"delta": 0.3}]
MIXED = ["bates", "kou", "merton"]


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_every_greek_agrees_with_a_closed_form(name):
    product, formula = CLOSED_FORMS[name]
    result = basket_price(SHARES[:2], product | {"maturity": 1.0}, EVERY_GREEK, paths=2**16)
    truths, found = figures_of(formula), {"price": result.price} | result.risks
    assert found.keys() == truths.keys()
    for label, truth in truths.items():
        of_volatility = {"vanna": 0.05, "volga": 0.5}.get(label.split()[0], 0.0)  # these may be near 0
        share = 0.25 if of_volatility else 0.03
        assert_covers(found[label], truth, share * abs(truth) + of_volatility + 1e-4 * (label == "rho"), 1e-5)


@pytest.mark.parametrize("variant", [name for name in ON_DATES if name not in ("stock", "cash")])
def test_one_underlying_given_twice_is_that_underlying(variant):
    single = request(on_clock("merton"), VARIANTS[variant].model_dump(), ["delta"], market=ESCROWED)
    truth, result = saltus.price(single), saltus.price(twice(single) | {"accuracy": {"paths": 2**16}})
    assert_covers(result.price, truth.price.value, 0.04 * abs(truth.price.value) + 0.01, 4 * truth.price.error)
    first, second = (result.by_underlying[name]["delta"] for name in "AB")
    assert (
        abs(first.value + second.value - truth.greeks["delta"].value)
        <= 8 * first.error + 4 * truth.greeks["delta"].error
    )


@pytest.mark.parametrize(
    ("model", "product"),
    [
        ("kou", barrier("down", "in", "put", "continuous")),
        ("nig", touch("continuous", pays_at="hit")),
        ("black_scholes", option("lookback", "put", None, monitoring="continuous")),
        ("black_scholes", option("asian", fixings="continuous")),
        ("black_scholes", option("american", "put", 110.0)),
    ],
    ids=["barrier", "touch", "lookback", "asian", "american"],
)
def test_continuous_schedules_are_limits_of_dates(model, product):
    single = request(model, product, market=ESCROWED)
    truth, result = saltus.price(single).price, saltus.price(twice(single) | {"accuracy": {"paths": 2**14}}).price
    assert_covers(result, truth.value, 0.04 * truth.value, truth.error)


@pytest.mark.parametrize("model", ["black_scholes", "kou", "variance_gamma", "bates"])
def test_the_jumps_of_a_payoff_give_their_part_of_each_greek_with_no_blending(model):
    """A sweep along moved paths is quadratic under a stochastic variance, which shows in the slope in rho."""
    greeks = ["delta", "theta", "model.rho" if model == "bates" else "implied_vega"]
    single = request(on_clock(model), NOTE | {"knock_in_monitoring": None}, greeks, market=ESCROWED)
    result = saltus.price(alone(single) | {"accuracy": {"tolerance": 2e-3, "greek_tolerances": {"delta": 1e-4}}})
    assert result.greeks["delta"].estimator == "conditional"
    assert_agree(result, saltus.price(single), 0.15, {"model.rho": 0.003})


@pytest.mark.parametrize(
    ("model", "product"),
    [
        ("black_scholes", barrier("down", "in", "put", "continuous")),
        ("kou", touch(40, pays_at="hit")),
        ("heston", barrier("down", "out", "call", 40, barrier=97.0)),
        ("black_scholes", script((40, "if 100 < price < 125: pay(1 / 40)"))),
    ],
    ids=["at the extreme", "at the first hit", "beside the spot", "on every date"],
)
def test_a_level_that_is_watched_on_many_dates_gives_its_part_wherever_the_payoff_jumps(model, product):
    single = request(model, product, ["delta", "implied_vega"], market=ESCROWED)
    truth = saltus.price(single)
    wanted = {name: 0.015 * abs(each.value) for name, each in truth.greeks.items()}
    accuracy = {"tolerance": 0.02 * truth.price.value, "greek_tolerances": wanted}
    result = saltus.price(alone(single) | {"accuracy": accuracy})
    assert result.greeks["delta"].estimator == "conditional"
    assert_agree(result, truth, 0.03)


@pytest.mark.parametrize(
    "models", [MIXED, [INDEX, "heston", SHARES[0]], CLOCKS, NIGS], ids=lambda each: str(each[0])[:24]
)
def test_each_member_keeps_its_own_law(models):
    """Each has its own curves, dividends, day count and clock, whatever the others have."""
    dated = {"valuation_date": "2027-01-04"}
    curve = {"times": [0.5, 2.0], "zero_rates": [0.02, 0.05]}
    own = {"A": {"dividends": DIVIDENDS}, "B": {"rate": curve, "day_count": "ACT/360"}, "C": {"dividend_yield": curve}}
    members = marks([models[0], on_clock(models[1]), models[2]], **{name: dated | own[name] for name in own})
    for name, spot in SPOTS.items():
        put = option(right="put", strike=0.95 * spot, maturity="2028-01-04")
        truth = saltus.price(members[name] | {"product": put, "discount_rate": 0.03})
        text = f"pay(max({0.95 * spot} - prices['{name}'], 0) + 0 * price)"
        product = script(("maturity", text), maturity="2028-01-04", basket={"take": "sum"})
        result = saltus.price(basket_request(members, product, paths=2**15) | {"discount_rate": 0.03})
        days = 365 / (360 if name == "B" else 365)  # the trade is discounted on the first member's day count
        assert_covers(result.price, truth.price.value * math.exp(0.03 * (days - 1)), 0.015 * truth.price.value)


@pytest.mark.parametrize(
    "models", [SHARES, MIXED, ["merton", "kou", SHARES[0]], CLOCKS, NIGS], ids=lambda each: str(each[0])[:24]
)
def test_the_paths_have_the_correlations_that_are_reported(models):
    def mean_of(text):
        logs = "".join(f"{name.lower()} = log(prices['{name}'] / {spot})\n" for name, spot in SPOTS.items())
        result = basket_price(models, script(("maturity", f"{logs}pay({text} + 0 * (a + b + c))")), paths=2**16)
        return result.price.value * math.exp(0.04), result

    (a, result), (b, _) = mean_of("a"), mean_of("b")
    products = [
        mean_of(f"({x} - {m}) * ({y} - {n})")[0]
        for (x, m), (y, n) in [[("a", a), ("b", b)], [("a", a)] * 2, [("b", b)] * 2]
    ]
    reported = result.diagnostics["return_correlations"]["A"]["B"]
    assert products[0] / math.sqrt(products[1] * products[2]) == pytest.approx(reported, abs=0.02)
    assert models is not SHARES or reported == 0.6


def test_the_correlations_of_jumps_and_clocks_are_those_of_the_contract():
    merton, worst = TYPICAL["merton"], option(basket=WORST | {"initial": {"A": 1.0, "B": 1.0}})
    found = basket_price([merton] * 2, worst, shared_jumps=0.5, paths=64).diagnostics["return_correlations"]["A"]["B"]
    sigma, intensity, mean, std = (merton[name] for name in ("sigma", "intensity", "jump_mean", "jump_std"))
    covariance = 0.6 * sigma**2 + 0.5 * intensity * (mean**2 + 0.6 * std**2)
    assert found == pytest.approx(covariance / (sigma**2 + intensity * (mean**2 + std**2)), abs=1e-8)
    of_clocks = basket_price([CLOCKS[0]] * 2, worst, shared_jumps=0.5, paths=64)
    drift, diffusion = 0.15**2 * 0.25, 0.2**2
    assert of_clocks.diagnostics["return_correlations"]["A"]["B"] == pytest.approx(
        0.5 * (drift + 0.6 * diffusion) / (drift + diffusion)
    )
    assert "correlation_differs" in codes(of_clocks)


@pytest.mark.parametrize("models", [VARIANCES, MIXED, CLOCKS, NIGS], ids=lambda each: str(each[0])[:24])
def test_a_sweep_agrees_with_revaluing_on_the_same_draws(models):
    put = option("asian", "put", 1.0, fixings=3, basket=WORST)

    def value(correlation, **of_b):
        members = marks([models[0], on_clock(models[1]), models[2]], B=of_b)
        correlations = {"A": {"B": correlation, "C": 0.45}, "B": {"C": 0.7}}
        return basket_price(members, put, ["correlation", "dividend_rho"], correlations=correlations, paths=2**12)

    result = value(0.6)
    in_correlation = (value(0.601).price.value - value(0.599).price.value) / 0.002
    in_yield = (value(0.6, dividend_yield=0.031).price.value - value(0.6, dividend_yield=0.029).price.value) / 0.002
    assert result.by_pair["A"]["B"]["correlation"].value == pytest.approx(in_correlation, rel=0.01)
    assert result.by_underlying["B"]["dividend_rho"].value == pytest.approx(in_yield, rel=0.01)


def test_the_bias_of_time_steps_is_measured_where_the_variance_sticks_at_zero():
    """The truth is the limit of another scheme, Euler's with full truncation, on up to 2,048 steps. It is good to 0.0002."""
    spread = option(strike=0.0, maturity=0.5, basket={"take": "sum", "weights": {"A": 0.01, "B": -1 / 52}})
    found = basket_price([INDEX] * 2, spread, correlations=0.8, paths=2**18).price
    assert_covers(found, 0.0571, 0.002)
    assert found.value < 0.0569 - 4 * found.std_error  # so that it is the bias which covers it


def test_in_and_out_make_the_vanilla_and_the_worst_and_the_best_make_the_sum():
    def value(product):
        return basket_price(CLOCKS[:2], product, paths=2**12).price.value

    pair = {"initial": {"A": 100.0, "B": 52.0}}
    knocks = [
        barrier("down", knock, "put", 1, strike=1.0, barrier=0.8, basket=pair | {"take": "worst"})
        for knock in ("in", "out")
    ]
    assert sum(map(value, knocks)) == pytest.approx(
        value(option(right="put", strike=1.0, basket=pair | {"take": "worst"}))
    )
    worst, best = (
        value({"type": "forward", "strike": 0.0, "maturity": 1.0, "basket": pair | {"take": take}})
        for take in ("worst", "best")
    )
    assert worst + best == pytest.approx(math.exp(-0.01) + math.exp(-0.03), abs=0.004)


def test_a_worst_of_note_gains_from_correlation_and_from_shared_jumps():
    values = [
        basket_price(CLOCKS, WORST_OF, correlations=rho, shared_jumps=share, paths=2**14).price.value
        for rho, share in ((0.2, 0.5), (0.8, 0.5), (0.8, 1.0))
    ]
    assert (np.diff(values) > 0.005).all()


def test_a_spread_may_be_negative_in_any_product_that_takes_no_ratio():
    spread = {"take": "sum", "weights": {"A": 1, "B": -2}}
    mirror = spread | {"weights": {"A": -1, "B": 2}}
    for kind, terms in {
        "european": {},
        "asian": {"fixings": 4},
        "bermudan": {"exercise": 2},
        "lookback": {"monitoring": 4},
    }.items():
        call = basket_price(SHARES[:2], option(kind, "call", -3.0, basket=spread, **terms), paths=2**12).price
        put = basket_price(SHARES[:2], option(kind, "put", 3.0, basket=mirror, **terms), paths=2**12).price
        assert_covers(call, put.value, 0.03 * put.value, 4 * put.error * (kind == "bermudan"))


def test_a_quanto_loses_its_covariance_from_its_drift():
    market = {
        "spot": 100.0,
        "rate": 0.02,
        "currency": "EUR",
        "quanto": {"USD": {"volatility": 0.1, "correlation": 0.5}},
    }
    paid = {"currency": "USD", "discount_rate": 0.05}

    def truth(sigma):
        at_home = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.03 + 0.05 * sigma}
        return price({"type": "black_scholes", "sigma": sigma}, option(), market=at_home).price.value

    result = saltus.price(request("black_scholes", option(), ["vega"], market=market, tolerance=0.002) | paid)
    assert_covers(result.price, truth(0.2), 0.002)
    assert_covers(result.greeks["vega"], (truth(0.2001) - truth(0.1999)) / 0.0002, 0.1)
    with_no_diffusion = saltus.price(request("nig", option(), market=market) | paid)
    assert with_no_diffusion.method.type == "fourier"
    assert with_no_diffusion.price.value == pytest.approx(
        price("nig", option(), market={"spot": 100.0, "rate": 0.05, "dividend_yield": 0.03}).price.value
    )


def test_sums_in_cash_and_buckets_add_up():
    members = marks(SHARES, A={"dividends": DIVIDENDS})
    asked = basket_request(members, WORST_OF, ["cash_delta", "implied_vega", "rho"], paths=2**12)
    result = saltus.price(
        asked | {"buckets": {"of": ["dividends", "vega_by_expiry", "rho_by_time"], "times": [1.0, 3.0]}}
    )
    assert list(result.greeks) == ["cash_delta", "implied_vega", "rho"]
    assert result.greeks["cash_delta"].value == pytest.approx(
        sum(own["cash_delta"].value for own in result.by_underlying.values())
    )
    for kind, greek in {"vega_by_expiry": "implied_vega", "rho_by_time": "rho"}.items():
        assert sum(each.value.value for each in result.buckets[kind]) == pytest.approx(
            result.greeks[greek].value, rel=1e-3
        )
    assert [(each.underlying, each.time) for each in result.buckets["dividends"]] == [
        ("A", each["time"]) for each in DIVIDENDS
    ]


def test_a_coupon_is_solved_for_and_its_cash_flows_add_up_to_the_price():
    note = WORST_OF | {"maturity": 1.0, "observations": 4}
    result = saltus.price(
        basket_request(SHARES, note, tolerance=1e-3) | {"solve": {"for": "coupon", "price": 1.0}, "cash_flows": True}
    )
    assert_covers(
        basket_price(SHARES, note | {"coupon": result.solved.value}, seed=1, tolerance=5e-4).price, 1.0, 5e-4, 4e-3
    )
    assert sum(each.expected.value * math.exp(-0.04 * each.time) for each in result.cash_flows) == pytest.approx(
        1.0, abs=4e-3
    )
    assert sum(each.end_probability.value for each in result.cash_flows) == pytest.approx(1.0)


def test_many_products_each_read_their_own_members_and_fail_alone():
    products = [option(strike=1.0, basket={"take": "best", "initial": {name: 100.0, "C": 4300.0}}) for name in "AD"]
    asked = basket_request(SHARES, products[0], ["delta"], paths=2**10)
    one = saltus.price(asked)
    del asked["product"]
    first, second = saltus.prices(asked | {"products": products}).prices
    assert bits(first) == bits(one)
    assert list(first.by_underlying) == ["A", "C"]
    assert second.error.field == "product.basket.initial"


def test_a_run_that_is_saved_and_restored_goes_on_to_the_same_bits():
    asked = saltus.PriceRequest.parse(
        basket_request(
            VARIANCES[:2],
            option(strike=1.0, basket={"take": "worst", "initial": {"A": 100.0, "B": 52.0}}),
            ["delta"],
            tolerance=2e-4,
        )
    )
    run = engine.computation(asked)
    while not run.finished:
        run.advance()
        saved, run = run.state.model_dump_json(), engine.computation(asked)
        run.restore(saved)
    assert bits(run.result()) == bits(saltus.price(asked))
