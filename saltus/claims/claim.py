"""A claim on future prices: what it offers the methods, and what they may know of it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from saltus.claims.events import Corridor, Events
from saltus.claims.linear import Linear
from saltus.claims.payoff import BridgedPayoff, PathPayoff
from saltus.claims.running import Extreme, Running, SquaredReturns
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array, Number

if TYPE_CHECKING:
    from saltus.claims.log_linear import LogLinearClaim, OptionSum


class SpotTie(NamedTuple):
    """How far a claim's terms follow the spot, as a new lookback's starting extreme does.

    Methods hold the terms still when they move the spot. Where the terms follow it, the price plus `cash` is in
    proportion to the spot instead, so that delta follows from the price and gamma is 0.
    """

    share: float = 0.0
    """1 if the terms follow the spot, 0 if they are fixed, and ½ on a kink between the two."""
    cash: float = 0.0

    def apply(self, greek: Greek, held: Number, price: Number) -> Number:
        """Returns delta or gamma, from the price and from that Greek with the terms held still."""
        if greek.is_gamma:
            return (1 - self.share) * held
        return (1 - self.share) * held + self.share * greek.forward_slope * (price + self.cash)


class PayingRegion(NamedTuple):
    """A claim pays only if side·(Σ weights·log prices − log_level) > 0. Importance sampling aims there."""

    weights: Array
    log_level: float
    side: float
    on_the_way: bool = False
    """Whether it is enough to get there before the last date, so that a paying path may fall back."""


def on_last_date(dates: int) -> Array:
    """Returns weights for this many dates, which pick out the last."""
    return np.eye(1, dates, dates - 1).ravel()


def equal_weights(dates: int) -> Array:
    """Returns weights for this many dates, which give their mean."""
    return np.full(dates, 1 / dates)


@dataclass(frozen=True, eq=False)
class Claim:
    """A payoff that depends on future prices.

    A claim offers nothing until it says so, and every default here is the cautious one. A subclass that gives only
    `has_path_payoff` and `payoff` is simulated under every model, with every Greek.
    """

    times: Array
    """The future dates on which it reads the price, in years."""
    continuously_monitored: bool = field(default=False, kw_only=True)
    """Whether it reads the price all the time, up to its one date."""

    @property
    def is_empty(self) -> bool:
        return len(self.times) == 0

    # What it offers.

    @property
    def log_linear(self) -> "LogLinearClaim | None":
        """The claim as an option on a weighted sum of log prices, which has a transform."""
        return None

    @property
    def events(self) -> Events | None:
        """The claim as a few states, and what moves it between them on each date."""
        return None

    @property
    def running(self) -> Running | None:
        """The claim as an option on a running sum or extreme of the prices."""
        return None

    @property
    def extreme(self) -> Extreme | None:
        """Under continuous monitoring, the claim as an option on the path's maximum or minimum."""
        return None

    @property
    def corridor(self) -> Corridor | None:
        """Under continuous monitoring, the claim as one payout if the price stays between levels, and one if not."""
        return None

    @property
    def american(self) -> StrikePayoff | None:
        """The call or the put, if the claim is the right to exercise one at any time."""
        return None

    @property
    def option_sum(self) -> "OptionSum | None":
        """The claim as cash and several log-linear options."""
        return None

    @property
    def squared_returns(self) -> SquaredReturns | None:
        """The claim as cash and a multiple of the sum of its squared log returns, which follows from cumulants."""
        return None

    @property
    def linear(self) -> Linear | None:
        """The claim as cash and forwards on the free price."""
        return None

    @property
    def has_transform(self) -> bool:
        """Whether it makes any of the three offers from which a model's cumulant gives the value."""
        return bool(self.log_linear or self.squared_returns or self.option_sum)

    @property
    def has_path_payoff(self) -> bool:
        """Whether `payoff` gives what it pays on a path."""
        return False

    def payoff(self, timeline: Timeline) -> PathPayoff:
        """Returns its kernels. Import them inside this method, so that planning does not load Numba."""
        raise NotImplementedError

    @property
    def is_lipschitz(self) -> bool:
        """Whether the payoff has no jump, and gives its `gradient`, as pathwise estimators need."""
        return False

    @property
    def is_integrable(self) -> bool:
        """Whether the payoff can `integrate` a Gaussian factor out, as the conditional estimator needs."""
        return False

    @property
    def extreme_side(self) -> float:
        """Under continuous monitoring, +1 if it depends only on the maximum and the end, −1 for the minimum, else 0.

        If it is not 0, `payoff` takes those two log prices in place of a path.
        """
        return 0.0

    @property
    def has_bridged_payoff(self) -> bool:
        """Under continuous monitoring, whether `bridged_payoff` gives what it pays on time steps."""
        return False

    def bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        """Returns its kernels for time steps. As in `payoff`, import them inside this method."""
        raise NotImplementedError

    @property
    def limit_order(self) -> int | None:
        """Under continuous monitoring, the p for which `on_steps` tends to it like 1/nᵖ, if there is one."""
        return None

    def on_steps(self, ends: Array) -> "Claim":
        """Returns a claim with a date for each of these steps, which tends to this one. Each ex-date ends a step."""
        raise NotImplementedError

    def under_cash_dividends(self, on_its_dates: bool) -> "Claim":
        """Returns the claim in a market with an escrow, which is not 0 `on_its_dates` if a dividend follows one.

        Methods follow the free price. A claim whose offers read `Timeline.escrows` returns itself. Any other is left
        with its payoff alone, on the whole price.
        """
        from saltus.claims.escrowed import EscrowedClaim

        return EscrowedClaim.of(self) if on_its_dates else self

    # What helps to value it, and to measure the errors.

    @property
    def is_never_negative(self) -> bool:
        """Whether it pays at least 0 on every path."""
        return False

    @property
    def pays_early(self) -> bool:
        """Whether the payoff holds cash that is paid before the payment time, and so reads the interest rate."""
        return False

    @property
    def reads_spot(self) -> bool:
        """Whether the payoff reads `Timeline.spot`, so that delta and gamma move its terms."""
        return False

    @property
    def growth(self) -> Array | None:
        """Loads g on the model's steps ΔX, such that it grows no faster than exp(Σ g·ΔX). None if it is bounded."""
        return np.ones(len(self.times))

    @property
    def cash_at_stake(self) -> float:
        """The cash by which the payoff jumps."""
        return 0.0

    @property
    def units_at_stake(self) -> float:
        """How many units of the underlying it is an option on."""
        return 1.0

    @property
    def spot_tie(self) -> SpotTie:
        return SpotTie()

    @property
    def is_cheap_to_integrate(self) -> bool:
        """Whether integrating the Gaussian factor out of the price saves more paths than it costs."""
        return self.is_integrable

    def log_distances(self, log_prices: Array) -> Array:
        """Returns how far one path is from each jump or kink of the payoff, in log price. The last axis is the dates'."""
        return np.full(len(self.times), np.inf)

    def paying_region(self) -> PayingRegion | None:
        """Returns where the path must go for it to pay, if that is to one side."""
        return None

    def controls(self, times: Array, spot: float) -> "list[Claim]":
        """Returns claims that are linear or have a transform, on the simulated dates `times`.

        They should move with this one. None of them may be this claim. Options are best taken as puts, which are bounded.
        """
        return [Forwards(times, on_last_date(len(times)))]

    def by_parity(self) -> "tuple[Claim, Linear] | None":
        """Returns the same payoff as a bounded claim plus a linear amount, if it is an option with such a split."""
        return None


@dataclass(frozen=True, eq=False)
class Forwards(Claim):
    """Pays Σ units[i]·F(times[i]), where F is the free price. It is every claim's simplest control."""

    units: Array

    has_path_payoff = True
    is_lipschitz = True
    is_integrable = True

    @property
    def linear(self) -> Linear:
        return Linear(0.0, self.times, self.units)

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.claims.forwards_payoff import ForwardsPayoff

        return ForwardsPayoff(self.units)


NO_CLAIM = Claim(np.empty(0))
"""The claim of a trade with no option left in it."""
