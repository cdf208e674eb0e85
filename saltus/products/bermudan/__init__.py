"""Bermudan options, and the American as their limit."""

from saltus.contracts.products import Bermudan
from saltus.products.bermudan.resolve import resolve_bermudan
from saltus.products.product import Product

PRODUCTS = (
    Product(
        "bermudan",
        resolve_bermudan,
        examples={
            "bermudan": Bermudan(right="put", strike=100.0, maturity=1.0, exercise=3),
            "american": Bermudan(right="put", strike=100.0, maturity=1.0, exercise="continuous"),
        },
        schedule_field="exercise",
        needs_start_date=lambda terms: isinstance(terms.exercise, int),  # a count is spread from the start
    ),
)
