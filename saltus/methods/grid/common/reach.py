"""How far the log price may stray from its forward, which is what an axis must cover."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.laws.law import Law
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array

LOST_SHARE = 1e-9
"""Of a typical payoff, that paths beyond the axis of a stepping grid may carry."""

MOST_REACH = 30.0
"""Beyond this, in log price, an option is as good as sure to be exercised or as good as worthless."""

_MOST_OF_STRIP = 0.97  # Chernoff's bound is best near the strip's end, where the cumulant is still finite
_CLEAR_OF_GROWTH = 1e-3  # an exponent must exceed the payoff's own by this much to bound anything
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


@lru_cache(_KEPT_LAWS)
def tails(model: TransformModel[Any], duration: float) -> tuple[Tail, Tail]:
    """Returns the lower tail and the upper, after this long on the model's clock."""
    law = Law(model, duration)
    convexity = float(model.convexity(np.array([duration]))[0])
    lower, upper = (law.real_axis(side, _MOST_OF_STRIP) for side in (-1.0, 1.0))
    return Tail(lower[0], lower[1] - lower[0] * convexity), Tail(upper[0], upper[1] - upper[0] * convexity)
