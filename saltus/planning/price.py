"""The plan for one trade. A single price and every valuation of a risk run are planned here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.methods import AnyMethod
from saltus.contracts.requests import Accuracy, PriceRequest
from saltus.errors import refusal
from saltus.market import Market
from saltus.market.greeks import EVERY_PARAMETER, Greek, greeks_named, spelt_out
from saltus.methods.method import Plan
from saltus.methods.problem import PRICE, Goal, Problem, World
from saltus.models import model_of
from saltus.models.base import Model
from saltus.planning.choice import plan_problem
from saltus.products import resolve

BASIS_POINT = 1e-4
"""The default tolerance, as a share of the spot or of the trade's notional."""


class Question(NamedTuple):
    """What is asked about a trade, as a request states it."""

    greeks: Sequence[str]
    accuracy: Accuracy
    seed: int
    method: AnyMethod


def plan_price(request: PriceRequest) -> Plan:
    """Returns the plan for a request, or refuses it."""
    world = World(Market(request.market), model_of(request.model))
    trade = resolve(request.product, world.market)
    plan = plan_trade(trade, world, Question(request.greeks, request.accuracy, request.seed, request.method))
    return replace(plan, european=trade.european)


def plan_trade(trade: Trade, world: World, question: Question) -> Plan:
    """Returns the plan for a trade that was resolved in this world's market, or refuses the question."""
    market, model = world
    accuracy = question.accuracy
    greeks = greeks_named(question.greeks, model, market)
    tolerances = _greek_tolerances(accuracy, greeks, model)
    if accuracy.paths is None:
        tolerances[PRICE] = accuracy.tolerance or BASIS_POINT * (trade.notional or market.spot)
    goal = Goal(tolerances, accuracy.paths, accuracy.max_seconds, question.seed)
    problem = Problem(trade.claim, trade.payment_time, market, model, greeks, goal)
    plan = plan_problem(problem, question.method, trade.schedule_field)
    if not (trade.cash_flows or trade.warnings):
        return plan
    return replace(plan, cash_flows=trade.cash_flows + plan.cash_flows, warnings=trade.warnings + plan.warnings)


def _greek_tolerances(accuracy: Accuracy, greeks: Sequence[Greek], model: Model[Any]) -> dict[str, float]:
    asked = [greek.name for greek in greeks]
    tolerances = {}
    # `model.*` goes first, so that a tolerance for one parameter overrides it.
    for key in sorted(accuracy.greek_tolerances, key=lambda key: key != EVERY_PARAMETER):
        for name in spelt_out([key], model):
            if name not in asked:
                raise refusal("accuracy.greek_tolerances", f"{name!r} is not among the greeks: add it, or drop it here")
            tolerances[name] = accuracy.greek_tolerances[key]
    return tolerances
