"""Whether the prices that make a law's forward are small enough for a float to hold."""

from functools import lru_cache
from typing import Any

import numpy as np

from saltus.laws.law import Law
from saltus.models.transform import TransformModel

_MOST_LOG_RISE = 400  # a float ends at 709, and a tight tolerance reaches half as far again as this
_LOG_LOST_SHARE = -21.0
_MOST_OF_STRIP = 0.97  # Chernoff's bound is best near the strip's end


@lru_cache(16)  # a risk run asks of the same law in every state of the world
def has_forward_in_range(model: TransformModel[Any], duration: float) -> bool:
    """Returns whether prices that would overflow make a negligible share of the forward, by Chernoff's bound."""
    s, cumulant = Law(model, duration).real_axis(1.0, _MOST_OF_STRIP)
    log_moments = cumulant - s * float(model.convexity(np.array([duration]))[0])
    return bool(((s > 1) & (log_moments - (s - 1) * _MOST_LOG_RISE < _LOG_LOST_SHARE)).any())
