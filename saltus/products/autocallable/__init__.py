"""Autocallable notes."""

from saltus.contracts.products import Autocallable
from saltus.products.autocallable.resolve import resolve_autocallable
from saltus.products.product import Product, needs_positive_level
from saltus.products.schedules import is_listed

_NOTE = Autocallable(
    maturity=1.0,
    amount=100.0,
    initial=100.0,
    observations=3,
    autocall=1.05,
    coupon=0.03,
    coupon_barrier=0.9,
    memory=True,
    knock_in=0.75,
)


def _needs_start_date(terms: Autocallable) -> bool:
    return not (is_listed(terms.observations) and is_listed(terms.knock_in_monitoring or []))


PRODUCTS = (
    Product(
        "autocallable",
        resolve_autocallable,
        examples={"autocallable": _NOTE},
        schedule_fields=("observations", "knock_in_monitoring"),
        price_fields=("initial",),
        is_per_share=lambda terms: False,
        fields_as_of_today=("missed_coupons",),
        needs_start_date=_needs_start_date,
        why_not_on_level=needs_positive_level,
    ),
)
