"""What import-linter cannot see."""

import re
from pathlib import Path

from saltus.methods.simulation.entries import EXACT_MODELS
from saltus.methods.simulation.samplers import _EXACT_BY_MODEL
from saltus.products import PRODUCTS

ROOT = Path(__file__).parents[2]


def test_nothing_outside_the_products_asks_which_product_it_has():
    classes = "|".join(type(product.typical).__name__ for product in PRODUCTS.values())
    asks = re.compile(rf"(product|terms)\.type (==|!=|in|not in) |isinstance\(.*\b({classes})\b")
    sources = [path for package in ("saltus", "app", "workers") for path in (ROOT / package).rglob("*.py")]
    assert [path for path in sources if "products" not in path.parts and asks.search(path.read_text())] == []


def test_the_models_that_exact_accepts_are_those_with_a_sampler():
    assert set(EXACT_MODELS) == set(_EXACT_BY_MODEL)
