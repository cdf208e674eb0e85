"""What import-linter cannot see."""

import re
import subprocess
import sys
from pathlib import Path

from saltus.methods.simulation.entries import EXACT_MODELS
from saltus.methods.simulation.samplers import _EXACT_BY_MODEL
from saltus.products import PRODUCTS

ROOT = Path(__file__).parents[2]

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


def test_nothing_outside_the_products_asks_which_product_it_has():
    classes = "|".join(type(product.typical).__name__ for product in PRODUCTS.values())
    asks = re.compile(rf"(product|terms)\.type (==|!=|in|not in) |isinstance\(.*\b({classes})\b")
    sources = [path for package in ("saltus", "app", "workers") for path in (ROOT / package).rglob("*.py")]
    assert [path for path in sources if "products" not in path.parts and asks.search(path.read_text())] == []


def test_the_models_that_exact_accepts_are_those_with_a_sampler():
    assert set(EXACT_MODELS) == set(_EXACT_BY_MODEL)
