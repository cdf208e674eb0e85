"""A law's CDF, density and their derivatives, by two-sided Laplace inversion.

Glasserman and Liu, "Sensitivity estimates from characteristic functions", eq. (10): each side of the centre has
its own damping, so that both tails keep their digits. Unless the series is to be truncated as in the paper, the
contour also bends towards that side, which lets a sharply peaked law converge.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.laws.law import DEAD, Law
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON, Contour

_SCAN = np.arange(0, 60, 0.25)
_MOST_WORK = 2e7
_BATCH = 2**16


class Values(NamedTuple):
    """At each point. Slopes have a column for each of the law's `wrt`."""

    tail: Array
    """P(X > x) above the centre, and −P(X ≤ x) at or below it."""
    density: Array
    density_slope: Array
    cdf_slopes: Array
    density_slopes: Array
    error: Array
    """Of the tail."""


def damping(law: Law, side: float) -> float:
    """As much as costs no more than a few digits at the centre."""
    s, cumulant = law.real_axis(side)
    affordable = (cumulant - s * law.centre <= 5) & (np.abs(s) <= 4 / law.width)
    return float(s[max(np.logical_and.accumulate(affordable).sum() - 1, 0)])


def _contour(law: Law, side: float, nearest: float) -> Contour:
    """The widest bend on which the integrand does not grow."""
    crossing = damping(law, side)
    scale = min(abs(crossing), abs(law.strip[side > 0] - crossing))
    for angle in (0.35, 0.1, 0.0):
        s = Contour(crossing, scale, side * angle).at(_SCAN)[0]
        size = law.envelope(s)[1] - s.real * (law.centre + side * nearest)
        dead = np.flatnonzero(size - size[0] + 2 * np.log1p(np.abs(s) * law.width) < DEAD)
        end = int(dead[0]) if len(dead) else len(_SCAN) - 1
        if (size[: end + 1] <= size[0] + 3).all():
            break
    return Contour(crossing, scale, side * angle, _SCAN[end], max(angle, 0.1) / 6)


def _sum(law: Law, s: Array, weights: Array, x: Array) -> Array:
    """Columns: those of `Values`, but the last is the tail by every second node; then the size of the tail's terms."""
    total = np.zeros((len(x), 5 + 2 * len(law.wrt)))
    for nodes in np.array_split(np.arange(len(s)), math.ceil(len(s) / 4096)):
        at, cumulants = s[nodes, None], law.cumulants(s[nodes])
        slopes, transform = cumulants[:, 1:], np.exp(cumulants[:, :1] - at * law.centre) * weights[nodes, None]
        columns = transform * np.hstack([1 / at, at**0, -at, -slopes / at, slopes, 2 * (nodes[:, None] % 2 == 0) / at])
        parts = np.vstack([columns.imag, columns.real]).T.copy()
        for points in np.array_split(np.arange(len(x)), math.ceil(len(x) * len(nodes) / _BATCH)):
            offsets = law.centre - x[points, None]
            size, phase = np.exp(np.maximum(offsets * at.real.T, -200)), offsets * at.imag.T
            phase[size < 1e-80] = 0  # such terms are nothing, and their huge phases are slow to reduce
            # einsum, unlike BLAS, sums in the same order on any number of threads.
            total[points, :-1] += np.einsum("pn,cn->pc", np.hstack([size * np.cos(phase), size * np.sin(phase)]), parts)
            total[points, -1] += (size * np.abs(columns[:, 0])).sum(1)
    return total / math.pi


def _bent(law: Law, side: float, x: Array) -> Array:
    contour = _contour(law, side, max(float(np.abs(x - law.centre).min()), 1e-6 * law.width))
    step = contour.step
    while True:
        y = step * np.arange(math.ceil(contour.length / step) + 1)
        s, speeds = contour.at(y)
        sums = _sum(law, s, speeds * np.where(y == 0, step / 2, step), x)
        change = np.abs(sums[:, 0] - sums[:, -2]) / np.maximum(sums[:, -1], 1e-300)
        settled = change.max() < 1e-6
        if settled or 2 * len(y) * max(len(x), 100) > _MOST_WORK:
            # Halving the step squares the error, once it is small.
            sums[:, -2] = sums[:, -1] * (change ** (1.5 if settled else 1) + 64 * EPSILON)
            return sums[:, :-1]
        step /= 2


def series_step(law: Law, side: float) -> float:
    """The paper's h, small enough that its term exp(−C/h) plays no part."""
    crossing = damping(law, side)
    reach = law.bound(1.0) - law.bound(-1.0)
    return 2 * math.pi / (reach + 25 / min(abs(crossing), abs(law.strip[side > 0] - crossing)))


def _truncated(law: Law, side: float, x: Array, truncation: float) -> Array:
    """Their eq. (9), cut off at T_p."""
    terms = math.ceil(truncation / series_step(law, side))
    u = np.linspace(0, truncation, terms + 1)
    sums = _sum(law, damping(law, side) + 1j * u, 1j * np.where(u == 0, 0.5, 1.0) * truncation / terms, x)
    sums[:, -2] = 0.0
    return sums[:, :-1]


def invert(law: Law, x: Array, truncation: float | None = None) -> Values:
    count = len(law.wrt)
    table = np.empty((len(x), 4 + 2 * count))
    with np.errstate(all="ignore"):
        for side, chosen in ((-1.0, x <= law.centre), (1.0, x > law.centre)):
            if chosen.any():
                table[chosen] = (
                    _truncated(law, side, x[chosen], truncation) if truncation else _bent(law, side, x[chosen])
                )
    return Values(
        table[:, 0], table[:, 1], table[:, 2], table[:, 3 : 3 + count], table[:, 3 + count : -1], table[:, -1]
    )
