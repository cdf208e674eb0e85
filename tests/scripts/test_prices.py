"""Scripts on the grids and on paths, against each other and against the built-in products."""

from dataclasses import replace

import numpy as np
import pytest

import saltus
from saltus.claims.program_payoff import ProgramPayoff
from saltus.laws.cache import TableStore
from saltus.methods.simulation.run.samples import Samples, with_bands
from saltus.planning.capabilities import VARIANTS
from saltus.planning.request import plan_price
from saltus.products import BUILT_IN
from tests.scripts.random_scripts import Writer
from tests.trades import (
    ESCROWED,
    MARKET,
    NOTE,
    TYPICAL,
    assert_agree,
    assert_covers,
    barrier,
    codes,
    on_clock,
    option,
    outputs,
    price,
    refused_field,
    request,
    script,
)

GREEKS = ["delta", "gamma", "implied_vega", "theta", "rho"]
ASIAN = script((12, "total += price / count"), ("maturity", "pay(max(total - 100, 0))"), state={"total": 0}, amount=100)
KNOCK_OUT = script((6, "if price >= 120: end()"), ("maturity", "pay(max(price - 100, 0))"), amount=100)
BERMUDAN = script((6, "holder_may_end(max(100 - price, 0))"), amount=100)


def example(name, **terms):
    fields = BUILT_IN[name].example.model_dump(exclude_defaults=True)
    return fields | {"type": "script", "terms": fields["terms"] | terms}


PHOENIX = example("phoenix", coupon_barrier=0.85, knock_in=0.7, memory=1) | {
    "amount": 1.0,
    "schedules": {"observations": 4, "knock_in_monitoring": 12},
}


def assert_within_bars(result, truth):
    for name, estimate in outputs(result).items():
        known = outputs(truth)[name]
        assert abs(estimate.value - known.value) <= 4 * estimate.std_error + estimate.bias + known.bias + 1e-9, name


@pytest.mark.parametrize("model", ["nig", on_clock("kou"), "heston"])
@pytest.mark.parametrize(
    ("written", "built_in"),
    [(KNOCK_OUT, barrier()), (PHOENIX, NOTE), (BERMUDAN, option("bermudan", "put", exercise=6))],
    ids=["barrier", "autocallable", "bermudan"],
)
def test_a_script_with_a_few_states_takes_a_grid_and_equals_the_built_in_product(model, written, built_in):
    ours, theirs = (price(model, each, GREEKS, market=ESCROWED) for each in (written, built_in))
    assert (ours.paths, codes(ours)) == (0, [])
    assert_agree(ours, theirs, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["variance_gamma", "bates", "cgmy", "watanabe", "levy_ou"])
def test_a_script_is_simulated_under_every_kind_of_model(model):
    ours = price(model, ASIAN, ["delta", "rho"], market=ESCROWED, tolerance=0.04)
    assert_agree(ours, price(model, option("asian", fixings=12), ["delta", "rho"], market=ESCROWED, seed=1), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_each_template_has_usable_greeks_by_default_and_its_paths_agree(name):
    found = price("black_scholes", example(name), GREEKS)
    assert codes(found) == []
    assert found.template.model_dump() == {"name": name, "version": 1}
    assert all(f"\n{each}: " in BUILT_IN[name].template.description for each in BUILT_IN[name].template.terms)
    other = price("black_scholes", example(name), GREEKS, "exact", paths=60_000, seed=1)
    assert_agree(other, found, 100)
    assert other.price.error < 1e-3 * example(name)["amount"]


def test_the_gamma_of_a_script_that_no_grid_holds_is_usable_under_jumps():
    found = price("merton", example("target_redemption"), ["gamma"])
    assert (codes(found), found.greeks["gamma"].estimator) == ([], "likelihood_ratio")


@pytest.mark.parametrize("seed", range(10))
def test_the_paths_and_the_grids_agree_on_a_random_script(seed):
    terms, model = Writer(seed, discrete=True).script()[1], ["black_scholes", "kou", "nig", "heston", "cgmy"][seed % 5]
    truth = price(model, terms, GREEKS, market=ESCROWED)
    simulated = price(model, terms, GREEKS, "monte_carlo", ESCROWED, paths=40_000)
    assert not truth.paths
    assert simulated.price.std_error < 0.3
    assert_within_bars(simulated, truth)


@pytest.mark.parametrize(
    ("text", "estimator"),
    [
        ("if price > 105: days += 1\nif days == 2: pay(1)", "blended"),
        ("if price > 105: days += 0.3\nif days >= 0.6: pay(1)", "blended"),
        ("if max(price - 105, 0) > 0: pay(1)", "blended"),
        ("days = max(days, price)\nif price >= days: pay(n)", "finite_difference"),
        ("pay(sqrt(price - 105) + 1 if price > 105 else 0)", "finite_difference"),
    ],
    ids=["a counter", "a sum of coupons", "a floor", "a new high", "a root"],
)
def test_a_condition_is_blended_only_where_that_is_right(text, estimator):
    terms, greeks = script((4, text), state={"days": 0}), ["delta", "implied_vega"]
    found = price("black_scholes", terms, greeks, "exact", paths=300_000)
    scored = price(
        "black_scholes", terms, greeks, {"type": "exact", "estimator": "likelihood_ratio"}, seed=1, paths=10**6
    )
    assert found.greeks["implied_vega"].estimator == estimator
    assert_agree(found, scored, 0.05, {"delta": 1e-3, "implied_vega": 0.1})


@pytest.mark.parametrize(
    ("events", "order"),
    [
        ([("maturity", "if price > 115: pay(1)")], 2),
        ([(252, "if price < 85: days = 1"), ("maturity", "pay(days)")], 2),
        ([(252, "if price < 85: end()"), ("maturity", "pay(1)")], 2),
        ([(252, "if price < 85: days += 1"), ("maturity", "pay(min(days, 1))")], 1),
    ],
    ids=["digital", "daily knock-in", "daily knock-out", "daily counter"],
)
def test_the_order_of_the_bias_of_blending(events, order):
    """A level that is watched every day keeps the second order, unless it feeds a count. Error bars allow for the first."""
    asked = request("black_scholes", script(*events, state={"days": 0}), ["delta"], "exact", paths=10)
    plan = with_bands(plan_price(saltus.PriceRequest.parse(asked)), TableStore())
    samples = Samples(plan, TableStore())
    payoffs = [replace(samples.payoff, bands=plan.bands.scaled(width)) for width in (4, 8, 16)]
    blocks = (samples.draw_paths(samples.stream(block)).log_prices for block in range(60_000 // samples.lanes))
    narrow, wide, widest = np.mean([[each.value(block).mean() for each in payoffs] for block in blocks], axis=0)
    assert np.log2((widest - wide) / (wide - narrow)) == pytest.approx(order, abs=0.45)


@pytest.mark.parametrize("model", ["black_scholes", "heston"])
@pytest.mark.parametrize("terms", [BERMUDAN, example("issuer_callable")], ids=["holder", "issuer"])
def test_a_policy_loses_no_more_than_its_bias(model, terms):
    truth, found = (
        price(model, terms, ["delta", "rho"]),
        price(model, terms, ["delta", "rho"], "monte_carlo", paths=10**5),
    )
    assert_within_bars(found, truth)
    assert 0 < found.price.bias < 0.05


def test_a_policy_reads_a_state_that_follows_the_price():
    """With the mean in its policy, an Asian that may be exercised early is worth well over the European."""
    events = ((12, "total += price\nholder_may_end(max(total / (n + 1) - 100, 0))"),)
    found = price("black_scholes", script(*events, state={"total": 0}, amount=100), tolerance=0.03)
    european, highest = price("black_scholes", option("asian", fixings=12)), price("black_scholes", option())
    assert european.price.value + 0.4 < found.price.value < highest.price.value
    assert found.converged


def test_a_built_in_bermudan_is_simulated_by_its_program():
    put = option("bermudan", "put", exercise=6)
    assert_covers(price("kou", put, method="monte_carlo", tolerance=0.03).price, price("kou", put).price.value, 0.03)
    assert refused_field("kou", put | {"exercise": [0, 0.5]}, method="monte_carlo") == "method.type"


def test_sobol_points_and_controls_are_taken_where_they_pay():
    smooth, jumping = price("nig", ASIAN).method, price("kou", ASIAN).method
    assert (smooth.sequence, jumping.sequence, jumping.control_variate) == ("sobol", "pseudo", True)


def test_an_estimator_that_is_invalid_for_a_script_is_refused():
    for estimator in ("pathwise", "conditional"):
        assert (
            refused_field("nig", KNOCK_OUT, ["delta"], {"type": "exact", "estimator": estimator}) == "method.estimator"
        )


def test_a_script_that_grows_too_fast_for_the_models_tail_is_refused():
    heavy = TYPICAL["kou"] | {"eta_up": 3.5}
    assert refused_field(heavy, script(("maturity", "pay(price ** 4)"))) == "model"
    assert price(heavy, script(("maturity", "pay(min(price / 100, 2) ** 4)")), tolerance=0.01).converged


@pytest.mark.parametrize("variant", [name for name in VARIANTS if "continuous" not in name and "american" not in name])
def test_each_built_in_product_is_equal_to_its_program(variant):
    terms = VARIANTS[variant].model_dump(exclude_none=True)
    terms |= {"payment_date": 1.1} if "payment_date" in type(VARIANTS[variant]).model_fields else {}
    problem = plan_price(saltus.PriceRequest.parse(request("nig", terms, market=ESCROWED))).problem
    if problem.claim.is_empty or problem.claim.hints.is_scripted:
        assert terms["type"] in ("stock", "forward", "future", "cash", "script", "bermudan")
        return
    log_prices = np.log(100) + np.random.default_rng(0).normal(0, 0.15, (len(problem.claim.times), 500)).cumsum(0)
    by_program = ProgramPayoff.on_log_prices(problem.claim.program, problem.timeline, reads_price_map=True).value(
        log_prices
    )
    np.testing.assert_allclose(by_program, problem.claim.payoff(problem.timeline).value(log_prices), atol=1e-6)
    assert by_program.std() > 0


def test_a_templates_terms_are_checked():
    for terms, field in [({"cupon": 0.02}, "cupon"), ({"knock_in": 65}, "knock_in"), ({"coupon": [0.1] * 5}, "coupon")]:
        assert refused_field("nig", example("phoenix", **terms)) == f"product.terms.{field}"
    assert refused_field("nig", example("phoenix") | {"terms": {}}) == "product.terms.initial"
    assert refused_field("nig", example("phoenix") | {"schedules": {}}) == "product.schedules.observations"
    assert refused_field("nig", example("phoenix") | {"template": "pheonix"}, market=MARKET) == "product.template"
