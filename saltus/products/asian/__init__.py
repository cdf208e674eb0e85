"""Asian options, on an arithmetic or a geometric average."""

from saltus.contracts.products import Asian
from saltus.products.asian.resolve import resolve_asian
from saltus.products.product import Product
from saltus.products.schedules import is_listed

PRODUCTS = (
    Product(
        "asian",
        resolve_asian,
        examples={
            "asian": Asian(right="call", strike=100.0, maturity=1.0, fixings=3),
            "geometric asian": Asian(right="call", strike=100.0, maturity=1.0, fixings=3, average="geometric"),
            "continuous asian": Asian(right="call", strike=100.0, maturity=1.0, fixings="continuous"),
            "continuous geometric asian": Asian(
                right="call", strike=100.0, maturity=1.0, fixings="continuous", average="geometric"
            ),
        },
        schedule_field="fixings",
        needs_start_date=lambda terms: not is_listed(terms.fixings),
    ),
)
