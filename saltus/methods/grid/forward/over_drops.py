"""What dropping the price by its cash dividends adds to each put, over what the transform gives on the same forward.

It is the difference of two solves on one grid, with the drops and without them, so most of the grid's error cancels.
"""

import math
from itertools import pairwise
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from saltus.market.over_forward import OverForward
from saltus.market.timeline import Timeline
from saltus.methods.grid.common.reach import MOST_REACH, Fall, tails
from saltus.methods.grid.forward.movers import Layout, mover_of
from saltus.methods.grid.forward.puts import Puts
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array
from saltus.numerics.linear.stencils import stencils
from saltus.polling import poll

LOST_SHARE = 1e-8
"""Of the forward, that paths beyond the axis may carry."""

_STEPS, _FEWEST_STEPS, _FEWEST_FROM_TODAY = 6, 2, 3  # on the coarsest level: to the horizon, and in a period
_ROOM = 1.01  # beyond the longest option, so that no bump of the clock passes the horizon
_CLEAR_OF_THE_END = 1e-3  # the most chance that a path goes from the lowest landing round the circle
_IN_TIME, _IN_STRIKE = 4, 6  # the stencils
_SAME_DIGITS = 14
_KEPT_BYTES = 2**26


def _rounded_up(number: float) -> float:
    """Returns a power of √2, so that options and scenarios that are much alike share their solves."""
    return float(2 ** (math.ceil(2 * math.log2(number)) / 2))


def layout_of(timeline: Timeline, model: TransformModel[Any]) -> Layout:
    """Returns the layout for options up to a timeline's last date, whose dates include the ex-dates."""
    durations, over = timeline.steps.cumsum(), OverForward.of(timeline)
    horizon = _rounded_up(_ROOM * durations[-1])
    lower, upper = tails(model, horizon)
    fall = Fall.of(lower, float((timeline.cash * np.exp(-timeline.log_forwards)).sum()), LOST_SHARE)
    margin = (
        min(lower.reach(min(LOST_SHARE / fall.chance, _CLEAR_OF_THE_END)), MOST_REACH)
        if fall.chance > LOST_SHARE
        else 0.0
    )
    height = min(upper.reach(LOST_SHARE) - over.log_shares[-1], MOST_REACH)
    bounds = np.sqrt(np.concatenate([[0.0], durations[timeline.cash != 0] / horizon, [1.0]]))
    counts = np.maximum(np.ceil(_STEPS * np.diff(bounds)), _FEWEST_STEPS).astype(int).tolist()
    counts[0] = max(counts[0], _FEWEST_FROM_TODAY)
    return Layout(
        model, horizon, _rounded_up(fall.depth), margin and _rounded_up(margin), _rounded_up(height), tuple(counts)
    )


class _Table(NamedTuple):
    """The puts that are struck on the nodes. The lists have an entry for each period that starts on an ex-date."""

    nodes: Array
    root_times: list[Array]
    puts: list[Array]
    """With a row for each of those times."""
    unpaid: list[float]
    """What the floor at 0 has added to the mean."""

    def size(self) -> int:
        return sum(each.nbytes for each in self.puts)


def _root_times(start: float, end: float, steps: int, asked: tuple[float, ...] | None) -> Array:
    """Returns the roots of the times at which a period's steps end. They are even, or are the few that are asked for."""
    if asked is not None and len(own := [each for each in asked if start < each < end]) < steps:
        return np.sqrt([start, *own, end])
    shares = np.linspace(0, 1, steps + 1) ** (1 if start else 1.5)
    return math.sqrt(start) + shares * (math.sqrt(end) - math.sqrt(start))


@cached(LRUCache(_KEPT_BYTES, _Table.size), lock=Lock())
def _table(
    layout: Layout,
    model: TransformModel[Any],
    level: int,
    durations: tuple[float, ...],
    drops: tuple[tuple[float, float], ...],
    asked: tuple[float, ...] | None,
) -> _Table:
    """Each drop is a scale and some cash, and ends one of the durations. Exact steps go straight to those `asked` for."""
    mover, unpaid = mover_of(layout, model, level), 0.0
    table, prices = _Table(mover.nodes, [], [], []), np.exp(mover.nodes)
    last = max(layout.horizon, _ROOM * (asked or durations)[-1])
    for period, (start, end) in enumerate(pairwise([0.0, *durations, last])):
        poll()
        if period and drops:
            unpaid = drops[period - 1][0] * unpaid + mover.drop(*drops[period - 1])
        root_times = _root_times(start, end, layout.counts[period] << level, asked)
        masses = np.vstack([mover.by_price(), mover.advance(np.maximum(np.diff(root_times**2), 1e-18))])
        if period:
            table.root_times.append(root_times)
            table.puts.append(prices * (masses.cumsum(1) + mover.at_zero) - (masses * prices).cumsum(1))
            table.unpaid.append(unpaid)
    return table


def added_by_drops(
    layout: Layout, level: int, timeline: Timeline, model: TransformModel[Any], dates: Array, strikes: Array
) -> Puts:
    """Each option is on one of the timeline's dates, and is struck at so many times its forward."""
    durations, over, is_ex_date = timeline.steps.cumsum(), OverForward.of(timeline), timeline.cash != 0
    ex_durations, *drops = np.round([durations, over.scales, over.cash], _SAME_DIGITS)[:, is_ex_date].tolist()
    asked = tuple(np.unique(durations[dates].round(_SAME_DIGITS)).tolist()) if isinstance(model, Levy) else None
    plain, dropped = (
        _table(layout, model, level, tuple(ex_durations), own, asked) for own in ((), tuple(zip(*drops, strict=True)))
    )

    log_strikes = np.clip(np.log(strikes), *plain.nodes[[0, -1]])
    firsts, in_strike = stencils(plain.nodes, log_strikes, _IN_STRIKE)
    found, period_of = np.zeros((3, len(strikes))), is_ex_date.cumsum()[dates] - 1
    for period in np.unique(period_of[period_of >= 0]):
        own, root_times = period_of == period, plain.root_times[period]
        rows, in_time = stencils(root_times, np.sqrt(durations[dates[own]]), min(_IN_TIME, len(root_times)))
        around = (
            rows[:, None, None] + np.arange(in_time.shape[2])[:, None],
            firsts[own, None, None] + np.arange(_IN_STRIKE),
        )
        differences = dropped.puts[period][around] - plain.puts[period][around]
        found[:2, own] = np.einsum("ot,ots,dos->do", in_time[0], differences, in_strike[:2, own])
        found[2, own] = dropped.unpaid[period]
    on_axis = np.exp(log_strikes)  # under the axis a put is in proportion to its strike
    return Puts(found[0] * np.minimum(strikes / on_axis, 1.0), found[1] / on_axis, found[2] + over.means[dates] - 1)
