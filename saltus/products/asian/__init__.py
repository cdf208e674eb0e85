"""Options on an arithmetic or a geometric average, and options whose strike is one."""

from saltus.contracts.baskets import Basket
from saltus.contracts.products import Asian, Averaged, AverageStrike
from saltus.products.asian.resolve import resolve_asian, resolve_average_strike
from saltus.products.product import Product, needs_positive_level
from saltus.products.schedules import is_listed


def _why_not_on_level(terms: Averaged, basket: Basket) -> tuple[str, str] | None:
    return needs_positive_level(terms, basket) if terms.average == "geometric" else None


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
        schedule_fields=("fixings",),
        price_fields=("strike", "past_fixings", "running_average"),
        fields_as_of_today=("running_average",),
        why_not_on_level=_why_not_on_level,
        needs_start_date=lambda terms: not is_listed(terms.fixings),
    ),
    Product(
        "average_strike",
        resolve_average_strike,
        examples={
            "average_strike": AverageStrike(right="call", maturity=1.0, fixings=3),
            "geometric average_strike": AverageStrike(right="call", maturity=1.0, fixings=3, average="geometric"),
        },
        schedule_fields=("fixings",),
        price_fields=("past_fixings",),
        why_not_on_level=_why_not_on_level,
        needs_start_date=lambda terms: not is_listed(terms.fixings),
    ),
)
