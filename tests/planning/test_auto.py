import pytest

from tests.trades import MARKET, TYPICAL, assert_agree, assert_covers, barrier, option, outputs, price, refused_field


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
@pytest.mark.slow
def test_time_stepping_against_the_factors(model, twin, product):
    tolerance = 0.04 if product["strike"] else 0.1
    method = {"type": "time_stepping", "control_variate": True}
    stepped = price(model, product, ["delta", "theta"], method, tolerance=tolerance)
    assert_agree(stepped, price(twin, product, ["delta", "theta"]), 0.3, {"delta": 0.02})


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
        result,
        price("variance_gamma", product, ["delta", "gamma", "vega"], "monte_carlo", paths=100_000),
        0.1,
        {"gamma": 0.007},
    )


def test_no_exercise_is_chosen_on_paths_whose_payoff_has_infinite_variance():
    heavy = {"type": "nig", "alpha": 19.82, "beta": 18.69, "delta": 1.19}
    assert (
        refused_field(heavy, option("bermudan", strike=14.0, maturity=0.6, exercise=6), method="monte_carlo") == "model"
    )
