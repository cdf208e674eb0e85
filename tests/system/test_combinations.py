"""Every model, product and Greek."""

import math
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import saltus
from app.capabilities import stored_capabilities
from saltus.methods.registry import METHODS
from saltus.planning.capabilities import VARIANTS, capabilities
from saltus.planning.which_method import which_method_page
from tests.trades import LOCAL, MARKET, TYPICAL, assert_agree, option, outputs, price

ROOT = Path(__file__).parents[2]
EVERY_GREEK = ["delta", "gamma", "rho", "dividend_rho", "theta", "implied_vega", "model.*"]

COMBINATIONS = [each for each in capabilities().combinations if each.model != "local_volatility"]
UNDER_SURFACE = [each for each in capabilities().combinations if each.model == "local_volatility"]


DETERMINISTIC = {name for name, method in METHODS.items() if not method.draws_paths}
EXERCISED_EARLY = ("bermudan", "american")
WATCHED_CONTINUOUSLY = ("continuous barrier", "continuous touch")


def paths_for(each, usual):
    """A script has no Gaussian factor to integrate out, so its paths are noisier."""
    return 5 * usual if each.product == "script" else usual


def second_opinion(each, product, greeks):
    """Another method; or where there is only one, another seed and another estimator."""
    others = [method.type for method in each.methods if method.type != each.auto]
    if not others:
        method = {"type": each.auto, "estimator": "finite_difference"}
        return price(each.model, product, greeks, method, seed=1, paths=paths_for(each, 24_000))
    if others[0] in DETERMINISTIC:
        return price(each.model, product, greeks, others[0])
    # Differences of a payoff that jumps need many paths.
    paths = 100_000 if each.variant in WATCHED_CONTINUOUSLY else paths_for(each, 12_000)
    return price(each.model, product, greeks, others[0], seed=1, paths=paths)


@cache
def usual_sizes(model):
    """The size of each Greek on a European. A diffusion of 0 has a Greek of 0, and is given a small size instead."""
    accuracy = {"paths": 20_000} if model == "watanabe" else {}
    low, high = (price(model, option(strike=strike), EVERY_GREEK, **accuracy).greeks for strike in (85.0, 115.0))
    return {name: max(abs(low[name].value), abs(high[name].value)) or 0.02 for name in low}


def floors(model, share, value=4.0):
    """Some Greek of nearly every product is about 0. Each may err by a share of its usual size, or less if cheap."""
    return {name: share * size * min(value / 4, 1.0) for name, size in usual_sizes(model).items()}


def assert_second_opinion_agrees(each, product, greeks):
    paths = 100_000 if "continuous" in each.variant else paths_for(each, 20_000)
    accuracy = {} if each.auto in DETERMINISTIC else {"paths": paths}
    result = price(each.model, product, greeks, **accuracy)
    assert result.method.type == each.auto
    is_watched = each.variant in WATCHED_CONTINUOUSLY
    allowed = floors(each.model, 1.0 if is_watched else 0.25, result.price.value)
    if is_watched or (
        each.model == "levy_ou" and re.search("barrier|touch|autocallable|continuous lookback", each.variant)
    ):
        allowed["gamma"] = math.inf  # a simulated second difference of such a payoff is mostly noise
    assert_agree(result, second_opinion(each, product, greeks), 0.3 if each.model == "levy_ou" else 0.25, allowed)
    if is_watched and each.auto in DETERMINISTIC:
        below, above = (price(each.model, product, ["delta"], market=MARKET | {"spot": spot}) for spot in (99.5, 100.5))
        slope = above.greeks["delta"].value - below.greeks["delta"].value
        assert result.greeks["gamma"].value == pytest.approx(slope, rel=0.05)


def assert_calls_are_exercised_at_the_right_time(each, product):
    """With no dividend a call is held to the end. Before one of nearly the whole price, it is exercised if it can be."""
    call, market = product | {"right": "call"}, MARKET | {"dividend_yield": 0.0}
    greeks = [name for name in EVERY_GREEK if name != "dividend_rho" and each.model != "watanabe"]
    held = price(each.model, call, greeks, market=market)
    assert_agree(held, price(each.model, option(), greeks, market=market), 0.01, floors(each.model, 0.05))

    greeks = [name for name in greeks if name in ("delta", "gamma", "rho", "theta")]
    exercised = price(each.model, call, greeks, market=market | {"dividends": [{"time": 0.8, "fraction": 0.95}]})
    last_chance = 2 / 3 if each.variant == "bermudan" else 0.8
    assert_agree(exercised, price(each.model, option(maturity=last_chance), greeks, market=market), 0.02)


def assert_a_put_earns_its_premium(each, product):
    """With n dates, a put lacks about 1/n of the American's premium over the European."""

    def premium(terms):
        estimate = price(each.model, product | terms, tolerance=0.002).price
        return estimate.value - european.value, 4 * european.std_error + european.bias + estimate.bias

    european = price(each.model, option(right="put"), tolerance=0.005).price
    own, error = premium({})
    assert own > 3 * error
    if each.variant == "bermudan":
        assert 0.5 < own / premium({"exercise": "continuous"})[0] < 0.8
    elif each.model != "watanabe":  # which has no Bermudan
        coarse, fine = (premium({"type": "bermudan", "exercise": dates})[0] for dates in (16, 32))
        assert own == pytest.approx(2 * fine - coarse, rel=0.02)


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
    elif each.product in EXERCISED_EARLY and each.model == "levy_ou":
        # Its price reverts, so even a call is exercised early. But no holder can choose with hindsight.
        lowest, own, highest = (
            price(each.model, terms).price
            for terms in (option(), product | {"right": "call"}, option("lookback", monitoring=product["exercise"]))
        )
        assert lowest.value + lowest.error + own.error < own.value < highest.value - highest.error - own.error
        assert_second_opinion_agrees(each, product, greeks)
    elif each.product in EXERCISED_EARLY:
        assert_calls_are_exercised_at_the_right_time(each, product)
        assert_a_put_earns_its_premium(each, product)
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
        assert_second_opinion_agrees(each, product, greeks)


@pytest.mark.parametrize("each", UNDER_SURFACE, ids=lambda each: each.variant)
def test_on_a_flat_surface_every_product_is_as_under_black_scholes(each):
    product, greeks = VARIANTS[each.variant].model_dump(exclude_none=True), ["delta", "rho", "theta", "implied_vega"]
    smile = {"time": 0.5, "strikes": [100.0], "volatilities": [TYPICAL["black_scholes"]["sigma"]]}
    accuracy = {} if each.auto in DETERMINISTIC else {"paths": 20_000}
    ours = price(LOCAL, product, greeks, market=MARKET | {"surface": {"expiries": [smile]}}, **accuracy)
    assert ours.method.type == each.auto
    assert_agree(ours, price("black_scholes", product, greeks), 0.1, floors("black_scholes", 0.25, ours.price.value))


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
