"""The plan for a price request as a whole."""

from dataclasses import replace

from saltus.contracts.requests import PriceRequest
from saltus.methods.core.method import Plan
from saltus.planning.cash_flows import CashFlowsPlan, plan_cash_flows
from saltus.planning.placing import Placed, Placing
from saltus.planning.price import Question, plan_product
from saltus.planning.solve import at_value, start_of_search
from saltus.products import resolve


def plan_request(request: PriceRequest) -> tuple[Placed, Plan, CashFlowsPlan | None]:
    """Returns a request's product in its world, the plan of its price, and that of any cash flows; or refuses it."""
    placing, question = Placing(request), Question.of(request)
    terms, world, adjusted = placed = placing.placed(request.product)
    plan, warnings = plan_product(terms, world, question), adjusted + placing.possible_splits()
    flows = plan_cash_flows(resolve(terms, world), world, question) if request.cash_flows else None
    return placed, replace(plan, warnings=plan.warnings + tuple(warnings)) if warnings else plan, flows


def plan_price(request: PriceRequest) -> Plan:
    """Returns the plan for a request's price, or refuses any part of the request. A term to solve for is at its start."""
    return plan_request(at_value(request, start_of_search(request)) if request.solve else request)[1]
