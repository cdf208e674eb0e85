"""Lookback options, with a fixed or a floating strike."""

from saltus.contracts.products import Lookback
from saltus.products.lookback.resolve import resolve_lookback
from saltus.products.product import Product

_CALL = Lookback(right="call", strike=100.0, maturity=1.0, monitoring=3, running_extreme=105.0)

PRODUCTS = (
    Product(
        "lookback",
        resolve_lookback,
        examples={"lookback": _CALL, "continuous lookback": _CALL.model_copy(update={"monitoring": "continuous"})},
        schedule_fields=("monitoring",),
        price_fields=("strike", "running_extreme"),
        needs_start_date=lambda terms: True,  # the extreme runs from that day's close
    ),
)
