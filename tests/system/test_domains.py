"""Over each model's whole domain: no NaN, no hang, no price outside its no-arbitrage bounds, and no needless refusal."""

import math
import re
from typing import get_args

import numpy as np
import pytest

import saltus
from saltus.contracts.base import Contract
from saltus.contracts.models import Driver
from saltus.models import MODELS, model_of
from tests.trades import MARKET, barrier, option, request

CASES = 24
KINDS = ("european", "digital", "asian", "barrier", "continuous barrier", "american")

# What may be refused, and why. A European or a digital never is.
TOO_WIDE = r"deviation (?:over|under) (\d+)"
NOT_FOR_PATHS = f"{TOO_WIDE}|infinite variance"
REASONS = dict.fromkeys(("asian", "barrier", "continuous barrier"), NOT_FOR_PATHS) | {
    "american": f"{TOO_WIDE}|normal jumps before the maturity|jumps that raise the mean price"
}


def parameters(kind, random):
    """Each is typical, or at an edge of its range, or anywhere between on a log scale."""
    typical, found = MODELS[kind.model_fields["type"].default].typical, {}
    for name, schema in kind.model_json_schema()["properties"].items():
        value = getattr(typical, name)
        if isinstance(value, Contract):
            value = parameters(random.choice(get_args(Driver)), random)
        elif name not in ("type", "term_structure") and random.random() < 0.6:
            low = schema.get("minimum", schema.get("exclusiveMinimum", -1e3) + 1e-6)
            high = schema.get("maximum", schema.get("exclusiveMaximum", 1e3) - 1e-6)
            size = math.exp(random.uniform(math.log(max(low, 1e-4)), math.log(high)))
            value = type(value)(random.choice([low, high, size, size, size, -size if low < 0 else size]))
        found[name] = value
    return found


def cases(name, count=CASES, seed=0):
    random = np.random.default_rng([seed, *name.encode()])
    while count:
        time, strike = float(random.choice([1 / 365, 0.1, 1, 1, 30])), float(100 * random.lognormal(0, 0.3))
        terms = {"right": str(random.choice(["call", "put"])), "strike": strike, "maturity": time}
        products = (
            option(**terms),
            option("digital", **terms),
            option("asian", fixings=4, **terms),
            barrier(monitoring=4, **terms),
            barrier(str(random.choice(["up", "down"])), monitoring="continuous", **terms),
            option("american", **terms),
        )
        body = request(
            parameters(type(MODELS[name].typical), random), products[count % len(products)], ["delta"], max_seconds=0.3
        )
        try:
            yield saltus.PriceRequest.parse(body)
        except saltus.InvalidRequest:
            continue
        count -= 1


def kind_of(product):
    return "continuous barrier" if getattr(product, "monitoring", None) == "continuous" else product.type


def check_refusal(body, message):
    kind = kind_of(body.product)
    reason = re.search(REASONS[kind], message) if kind in REASONS else None
    assert reason, (message, body)
    if reason[1] and kind != "american":  # whose message gives other reasons along with it
        assert model_of(body.model).deviation(body.product.maturity) > float(reason[1]), body


def is_priced_usefully(body):
    """Checks the price or the refusal. Returns whether there is a price, with an error far inside its bounds."""
    product = body.product
    try:
        result = saltus.price(body)
    except saltus.InvalidRequest as error:
        check_refusal(body, str(error))
        return False
    asset, discount = (
        100 * math.exp(-MARKET["dividend_yield"] * product.maturity),
        math.exp(-MARKET["rate"] * product.maturity),
    )
    high = discount if product.type == "digital" else asset if product.right == "call" else product.strike * discount
    if product.type == "american":
        high = 100 if product.right == "call" else product.strike
    low = max((asset - product.strike * discount) * (1 if product.right == "call" else -1), 0) * (
        product.type in ("european", "american")
    )
    reach = 4 * result.price.std_error + result.price.bias + 1e-12 * high
    assert low - reach <= result.price.value <= high + reach, body
    assert math.isfinite(result.greeks["delta"].value)
    return reach < 0.05 * high


@pytest.mark.timeout(240)
@pytest.mark.parametrize("name", MODELS)
def test_the_whole_domain(name):
    served = {kind for kind in KINDS if (name, kind) != ("levy_ou", "american")}
    bodies = [body for body in cases(name) if kind_of(body.product) in served]
    priced = [kind_of(body.product) for body in bodies if is_priced_usefully(body)]
    assert set(priced) == served
    assert len(priced) >= 0.75 * len(bodies)
