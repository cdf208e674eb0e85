"""Splits. A close, or a dividend that has gone ex, is in the shares of its own day. All else is in today's."""

import math
from collections.abc import Mapping
from datetime import date
from itertools import pairwise

from saltus.contracts.market import Dividend
from saltus.contracts.results import Notice
from saltus.market.calendars import LONGEST_CLOSURE

_NEAR_WHOLE, _NEAR_THREE_FOR_TWO = 0.08, 0.03  # the share's own move that day, within which a jump looks like a split


class Shares:
    """How many shares one has become, from one day to another."""

    def __init__(self, ratios: Mapping[date, float]) -> None:
        """`ratios` has each split's new shares for one old, by its day."""
        self.ratios = {day: ratio for day, ratio in sorted(ratios.items()) if ratio != 1}

    def between(self, first: date, last: date) -> float:
        """Returns the shares on the `last` day for one on the `first`, which may be the later of the two."""
        if last < first:
            return 1 / self.between(last, first)
        return math.prod((ratio for day, ratio in self.ratios.items() if first < day <= last), start=1.0)


def per_new_share(dividend: Dividend, ratio: float) -> Dividend:
    """Returns a dividend as it is once each share has become so many."""
    return (
        dividend.model_copy(update={"amount": dividend.amount / ratio}) if dividend.amount and ratio != 1 else dividend
    )


def possible_splits(prices: Mapping[date, float]) -> list[Notice]:
    """Returns a warning for the latest day on which these prices, all in the same shares, move as a split would."""
    for (day, price), (before, earlier) in pairwise(sorted(prices.items(), reverse=True)):
        if (ratio := _usual_ratio(earlier / price)) and day - before <= LONGEST_CLOSURE:
            message = (
                f"On {day} the price went from {earlier:.6g} to {price:.6g}, as if one share had become {ratio:.4g}"
            )
            return [Notice(code="possible_split", message=f"{message}. If it did, list that in splits.")]
    return []


def _usual_ratio(fall: float) -> float | None:
    """Returns the usual ratio of a split that would divide the price by about this much, if there is one."""
    size = max(fall, 1 / fall)
    for usual, near in ((1.5, _NEAR_THREE_FOR_TWO), (max(round(size), 2), _NEAR_WHOLE)):
        if abs(size / usual - 1) <= near:
            return usual if fall > 1 else 1 / usual
    return None
