"""What a party sees of a basket, besides its level, when it chooses whether to end the trade."""

import numpy as np

from saltus.methods.joint.paths import Block, Paths
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import larger, smaller

_MOST_SEEN_APART = 3  # members. With more, a policy sees a few summaries


@kernel
def _leaders(performances: Array, count: int) -> Array:
    """Returns the largest performances in order, by rank, date and lane."""
    dates, members, lanes = performances.shape
    leaders, carried = np.full((count, dates, lanes), -np.inf), np.empty(lanes)
    for date in range(dates):
        for member in range(members):
            for i in range(lanes):
                carried[i] = performances[date, member, i]
            for rank in range(count):
                own = leaders[rank, date]
                for i in range(lanes):
                    own[i], carried[i] = larger(own[i], carried[i]), smaller(own[i], carried[i])
    return leaders


def _exposures(paths: Paths, block: Block, performances: Array) -> Array:
    """Returns each member's share in the level's next move."""
    level = paths.level
    if not level.side:
        return np.asarray(performances / np.abs(performances).sum(1, keepdims=True))
    leads = np.isclose(performances, block.levels[: len(performances), None], rtol=1e-12, atol=0)
    return np.asarray(leads / np.maximum(leads.sum(1, keepdims=True), 1))


def _performances(paths: Paths, block: Block) -> Array:
    return np.asarray((block.modelled + paths.laws.today.offsets[:, :, None]) * paths.level.scales[:, None])


def signals_of(paths: Paths, block: Block) -> Array:
    """Returns them by signal, date and lane, the most telling first."""
    level, members, variances = paths.level, paths.laws.members, block.moves.variances
    performances, inside = _performances(paths, block), np.flatnonzero(level.scales)
    signals = list(block.modelled.transpose(1, 0, 2)[level.named[: 2 * _MOST_SEEN_APART]])
    if level.side and len(inside) > 2:
        ranked = level.side * _leaders(level.side * performances[:, inside], min(len(inside) - 1, _MOST_SEEN_APART + 1))
        signals += list(ranked[1:])
    volatilities = [] if variances is None else list(np.sqrt(variances[level.counts]).transpose(1, 0, 2))
    if len(members) <= _MOST_SEEN_APART:
        apart = [member for member in inside[: len(inside) - (not level.side)] if member not in level.named]
        signals += [*(performances[:, member] for member in apart if len(inside) > 1), *volatilities]
    else:
        deviations = [paths.problem.of_member(name).deviation for name in paths.laws.names]
        of_members = np.broadcast_to(np.array(deviations)[:, None], performances.shape).copy()
        for own, member in zip(volatilities, np.flatnonzero([each.is_stepped for each in members]), strict=True):
            of_members[:, member] = own * paths.problem.of_member(paths.laws.names[member]).duration ** 0.5
        signals += [performances.mean(1), (np.abs(_exposures(paths, block, performances)) * of_members).sum(1)]
    return np.array(signals).reshape(-1, len(performances), performances.shape[2])


def martingales_of(paths: Paths, block: Block) -> Array:
    """Returns, on each date, the worth of a portfolio that follows the level from date to date and has a mean of 1."""
    over_means = block.martingales * np.exp(-paths.log_means)[:, :, None]
    exposures = _exposures(paths, block, _performances(paths, block))
    returns = (exposures[:-1] * (over_means[1:] / over_means[:-1] - 1)).sum(1)
    return np.vstack([np.ones((1, returns.shape[1])), np.cumprod(1 + returns, axis=0)])
