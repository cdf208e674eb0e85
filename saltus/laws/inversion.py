"""A law's CDF, density and their derivatives, by two-sided Laplace inversion.

Glasserman and Liu, "Sensitivity estimates from characteristic functions", eq. (10): each side of `Law.centre`
has its own damping, the real part of s, so that both tails keep their digits. Unless the series is to be truncated
as in the paper, the contour also bends towards that side, which lets a sharply peaked law converge.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.laws.law import LOG_NEGLIGIBLE_TRANSFORM, Law
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.contour import EPSILON, Contour
from saltus.polling import poll

# The damping.
_MAX_LOG_DAMPED_TRANSFORM = 5  # the terms at the centre are then this large, and cancel: about two digits are lost
_MAX_DAMPING_TIMES_WIDTH = 4  # more would reach past the frequencies that the density has

# The bent contour.
_ANGLES = (0.35, 0.1, 0.0)  # in radians, the widest first, since the integrand fades soonest along it
_SCAN = np.arange(0, 60, 0.25)  # in y, of which |s| is the exponential: far enough for a slow power law
_MAX_LOG_GROWTH = 3  # of the integrand along the contour. More would lose digits to cancellation
_LEAST_DISTANCE = 1e-6  # from the centre, in widths. At the centre itself a bend would damp nothing
_STEPS_PER_ANGLE = 6  # the rule's error falls like exp(−2π·angle/step)
_LEAST_STEP_ANGLE = 0.1  # a straight contour starts with the step of this angle

# Halving its step.
_SETTLED_CHANGE = 1e-6  # against the sum of the terms' sizes
_SETTLED_POWER = 1.5  # halving the step squares the error, once it is small. This claims less
_ROUNDING = 64 * EPSILON  # against the same sum
_MAX_TERMS = 2e7  # nodes times points, which bounds the time
_POINTS_PER_CUMULANT = 100  # a node's cumulant is charged as this many points

# The straight contour.
_LOG_NEGLIGIBLE_ALIAS = -25  # the damping leaves this much of the copies that a finite step folds onto the law

# The sums.
_BATCH_NODES = 4096  # these two bound the memory of one pass
_BATCH_TERMS = 2**16
_LOG_LEAST_TERM = -200  # a floor that keeps products clear of subnormal numbers, which are slow
_NEGLIGIBLE_TERM = 1e-80  # just above that floor


class Inversion(NamedTuple):
    """A law's tail probability, density and their derivatives. Each array has a row for each point x."""

    tail: Array
    """P(X > x) above the centre, and −P(X ≤ x) at or below it."""
    density: Array
    density_slope: Array
    """The density's derivative in x."""
    cdf_slopes: Array
    """The CDF's derivatives, with a column for each of the law's `wrt`."""
    density_slopes: Array
    """The density's derivatives, with the same columns."""
    error: Array
    """An estimate of the tail's absolute error. It is 0 for a truncated series, whose error is not estimated."""


def invert(law: Law, x: Array, truncation: float | None = None) -> Inversion:
    """Inverts the law at the points x. Given a `truncation`, the paper's series is cut off at that frequency."""
    slope_count = len(law.wrt)
    table = np.empty((len(x), 4 + 2 * slope_count))  # the fields side by side
    with np.errstate(all="ignore"):
        for side, on_side in ((-1.0, x <= law.centre), (1.0, x > law.centre)):
            if not on_side.any():
                continue
            if truncation:
                table[on_side] = _by_truncated_series(law, side, x[on_side], truncation)
            else:
                table[on_side] = _by_bent_contour(law, side, x[on_side])
    slopes = table[:, 3:-1]
    return Inversion(
        tail=table[:, 0],
        density=table[:, 1],
        density_slope=table[:, 2],
        cdf_slopes=slopes[:, :slope_count],
        density_slopes=slopes[:, slope_count:],
        error=table[:, -1],
    )


def series_step(law: Law, side: float) -> float:
    """Returns the step h between the frequencies of the paper's series: small enough that aliasing is negligible."""
    support = law.bound(1.0) - law.bound(-1.0)
    margin = -_LOG_NEGLIGIBLE_ALIAS / _clearance(law, side, _damping(law, side))
    return 2 * math.pi / (support + margin)


def _damping(law: Law, side: float) -> float:
    """Returns where this side's contour crosses the real axis: as far out as costs only a few digits at the centre."""
    s, cumulant = law.real_axis(side)
    keeps_digits = cumulant - s * law.centre <= _MAX_LOG_DAMPED_TRANSFORM
    within_width = np.abs(s) <= _MAX_DAMPING_TIMES_WIDTH / law.width
    affordable = np.logical_and.accumulate(keeps_digits & within_width).sum()
    return float(s[max(affordable - 1, 0)])


def _clearance(law: Law, side: float, crossing: float) -> float:
    """Returns the distance from the crossing to the nearer singularity: the pole at 0, or the strip's end."""
    return min(abs(crossing), abs(law.strip_end(side) - crossing))


def _by_truncated_series(law: Law, side: float, x: Array, truncation: float) -> Array:
    """Returns the fields of `Inversion` side by side, by the paper's eq. (9), cut off at its T_p."""
    intervals = math.ceil(truncation / series_step(law, side))
    frequencies = np.linspace(0, truncation, intervals + 1)
    weights = 1j * np.where(frequencies == 0, 0.5, 1.0) * truncation / intervals
    table, _ = _sum_terms(law, _damping(law, side) + 1j * frequencies, weights, x)
    table[:, -1] = 0.0
    return table


def _by_bent_contour(law: Law, side: float, x: Array) -> Array:
    """Returns the fields of `Inversion` side by side, by the trapezoidal rule, halving its step until it settles."""
    nearest = max(float(np.abs(x - law.centre).min()), _LEAST_DISTANCE * law.width)
    contour = _widest_contour(law, side, nearest)
    step = contour.step
    while True:
        y = step * np.arange(math.ceil(contour.length / step) + 1)
        s, velocities = contour.at(y)
        table, tail_size = _sum_terms(law, s, velocities * np.where(y == 0, step / 2, step), x)
        change = np.abs(table[:, -1]) / np.maximum(tail_size, TINY)
        settled = change.max() < _SETTLED_CHANGE
        next_terms = 2 * len(y) * max(len(x), _POINTS_PER_CUMULANT)
        if settled or next_terms > _MAX_TERMS:
            discretisation = change**_SETTLED_POWER if settled else change
            table[:, -1] = tail_size * (discretisation + _ROUNDING)
            return table
        step /= 2


def _widest_contour(law: Law, side: float, nearest: float) -> Contour:
    """Returns the most bent contour on which the integrand does not grow, for x at least `nearest` from the centre."""
    crossing = _damping(law, side)
    scale = _clearance(law, side, crossing)
    for angle in _ANGLES:
        s, _ = Contour(crossing, scale, side * angle).at(_SCAN)
        log_size = law.envelope(s).bound - s.real * (law.centre + side * nearest)
        log_powers = 2 * np.log1p(np.abs(s) * law.width)  # ds/dy and the density's slope each bring a power of s
        negligible = np.flatnonzero(log_size - log_size[0] + log_powers < LOG_NEGLIGIBLE_TRANSFORM)
        end = int(negligible[0]) if len(negligible) else len(_SCAN) - 1
        if (log_size[: end + 1] <= log_size[0] + _MAX_LOG_GROWTH).all():
            break
    step = max(angle, _LEAST_STEP_ANGLE) / _STEPS_PER_ANGLE
    return Contour(crossing, scale, side * angle, _SCAN[end], step)


def _sum_terms(law: Law, s: Array, weights: Array, x: Array) -> tuple[Array, Array]:
    """Returns (1/π)·Im Σ weights·transform(s)·exp(−s·x) for each x and transform, and the size of the tail's terms."""
    totals = np.zeros((len(x), 4 + 2 * len(law.wrt)))
    tail_size = np.zeros(len(x))
    for nodes in np.array_split(np.arange(len(s)), math.ceil(len(s) / _BATCH_NODES)):
        transforms = _weighted_transforms(law, s[nodes], weights[nodes], is_even=nodes % 2 == 0)
        parts = np.vstack([transforms.imag, transforms.real]).T.copy()
        for points in np.array_split(np.arange(len(x)), math.ceil(len(x) * len(nodes) / _BATCH_TERMS)):
            poll()
            # exp(s·(centre − x)), with a row for each point and a column for each node.
            offsets = law.centre - x[points, None]
            sizes = np.exp(np.maximum(offsets * s[nodes].real, _LOG_LEAST_TERM))
            phases = offsets * s[nodes].imag
            phases[sizes < _NEGLIGIBLE_TERM] = 0  # such terms are nothing, and their huge phases are slow to reduce
            waves = np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)])
            # einsum, unlike BLAS, sums in the same order on any number of threads.
            totals[points] += np.einsum("pn,cn->pc", waves, parts)
            tail_size[points] += (sizes * np.abs(transforms[:, 0])).sum(1)
    return totals / math.pi, tail_size / math.pi


def _weighted_transforms(law: Law, nodes: Array, weights: Array, is_even: Array) -> Array:
    """Returns each output's transform about the centre, times the rule's weight, with a row for each node.

    The columns are the fields of `Inversion` side by side.
    """
    s = nodes[:, None]
    cumulants = law.cumulants(nodes)
    cumulant, slopes = cumulants[:, :1], cumulants[:, 1:]
    of_density = np.exp(cumulant - s * law.centre) * weights[:, None]
    factors = [
        1 / s,  # the tail
        np.ones_like(s),  # the density
        -s,  # its slope in x
        -slopes / s,  # the CDF's slopes
        slopes,  # the density's slopes
        np.where(is_even[:, None], 1, -1) / s,  # the error: what the tail changes by if every second node is dropped
    ]
    transforms: Array = of_density * np.hstack(factors)
    return transforms
