"""Inverting a two-sided Laplace transform along a contour that is chosen from the integrand itself.

The contour crosses the real axis near the saddlepoint, and bends away as a hyperbola: the sinh acceleration of
Boyarchenko and Levendorskiĭ. A power-law tail then fades double exponentially, and the trapezoidal rule
converges geometrically.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saltus.numerics.arrays import Array

EPSILON = float(np.finfo(float).eps)

_OFFSETS = np.geomspace(1e-3, 1e13, 140)
_CROSSINGS = np.concatenate([-_OFFSETS[::-1], np.linspace(0.1, 0.9, 9), 1 + _OFFSETS])
_ANGLES = np.array([0.0, 0.15, -0.15, 0.45, -0.45])  # a Gaussian factor decays only within π/4
_SCAN_STEP = 0.5
_SCAN = np.arange(0, 70, _SCAN_STEP)
_NEGLIGIBLE = -40.0
_MAX_NODES = 2**18


@dataclass(frozen=True)
class Contour:
    """s(y) for y from 0 to `length`. The lower half is its mirror image."""

    crossing: float
    scale: float
    angle: float
    length: float = 0.0
    step: float = 0.0

    def at(self, y: Array) -> tuple[Array, Array]:
        """s and ds/dy."""
        bend, rise = self.scale * math.sin(self.angle), 1j * self.scale * math.cos(self.angle)
        cosh, sinh = np.cosh(y), np.sinh(y)
        return self.crossing + bend * (cosh - 1) + rise * sinh, bend * sinh + rise * cosh


_UNIT_SCAN = np.array([Contour(0.0, 1.0, angle).at(_SCAN) for angle in _ANGLES]).transpose(1, 0, 2)


def find_crossing(log_size: Callable[[Array], Array], finite: Callable[[Array], Array]) -> tuple[float, float]:
    """Where on the real axis the integrand is least, clear of 0, 1 and the strip's ends; and its width there."""
    inside = _CROSSINGS[finite(_CROSSINGS)]
    heights = np.fmin(log_size(inside), np.inf)  # a NaN is an overflow
    best = 1 + int(np.argmin((heights - np.log(np.abs(inside * (inside - 1))))[1:-1]))
    crossing, near = inside[best], slice(best - 1, best + 2)
    curvature = 2 * np.diff(np.diff(heights[near]) / np.diff(inside[near]))[0] / np.ptp(inside[near])
    width = min(abs(crossing), abs(crossing - 1), crossing - inside[0], inside[-1] - crossing)
    if np.isfinite(curvature) and curvature > 0:
        width = max(min(width, curvature**-0.5), 1e-3 * width)
    return float(crossing), float(width)


def find_contour(crossing: float, scale: float, scan: Callable[[Array], tuple[Array, Array]]) -> Contour:
    """Of a few bends, the one that needs the fewest nodes.

    `scan` gives the integrand's logarithm, and a bound on its real part that does not rise again once it is small.
    """
    speeds = np.abs(_UNIT_SCAN[1])
    logs, bounds = (x.reshape(speeds.shape) for x in scan(crossing + scale * _UNIT_SCAN[0].ravel()))
    sizes = bounds + np.log(speeds) - bounds[:, :1]
    alive = np.logical_and.accumulate(~(sizes[:, :-1] < _NEGLIGIBLE), axis=1)  # for each interval of the scan
    lengths = _SCAN_STEP * alive.sum(1)
    # A faint part of the integrand needs no resolving; where peaks may hide between the samples, all of it does.
    swings = np.where(sizes[:, :-1] > 0.75 * _NEGLIGIBLE, np.abs(np.diff(logs.imag)) / (3 * _SCAN_STEP), 0)
    hidden = np.where(bounds - logs.real > 5, 2 * speeds, 0)[:, 1:]
    rates = np.maximum(swings, hidden).max(1, where=alive, initial=16.0)
    lost_digits = sizes[:, 1:].max(1, where=alive, initial=2.0)
    costs = np.log(rates * lengths) + 3 * lost_digits + 0.1 * np.abs(_ANGLES)
    best = np.argmin(np.where(np.isnan(costs), np.inf, costs))
    step = np.fmax(1 / rates[best], 4 * lengths[best] / _MAX_NODES)
    return Contour(crossing, scale, float(_ANGLES[best]), float(lengths[best]), float(step))


def integrate(contour: Contour, integrand: Callable[[Array], tuple[Array, Array]], batch: int) -> tuple[Array, Array]:
    """(1/2πi)∫ f(s) ds for each column of f, and its error.

    `integrand` gives f, one row for each point, and the relative rounding error at each point.
    """

    def sums(y: Array) -> Array:
        total = np.zeros(())
        for start in range(0, len(y), batch):
            points, speeds = contour.at(y[start : start + batch])
            values, rounding = integrand(points)
            terms = values * (speeds * np.where(y[start : start + batch] == 0, 0.5, 1.0) / math.pi)[:, None]
            sizes = np.abs(terms)
            last = sizes[y[start : start + batch] > contour.length - 2 * contour.step].sum(0)
            total = total + np.array([terms.imag.sum(0), (sizes * rounding[:, None]).sum(0), sizes.sum(0), last])
        return total

    count = math.ceil(contour.length / (2 * contour.step))
    step = contour.length / count
    totals = step * sums(step * np.arange(count + 1))
    while True:
        coarse = totals[0]
        totals = (totals + step * sums(step * (np.arange(count) + 0.5))) / 2
        step, count = step / 2, 2 * count
        value, rounding, size, last = totals
        change = np.abs(value - coarse)
        unsettled = change > 1e-12 * size + rounding
        if not unsettled.any() or 2 * count > _MAX_NODES:
            # Should the integrand still be alive at the end, the rest is taken to last as long again.
            return value, np.where(unsettled, 10, 1) * change + rounding + last * contour.length / contour.step
