"""What a basket refuses, and its edges."""

import json

import numpy as np
import pandas as pd
import pytest

import saltus
from tests.baskets.trades import (
    CLOCKS,
    MATRIX,
    SHARES,
    SPOTS,
    VARIANCES,
    WORST,
    WORST_OF,
    basket_price,
    basket_request,
    marks,
)
from tests.trades import TYPICAL, assert_covers, bits, option, price, request, script

PUT = option(right="put", strike=1.0, basket=WORST)
SPREAD = {"take": "sum", "weights": {"A": 1, "B": -1}}
IN_EUROS = marks(SHARES, A={"currency": "USD"}, B={"currency": "EUR"}, C={"currency": "USD"})
DAYS = {
    name: {"valuation_date": day} for name, day in zip("ABC", ["2027-01-05", "2027-01-04", "2027-01-05"], strict=True)
}


def refusal(asked):
    with pytest.raises(saltus.InvalidRequest) as refused:
        saltus.price(asked)
    return refused.value.errors[0]


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"correlations": None}, "correlations", "one number for every pair"),
        ({"correlations": {"A": {"B": 0.6}}}, "correlations", "A and C; B and C"),
        ({"correlations": MATRIX | {"C": {"A": 0.5}}}, "correlations", "both 0.45 and 0.5"),
        ({"correlations": MATRIX | {"C": {"C": 0.04}}}, "correlations", "not covariances"),
        ({"correlations": 60}, "correlations", "write 30% as 0.3"),
        ({"correlations": -0.6}, "correlations", "positive semi-definite"),
        ({"correlations": "stored"}, "correlations", "Only the service"),
        ({"correlations": {"from_history": 20}}, "correlations.from_history", "add closes"),
        ({"underlyings": marks(CLOCKS), "shared_jumps": None}, "shared_jumps", "A, B, C jump"),
        ({"underlyings": marks([*SHARES[:2], "cgmy"])}, "underlyings.C.model.type", "all variance_gamma or all nig"),
        (
            {"underlyings": marks([*CLOCKS[:2], SHARES[0]])},
            "underlyings.A.model.type",
            "merton, kou, heston, bates and local_volatility",
        ),
        ({"underlyings": marks(SHARES, B={"rate": 0.01})}, "discount_rate", "rates of A, B, C differ"),
        ({"underlyings": IN_EUROS}, "currency", "EUR and USD"),
        ({"underlyings": IN_EUROS, "currency": "USD"}, "underlyings.B.market.quanto", "price of EUR in USD"),
        ({"underlyings": marks(SHARES, A={"currency": "USD"})}, "underlyings.B.market.currency", "add it"),
        ({"underlyings": marks(SHARES, **DAYS)}, "underlyings.B.market.valuation_date", "up to date"),
        (
            {
                "underlyings": marks(
                    SHARES, B={"dividends": [{"time": 0.5, "amount": 60}], "dividend_model": "escrowed"}
                )
            },
            "underlyings.B.market.dividends",
            "cannot pay",
        ),
        ({"product": option()}, "product.basket", "several underlyings"),
        ({"product": script((2, "pay(price + prices['A'])"))}, "product.basket", "several underlyings"),
        ({"product": script((2, "pay(prices['a'])"))}, "product.events", "Did you mean A?"),
        ({"product": PUT | {"strike": -1.0}}, "product.strike", "positive"),
        ({"product": PUT | {"basket": SPREAD | {"take": "worst"}}}, "product.basket.weights", "above 0"),
        (
            {"product": {"type": "cliquet", "maturity": 1.0, "resets": 2, "basket": SPREAD}},
            "product.basket.weights",
            "ratio",
        ),
        ({"product": {"type": "stock"}}, "product.type", "one underlying"),
        ({"method": {"type": "fourier"}}, "method.type", "Use joint_paths"),
        ({"greeks": ["minimum_variance_delta"]}, "greeks", "ask for delta"),
        ({"greeks": ["model.nu"]}, "greeks", "no Greek of any member"),
        ({"greeks": ["correlation"], "correlations": 1.0}, "greeks", "weaker ones"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_refusal_names_the_field_and_the_cure(changes, field, words):
    error = refusal(basket_request(SHARES, PUT) | changes)
    assert (error.field, words in error.message) == (field, True), error


def test_one_underlying_has_no_pair():
    assert "two members" in refusal(request("nig", option(), ["correlation"])).message
    assert refusal(request("nig", option()) | {"correlations": 0.5}).field == "correlations"


def test_the_nearest_matrix_that_a_refusal_gives_is_accepted():
    """The matrix is Higham's (2002) example, whose nearest has 0.7607 and 0.1573."""
    message = refusal(basket_request(SHARES, PUT, correlations={"A": {"B": 1, "C": 0}, "B": {"C": 1}})).message
    nearest = json.loads(message[message.index("{") :])
    assert [*nearest["A"].values(), nearest["B"]["C"]] == pytest.approx([0.7607, 0.1573, 0.7607], abs=1e-4)
    assert basket_price(SHARES, PUT, correlations=nearest, paths=64).price.value > 0


def test_a_data_frame_of_correlations_and_a_series_of_initial_prices_are_read():
    frame = pd.DataFrame(
        [[1, 0.6, 0.45], [0.6, 1, 0.7], [0.45, 0.7, 1 + 2e-16]], index=list("ABC"), columns=list("ABC")
    )
    product = PUT | {"basket": WORST | {"initial": pd.Series(SPOTS)}}
    for given in (frame, frame.to_dict()):
        assert bits(basket_price(SHARES, product, correlations=given, paths=64)) == bits(
            basket_price(SHARES, PUT, paths=64)
        )


def test_pairs_are_in_the_order_of_the_request_even_through_its_canonical_form():
    asked = saltus.PriceRequest.parse(
        basket_request(dict(reversed(marks(SHARES).items())), PUT, ["correlation"], paths=64)
    )
    by_pair = saltus.price(json.loads(asked.canonical())).by_pair
    assert {first: list(row) for first, row in by_pair.items()} == {"C": ["B", "A"], "B": ["A"]}


@pytest.mark.parametrize(
    ("models", "options"),
    [
        (SHARES, {"correlations": 1.0}),
        (SHARES, {"correlations": -0.5}),
        ([VARIANCES[0] | {"rho": -1.0, "v0": 0.0}, VARIANCES[1] | {"sigma_v": 0.0}, SHARES[0] | {"sigma": 1e-8}], {}),
        (
            [
                TYPICAL["merton"] | {"intensity": 0.0},
                TYPICAL["kou"] | {"p_up": 1.0},
                TYPICAL["merton"] | {"jump_std": 0.0},
            ],
            {},
        ),
        ([TYPICAL["merton"]] * 3, {"shared_jumps": 1.0}),
        ([CLOCKS[0]] * 3, {"shared_jumps": 1.0}),
        ([CLOCKS[0] | {"nu": 1e-6}, *CLOCKS[1:]], {"shared_jumps": 0.0}),
    ],
)
def test_every_greek_is_finite_at_the_edges_of_the_domains(models, options):
    result = basket_price(
        models,
        WORST_OF | {"maturity": 0.5, "observations": 2},
        ["delta", "gamma", "theta", "model.*"],
        paths=256,
        **options,
    )
    assert np.isfinite([[each.value, each.error] for each in result.risks.values()]).all()
    assert 0.9 < result.price.value < 1.05


def test_a_parameter_at_the_edge_of_its_domain_has_its_one_sided_slope():
    model = TYPICAL["merton"] | {"intensity": 0.0}
    put = option(right="put")
    result = saltus.price(request(model, put | {"basket": {"take": "sum"}}, ["model.intensity"], paths=2**21))
    assert result.greeks["model.intensity"].estimator == "finite_difference"
    assert_covers(
        result.greeks["model.intensity"], price(model, put, ["model.intensity"]).greeks["model.intensity"].value, 0.3
    )


def test_on_its_last_day_a_basket_is_worth_what_its_level_gives():
    result = basket_price(
        SHARES,
        PUT | {"maturity": 0.0, "strike": 1.1, "basket": WORST | {"initial": SPOTS | {"B": 104.0}}},
        ["delta", "theta"],
    )
    assert_covers(result.price, 0.6, 1e-6)
    assert [own["delta"].value for own in result.by_underlying.values()] == pytest.approx([0, -1 / 104, 0], abs=1e-9)
    assert result.greeks["theta"].value == 0
