"""The plan for one trade. A single price and every valuation of a risk run are planned here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from saltus.claims.trade import Trade
from saltus.contracts.buckets import Buckets
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.prices import PricesRequest
from saltus.contracts.products import AnyProduct
from saltus.contracts.requests import Accuracy, PriceRequest
from saltus.contracts.risk import RiskRequest
from saltus.market.world import World
from saltus.methods.core.method import Plan
from saltus.methods.core.problem import PRICE, Goal, PathRule, Problem
from saltus.planning.basket_greeks import plan_basket_greeks
from saltus.planning.choice import plan_problem
from saltus.planning.floor import with_floor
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
    buckets: Buckets | None = None
    paths: PathRule = PathRule.AS_NEEDED

    @classmethod
    def of(cls, request: PriceRequest | PricesRequest | RiskRequest) -> "Question":
        return cls(request.greeks, request.accuracy, request.seed, request.method, request.buckets)

    def without_buckets(self) -> "Question":
        if not self.buckets:
            return self
        kept = {name: each for name, each in self.accuracy.greek_tolerances.items() if name not in self.buckets.of}
        return self._replace(buckets=None, accuracy=self.accuracy.model_copy(update={"greek_tolerances": kept}))

    def price_alone(self) -> "Question":
        """Returns the same question with no Greeks and no buckets."""
        if not (self.greeks or self.buckets):
            return self
        return self._replace(
            greeks=(), buckets=None, accuracy=self.accuracy.model_copy(update={"greek_tolerances": {}})
        )


def plan_product(terms: AnyProduct, world: World, question: Question) -> Plan:
    """Returns the plan for a product's price result, or refuses it."""
    trade = resolve(terms, world)
    plan = plan_trade(trade, world, question)
    return replace(plan, european=trade.european)


def as_valued(trade: Trade, world: World) -> tuple[Trade, World]:
    """Returns a trade and its world as methods take them: with the price's floor at 0, and the trade's funding."""
    is_funded = trade.funding_spread == world.funding_spread
    return with_floor(trade, world), world if is_funded else replace(world, funding_spread=trade.funding_spread)


def plan_trade(trade: Trade, world: World, question: Question) -> Plan:
    """Returns the plan for a trade that was resolved in this world, or refuses the question."""
    accuracy, (trade, world) = question.accuracy, as_valued(trade, world)
    planner = plan_basket_greeks if world.dependence else plan_greeks
    greeks, reported, tolerances = planner(question.greeks, question.buckets, accuracy, trade, world)
    notional = trade.notional or (1.0 if world.dependence else world.only.market.spot)
    if accuracy.paths is None:
        tolerances[PRICE] = accuracy.tolerance or BASIS_POINT * notional
    seeks_usable = isinstance(question.method, Auto) and accuracy.paths is None and not accuracy.greek_tolerances
    goal = Goal(tolerances, accuracy.paths, accuracy.max_seconds, question.seed, notional, seeks_usable, question.paths)
    problem = Problem(trade.claim, trade.payment_time, trade.maturity, world, greeks, goal)
    plan = plan_problem(problem, question.method, trade.schedule_field)
    cash_flows, warnings = trade.cash_flows + plan.cash_flows, trade.warnings + plan.warnings
    return replace(
        plan,
        cash_flows=cash_flows,
        warnings=warnings,
        reported=reported,
        rights_today=trade.rights_today + plan.rights_today,
        template=trade.template,
        bucket_kinds=tuple(question.buckets.of if question.buckets else ()),
    )
