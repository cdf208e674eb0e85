from pathlib import Path

import pytest
import QuantLib as ql

import saltus
from saltus.planning.capabilities import TYPICAL_PRODUCTS, capabilities, which_method_page
from tests.trades import EVERY_GREEK, MARKET, TYPICAL, assert_agree, assert_covers, barrier, option, outputs, price

COMBINATIONS = capabilities().combinations


def test_the_page_is_the_table():
    page = Path(__file__).parents[2] / "docs" / "which-method.md"
    assert page.read_text() == which_method_page() + "\n", "run `make generated`"


def second_opinion(each, product):
    """Another method; or where there is only one, another seed and another estimator."""
    others = [method.type for method in each.methods if method.type != each.auto]
    if others:
        return price(each.model, product, EVERY_GREEK, others[0], seed=1, paths=12_000)
    return price(
        each.model, product, EVERY_GREEK, {"type": each.auto, "estimator": "finite_difference"}, seed=1, paths=6000
    )


@pytest.mark.parametrize("each", COMBINATIONS, ids=lambda each: f"{each.model}, {each.variant}")
def test_every_model_product_and_greek_has_a_second_opinion_or_a_listed_refusal(each):
    product = TYPICAL_PRODUCTS[each.variant]
    if each.auto is None:
        with pytest.raises(saltus.InvalidRequest, match=each.refusal):
            price(each.model, product, EVERY_GREEK)
    elif each.product == "bermudan":  # only the recursion exercises early, but never for a call without dividends
        market = MARKET | {"dividend_yield": 0.0}
        greeks = [name for name in EVERY_GREEK if name != "dividend_rho"]
        result = price(each.model, product | {"right": "call"}, greeks, market=market)
        assert_agree(result, price(each.model, option(), greeks, market=market), 0.01, 1e-3)
    elif "continuous" in each.variant and each.model not in ("black_scholes", "kou", "nig", "heston"):
        # Differences of every parameter on a thousand steps are too slow here, so these take the market's Greeks.
        greeks, others = ["delta", "gamma", "rho"], [method.type for method in each.methods]
        result = price(each.model, product, greeks, tolerance=0.1 if each.product != "touch" else 0.005)
        assert_agree(result, price(each.model, product, greeks, others[-1], seed=1, paths=12_000), 1.0, 0.5)
    else:
        accuracy = {} if each.auto in ("fourier", "recursion") else {"paths": 20_000}
        result = price(each.model, product, EVERY_GREEK, **accuracy)
        assert result.method.type == each.auto
        assert_agree(result, second_opinion(each, product), 1.5, 1.5)


@pytest.mark.parametrize("spot", [80.0, 100.0, 115.0])
def test_the_american_put_against_quantlib(spot):
    today = ql.Settings.instance().evaluationDate = ql.Date(4, 1, 2027)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual360())) for r in (0.015, 0.04)]
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, ql.Actual360()))
    quote = ql.SimpleQuote(spot)
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(quote), *curves, volatility)
    peer = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 360))
    peer.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    values = [(quote.setValue(spot + h), peer.NPV())[1] for h in (-0.01, 0, 0.01)]
    result = price(
        "black_scholes",
        option("bermudan", "put", exercise="continuous"),
        ["delta"],
        market=MARKET | {"spot": spot},
        tolerance=0.001,
    )
    assert_covers(result.price, values[1], 0.001)
    assert_covers(result.greeks["delta"], (values[2] - values[0]) / 0.02, 0.01)


def test_exercise_today_is_the_intrinsic_value():
    result = price("nig", option("bermudan", "put", 200.0, exercise=[0, 0.5]), ["delta", "rho"])
    assert [each.value for each in outputs(result).values()] == pytest.approx([100, -1, 0])


def test_a_continuous_geometric_asian_against_its_closed_form():
    equivalent = {"type": "black_scholes", "sigma": 0.2 / 3**0.5}
    truth = price(equivalent, option(), market=MARKET | {"dividend_yield": 0.04 - 0.025 / 2 + 0.04 / 12}).price.value
    assert_covers(
        price("black_scholes", option("asian", fixings="continuous", average="geometric"), tolerance=1e-6).price,
        truth,
        1e-6,
    )


@pytest.mark.parametrize(
    "product", [barrier(monitoring="continuous"), option("lookback", "put", None, monitoring="continuous")]
)
@pytest.mark.parametrize(
    ("model", "twin"),
    [
        ({"type": "levy_ou", "mean_reversion": 0.0, "driver": TYPICAL["nig"]}, "nig"),
        (
            TYPICAL["bates"] | {"v0": 0.0225, "theta": 0.0225, "sigma_v": 0.0, "intensity": 0.7, "jump_std": 0.15},
            "merton",
        ),
    ],
)
def test_time_stepping_against_stick_breaking(model, twin, product):
    stepped = price(
        model, product, ["delta", "theta"], tolerance=0.1 if "strike" in product and not product["strike"] else 0.04
    )
    assert stepped.method.type == "time_stepping"
    assert_agree(stepped, price(twin, product, ["delta", "theta"]), 0.3, 0.1)


@pytest.mark.parametrize(
    "product",
    [
        barrier(monitoring=52, barrier=122.0),
        barrier("down", monitoring=100, barrier=98.0),
        option("lookback", monitoring=52, strike=103.0),
    ],
    ids=["weekly", "near", "lookback"],
)
def test_the_recursion_is_honest_on_sharply_peaked_steps(product):
    result = price("variance_gamma", product, ["delta", "gamma", "vega"])
    assert (result.method.type, result.converged) == ("recursion", True)
    assert_agree(
        result, price("variance_gamma", product, ["delta", "gamma", "vega"], "monte_carlo", paths=100_000), 0.1, 0.004
    )
