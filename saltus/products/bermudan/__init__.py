"""Bermudan and American options."""

from saltus.contracts.products import American, Bermudan
from saltus.contracts.schedules import Every
from saltus.products.bermudan.resolve import american_exercised, bermudan_exercised, resolve_american, resolve_bermudan
from saltus.products.product import Product

PRODUCTS = (
    Product(
        "bermudan",
        resolve_bermudan,
        examples={
            "bermudan": Bermudan(right="put", strike=100.0, maturity=1.0, exercise=3),
            "american": Bermudan(right="put", strike=100.0, maturity=1.0, exercise="continuous"),
        },
        schedule_fields=("exercise",),
        needs_start_date=lambda terms: isinstance(terms.exercise, int | Every),  # these run from the start
        price_fields=("strike",),
        ended_early=bermudan_exercised,
    ),
    Product(
        "american",
        resolve_american,
        examples={"american by name": American(right="put", strike=100.0, maturity=1.0)},
        price_fields=("strike",),
        ended_early=american_exercised,
    ),
)
