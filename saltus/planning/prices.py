"""The plan for many products under one model. A product that cannot be priced fails alone, in the run."""

from typing import NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.prices import PricesRequest
from saltus.contracts.products import AnyProduct
from saltus.market.world import World
from saltus.planning.price import Question, plan_trade, world_of


class PricesPlan(NamedTuple):
    products: list[AnyProduct]
    world: World
    question: Question


def plan_prices(request: PricesRequest) -> PricesPlan:
    """Returns the plan for a request, or refuses what is wrong whatever the product."""
    world = world_of(request)
    question = Question.of(request)
    plan_trade(Trade(payment_time=0.0), world, question)
    return PricesPlan(request.products, world, question)
