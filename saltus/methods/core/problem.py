"""What a method is asked: a claim, its world, the Greeks, and when to stop."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market import Market
from saltus.market.greeks import Greek
from saltus.market.surface_model import SurfaceModel
from saltus.market.timeline import Timeline
from saltus.market.world import World
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import TINY, Array

PRICE = "price"
"""The name of the first output. The Greeks follow it."""

INSIDE_TOLERANCE = 0.9999
"""The share of a tolerance that a run aims at, so that rounding cannot leave a finished one outside it."""


class OnePriceOptions(NamedTuple):
    """Calls, puts and digitals on the price at their maturities. Every field, and each of the payoffs', is an array."""

    payoffs: StrikePayoff
    maturities: Array
    payment_times: Array

    @classmethod
    def of(cls, table: Array) -> "OnePriceOptions":
        """Returns the options of a table that has a row for each field of a payoff, and then the two rows of times."""
        return cls(StrikePayoff(*table[:-2]), *table[-2:])


class PathRule(Enum):
    """Which paths plain Monte Carlo draws."""

    AS_NEEDED = auto()
    STEADY = auto()
    """Those that tomorrow's run will nearly always draw too: their count doubles, and their steps count from the end."""
    AS_TODAY = auto()
    """In another state of the world, the steady ones of today's value and no more, so that this cannot change that."""

    @property
    def is_steady(self) -> bool:
        return self is not PathRule.AS_NEEDED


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
    path_rule: PathRule = PathRule.AS_NEEDED


@dataclass(frozen=True, eq=False)
class Problem:
    """A claim to value. Its *outputs* are its price and then its Greeks, all in money of the payment time.

    A Greek so stated is that of today's value, over the discount factor: it holds the discount factor's slope too.
    """

    claim: Claim
    payment_time: float
    maturity: float
    """The trade's, in years. The cash dividends up to then count."""
    world: World
    """The part of it that the trade reads."""
    greeks: tuple[Greek, ...]
    goal: Goal

    def about(self, claim: Claim) -> "Problem":
        """Returns the same question about another claim, such as a control."""
        return replace(self, claim=claim)

    def within(self, share: float) -> "Problem":
        """Returns the same question, to a share of each tolerance."""
        tolerances = {name: share * tolerance for name, tolerance in self.goal.tolerances.items()}
        return replace(self, goal=self.goal._replace(tolerances=tolerances))

    def of_member(self, name: str) -> "Problem":
        """Returns a problem on one member of a basket, with the same dates, by which the sizes of its Greeks are judged."""
        return self._of_members[name]

    @cached_property
    def _of_members(self) -> dict[str, "Problem"]:
        claim = Claim(self.claim.times[self.claim.times > 0] if self.horizon else np.ones(1))
        return {name: replace(self, claim=claim, world=self.world.of_member(name)) for name in self.world.underlyings}

    # These serve the methods that need one underlying.

    @cached_property
    def market(self) -> Market:
        """Of a basket it is that of the money, which serves only to value cash."""
        return self.world.base.market if self.world.dependence else self.world.only.market.until(self.maturity)

    @cached_property
    def model(self) -> TransformModel[Any]:
        """Under a surface, it is the model whose volatility the leverage multiplies."""
        model = self.surface_model.unlevered if self.surface_model else self.world.only.model
        assert isinstance(model, TransformModel)
        return model

    @property
    def surface_model(self) -> SurfaceModel | None:
        model = self.world.only.model
        return model if isinstance(model, SurfaceModel) else None

    @cached_property
    def timeline(self) -> Timeline:
        """The market on the claim's dates."""
        return self.timeline_on(self.claim.times)

    def timeline_on(self, times: Array) -> Timeline:
        return Timeline.of(self.market, self.world.discounting, times, self.payment_time)

    @property
    def kinks(self) -> Array:
        """The times at which a bucket's move changes slope. Time steps converge best if none straddles one."""
        return np.unique([time for greek in self.greeks for time in greek.kinks])

    @property
    def is_steady(self) -> bool:
        """Whether the forward grows at one rate, the model runs on the calendar, and each Greek keeps that so."""
        return self.market.is_steady(self.horizon) and not any(greek.profile for greek in self.greeks)

    @property
    def scales_with_spot(self) -> bool:
        """Whether the modelled prices that it reads are in proportion to the modelled spot."""
        return not (self.market.has_surface or self.market.drops_by(self.horizon))

    @property
    def is_flat(self) -> bool:
        """Whether it is steady, with one interest rate too."""
        return self.is_steady and self.world.discounting.is_flat_until(self.horizon)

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
        return self.deviation_after(self.duration)

    def deviation_after(self, duration: float) -> float:
        """Returns that after so long on the model's clock."""
        return self.world.only.model.deviation(duration)

    @cached_property
    def discount(self) -> float:
        """Today's value of one unit of currency at the payment time."""
        return self.world.discounting.discount(self.payment_time)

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
        """The log of the price on each date, if the model's X stays at 0."""
        timeline = self.timeline
        modelled: Array = timeline.log_forwards - self.model.convexity(timeline.steps)
        if timeline.cash.any():
            return np.asarray(
                modelled + np.log(np.maximum(1 - (timeline.cash * np.exp(-modelled.clip(-200))).cumsum(), TINY))
            )
        if timeline.price_map.is_identity:
            return modelled
        with np.errstate(divide="ignore"):  # the map is the identity after the last dividend
            centres: Array = np.logaddexp(modelled, np.log(timeline.price_map.prices(0.0)))
        return centres
