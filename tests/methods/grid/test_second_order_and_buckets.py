"""Vanna, volga and Greeks in buckets on the grids: against the transforms, their own sums, and differences of prices."""

import pytest

import saltus
from tests.trades import (
    DIVIDENDS,
    ESCROWED,
    MARKET,
    NOTE,
    TYPICAL,
    assert_covers,
    barrier,
    codes,
    on_clock,
    option,
    price,
    request,
    touch,
)

ALWAYS = "continuous"
SECOND_ORDER = ["vanna", "volga"]
NODES = [0.25, 0.6, 2.0]
CURVED = ESCROWED | {"rate": {"times": [0.5, 1.0], "zero_rates": [0.03, 0.045]}}
PUT = option("american", "put")
DOWN_AND_OUT = barrier("down", monitoring=ALWAYS)
NEW_LOOKBACK = option("lookback", "put", None, monitoring=ALWAYS)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def with_buckets(of, *trade, **options):
    return saltus.price(request(*trade, **options) | {"buckets": {"of": of, "times": NODES}})


def assert_same_risks(ours, truth):
    assert (ours.risks.keys(), codes(ours)) == (truth.risks.keys(), [])
    for name, estimate in ours.risks.items():
        assert abs(estimate.value - truth.risks[name].value) <= estimate.bias + truth.risks[name].bias, name


@pytest.mark.parametrize(
    ("model", "method", "product"),
    [
        ("nig", "recursion", option("bermudan", "put", exercise=1)),
        ("kou", "recursion", option("asian", "put", fixings=1)),
        ("kou", "recursion", barrier("down", "in", "put", barrier=100.0, monitoring=1)),
        ("merton", "wiener_hopf", barrier("down", "out", "put", ALWAYS, barrier=1.0)),
        ("heston", "variance_grid", barrier("down", "out", "put", 3, barrier=1.0)),
    ],
)
def test_a_european_in_disguise_has_the_risks_of_the_transform(model, method, product):
    kinds, model = ["vega_by_expiry", "rho_by_time", "dividends"], on_clock(model)
    ours = with_buckets(kinds, model, product, SECOND_ORDER, method, CURVED)
    assert_same_risks(ours, with_buckets(kinds, model, option(right="put"), SECOND_ORDER, "fourier", CURVED))


@pytest.mark.parametrize(
    ("product", "spot", "method"),
    [
        (PUT, 100.0, "exercise_boundary"),
        (PUT, 77.0, "exercise_boundary"),
        (barrier("down", "in", "put", ALWAYS), 100.0, "reflection"),
        (touch(ALWAYS, pays_at="hit"), 100.0, "reflection"),
        (NEW_LOOKBACK, 100.0, "reflection"),
        (NEW_LOOKBACK | {"running_extreme": 108.0}, 100.0, "reflection"),
    ],
    ids=["American", "beside its boundary", "knock-in", "touch", "new lookback", "old lookback"],
)
def test_vanna_and_volga_under_black_scholes(product, spot, method):
    trade, market = ("black_scholes", product, SECOND_ORDER), MARKET | {"spot": spot}
    assert_same_risks(price(*trade, "wiener_hopf", market), price(*trade, method, market))


@pytest.mark.parametrize("model", ["kou", "heston"])
def test_an_option_that_is_exercised_today_has_none_of_these_risks(model):
    result = with_buckets(["vega_by_expiry", "rho_by_time"], model, PUT, SECOND_ORDER, market=MARKET | {"spot": 40.0})
    assert {(each.value, each.bias) for each in result.risks.values()} == {(0.0, 0.0)}


@pytest.mark.parametrize(
    ("model", "product", "market", "tolerance"),
    [
        ("black_scholes", option("lookback", "put", None, monitoring=6), MARKET, 1e-7),
        ("black_scholes", NOTE, ESCROWED, 1e-8),
        slow("black_scholes", NEW_LOOKBACK, MARKET | {"dividends": DIVIDENDS[:1]}, 1e-4),
    ],
    ids=["a start that follows the spot", "a note", "a lookback over a cash dividend"],
)
def test_vanna_and_volga_are_differences_of_delta_and_vega(model, product, market, tolerance):
    bump, sigma = 0.002, TYPICAL[model]["sigma"]
    up, down = (
        price(
            TYPICAL[model] | {"sigma": sigma + way * bump},
            product,
            ["delta", "vega"],
            market=market,
            tolerance=tolerance,
        )
        for way in (1, -1)
    )
    ours = price(model, product, SECOND_ORDER, market=market).greeks
    for name, of in (("vanna", "delta"), ("volga", "vega")):
        truth = (up.greeks[of].value - down.greeks[of].value) / (2 * bump)
        assert_covers(ours[name], truth, 0.01 * abs(truth), slack=1e-3 * abs(truth))


@pytest.mark.parametrize(
    ("model", "product"),
    [
        ("black_scholes", PUT),
        ("black_scholes", DOWN_AND_OUT),
        ("black_scholes", option("asian", fixings=ALWAYS)),
        ("black_scholes", NOTE),
        ("nig", touch(ALWAYS, pays_at="hit")),
        ("heston", option("asian", fixings=4)),
        slow("heston", PUT),
    ],
)
def test_buckets_add_up_to_the_parallel_greek(model, product):
    """Only a flat smile's volatilities all rise by as much when the clock runs faster."""
    totals = {"rho_by_time": "rho"} | ({"vega_by_expiry": "implied_vega"} if model == "black_scholes" else {})
    result = with_buckets(list(totals), model, product, list(totals.values()), market=CURVED)
    assert codes(result) == []
    for of, name in totals.items():
        buckets, total = [each.value for each in result.buckets[of]], result.greeks[name]
        assert abs(sum(each.value for each in buckets) - total.value) <= total.bias + sum(each.bias for each in buckets)
        assert sum(abs(each.value) > 10 * each.bias for each in buckets) >= 2


def test_an_americans_bucket_of_rho_is_a_difference_of_prices():
    """Between its pillars a curve is not linear in the zero rate, so this one has many."""
    times, bump = [day / 80 for day in range(1, 81)], 0.002

    def priced(size):
        weights = [max(min((time - 0.25) / 0.35, (2.0 - time) / 1.4), 0.0) for time in times]
        rate = {"times": times, "zero_rates": [MARKET["rate"] + size * weight for weight in weights]}
        return price("kou", PUT, market=MARKET | {"rate": rate}, tolerance=2e-5).price.value

    truth = (priced(bump) - priced(-bump)) / (2 * bump)
    bucket = with_buckets(["rho_by_time"], "kou", PUT).buckets["rho_by_time"][1].value
    assert_covers(bucket, truth, 0.01 * abs(truth), slack=2e-5 / bump)


@pytest.mark.parametrize(
    ("model", "product", "tolerance"),
    [
        ("black_scholes", PUT, 1e-5),
        ("variance_gamma", DOWN_AND_OUT, 1e-4),
        ("variance_gamma", touch(ALWAYS, pays_at="hit"), 3e-6),
        ("nig", option("asian", fixings=6), 1e-6),
    ],
    ids=["American", "a value that jumps at its barrier", "a touch whose value does", "Asian"],
)
@pytest.mark.parametrize(("place", "size"), [(0, "amount"), (1, "fraction")])
def test_a_dividends_bucket_is_a_difference_of_prices(model, product, tolerance, place, size):
    bump = DIVIDENDS[place][size] / 20

    def priced(way):
        dividends = [dict(each) for each in DIVIDENDS]
        dividends[place][size] += way * bump
        return price(model, product, market=ESCROWED | {"dividends": dividends}, tolerance=tolerance).price.value

    truth = (priced(1) - priced(-1)) / (2 * bump)
    bucket = with_buckets(["dividends"], model, product, market=ESCROWED).buckets["dividends"][place].value
    assert_covers(bucket, truth, 0.01 * abs(truth), slack=tolerance / bump)


@pytest.mark.slow
def test_a_volga_whose_levels_turn_back_is_inside_its_bar():
    """Its first four levels shrink as if they were of the second order, and the next three go the other way."""
    model = {"type": "variance_gamma", "sigma": 0.5843831, "nu": 0.4948203, "theta": -0.1631457}
    rate = {"times": [0.3356525, 1.1188417], "zero_rates": [-0.0318673, -0.0163442]}
    market = {"spot": 100.0, "rate": rate, "dividend_yield": -0.0175116}
    trade = {"type": "double_touch", "maturity": 1.1188417, "lower": 46.020116, "upper": 205.405267}
    trade |= {"monitoring": ALWAYS, "pays_if": "untouched"}
    finer = price(model, trade, ["volga"], market=market, greek_tolerances={"volga": 4e-4}).greeks["volga"]
    assert_covers(price(model, trade, ["volga"], market=market).greeks["volga"], finer.value, 0.013, slack=finer.bias)
