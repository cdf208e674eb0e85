"""Any claim on a basket's level. It is known by its program, so that no product needs code of its own for a basket."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Hints
from saltus.claims.linear import CashFlow, Linear
from saltus.claims.script_claim import ScriptClaim
from saltus.claims.trade import Trade
from saltus.contracts.baskets import Basket
from saltus.market.level import LevelMarket
from saltus.numerics.arrays import Array
from saltus.programs.interpreter import Right
from saltus.programs.operations import HOLDER, Program

_FEW_STEPS = np.array([0.5, 1.0])


@dataclass(frozen=True, eq=False)
class LevelClaim(Claim):
    """What a claim on one price pays, when it reads a basket's level in its place."""

    on_one_price: Claim
    basket: Basket
    """It names its members."""
    size: float
    """Of the level, as `LevelMarket` has it."""
    amount: float
    """The trade's notional."""

    def on_dates(self, ends: Array) -> Claim:
        return self.on_one_price.on_dates(ends)

    @property
    def order_in_steps(self) -> float:
        return self.on_one_price.order_in_steps

    @cached_property
    def dated(self) -> Claim:
        """The claim on its own dates or, if it is monitored continuously, on a few steps."""
        return self.on_dates(self.times[-1] * _FEW_STEPS if self.continuously_monitored else self.times)

    @cached_property
    def program(self) -> Program:
        return self.dated.program

    @cached_property
    def hints(self) -> Hints:
        of_program = ScriptClaim(self.dated.times, self.program, self.size, self.amount).hints
        if self.basket.can_be_negative:  # a product's own hints take logarithms of its strike
            return of_program._replace(growth=np.ones(1))
        own = self.on_one_price.hints
        return of_program._replace(growth=own.growth, is_never_negative=own.is_never_negative)


@dataclass(frozen=True, eq=False)
class LinearClaim(Claim):
    """A linear amount that has no closed form."""

    amount: Linear

    @cached_property
    def program(self) -> Program:
        return self.amount.program()


def on_level(trade: Trade, market: LevelMarket) -> Trade:
    """Returns a trade that was resolved on a basket's level, with all that reads the level in its claim."""
    claim, flows = trade.claim, list[CashFlow]()
    for flow in trade.cash_flows:
        if flow.amount.units.any():  # a level has no forward in closed form
            assert claim.is_empty
            claim, trade = LinearClaim(flow.amount.times, flow.amount), replace(trade, payment_time=flow.time)
        else:
            flows.append(CashFlow(flow.time, Linear(flow.amount.cash)))
    notional = abs(trade.notional or 0.0) or market.size
    if (option := claim.exercise_today) and option.pays(market.spot):
        deltas = tuple((name, option.units * delta) for name, delta in market.deltas.items())
        trade = replace(trade, rights_today=(Right(HOLDER, option.pays(market.spot), deltas),))
    if not claim.is_empty:
        is_continuous = claim.continuously_monitored
        claim = LevelClaim(
            claim.times, claim, market.basket, market.size, notional, continuously_monitored=is_continuous
        )
    return replace(trade, claim=claim, cash_flows=tuple(flows), notional=notional, european=None)
