"""The plan for a price request as a whole."""

from dataclasses import replace

from saltus.contracts.requests import PriceRequest
from saltus.methods.core.method import Plan
from saltus.planning.cash_flows import plan_cash_flows
from saltus.planning.price import Question, plan_product, products_of, world_of
from saltus.planning.solve import at_value, start_of_search
from saltus.products import resolve


def plan_price(request: PriceRequest) -> Plan:
    """Returns the plan for a request's price, or refuses any part of the request. A term to solve for is at its start."""
    if request.solve:
        request = at_value(request, start_of_search(request))
    world, question = world_of(request), Question.of(request)
    (terms,), warnings = products_of(request, world)
    plan = plan_product(terms, world, question)
    if request.cash_flows:
        plan_cash_flows(resolve(terms, world), world, question)
    return replace(plan, warnings=plan.warnings + tuple(warnings)) if warnings else plan
