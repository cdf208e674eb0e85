"""Every model, product and Greek."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import saltus
from app.capabilities import stored_capabilities
from saltus.methods.registry import METHODS
from saltus.planning.capabilities import VARIANTS, capabilities
from saltus.planning.which_method import which_method_page
from tests.trades import MARKET, assert_agree, option, outputs, price

ROOT = Path(__file__).parents[2]
EVERY_GREEK = ["delta", "gamma", "rho", "dividend_rho", "theta", "implied_vega", "model.*"]

COMBINATIONS = capabilities().combinations


DETERMINISTIC = {name for name, method in METHODS.items() if not method.draws_paths}
EXERCISED_EARLY = ("bermudan", "american")


def second_opinion(each, product, greeks):
    """Another method; or where there is only one, another seed and another estimator."""
    others = [method.type for method in each.methods if method.type != each.auto]
    if not others:
        method = {"type": each.auto, "estimator": "finite_difference"}
        return price(each.model, product, greeks, method, seed=1, paths=24_000)
    if others[0] in DETERMINISTIC:
        return price(each.model, product, greeks, others[0])
    # Differences of a payoff that jumps need many paths.
    jumps = each.variant in ("continuous barrier", "continuous touch")
    return price(each.model, product, greeks, others[0], seed=1, paths=100_000 if jumps else 12_000)


def greeks_for(each):
    """The slow samplers take only the market's Greeks under continuous monitoring."""
    is_quick = "continuous" not in each.variant or each.model in ("black_scholes", "kou", "nig")
    return EVERY_GREEK if is_quick else ["delta", "gamma", "rho"]


@pytest.mark.parametrize("each", COMBINATIONS, ids=lambda each: f"{each.model}, {each.variant}")
def test_every_model_product_and_greek_has_a_second_opinion_or_a_listed_refusal(each):
    product, greeks = VARIANTS[each.variant].model_dump(exclude_none=True), greeks_for(each)
    if each.auto is None:
        with pytest.raises(saltus.InvalidRequest, match=re.escape(each.refusal)):
            price(each.model, product, EVERY_GREEK)
    elif each.auto == "closed_form":
        assert price(each.model, product, EVERY_GREEK).price == price("black_scholes", product).price
    elif each.product in EXERCISED_EARLY:  # but never a call without dividends
        market = MARKET | {"dividend_yield": 0.0}
        greeks = [name for name in EVERY_GREEK if name != "dividend_rho" and each.model != "watanabe"]
        result = price(each.model, product | {"right": "call"}, greeks, market=market)
        assert_agree(result, price(each.model, option(), greeks, market=market), 0.01, 3e-3)
    elif each.auto in DETERMINISTIC and len(each.methods) == 1 and "touch" in each.product:
        # No other method reads these terms continuously. Dates see fewer touches, and none is out of reach.
        levels = {name: product[name] for name in ("barrier", "lower", "upper") if name in product}
        near, far = (
            price(each.model, product | {name: 100 * (level / 100) ** power for name, level in levels.items()}, greeks)
            for power in (1, 40)
        )
        on_dates = price(each.model, product | {"monitoring": 50}, tolerance=0.002).price
        assert near.converged
        assert on_dates.value < near.price.value < 1.25 * on_dates.value
        assert all(abs(estimate.value) <= estimate.error + 1e-9 for estimate in outputs(far).values())
    else:
        accuracy = {} if each.auto in DETERMINISTIC else {"paths": 100_000 if "continuous" in each.variant else 20_000}
        result = price(each.model, product, greeks, **accuracy)
        assert result.method.type == each.auto
        assert_agree(result, second_opinion(each, product, greeks), 1.5, 1.5)


def test_the_page_of_methods_is_current():
    page = ROOT / "docs" / "which-method.md"
    assert page.read_text() == which_method_page() + "\n", "run `make generated`"


def test_the_stored_capabilities_are_current():
    assert stored_capabilities() == capabilities(), "run `make generated`"


PLAN_EVERYTHING = """
import sys
import app.api
from saltus.planning.capabilities import capabilities
assert capabilities().combinations
print("numba" in sys.modules)
"""


def test_planning_every_model_product_and_method_loads_no_numba():
    ran = subprocess.run([sys.executable, "-c", PLAN_EVERYTHING], capture_output=True, text=True, check=True, cwd=ROOT)
    assert ran.stdout == "False\n"
