"""The plan for many products on the same marks. A product that cannot be priced fails alone, in the run."""

from typing import NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.prices import PricesRequest
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import Notice
from saltus.planning.placing import Placing
from saltus.planning.price import Question, plan_trade
from saltus.products import basket_of


class PricesPlan(NamedTuple):
    products: list[AnyProduct]
    """As they are stated."""
    placing: Placing
    question: Question
    warnings: list[Notice]


def plan_prices(request: PricesRequest) -> PricesPlan:
    """Returns the plan for a request, or refuses what is wrong whatever the product."""
    placing, question, adjusted = Placing(request), Question.of(request), list[Notice]()
    if world := placing.plain_world:
        plan_trade(Trade(payment_time=0.0), world, question)
        plain = (terms for terms in request.products if world.only.market.shares.ratios and not basket_of(terms))
        adjusted = next((own for terms in plain if (own := placing.placed(terms).warnings)), [])
    return PricesPlan(request.products, placing, question, adjusted + placing.possible_splits())
