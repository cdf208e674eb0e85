"""The plan for a trade's expected cash flows."""

from dataclasses import replace
from typing import NamedTuple

from saltus.claims.events import Corridor, Payout
from saltus.claims.forms import American
from saltus.claims.level_claim import LevelClaim
from saltus.claims.script_claim import ScriptClaim
from saltus.claims.trade import Trade
from saltus.contracts.methods import MonteCarlo, Simulated
from saltus.errors import refusal
from saltus.market.world import World
from saltus.methods.core.method import Plan
from saltus.planning.price import Question, plan_trade
from saltus.programs.operations import Code


class CashFlowsPlan(NamedTuple):
    trade: Trade
    world: World
    simulation: Plan | None
    """That of the claim's program, unless the claim pays once and never ends early, so that its price says all."""


def _acts_early(trade: Trade) -> bool:
    """Returns whether a trade's claim can pay or end before its payment time, or refuses one that can at any time."""
    claim = (
        trade.claim.on_one_price
        if isinstance(trade.claim, LevelClaim) and trade.claim.continuously_monitored
        else trade.claim
    )
    if claim.continuously_monitored:
        corridor = claim.form(Corridor)
        if claim.form(American) or (corridor and corridor.outside == Payout()):
            cure = 'give it a schedule, such as {"every": "1D"}, or remove cash_flows'
            raise refusal("cash_flows", f"It can end at any moment, so it has no dates to list: {cure}")
        return False
    last = len(claim.times) - 1
    return not claim.is_empty and any(
        each.can_end or (each.has(Code.PAY) and each.dates[0] < last) for each in claim.program.routines
    )


def plan_cash_flows(trade: Trade, world: World, question: Question) -> CashFlowsPlan:
    """Returns the plan, or refuses a trade that has no dates to list."""
    if not _acts_early(trade):
        return CashFlowsPlan(trade, world, None)
    if world.dependence or world.only.market.has_surface:
        return CashFlowsPlan(
            trade, world, plan_trade(trade, world, question.price_alone()._replace(method=MonteCarlo()))
        )
    spot = world.only.market.spot
    claim = ScriptClaim(trade.claim.times, trade.claim.program, spot, trade.notional or spot)
    method = question.method if isinstance(question.method, Simulated) else MonteCarlo()
    asked = question.price_alone()._replace(method=method)
    return CashFlowsPlan(trade, world, plan_trade(replace(trade, claim=claim), world, asked))
