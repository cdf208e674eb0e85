"""The plan for many products under one model. A product that cannot be priced fails alone, in the run."""

from typing import NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.prices import PricesRequest
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Notice
from saltus.market.world import World
from saltus.planning.price import Question, plan_trade, products_of, world_of


class PricesPlan(NamedTuple):
    products: list[AnyProduct]
    world: World
    question: Question
    warnings: list[Notice]


def plan_prices(request: PricesRequest) -> PricesPlan:
    """Returns the plan for a request, or refuses what is wrong whatever the product."""
    world = world_of(request)
    question = Question.of(request)
    plan_trade(Trade(payment_time=0.0), world, question)
    products, warnings = products_of(request, world)
    return PricesPlan(products, world, question, warnings)
