"""The plan for one trade. A single price and every valuation of a risk run are planned here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.products import AnyProduct
from saltus.contracts.requests import Accuracy, OnOneUnderlying, PriceRequest
from saltus.errors import refusal
from saltus.market.named_greeks import Directions
from saltus.market.world import World
from saltus.methods.core.method import Plan
from saltus.methods.core.problem import PRICE, Goal, Problem
from saltus.planning.choice import plan_problem
from saltus.planning.greeks import plan_greeks
from saltus.products import resolve

BASIS_POINT = 1e-4
"""The default tolerance, as a share of the spot or of the trade's notional."""


class Question(NamedTuple):
    """What is asked about a trade, as a request states it."""

    greeks: Sequence[str]
    accuracy: Accuracy
    seed: int
    method: AnyMethod


def world_of(request: OnOneUnderlying) -> World:
    """Returns a request's market and model, or refuses them."""
    if request.market is None or request.model is None:
        raise refusal("underlyings", "Only the service stores marks: give the market and the model")
    return World.of_one(request.market, request.model)


def plan_price(request: PriceRequest) -> Plan:
    """Returns the plan for a request, or refuses it."""
    question = Question(request.greeks, request.accuracy, request.seed, request.method)
    return plan_product(request.product, world_of(request), question)


def plan_product(terms: AnyProduct, world: World, question: Question) -> Plan:
    """Returns the plan for a product's price result, or refuses it."""
    trade = resolve(terms, world)
    plan = plan_trade(trade, world, question)
    return replace(plan, european=trade.european)


def plan_trade(trade: Trade, world: World, question: Question) -> Plan:
    """Returns the plan for a trade that was resolved in this world, or refuses the question."""
    market = world.only.market.until(trade.maturity)
    directions = Directions(
        market, world.only.model, world.discounting, None if trade.claim.is_empty else trade.maturity
    )
    accuracy = question.accuracy
    greeks, reported, tolerances = plan_greeks(question.greeks, accuracy, directions)
    notional = trade.notional or market.spot
    if accuracy.paths is None:
        tolerances[PRICE] = accuracy.tolerance or BASIS_POINT * notional
    seeks_usable = isinstance(question.method, Auto) and accuracy.paths is None and not accuracy.greek_tolerances
    goal = Goal(tolerances, accuracy.paths, accuracy.max_seconds, question.seed, notional, seeks_usable)
    problem = Problem(trade.claim, trade.payment_time, trade.maturity, world, greeks, goal)
    plan = plan_problem(problem, question.method, trade.schedule_field)
    cash_flows, warnings = trade.cash_flows + plan.cash_flows, trade.warnings + plan.warnings
    return replace(plan, cash_flows=cash_flows, warnings=warnings, reported=reported)
