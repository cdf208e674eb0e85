"""What a method is asked: a claim, its world, the Greeks, and when to stop."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts import market as contract
from saltus.contracts.models import AnyModel
from saltus.market import Market
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.models import model_of
from saltus.models.base import Model
from saltus.numerics.arrays import Array

PRICE = "price"
"""The name of the first output. The Greeks follow it."""

INSIDE_TOLERANCE = 0.9999
"""The share of a tolerance that a run aims at, so that rounding cannot leave a finished one outside it."""


class World(NamedTuple):
    """One underlying's market and model."""

    market: Market
    model: Model[Any]

    @classmethod
    def of(cls, quotes: contract.Market, terms: AnyModel, todays_close: float | None = None) -> "World":
        return cls(Market(quotes, terms.term_structure, todays_close), model_of(terms))


class OnePriceOptions(NamedTuple):
    """Options that each pay a leg of the price at their maturity. Every field, and each of the leg's, is an array."""

    legs: StrikePayoff
    maturities: Array
    payment_times: Array

    @classmethod
    def of(cls, table: Array) -> "OnePriceOptions":
        """Returns the options of a table that has a row for each field of a leg, and then the two rows of times."""
        return cls(StrikePayoff(*table[:-2]), *table[-2:])


class Goal(NamedTuple):
    """When a run stops, and which random numbers it draws."""

    tolerances: dict[str, float]
    """In today's money, by the name of the output. It is empty when the number of paths is given."""
    paths: int | None = None
    max_seconds: float | None = None
    seed: int = 0
    notional: float = 1.0
    """What the trade is on, in currency units. Its Greeks' errors are judged beside a vanilla's on as much."""
    seeks_usable_greeks: bool = False
    """Whether to go on, once the tolerances are met, until each Greek is usable."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A claim to value. Its *outputs* are its price and then its Greeks, all in money of the payment time.

    A Greek so stated is that of today's value, over the discount factor: it holds the discount factor's slope too.
    """

    claim: Claim
    payment_time: float
    market: Market
    model: Model[Any]
    greeks: tuple[Greek, ...]
    goal: Goal

    def about(self, claim: Claim) -> "Problem":
        """Returns the same question about another claim, such as a control."""
        return replace(self, claim=claim)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.market, self.claim.times, self.payment_time)

    @property
    def horizon(self) -> float:
        """The claim's last date, in years."""
        return float(self.claim.times[-1])

    @property
    def duration(self) -> float:
        """For how long the model runs until the horizon, in years of its clock."""
        return float(self.market.clock.at(self.horizon))

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of the log price at the horizon."""
        return self.model.deviation(self.duration)

    @cached_property
    def discount(self) -> float:
        """Today's value of one unit of currency at the payment time."""
        return self.market.discount(self.payment_time)

    @property
    def outputs(self) -> list[str]:
        """The outputs' names."""
        return [PRICE, *(greek.name for greek in self.greeks)]

    @property
    def tolerances(self) -> Array:
        """Each output's tolerance in money of the payment time, and infinity where it has none."""
        asked = [self.goal.tolerances.get(name, np.inf) for name in self.outputs]
        return np.array([tolerance * INSIDE_TOLERANCE / self.discount for tolerance in asked])

    @property
    def centres(self) -> Array:
        """The log of the whole price on each date, if the model's X stays at 0."""
        timeline = self.timeline
        free: Array = timeline.log_forwards - self.model.convexity(timeline.steps)
        if not timeline.escrows.any():
            return free
        with np.errstate(divide="ignore"):  # no escrow is left after the last dividend
            whole: Array = np.logaddexp(free, np.log(timeline.escrows))
        return whole
