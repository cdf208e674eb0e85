"""The pieces of a risk run: a few trades of like cost, on one underlying."""

import math
from collections.abc import Iterator
from itertools import groupby

from saltus.computation import CHUNK_NANOSECONDS
from saltus.contracts.books import Position
from saltus.products import basket_of, is_plain_option

# The modelled costs of a trade, in nanoseconds: today, and in each state.
_COLUMN_COSTS = (2e5, 5e3)
_OTHER_COSTS = (6e6, 4e5)
_FORCED_COSTS = (8e6, 1.5e6)  # such a method seldom reads a state off today's grid
_COLUMN_DAY = 2e2  # for each day of a value at risk


def batches(trades: list[Position], state_count: int, day_count: int, has_columns: bool) -> Iterator[list[int]]:
    """Yields the places of trades that are valued together, the cheap first. `has_columns` is false if a method is forced on them."""
    are_quick = [has_columns and is_plain_option(each.product) for each in trades]
    kinds = [(not is_quick, trade.marks_name) for is_quick, trade in zip(are_quick, trades, strict=True)]
    for (is_dear, _), group in groupby(sorted(range(len(trades)), key=kinds.__getitem__), kinds.__getitem__):
        places = list(group)
        today, in_a_state = _FORCED_COSTS if not has_columns else _OTHER_COSTS if is_dear else _COLUMN_COSTS
        in_days = (in_a_state if is_dear else _COLUMN_DAY) * day_count
        size = math.ceil(CHUNK_NANOSECONDS / (today + in_a_state * state_count + in_days))
        size = 1 if basket_of(trades[places[0]].product) else size
        for first in range(0, len(places), size):
            yield places[first : first + size]
