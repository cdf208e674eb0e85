"""How far the log price may stray from its forward, which is what an axis must cover."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.laws.law import Law
from saltus.methods.core.problem import Problem
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

LOST_SHARE = 1e-9
"""Of a typical payoff, that paths beyond the axis of a stepping grid may carry."""

MOST_REACH = 30.0
"""Beyond this, in log price, an option is as good as sure to be exercised or as good as worthless."""

_MOST_OF_STRIP = 0.97  # Chernoff's bound is best near the strip's end, where the cumulant is still finite
_CLEAR_OF_GROWTH = 1e-3  # an exponent must exceed the payoff's own by this much to bound anything
_BEND_NEAR_ZERO, _MOST_LOWEST = 1e-3, 0.02
_KEPT_LAWS = 16  # a risk run asks of the same law in every state of the world


class Tail(NamedTuple):
    """Real exponents s on one side, and the log of E[Mˢ] at each, where M is the price over its forward."""

    s: Array
    log_moments: Array

    def reach(self, lost_share: float, growth: float = 0.0) -> float:
        """Returns how far out log M must go for its paths to carry only this share of a payoff that grows like M^growth.

        It holds for the whole path, by Doob's inequality, and is infinite if no moment is high enough.
        """
        excess = np.abs(self.s) - growth
        usable = excess > _CLEAR_OF_GROWTH * growth
        return float(((self.log_moments[usable].clip(0) - math.log(lost_share)) / excess[usable]).min(initial=np.inf))

    def chance(self, distance: float) -> float:
        """Returns a bound on the chance that log M ever goes so far out."""
        return float(self.shares_beyond(np.array([distance]), growth=0.0)[0])

    def shares_beyond(self, distances: Array, growth: float) -> Array:
        """Returns the share of such a payoff that paths carry beyond each distance. It is the inverse of `reach`."""
        logs = np.maximum(self.log_moments, 0.0) - np.outer(distances, np.abs(self.s) - growth)
        shares: Array = np.exp(logs.min(1, initial=0.0))
        return shares


class Fall(NamedTuple):
    """How far under the modelled price's forward the drops may take the price, in its log."""

    depth: float
    """Values may be taken to be linear in the price from there down to 0."""
    chance: float
    """A bound on that of getting there."""

    @classmethod
    def of(cls, lower: Tail, taken: float, lost_share: float) -> "Fall":
        """The dividends take this share of the forward. At the worst, the model has fallen before the first of them."""
        least = math.exp(-min(lower.reach(lost_share), MOST_REACH))
        if least > 2 * taken:
            return cls(-math.log(least - taken), lost_share)
        chance = max(lower.chance(-math.log(2 * taken)), lost_share)
        # Few paths land between this and 0, and a line through their values misses by a small share of so low a price.
        lowest = min(taken / 2, _MOST_LOWEST, math.sqrt(lost_share * taken / chance / _BEND_NEAR_ZERO))
        return cls(-math.log(lowest), chance)


def share_taken(problem: Problem) -> float:
    """Returns the share of the forward at a problem's horizon that the drops take."""
    if not problem.market.drops_by(problem.horizon):
        return 0.0
    return float(
        1
        - problem.market.forwards(np.array([problem.horizon]))[0] * np.exp(-problem.market.log_forward(problem.horizon))
    )


def loss_multiples(today: Problem, other: Problem, shifts: Array, lost_share: float, grows: bool) -> Array:
    """Returns how many times today's share may be lost off today's axis, in another world whose log spot has shifted."""
    below, above, lost_below = _reaches(today.model, today.duration, lost_share, grows)
    lower, upper = tails(other.model, other.duration)
    carries = other.timeline.log_growth - today.timeline.log_growth
    of_lower = lower.shares_beyond(below + shifts + min(carries.min(), 0.0), 0.0) / lost_below
    of_upper = upper.shares_beyond(above - shifts - max(carries.max(), 0.0), float(grows)) / lost_share
    multiples: Array = np.maximum(np.maximum(of_lower, of_upper), 1.0)
    return multiples


@lru_cache(_KEPT_LAWS)
def _reaches(model: TransformModel[Any], duration: float, lost_share: float, grows: bool) -> tuple[float, float, float]:
    """Returns the reach down and up, and the share below. That is the smaller, as on a circle it meets the largest payoff."""
    lower, upper = tails(model, duration)
    above = min(upper.reach(lost_share, float(grows)), MOST_REACH)
    lost_below = lost_share * math.exp(-above * grows)
    return lower.reach(lost_below), above, lost_below


@lru_cache(_KEPT_LAWS)
def tails(model: TransformModel[Any], duration: float) -> tuple[Tail, Tail]:
    """Returns the lower tail and the upper, after this long on the model's clock."""
    law = Law(model, duration)
    convexity = float(model.convexity(np.array([duration]))[0])
    lower, upper = (law.real_axis(side, _MOST_OF_STRIP) for side in (-1.0, 1.0))
    return Tail(lower[0], lower[1] - lower[0] * convexity), Tail(upper[0], upper[1] - upper[0] * convexity)
