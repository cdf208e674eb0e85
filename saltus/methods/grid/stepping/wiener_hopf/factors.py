"""The Wiener–Hopf factors of a diffusion with exponential jumps, at an exponential time of rate q.

q/(q − ψ(s)) is the product of the transforms of the supremum and of the infimum. Each of those is a mixture of
exponential laws, whose rates are the roots of ψ = q. One root lies between each two of the jumps' own rates (Lewis and
Mordecki 2008; Kuznetsov 2010).
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.models.levy import ExponentialJumps
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel, summing_kernel

_MOST_STEPS = 120  # enough for bisection alone
_LAST_STEP = 1e-9  # relative. Newton's method leaves an error of its square


class Factor(NamedTuple):
    """The law of how far the path goes in one direction."""

    rates: Array
    chances: Array


@summing_kernel
def _shortfall(
    s: float, q: float, drift: float, diffusion: float, poles: Array, variances: Array
) -> tuple[float, float]:
    """Returns q − ψ(s) and its slope. A jump that goes the other way has a negative pole."""
    bend, bend_slope = diffusion, 0.0
    for law in range(len(poles)):
        nearness = 1 / (poles[law] - s)
        term = variances[law] * poles[law] * nearness
        bend += term
        bend_slope += term * nearness
    return q - s * (drift + 0.5 * s * bend), -drift - s * (bend + 0.5 * s * bend_slope)


@kernel
def find_factor(
    factor: Factor, q: float, drift: float, diffusion: float, own: ExponentialJumps, other: ExponentialJumps
) -> None:
    """Sets the supremum's factor. Its rates so far are the first guesses. For the infimum's, reverse the process."""
    laws = len(own.rates)
    poles, variances = np.empty(laws + len(other.rates)), np.empty(laws + len(other.rates))
    pull, arrivals = abs(drift), 0.0
    for law in range(len(poles)):
        poles[law] = own.rates[law] if law < laws else -other.rates[law - laws]
        variances[law] = own.variances[law] if law < laws else other.variances[law - laws]
        pull += variances[law] * abs(poles[law]) / 2
        arrivals += variances[law] * poles[law] ** 2
    beyond_all = 2 * (pull / diffusion + math.sqrt(2 * (q + arrivals) / diffusion) + (poles[laws - 1] if laws else 0.0))

    roots = factor.rates
    for index in range(laws + 1):
        left = poles[index - 1] if index else 0.0
        right = poles[index] if index < laws else beyond_all
        low, high, s = left, right, roots[index]
        for _ in range(_MOST_STEPS):
            if not low < s < high:
                s = math.sqrt(low * high) if low else high / 8
                if not low < s < high:  # the root is within rounding of a pole
                    break
            gap, slope = _shortfall(s, q, drift, diffusion, poles, variances)
            if gap > 0:
                low = s
            else:
                high = s
            # Newton's step is for the gap times its distances from the two poles, which has none.
            slope += gap * ((1 / (s - left) if index else 0.0) + (1 / (s - right) if index < laws else 0.0))
            step = gap / slope if slope else math.inf
            s -= step
            if abs(step) < _LAST_STEP * s and left <= s <= right:
                break
            if abs(step) > s / 2:  # far from the root, halving the bracket's decades is quicker
                s = -1.0
        roots[index] = s

    for index in range(laws + 1):
        chance = 1.0
        for law in range(laws):
            another = roots[law if law < index else law + 1]
            chance *= (poles[law] - roots[index]) / poles[law] * (another / (another - roots[index]))
        factor.chances[index] = chance


@summing_kernel
def mean_decay(factor: Factor, rate: float) -> float:
    """Returns the mean of exp(−rate × the distance that the path goes)."""
    total = 0.0
    for law in range(len(factor.rates)):
        total += factor.chances[law] * factor.rates[law] / (factor.rates[law] + rate)
    return total
