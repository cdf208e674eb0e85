"""How the local volatility moves with a bucket of strikes.

Were only the quotes moved, a bucket would ring between them. So it takes its share, at every strike, of what a parallel
move does to the calls. The buckets then add up to that move, and are exact at their nodes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saltus.numerics.arrays import Array
from saltus.surfaces.fit import BENDS, Fit
from saltus.surfaces.quotes import Tent
from saltus.surfaces.splines import COEFFICIENTS
from saltus.surfaces.targets import tolerances_of

_PARALLEL_BUMP, _BUMP = 1e-4, 1e-6  # of the volatilities, and of a coefficient
_WEIGHT_OF_A_NODE = 30.0
_PENALTY = 10 * BENDS + 1e-3 * np.eye(COEFFICIENTS)


def changes_by_tents(fit: Fit, tents: Sequence[Tent]) -> Array:
    """Returns what each of some tents on the same nodes adds to the coefficients, to first order, in a lane each."""
    quotes, axis, own = fit.quotes, fit.own_axis, fit.volatilities.coefficients
    in_parallel = (
        fit.refitted([replace(quotes, volatilities=quotes.volatilities + _PARALLEL_BUMP)]) - own
    ) / _PARALLEL_BUMP
    nodes, heights = np.array(tents[0].nodes), np.array([tent.heights for tent in tents]).T
    peaks, changes = nodes == np.array([[tent.node] for tent in tents]), np.empty((*own.shape[:2], len(tents)))
    calls, moved = axis.today(), np.zeros((len(axis.strikes), 1 + len(tents)))  # in parallel, and then by each tent
    for expiry, (knots, spot) in enumerate(zip(fit.volatilities.knots, tents[0].spots, strict=True)):
        pieces, variances = (
            quotes.pieces.only(quotes.pieces.expiries == expiry),
            fit.volatilities.variances(expiry, axis.log_strikes),
        )
        bumped = axis.after(calls, variances * knots.bumps(axis.log_strikes, _BUMP), pieces)
        calls, slopes = bumped[:, :1].copy(), (bumped[:, 1:] - bumped[:, :1]) / _BUMP
        moved = axis.after(moved, variances.repeat(moved.shape[1], axis=1), pieces)
        moved[:, :1] += slopes @ in_parallel[expiry]

        centres = knots.centres
        strikes = np.concatenate([spot * nodes, np.exp(centres), np.exp((centres[1:] + centres[:-1]) / 2)])
        shares = heights[expiry] * np.transpose([np.interp(strikes / spot, nodes, peak) for peak in peaks])
        reader = axis.reader(np.maximum(strikes, axis.strikes[0]))
        so_far = reader(moved)
        weights = np.where(np.arange(len(strikes)) < len(nodes), _WEIGHT_OF_A_NODE, 1.0)[:, None] / tolerances_of(
            so_far[:, :1]
        )
        jacobian, misses = weights * reader(slopes), weights * (shares * so_far[:, :1] - so_far[:, 1:])
        own_share = shares[len(nodes) : len(nodes) + COEFFICIENTS] * in_parallel[expiry]
        changes[expiry] = np.linalg.solve(jacobian.T @ jacobian + _PENALTY, jacobian.T @ misses + _PENALTY @ own_share)
        moved[:, 1:] += slopes @ changes[expiry]
    return changes
