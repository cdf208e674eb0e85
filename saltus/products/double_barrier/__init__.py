"""Barrier and touch options on two levels. They are the single barrier's claim, with one level on each side."""

from saltus.claims.trade import Trade
from saltus.contracts.products import DoubleBarrier, DoubleTouch, TwoLevels
from saltus.market import Market
from saltus.products.barrier.claim import Level
from saltus.products.barrier.resolve import option_on_levels, touch_on_levels
from saltus.products.product import Product
from saltus.products.schedules import Life, is_listed


def _levels(terms: TwoLevels) -> tuple[Level, Level]:
    return Level(terms.lower, side=-1.0), Level(terms.upper, side=1.0)


def _resolve_barrier(terms: DoubleBarrier, life: Life, market: Market) -> Trade:
    return option_on_levels(terms, _levels(terms), life, market)


def _resolve_touch(terms: DoubleTouch, life: Life, market: Market) -> Trade:
    return touch_on_levels(terms, _levels(terms), life, market)


_KNOCK_OUT = DoubleBarrier(right="call", strike=100.0, maturity=1.0, lower=80.0, upper=125.0, knock="out", monitoring=3)
_ONE_TOUCH = DoubleTouch(maturity=1.0, lower=80.0, upper=125.0, monitoring=3)

PRODUCTS = (
    Product(
        "double_barrier",
        _resolve_barrier,
        examples={"double_barrier": _KNOCK_OUT},
        price_fields=("strike", "lower", "upper", "rebate"),
        schedule_fields=("monitoring",),
        needs_start_date=lambda terms: not is_listed(terms.monitoring),
    ),
    Product(
        "double_touch",
        _resolve_touch,
        examples={
            "double_touch": _ONE_TOUCH,
            "continuous double_touch": _ONE_TOUCH.model_copy(update={"monitoring": "continuous"}),
        },
        price_fields=("lower", "upper"),
        is_per_share=lambda terms: False,
        schedule_fields=("monitoring",),
        needs_start_date=lambda terms: not is_listed(terms.monitoring),
    ),
)
