"""A payoff that cannot be negative has no negative price, though rounding or noise may give one."""

import numpy as np
import pytest

import saltus
from saltus.computation import State
from saltus.methods.core.reporting import Effort, Figures, PriceReport
from saltus.planning.request import plan_price
from saltus.products import PRODUCTS, product_of
from tests.trades import MARKET, TYPICAL, assert_covers, option, price, request

EXAMPLES = {name: terms for product in PRODUCTS.values() for name, terms in product.examples.items()}


def reported(body, figure):
    """Returns the price that is reported when a method finds this figure."""
    report = PriceReport(plan_price(saltus.PriceRequest.parse(body)), ["any"])
    figures = Figures(np.array([figure]), np.zeros(1), np.array([2 * abs(figure)]))
    return report.result(figures, Effort(0, {}, State())).price


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, terms in EXAMPLES.items()
        if terms.type != "stock" and not product_of(terms).may_cost_less_than_nothing
    ],
)
def test_a_figure_below_zero_is_reported_as_zero_with_its_bar(name):
    estimate = reported(request("heston", EXAMPLES[name]), -1e-12)
    assert estimate.value == 0
    assert estimate.bias > 1e-12


def test_so_is_a_call_that_parity_takes_below_zero():
    body = request(TYPICAL["kou"] | {"eta_up": 1.5}, option(strike=1000.0), method="monte_carlo")
    assert plan_price(saltus.PriceRequest.parse(body)).by_parity
    assert reported(body, 1.0).value == 0


def test_a_swap_may_be_worth_less_than_nothing():
    swap = {"type": "variance_swap", "maturity": 1.0, "observations": 12, "annualisation": 12, "strike": 0.5}
    assert price("black_scholes", swap).price.value < 0


def test_options_far_out_of_the_money_are_not_negative_alone_or_together():
    puts = [option(right="put", strike=float(strike), maturity=0.01) for strike in range(5, 80, 3)]
    together = saltus.prices({"market": MARKET, "model": TYPICAL["black_scholes"], "products": puts}).prices
    alone = [price("black_scholes", put) for put in puts]
    for result in (*together, *alone):
        assert result.price.value >= 0
        assert_covers(result.price, 0.0, 1e-3, slack=1e-30)
