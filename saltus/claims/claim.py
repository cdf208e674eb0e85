"""A claim on future prices: its dates, its payoff, the forms in which it can be stated, and hints for valuing it."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from saltus.claims.linear import Linear
from saltus.claims.payoff import BridgedPayoff, PathPayoff
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array, Number
from saltus.programs.operations import Program

Form = TypeVar("Form")


class SpotTie(NamedTuple):
    """How far a claim's terms follow the spot, as a new lookback's starting extreme does.

    Methods hold the terms still when they bump the spot. Where the terms follow it, and prices scale with the spot,
    the price plus `cash` is in proportion to the spot instead, so that delta follows from the price and gamma is 0.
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


def last_price_control(times: Array, spot: float) -> "list[Claim]":
    """Returns the control that suits any claim: a forward on the last of these dates."""
    return [Forwards(times, on_last_date(len(times)))]


class Hints(NamedTuple):
    """What helps a method to value a claim and to measure its errors. Every default is the cautious one."""

    growth: Array | None
    """Loads g on the model's steps ΔX, such that it grows no faster than exp(Σ g·ΔX). None if it is bounded."""
    is_never_negative: bool = False
    is_lipschitz: bool = False
    """Whether the payoff has no jump, and gives its `gradient`, as pathwise estimators need."""
    is_integrable: bool = False
    """Whether the payoff can `integrate` a Gaussian factor out, as the conditional estimator needs."""
    is_scripted: bool = False
    """Whether its payoff is its program's, whose conditions a simulation may blend and whose choices it must learn."""
    is_slow_to_integrate: bool = False
    """Whether that integral costs more than the paths that it saves in the price."""
    pays_early: bool = False
    """Whether the payoff holds cash that is paid before the payment time, and so reads the interest rate."""
    reads_spot: bool = False
    """Whether the payoff reads `Timeline.spot`, so that delta and gamma move its terms."""
    reads_dividends: bool = False
    """Whether its terms hold the dividends, so that the payoff reads `Timeline.dividend_bump`."""
    reads_price_map: bool = False
    """Whether its payoff and its forms hold under any `PriceMap`, and not only where that is the identity."""
    cash_at_stake: float = 0.0
    """The cash by which the payoff jumps."""
    units_at_stake: float = 1.0
    """How many units of the underlying it is an option on."""
    spot_tie: SpotTie = SpotTie()
    paying_region: PayingRegion | None = None
    log_distances: Callable[[Array], Array] = lambda log_prices: np.full(len(log_prices), np.inf)
    """Gives how far one path is from each jump or kink of the payoff, in log price. The last axis is the dates'."""
    controls: "Callable[[Array, float], list[Claim]]" = last_price_control
    """Given the simulated dates and the spot, gives other claims that move with this one and are linear or have a
    transform. Options are best taken as puts, which are bounded."""


@dataclass(frozen=True, eq=False)
class Claim:
    """A payoff that depends on future prices. A subclass that gives only its `program` is simulated under every model."""

    times: Array
    """The future dates on which it reads the price, in years."""
    continuously_monitored: bool = field(default=False, kw_only=True)
    """Whether it reads the price all the time, up to its one date."""

    @property
    def is_empty(self) -> bool:
        return len(self.times) == 0

    @cached_property
    def program(self) -> Program:
        """What it pays on its dates, as operations."""
        raise NotImplementedError

    def payoff(self, timeline: Timeline) -> PathPayoff:
        """Returns what it pays on paths. Import any kernels inside this method, so that planning does not load Numba."""
        from saltus.claims.program_payoff import ProgramPayoff

        return ProgramPayoff.on_log_prices(self.program, timeline, self.hints.reads_price_map)

    @property
    def exercise_today(self) -> StrikePayoff | None:
        """The option on the spot that its holder may take now. No path shows that right."""
        return None

    def on_dates(self, ends: Array) -> "Claim":
        """Returns the claim whose program reads all that this one does, today's price too if that can change what it pays.

        `ends` are its own dates or, if it is monitored continuously, those of the steps that are to stand in for that.
        """
        return self.needed_form(LimitOfDates).on_steps(ends) if self.continuously_monitored else self

    @property
    def order_in_steps(self) -> float:
        """Under continuous monitoring, the power of the steps' length by which `on_dates` misses it."""
        limit = self.form(LimitOfDates)
        return limit.order if limit else 0.5  # the dates miss an extreme by the root of a step

    def forms(self) -> Iterable[object]:
        """Yields each other way in which it can be stated, such as `Events`. A method needs one of them."""
        return ()

    def form(self, kind: type[Form]) -> Form | None:
        """Returns its form of this kind, or None if it offers none."""
        return self._forms_by_kind.get(kind)

    def needed_form(self, kind: type[Form]) -> Form:
        """Returns its form of this kind, to a method that has stated its need of that."""
        form: Form = self._forms_by_kind[kind]
        return form

    @property
    def form_kinds(self) -> Collection[type]:
        return self._forms_by_kind.keys()

    @cached_property
    def _forms_by_kind(self) -> dict[type, Any]:
        return {kind: form for form in self.forms() for kind in type(form).__mro__}

    @cached_property
    def hints(self) -> Hints:
        return Hints(growth=np.ones(len(self.times)))


# These forms hold other claims or payoffs. The rest are in `forms.py`, `events.py` and `log_linear.py`.


class OnTimeSteps(NamedTuple):
    """A continuously monitored claim as a payoff of time steps, with a Brownian bridge across each."""

    payoff: Callable[[Timeline], BridgedPayoff]


class LimitOfDates(NamedTuple):
    """A continuously monitored claim as the limit of claims on n dates, which miss it by about 1/n^order."""

    order: int
    on_steps: Callable[[Array], Claim]
    """Gives the claim with a date for each of the steps that end at these times. Each ex-date must end a step."""


class Parts(NamedTuple):
    """A claim on `Events` as a sum of such claims, of which only one with few states has most of its dates."""

    claims: tuple[Claim, ...]


class Parity(NamedTuple):
    """A call as a bounded claim plus a linear amount, by put–call parity."""

    bounded: Claim
    rest: Linear


@dataclass(frozen=True, eq=False)
class Forwards(Claim):
    """Pays Σ units[i]·F(times[i]), where F is the modelled price."""

    units: Array

    def payoff(self, timeline: Timeline) -> PathPayoff:
        from saltus.claims.forwards_payoff import ForwardsPayoff

        return ForwardsPayoff(self.units)

    def forms(self) -> Iterable[object]:
        yield Linear(0.0, self.times, self.units)

    @cached_property
    def hints(self) -> Hints:
        return super().hints._replace(is_lipschitz=True, is_integrable=True)


NO_CLAIM = Claim(np.empty(0))
"""The claim of a trade with no option left in it."""
