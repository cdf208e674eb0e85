"""The payoff of a continuously monitored barrier on time steps. On dates, it is the payoff of its events."""

import math

import numpy as np

from saltus.claims.events import Payout
from saltus.claims.payoff import BridgedPaths, BridgedPayoff
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import exp, larger

_LEAST_VARIANCE = 1e-200  # a model with no diffusion has none, and the formula divides by it


@kernel
def _survival(from_starts: Array, from_ends: Array, variances: Array) -> Array:
    """Returns, for each path, the chance that none of its Brownian bridges reaches the level.

    By the reflection principle, a bridge whose ends are a and b short of it gets there with chance exp(−2ab/variance).
    """
    chance = np.ones(variances.shape[1])
    for j in range(variances.shape[0]):
        for i in range(chance.size):
            both_ends = larger(from_starts[j, i], 0.0) * larger(from_ends[j, i], 0.0)
            chance[i] *= 1 - exp(-2 * both_ends / (variances[j, i] + _LEAST_VARIANCE))
    return chance


def _paid(payout: Payout, log_prices: Array) -> Array | float:
    if payout.option is None:
        return payout.cash
    intrinsic: Array = np.maximum(payout.option.cash + payout.option.units * np.exp(log_prices), 0)
    return payout.cash + intrinsic


class BridgedBarrier(BridgedPayoff):
    """Weights what is paid with and without a breach by their chances, given the path's steps."""

    def __init__(self, level: float, side: float, unbreached: Payout, breached: Payout) -> None:
        self._log_level = math.log(level)
        self._side = side
        self._unbreached = unbreached
        self._breached = breached

    def value(self, paths: BridgedPaths) -> Array:
        from_starts, from_ends, from_last = (
            self._side * (self._log_level - log_prices) for log_prices in (paths.starts, paths.ends, paths.last)
        )
        survival = np.where(from_last > 0, _survival(from_starts, from_ends, paths.variances), 0.0)
        end = paths.last
        paid: Array = survival * _paid(self._unbreached, end) + (1 - survival) * _paid(self._breached, end)
        return paid
