"""The members' cash dividends, as a last part of their moves."""

import numpy as np

from saltus.claims.drops_payoff import dropped, sweep_drops
from saltus.methods.joint.law import Law
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel


@kernel
def _log_modelled(counts: Array, centres: Array, moves: Array, member: int) -> Array:
    """Returns one member's, by date and lane."""
    lanes = moves.shape[2]
    log_prices, total, step = np.empty((len(counts), lanes)), np.zeros(lanes), 0
    for date in range(len(counts)):
        for earlier in range(step, counts[date]):
            own = moves[earlier, member]
            for i in range(lanes):
                total[i] += own[i]
        step, target, centre = counts[date], log_prices[date], centres[date, member]
        for i in range(lanes):
            target[i] = centre + total[i]
    return log_prices


def with_drops(law: Law, counts: Array, moves: Array) -> tuple[Array, dict[int, Array]]:
    """Returns the moves with each drop added to the step that it ends, and the log modelled prices of those that have any."""
    members = np.flatnonzero(law.cash.any(0)).tolist()
    modelled = {member: _log_modelled(counts, law.centres, moves, member) for member in members}
    moves = moves.copy() if members else moves
    for member, log_modelled in modelled.items():
        ex_dates = np.flatnonzero(law.cash[:, member])
        before = log_modelled[ex_dates]
        moves[counts[ex_dates] - 1, member] += np.diff(
            dropped(before, law.cash[ex_dates, member]) - before, axis=0, prepend=0.0
        )
    return moves, modelled


def sweep_members_drops(law: Law, modelled: dict[int, Array], by_law: Law) -> None:
    """Turns the slopes in the log prices, which the centres hold, into those in the centres and in the cash."""
    for member, log_modelled in modelled.items():
        by_centres, by_cash = by_law.centres[:, member].copy(), np.zeros(log_modelled.shape)
        sweep_drops(log_modelled, law.cash[:, member].copy(), by_centres, by_cash)
        by_law.centres[:, member], by_law.cash[:, member] = by_centres, by_cash
