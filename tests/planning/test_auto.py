from pathlib import Path

import pytest
import QuantLib as ql

from saltus.planning.which_method import which_method_page
from tests.trades import MARKET, TYPICAL, assert_agree, assert_covers, barrier, option, outputs, price


def test_the_page_is_the_table():
    page = Path(__file__).parents[2] / "docs" / "which-method.md"
    assert page.read_text() == which_method_page() + "\n", "run `make generated`"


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
