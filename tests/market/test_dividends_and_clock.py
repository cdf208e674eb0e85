import math

import numpy as np
import pytest

import saltus
from tests.books import position, shock
from tests.trades import (
    DIVIDENDS,
    ESCROWED,
    MARKET,
    TERM_STRUCTURE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    forward_start,
    on_clock,
    option,
    price,
    refused_field,
    touch,
)

GREEKS = ["delta", "gamma", "rho", "dividend_rho", "theta", "implied_vega"]
BLACK_SCHOLES = {"type": "black_scholes", "sigma": 0.23}
DATES = [0.25, 0.5, 0.75, 1.0]
ON_A_GRID = {
    "european": option(payment_date=1.2),
    "asian": option("asian", fixings=DATES, weights=[1, 3, 2, 1]),
    "barrier": barrier("down", "in", "put", DATES),
    "touch": touch(DATES, amount=10.0, pays_at="hit"),
}


def later(times, by):
    return [time - by for time in times]


def moved_price(model, product, greek, size, **options):
    """The price after the Greek's variable has moved, with every field of the request moved by hand."""
    market, model, product = dict(ESCROWED), on_clock(model), dict(product)
    if greek == "theta":
        market["dividends"] = [each | {"time": each["time"] - size} for each in DIVIDENDS]
        model["term_structure"] = TERM_STRUCTURE | {"times": later(TERM_STRUCTURE["times"], size)}
        for name in product.keys() & {"maturity", "payment_date", "reset"}:
            product[name] -= size
        for name in product.keys() & {"fixings", "monitoring", "exercise"}:
            product[name] = later(product[name], size) if product[name] != "continuous" else "continuous"
    elif greek == "stretch":
        model["term_structure"] = TERM_STRUCTURE | {"scales": [each * (1 + size) for each in TERM_STRUCTURE["scales"]]}
    else:
        market[{"delta": "spot", "rho": "rate", "dividend_rho": "dividend_yield"}[greek]] += size
    return price(model, product, market=market, **options)


@pytest.mark.parametrize("product", [*ON_A_GRID.values(), option("bermudan", "put", exercise=DATES)], ids=str)
def test_each_greek_is_the_slope_of_the_price(product):
    result = price(on_clock("kou"), product, GREEKS, market=ESCROWED, tolerance=1e-5)

    def slope(greek, size, of=product, read=lambda result: result.price.value):
        up, down = (read(moved_price("kou", of, greek, move, tolerance=1e-6)) for move in (size, -size))
        return (up - down) / (2 * size)

    for greek, size in (("delta", 0.05), ("rho", 1e-3), ("dividend_rho", 1e-3), ("theta", 1e-3)):
        assert_covers(
            result.greeks[greek],
            slope(greek, size),
            0.02,
            slack=2e-4 * abs(result.greeks[greek].value) + 1e-3 * (greek != "delta"),
        )
    forward = price("kou", {"type": "forward", "strike": 0, "maturity": 1.0}, market=ESCROWED).price.value
    at_the_money = option(strike=forward * math.exp(MARKET["rate"]))
    volatility_slope = slope("stretch", 1e-3, at_the_money, lambda result: result.implied_volatility)
    assert_covers(result.greeks["implied_vega"], slope("stretch", 2e-3) / volatility_slope, 0.02, slack=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("product", ON_A_GRID)
@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("black_scholes", "exact"),
        ("merton", "exact"),
        ("kou", "monte_carlo"),
        ("variance_gamma", "monte_carlo"),
        ("nig", "exact"),
        ("cgmy", "transform_table"),
        ("cgmy", "compound_poisson"),
    ],
)
def test_every_sampler_agrees_with_the_transform(model, method, product):
    arguments = on_clock(model), ON_A_GRID[product], GREEKS
    simulated = price(*arguments, method, market=ESCROWED, paths=60_000)
    assert_agree(simulated, price(*arguments, market=ESCROWED), 0.2)


@pytest.mark.parametrize("model", ["heston", "svcj", "levy_ou"])
def test_models_with_memory_agree_with_the_transform(model):
    arguments = on_clock(model), option("asian", fixings=[0.85, 1.0], average="geometric"), GREEKS
    assert_agree(
        price(*arguments, "monte_carlo", market=ESCROWED, paths=60_000), price(*arguments, market=ESCROWED), 0.1
    )


@pytest.mark.parametrize(
    "product",
    [
        forward_start(),
        option("asian", fixings=DATES, average="geometric"),
        option("lookback", "put", None, monitoring=DATES),
        option("lookback", "call", 100.0, monitoring=DATES),
        {"type": "average_strike", "right": "call", "fixings": DATES, "maturity": 1.0},
    ],
    ids=lambda product: product["type"],
)
def test_a_payoff_on_the_whole_price_has_the_slopes_of_its_price(product):
    options = {"method": "exact", "paths": 100_000}
    result = price(on_clock(BLACK_SCHOLES), product, GREEKS, market=ESCROWED, **options)
    for greek, size in (("delta", 0.01), ("rho", 1e-4), ("dividend_rho", 1e-4), ("theta", 1e-4)):
        up, down = (moved_price(BLACK_SCHOLES, product, greek, move, **options).price.value for move in (size, -size))
        estimate = result.greeks[greek]
        assert abs(estimate.value - (up - down) / (2 * size)) < 0.2 * estimate.std_error + 1e-4  # the same paths
        assert estimate.std_error < 0.03 * abs(estimate.value) + 0.01


def test_paths_hold_the_escrow_and_a_forward_start_reads_them():
    body = {"market": ESCROWED, "model": on_clock("nig"), "times": [0, 0.4, 1.0], "paths": 100_000}
    spot, at_reset, last = np.transpose(saltus.paths(body).prices)
    carry = MARKET["rate"] - MARKET["dividend_yield"]
    assert (spot == 100).all()
    assert at_reset.mean() == pytest.approx(100 * math.exp(0.4 * carry) - 3 * math.exp(0.1 * carry), abs=0.2)
    paid = math.exp(-MARKET["rate"]) * np.maximum(last - 1.02 * at_reset, 0)
    result = price(on_clock("nig"), forward_start(), market=ESCROWED, seed=1)
    assert_covers(result.price, paid.mean(), 0.01, slack=4 * paid.std() / math.sqrt(len(paid)))


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.slow
def test_an_american_is_the_limit_of_bermudans_that_see_each_eve(right):
    market = MARKET | {"dividends": [{"time": 0.3, "amount": 4.0}, {"time": 1.0, "amount": 3.0}]}
    american = price(BLACK_SCHOLES, option("american", right), ["delta"], market=market, tolerance=0.002)
    many, more = (
        price(
            BLACK_SCHOLES,
            option("bermudan", right, exercise=sorted({0.3 - 1e-7, 1 - 1e-7, *(np.arange(1, n + 1) / n).tolist()})),
            method="recursion",
            market=market,
            tolerance=1e-4,
        ).price.value
        for n in (200, 400)
    )
    assert_covers(american.price, 2 * more - many, 0.002, slack=5e-4)


@pytest.mark.slow
def test_a_continuous_average_by_time_steps_and_by_recursion():
    arguments = on_clock("kou"), option("asian", fixings="continuous"), GREEKS
    stepped = price(*arguments, "time_stepping", market=ESCROWED, paths=60_000)
    assert_agree(stepped, price(*arguments, market=ESCROWED), 0.1)


@pytest.mark.slow
def test_a_continuous_barrier_is_the_limit_of_discrete_ones():
    """Under a diffusion, n dates miss the continuous price by a multiple of 1/√n."""
    model, terms = on_clock(BLACK_SCHOLES), {"direction": "down", "barrier": 85.0}
    many, more, most = (
        price(model, barrier(monitoring=n, **terms), method="recursion", market=ESCROWED, tolerance=1e-3).price.value
        for n in (100, 400, 1600)
    )
    for method in ("wiener_hopf", "monte_carlo"):
        result = price(model, barrier(monitoring="continuous", **terms), [], method, ESCROWED, tolerance=0.02)
        assert_covers(result.price, 2 * most - more, 0.02, slack=abs(2 * most - 3 * more + many))


@pytest.mark.parametrize(
    "product", [*ON_A_GRID.values(), option("lookback", "put", None, monitoring="continuous")], ids=str
)
def test_no_dividends_and_unit_scales_change_nothing(product):
    nothing = [{"time": 0.5, "amount": 0.0}, {"time": -0.1, "amount": 5.0}, {"time": 1.1, "amount": 500.0}]
    unit = on_clock("nig", {"times": [0.3, 0.6], "scales": [1.0, 1.0]})
    with_both = price(unit, product, GREEKS, market=MARKET | {"dividends": nothing}, tolerance=0.1)
    plain = price("nig", product, GREEKS, tolerance=0.1)
    assert (with_both.price, with_both.greeks) == (plain.price, plain.greeks)


@pytest.mark.parametrize(
    "product", [option(), barrier(), option("lookback", "put", None, monitoring="continuous")], ids=str
)
def test_under_black_scholes_implied_vega_is_vega(product):
    greeks = price(BLACK_SCHOLES, product, ["vega", "implied_vega"], tolerance=0.02).greeks
    vega = greeks["vega"]
    assert_covers(greeks["implied_vega"], vega.value, 0.3, slack=4 * vega.std_error + vega.bias + 1e-9)


def test_a_model_with_no_transform_has_an_implied_vega():
    forward = 100 * math.exp(MARKET["rate"] - MARKET["dividend_yield"])
    result = price("watanabe", option(strike=forward), ["implied_vega"], tolerance=0.01)
    black = price({"type": "black_scholes", "sigma": result.implied_volatility}, option(strike=forward), ["vega"])
    assert_covers(result.greeks["implied_vega"], black.greeks["vega"].value, 0.3, slack=0.01)


def test_greeks_in_a_desks_units():
    names = ["cash_delta", "cash_gamma", "point_vega", "day_theta", "bp_rho"]
    plain = price("heston", option(), ["delta", "gamma", "implied_vega", "theta", "rho"], market=ESCROWED).greeks
    desk = price("heston", option(), names, market=ESCROWED).greeks
    assert list(desk) == names
    factors = [100, 100, 0.01, 1 / 365, 1e-4]
    assert [each.value for each in desk.values()] == pytest.approx(
        [factor * each.value for factor, each in zip(factors, plain.values(), strict=True)]
    )
    tight = price("nig", option(), ["cash_delta"], "exact", tolerance=1.0, greek_tolerances={"cash_delta": 0.1})
    assert 0.03 < tight.greeks["cash_delta"].error <= 0.1


def test_scenarios_keep_the_dividends_and_the_clock():
    products = [option(), option(maturity=0.5), ON_A_GRID["asian"], ON_A_GRID["barrier"], forward_start()]
    run = saltus.run_risk(
        {
            "portfolio": {"trades": [position(str(k), product) for k, product in enumerate(products)]},
            "underlyings": {"A": {"market": ESCROWED, "model": on_clock("nig")}},
            "scenarios": [shock("spot", relative=-0.1), shock("rate", absolute=0.03)],
        }
    )
    for scenario, moved in zip(run.scenarios, ({"spot": 90.0}, {"rate": MARKET["rate"] + 0.03}), strict=True):
        alone = [price(on_clock("nig"), product, market=ESCROWED | moved).price for product in products]
        slack = sum(4 * each.std_error + each.bias for each in alone)
        assert_covers(scenario.value, sum(each.value for each in alone), 0.03, slack)


def test_a_calibration_honours_both():
    model = on_clock("nig")
    quotes = [
        {"maturity": time, "strike": strike, "right": "put"}
        | {"price": price(model, option("european", "put", strike, time), market=ESCROWED).price.value}
        for time in (0.2, 0.6, 1.0)
        for strike in (85.0, 95.0, 105.0)
    ]
    fit = saltus.calibrate(
        {"market": ESCROWED, "model": {"type": "nig", "term_structure": TERM_STRUCTURE}, "quotes": quotes}
    )
    assert fit.model.alpha == pytest.approx(TYPICAL["nig"]["alpha"], rel=1e-4)
    assert fit.model.term_structure.scales == tuple(TERM_STRUCTURE["scales"])


def test_a_law_runs_on_the_clock():
    body = {"model": on_clock("nig"), "time": 0.5, "points": [-0.1, 0.1]}
    plain = body | {"model": TYPICAL["nig"], "time": 0.4 * 1.25**2 + 0.1 * 0.9**2}
    assert saltus.distribution(body).cdf == pytest.approx(saltus.distribution(plain).cdf)


@pytest.mark.parametrize(
    ("model", "product", "options", "field"),
    [
        ("nig", option(), {"market": ESCROWED | {"dividends": [{"time": 0.5, "amount": 140.0}]}}, "market.dividends"),
        ("nig", option(), {"market": MARKET | {"dividends": [{"time": 0.5}]}}, "market.dividends.0.amount"),
        (on_clock("nig", {"times": [1.0], "scales": [1.0, 2.0]}), option(), {}, "model.term_structure.scales"),
        (on_clock("nig", {"times": [1.0, 0.5], "scales": [1.0, 2.0]}), option(), {}, "model.term_structure.times"),
        (TYPICAL["levy_ou"] | {"driver": on_clock("nig")}, option(), {}, "model.driver.term_structure"),
        ("nig", forward_start(), {"market": ESCROWED, "method": "fourier"}, "method.type"),
        (on_clock("nig"), barrier(monitoring="continuous"), {"method": "stick_breaking"}, "method.type"),
        (
            "nig",
            barrier(),
            {"market": ESCROWED, "greeks": ["rho"], "method": {"type": "exact", "estimator": "likelihood_ratio"}},
            "method.estimator",
        ),
    ],
)
def test_refusals_name_the_field(model, product, options, field):
    assert refused_field(model, product, **options) == field


def test_escrowed_dividends_under_black_scholes_match_quantlib():
    """The figures are QuantLib 1.44's."""
    market = ESCROWED | {"dividends": [{"time": 0.2, "amount": 2.0}, {"time": 0.6, "amount": 2.5}]}
    result = price(BLACK_SCHOLES, option(), ["delta", "vega"], market=market)
    assert_covers(result.price, 7.764480728135, 1e-10, slack=1e-9)
    assert_covers(result.greeks["delta"], 0.5026364624605, 1e-10, slack=5e-5)
    assert_covers(result.greeks["vega"], 37.5379623859, 1e-9, slack=0.0038)
