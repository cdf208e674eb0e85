"""The claims of a cliquet and of a swap on the realised variance."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Hints, last_price_control
from saltus.claims.forms import SquaredReturns
from saltus.claims.log_linear import LogLinearClaim, OptionSum
from saltus.claims.payoff import PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.dividends import DividendBump, Drops
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.products.returns.sums import Bounds, CliquetTerms, SwapTerms
from saltus.programs.operations import Program

_NO_STRIKE = 1e-14  # a call on a ratio that is struck here pays the ratio itself
_MOST_CONTROLLED_PERIODS = 60  # beyond these, valuing the control takes longer than the paths that it saves

# What one path may pay, as a share of the amount, where the terms set no nearer bound.
_TYPICAL_RETURN = 0.2
_TYPICAL_VOLATILITY = 0.2


@dataclass(frozen=True, eq=False)
class _OnReturns(Claim):
    base: float | None
    """The close from which a return runs to the first date. None if the first date only starts the returns."""


@dataclass(frozen=True, eq=False)
class CliquetClaim(_OnReturns):
    """A cliquet with some returns still to come."""

    terms: CliquetTerms

    @cached_property
    def program(self) -> Program:
        return self.terms.program(self.times, self.base)

    def _calls_on_ratios(self, strike: float, units: float) -> list[LogLinearClaim]:
        """Returns so many calls on each period's last price over its first."""
        call = StrikePayoff(-units * strike, units, strike, side=1.0)
        pairs = np.column_stack([self.times[:-1], self.times[1:]])
        calls = [LogLinearClaim.on_mean(pair, np.array([-1.0, 1.0]), call) for pair in pairs]
        if self.base is not None:
            calls.append(LogLinearClaim(self.times[:1], call, np.ones(1), np.zeros(1), offset=-math.log(self.base)))
        return calls

    def forms(self) -> Iterable[object]:
        """With no global bound, each held return is its floor plus a call spread."""
        amount, each, total, so_far = self.terms
        if total != Bounds.of(None, None):
            return
        lower_strike = max(1 + each.floor, _NO_STRIKE)
        bought = self._calls_on_ratios(lower_strike, amount)
        sold = self._calls_on_ratios(1 + each.cap, -amount) if each.cap < math.inf else []
        yield OptionSum(amount * (so_far + len(bought) * (lower_strike - 1)), (*bought, *sold))

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the same cliquet with no global bound, unless that is this one, or its options are too many."""
        unbounded = self.terms._replace(total=Bounds.of(None, None))
        if unbounded == self.terms or len(times) > _MOST_CONTROLLED_PERIODS:
            return last_price_control(times, spot)
        return [replace(self, terms=unbounded)]

    @cached_property
    def hints(self) -> Hints:
        is_capped = min(self.terms.each.cap, self.terms.total.cap) < math.inf
        return Hints(
            growth=None if is_capped else np.ones(len(self.times)),
            is_lipschitz=True,
            cash_at_stake=self.terms.amount * _TYPICAL_RETURN,
            units_at_stake=0.0,
            controls=self._controls,
        )


@dataclass(frozen=True, eq=False)
class SwapClaim(_OnReturns):
    """A variance or volatility swap with some returns still to come."""

    terms: SwapTerms
    drops: Drops | None
    """What is taken off the price on each date but the last, before it starts the next return."""
    readjusted: Callable[[DividendBump], tuple[float | None, Drops | None]] | None = None
    """If it is adjusted for dividends, gives `base` and `drops` after one of those is bumped."""

    def _adjustments(self, bump: DividendBump | None) -> tuple[float | None, Drops | None]:
        return self.readjusted(bump) if bump and self.readjusted else (self.base, self.drops)

    @cached_property
    def program(self) -> Program:
        return self.terms.program(self.times, self.base, self.drops)

    def payoff(self, timeline: Timeline) -> PathPayoff:
        if not (timeline.dividend_bump and self.readjusted):
            return super().payoff(timeline)
        base, drops = self.readjusted(timeline.dividend_bump)
        return replace(self, base=base, drops=drops, readjusted=None).payoff(timeline)

    def _shifts(self, bump: DividendBump | None) -> Array:
        base, drops = self._adjustments(bump)
        first = math.log(self.base / base) if self.base and base else 0.0
        return np.append(first, -np.log(drops.kept) if drops else np.zeros(len(self.times) - 1))

    def forms(self) -> Iterable[object]:
        terms = self.terms
        if not terms.on_variance or terms.cap < math.inf or (self.drops and self.drops.cash.any()):
            return
        cash = terms.amount * (terms.so_far - terms.strike**2)
        yield SquaredReturns(cash, terms.amount * terms.weight, self.base, self._shifts)

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the uncapped variance swap that is adjusted for no cash, unless that is this one."""
        if self.form(SquaredReturns):
            return last_price_control(times, spot)
        drops = self.drops and self.drops._replace(cash=0 * self.drops.cash)
        return [replace(self, terms=self.terms._replace(on_variance=True, cap=math.inf), drops=drops, readjusted=None)]

    @cached_property
    def hints(self) -> Hints:
        return Hints(
            growth=None,  # a squared log return has every moment that matters
            is_lipschitz=True,
            reads_dividends=self.readjusted is not None,
            cash_at_stake=self.terms.amount * _TYPICAL_VOLATILITY ** (2 if self.terms.on_variance else 1),
            units_at_stake=0.0,
            controls=self._controls,
        )
