"""A price that drops by its dividends stops at 0. Where it may get there, its mean is above the forward."""

from dataclasses import replace

import numpy as np

from saltus.claims.level_claim import LinearClaim
from saltus.claims.linear import CashFlow, Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.claims.trade import Trade
from saltus.claims.unscaled import unscaled
from saltus.contracts.results import Notice
from saltus.market.world import World
from saltus.methods.grid.common.reach import tails
from saltus.models.levy_ou import LevyOu
from saltus.models.transform import TransformModel

_NEGLIGIBLE = 1e-7  # of the spot
_MOST_DEVIATION = 10  # up to this, the forward equation finds it
_NO_STRIKE = 1e-12  # likewise: a call struck here pays the price itself
_NOTHING_LEFT = Notice(
    code="dividends_exceed_spot",
    message="The cash dividends come to more than the spot, so the price is likely to drop to 0: check their amounts.",
)


def _most_unpaid(world: World, time: float) -> float:
    """Returns a bound on the mean of what the price cannot pay of the dividends up to a time."""
    market, model = world.only.market, world.only.model
    if not isinstance(model, TransformModel):  # a surface's volatilities are on the forward, which so stands
        return 0.0
    modelled = float(np.exp(market.log_forward(time)))
    taken = modelled - float(market.forwards(np.array([time]))[0])
    if isinstance(model, LevyOu):  # a fall reverts, but the share that a dividend takes of a fallen price does not
        return taken
    return taken * tails(model, float(market.clock.at(time)))[0].chance(np.log(modelled / taken))


def _is_too_wide(world: World, time: float) -> bool:
    """Returns whether the price's mean lies in paths too rare to be drawn."""
    return world.only.model.deviation(float(world.only.market.clock.at(time))) > _MOST_DEVIATION


def with_floor(trade: Trade, world: World) -> Trade:
    """Returns the trade with a claim in place of a cash flow whose forwards miss its value by more than a trifle."""
    if world.dependence or not (market := world.only.market.until(trade.maturity)).drops_by(trade.maturity):
        return trade
    flows, claim = [], trade.claim
    for flow in trade.cash_flows:
        cash, times, units = flow.amount.cash, flow.amount.times, flow.amount.units
        unpaid = _most_unpaid(world, float(times[-1])) if units.any() and market.drops_by(times[-1]) else 0.0
        if unpaid < _NEGLIGIBLE * market.spot or not claim.is_empty or _is_too_wide(world, float(times[-1])):
            flows.append(replace(flow, error=unpaid * float(np.abs(units).sum())))
            continue
        strike = _NO_STRIKE * market.spot
        call = LogLinearClaim.european(times[-1], StrikePayoff(-units[-1] * strike, units[-1], strike, 1.0))
        claim = unscaled(call if len(times) == 1 else LinearClaim(times, Linear(0.0, times, units)), market)
        flows, trade = [*flows, CashFlow(flow.time, Linear(cash))], replace(trade, payment_time=flow.time)
    has_nothing_left = not claim.is_empty and market.forwards(claim.times[-1:])[0] <= 0
    return replace(
        trade, claim=claim, cash_flows=tuple(flows), warnings=trade.warnings + (_NOTHING_LEFT,) * bool(has_nothing_left)
    )
