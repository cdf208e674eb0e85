"""Every model, product and Greek."""

import re

import pytest

import saltus
from saltus.planning.capabilities import VARIANTS, capabilities
from tests.trades import MARKET, assert_agree, option, price

EVERY_GREEK = ["delta", "gamma", "rho", "dividend_rho", "theta", "implied_vega", "model.*"]

COMBINATIONS = capabilities().combinations


def second_opinion(each, product):
    """Another method; or where there is only one, another seed and another estimator."""
    others = [method.type for method in each.methods if method.type != each.auto]
    if others:
        return price(each.model, product, EVERY_GREEK, others[0], seed=1, paths=12_000)
    return price(
        each.model, product, EVERY_GREEK, {"type": each.auto, "estimator": "finite_difference"}, seed=1, paths=24_000
    )


@pytest.mark.parametrize("each", COMBINATIONS, ids=lambda each: f"{each.model}, {each.variant}")
def test_every_model_product_and_greek_has_a_second_opinion_or_a_listed_refusal(each):
    product = VARIANTS[each.variant].model_dump(exclude_none=True)
    if each.auto is None:
        with pytest.raises(saltus.InvalidRequest, match=re.escape(each.refusal)):
            price(each.model, product, EVERY_GREEK)
    elif each.auto == "closed_form":
        assert price(each.model, product, EVERY_GREEK).price == price("black_scholes", product).price
    elif each.product in (
        "bermudan",
        "american",
    ):  # only the recursion exercises early, but never for a call without dividends
        market = MARKET | {"dividend_yield": 0.0}
        greeks = [name for name in EVERY_GREEK if name != "dividend_rho"]
        result = price(each.model, product | {"right": "call"}, greeks, market=market)
        assert_agree(result, price(each.model, option(), greeks, market=market), 0.01, 1e-3)
    elif each.variant in ("continuous barrier", "continuous touch"):
        # Differences of a payoff that jumps need many paths, so only the fastest samplers take the model's Greeks too.
        greeks = EVERY_GREEK if each.model in ("black_scholes", "kou", "nig") else ["delta", "gamma", "rho"]
        result, other = (
            price(each.model, product, greeks, method, seed=seed, paths=300_000)
            for seed, method in enumerate(("auto", "time_stepping"))
        )
        assert_agree(result, other, 1.0, 0.5)
    elif "continuous" in each.variant and each.model not in ("black_scholes", "kou", "nig", "heston"):
        greeks = ["delta", "gamma", "rho"]
        result = price(each.model, product, greeks, tolerance=0.1)
        assert_agree(result, price(each.model, product, greeks, "time_stepping", seed=1, paths=12_000), 1.0, 0.5)
    else:
        accuracy = {} if each.auto in ("fourier", "recursion") else {"paths": 20_000}
        result = price(each.model, product, EVERY_GREEK, **accuracy)
        assert result.method.type == each.auto
        assert_agree(result, second_opinion(each, product), 1.5, 1.5)
