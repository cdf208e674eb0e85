"""A Lévy model approximated by a diffusion, normal jumps, and jumps from a mixture of a few exponential laws.

Without the normal jumps, which a grid takes apart, such a process has Wiener–Hopf factors that are rational functions.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from saltus.models.instant import NormalJump
from saltus.models.levy import ExponentialJumps, Levy
from saltus.models.transform import TransformModel

# The Gauss rule is in (least rate/rate)^⅕. That spreads its nodes over the many decades that the rates span, and still
# resolves the first decade, which makes the price.
_POWER = 0.2

_LEAST_DIFFUSION = 1e-30  # a variance that changes nothing, but keeps an atom out of the factors
_LEAST_SHARE = 1e-24  # of the whole variance: a law that adds less is left out
_SMALL_JUMP = 0.01  # of the largest kind's size: a smaller kind of normal jump is taken as diffusion


class Hyperexponential(NamedTuple):
    """A jump diffusion X, whose drift is the one that makes exp(X) a martingale."""

    diffusion: float
    """The variance of the Brownian part, per year."""
    up: ExponentialJumps
    down: ExponentialJumps
    normal: list[NormalJump]

    @property
    def normal_growth(self) -> float:
        """What the normal jumps add to the yearly growth rate of E[exp(X)]."""
        return sum(rate * math.expm1(mean + deviation**2 / 2) for rate, mean, deviation in self.normal)

    @property
    def drift(self) -> float:
        """The yearly drift of X, when its exponential jumps are compensated and its normal jumps are not."""
        up, down = self.up, self.down
        in_exponentials = (up.variances / (1 - 1 / up.rates)).sum() + (down.variances / (1 + 1 / down.rates)).sum()
        return -float(self.diffusion + in_exponentials) / 2 - self.normal_growth


def _large_and_small(jumps: list[NormalJump], detail: int = 0) -> tuple[list[NormalJump], list[NormalJump]]:
    """Returns the normal jumps that a grid keeps, and those so small beside them that it takes them as diffusion.

    Each unit of `detail` halves the least size that is kept. Jumps of intensity 0 are in neither list.
    """
    size_of = {jump: math.hypot(jump.mean, jump.deviation) for jump in jumps if jump.intensity}
    least = _SMALL_JUMP / 2**detail * max(size_of.values(), default=0.0)
    return [jump for jump in size_of if size_of[jump] >= least], [jump for jump in size_of if size_of[jump] < least]


def _dual(jumps: list[NormalJump]) -> list[NormalJump]:
    """Returns the normal jumps of −X, with the share as numeraire."""
    return [NormalJump(rate * math.exp(mean + std**2 / 2), -mean - std**2, std) for rate, mean, std in jumps]


def explicit_jump_rate(model: TransformModel[Any], payoff_grows: bool) -> float:
    """Returns the yearly rate of the normal jumps that a grid steps explicitly, which limits the length of its steps.

    For a payoff that grows with the price, it is the greater of that and their rate with the share as numeraire.
    """
    large, _ = _large_and_small(model.normal_jumps())
    return max(sum(jump.intensity for jump in jumps) for jumps in (large, _dual(large) if payoff_grows else []))


def as_hyperexponential(model: Levy[Any], count: int, is_dual: bool, detail: int = 0) -> Hyperexponential:
    """Returns the model with at most `count` exponential laws on each side. More `detail` keeps smaller normal jumps.

    With `is_dual`, it is the law of −X with the share as numeraire, under which a call is priced as a put.
    """
    up, down = model.exponential_jumps(1.0), model.exponential_jumps(-1.0)
    normal = model.normal_jumps()
    if is_dual:
        up, down = _tilted(down, 1.0), _tilted(up, -1.0)
        normal = _dual(normal)
    normal, small = _large_and_small(normal, detail)
    in_small = sum(rate * (mean**2 + std**2) for rate, mean, std in small)
    diffusion = max(float(model.diffusion_variance()) + in_small, _LEAST_DIFFUSION)
    least_variance = _LEAST_SHARE * (diffusion + up.variances.sum() + down.variances.sum())
    return Hyperexponential(
        diffusion, _gauss_mixture(up, count, least_variance), _gauss_mixture(down, count, least_variance), normal
    )


def _tilted(jumps: ExponentialJumps, gain_in_rate: float) -> ExponentialJumps:
    """Returns the jumps after their Lévy density is multiplied by exp(−gain_in_rate·size)."""
    rates = jumps.rates + gain_in_rate
    return ExponentialJumps(rates, jumps.variances * (jumps.rates / rates) ** 3)


def _gauss_mixture(jumps: ExponentialJumps, count: int, least_variance: float) -> ExponentialJumps:
    """Returns a mixture of at most `count` exponential laws, of rising rates, that stands for a larger one.

    It is the Gauss quadrature rule for the variances, seen as a measure on the rates (Golub and Welsch 1969).
    """
    total = jumps.variances.sum()
    if total <= least_variance:
        return ExponentialJumps(np.empty(0), np.empty(0))
    if len(jumps.rates) <= count:
        return jumps
    least_rate = jumps.rates.min()
    points = (least_rate / jumps.rates) ** _POWER

    # Stieltjes's recurrence for the polynomials that are orthonormal under the measure.
    diagonal, beside = np.empty(count), np.zeros(count + 1)
    earlier, current = 0 * points, np.sqrt(jumps.variances / total)
    for degree in range(count):
        diagonal[degree] = (points * current * current).sum()
        following = (points - diagonal[degree]) * current - beside[degree] * earlier
        beside[degree + 1] = math.sqrt((following * following).sum())
        earlier, current = current, following / beside[degree + 1]

    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside[1:-1], check_finite=False)
    return ExponentialJumps(least_rate * nodes[::-1] ** (-1 / _POWER), total * vectors[0, ::-1] ** 2)
