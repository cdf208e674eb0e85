"""From the members' moves to the block that a program reads, and from its gradient back to the moves and the law."""

from typing import NamedTuple

import numpy as np

from saltus.market.level import TIE
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, larger, quick_exp, smaller

SIDES = {"worst": -1.0, "sum": 0.0, "best": 1.0}


class Level(NamedTuple):
    """How the members make the rows of a block: the level on each date, and then each named member's price on each."""

    side: float
    """One of SIDES."""
    scales: Array
    """What each member's price is multiplied by, to give its performance. 0 if it is not in the basket."""
    deltas: Array
    """The slopes of today's level in the spots."""
    named: Array
    counts: Array
    """For each date, how many steps lead to it."""


@inline
def _rule(level: Level, date: int) -> tuple[float, Array]:
    """Returns a date's side and scales. Today's level is a sum, so that no Greek's bump straddles a change of leader."""
    return (level.side, level.scales) if level.counts[date] else (0.0, level.deltas)


@kernel
def read_levels(level: Level, centres: Array, offsets: Array, moves: Array) -> tuple[Array, Array]:
    """Returns the block, and the modelled prices by date, member and lane."""
    (dates, count), lanes = centres.shape, moves.shape[2]
    block, modelled = np.empty(((1 + len(level.named)) * dates, lanes)), np.empty((dates, count, lanes))
    so_far, step = np.zeros((count, lanes)), 0
    for date in range(dates):
        levels, (side, scales) = block[date], _rule(level, date)
        levels[:] = -side * 1e300
        for member in range(count):
            total, prices, centre = so_far[member], modelled[date, member], centres[date, member]
            for earlier in range(step, level.counts[date]):
                own = moves[earlier, member]
                for i in range(lanes):
                    total[i] += own[i]
            for i in range(lanes):
                prices[i] = quick_exp(centre + total[i])
            scale, offset = scales[member], offsets[date, member]
            if side == 0:
                for i in range(lanes):
                    levels[i] += scale * (prices[i] + offset)
            elif scale and side < 0:
                for i in range(lanes):
                    levels[i] = smaller(scale * (prices[i] + offset), levels[i])
            elif scale:
                for i in range(lanes):
                    levels[i] = larger(scale * (prices[i] + offset), levels[i])
        for rank, member in enumerate(level.named):
            target, prices, offset = block[(1 + rank) * dates + date], modelled[date, member], offsets[date, member]
            for i in range(lanes):
                target[i] = prices[i] + offset
        step = level.counts[date]
    return block, modelled


@inline
def _leads(performance: float, level: float) -> float:
    share: float = choose(abs(performance - level) <= TIE * level, 1.0, 0.0)
    return share


@kernel
def sweep_levels(
    level: Level, offsets: Array, block: Array, modelled: Array, gradient: Array, by_centres: Array, by_offsets: Array
) -> None:
    """Writes the slopes in the centres and, if there is room for them, in the offsets."""
    dates, count, lanes = modelled.shape
    shares, by_price = np.empty(lanes), np.empty(lanes)
    for date in range(dates):
        levels, by_level, (side, scales) = block[date], gradient[date], _rule(level, date)
        shares[:] = 0.0
        for member in range(count if side else 0):
            scale, offset, prices = scales[member], offsets[date, member], modelled[date, member]
            for i in range(lanes):
                shares[i] += _leads(scale * (prices[i] + offset), levels[i])
        for i in range(lanes):
            shares[i] = by_level[i] / larger(shares[i], 1.0)
        for member in range(count):
            scale, offset, prices = scales[member], offsets[date, member], modelled[date, member]
            for i in range(lanes):
                by_price[i] = (
                    scale * shares[i] * choose(side != 0, _leads(scale * (prices[i] + offset), levels[i]), 1.0)
                )
            for rank in range(len(level.named)):
                own = gradient[(1 + rank) * dates + date]
                for i in range(lanes if level.named[rank] == member else 0):
                    by_price[i] += own[i]
            target = by_centres[date, member]
            for i in range(lanes):
                target[i] = by_price[i] * prices[i]
            for i in range(lanes if len(by_offsets) else 0):
                by_offsets[date, member, i] = by_price[i]


@kernel
def slopes_in_moves(counts: Array, by_centres: Array, steps: int) -> Array:
    """Returns the slope in each step's move, which is the sum of those in the centres of the dates after it."""
    dates, count, lanes = by_centres.shape
    by_moves, by_dates, date = np.empty((steps + 1, count * lanes)), by_centres.reshape(dates, -1), dates - 1
    by_moves[steps] = 0.0
    for step in range(steps - 1, -1, -1):
        later, target = by_moves[step + 1], by_moves[step]
        if date >= 0 and counts[date] == step + 1:
            own, date = by_dates[date], date - 1
            for i in range(len(target)):
                target[i] = later[i] + own[i]
        else:
            for i in range(len(target)):
                target[i] = later[i]
    return by_moves[:steps].reshape(steps, count, lanes)
