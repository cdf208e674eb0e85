"""Barrier and touch options on one level."""

from saltus.contracts.products import Barrier, Touch
from saltus.products.barrier.resolve import resolve_barrier, resolve_touch
from saltus.products.product import Product
from saltus.products.schedules import is_listed

_UP_AND_OUT = Barrier(
    right="call", strike=100.0, maturity=1.0, barrier=125.0, direction="up", knock="out", monitoring=3
)
_ONE_TOUCH = Touch(maturity=1.0, barrier=125.0, direction="up", monitoring=3)

PRODUCTS = (
    Product(
        "barrier",
        resolve_barrier,
        examples={
            "barrier": _UP_AND_OUT,
            "barrier with a rebate at the hit": _UP_AND_OUT.model_copy(update={"rebate": 3.0, "rebate_at": "hit"}),
            "continuous barrier": _UP_AND_OUT.model_copy(update={"monitoring": "continuous"}),
        },
        price_fields=("strike", "barrier", "rebate"),
        schedule_fields=("monitoring",),
        needs_start_date=lambda terms: not is_listed(terms.monitoring),
    ),
    Product(
        "touch",
        resolve_touch,
        examples={
            "touch": _ONE_TOUCH,
            "touch paid at the hit": _ONE_TOUCH.model_copy(update={"pays_at": "hit"}),
            "continuous touch": _ONE_TOUCH.model_copy(update={"monitoring": "continuous"}),
            "continuous touch paid at the hit": _ONE_TOUCH.model_copy(
                update={"monitoring": "continuous", "pays_at": "hit"}
            ),
        },
        price_fields=("barrier",),
        is_per_share=lambda terms: False,
        schedule_fields=("monitoring",),
        needs_start_date=lambda terms: not is_listed(terms.monitoring),
    ),
)
